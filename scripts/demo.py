"""Install into .venv-demo, design a gate on the example register, and leave it in out/."""

from environment import ROOT, prepare, run

python = prepare(".venv-demo", ["-e", "."])
(ROOT / "out").mkdir(exist_ok=True)
command = (
    "design examples/delft27.toml --target C18 --angle 90deg -o out/gate.json --plot out/gate.png"
)
print(f"spinfilter {command}\n", flush=True)
run(python, "-m", "spinfilter", *command.split())
