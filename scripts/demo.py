"""Install into .venv-demo, and leave a real centre's gate, its best CPMG and a circuit in out/."""

import json

from environment import ROOT, prepare, run

python = prepare(".venv-demo", ["-e", ".[qiskit,plotly]"])
(ROOT / "out").mkdir(exist_ok=True)
command = (
    "design examples/delft27_lab.toml --target C18 --angle 90deg"
    " --setup examples/delft27_setup.toml"
    " --keep C5,C6,C9,C10,C11,C12,C14,C19"
)
designs = {
    "The best CPMG gate": f"{command} --family cpmg -o out/cpmg.json",
    "The designed gate": f"{command} -o out/gate.json --plot out/gate.png",
}
for title, line in designs.items():
    print(f"\n== {title}\nspinfilter {line}\n", flush=True)
    run(python, "-m", "spinfilter", *line.split())

print()
for title, name in zip(designs, ("cpmg", "gate"), strict=True):
    gate = json.loads((ROOT / "out" / f"{name}.json").read_text(encoding="utf-8"))
    print(f"{title} scores {gate['score']:.4f} ± {gate['score_error']:.4f}.")

circuit = (
    "compile examples/delft27_lab.toml examples/ghz.qasm --qubits e,C18,C19 --effort 0.2"
    " --setup examples/delft27_setup.toml --gates out/gates --to table -o out/ghz.csv"
    " --plot out/ghz.html"
)
print(f"\n== A GHZ state\nspinfilter {circuit}\n", flush=True)
run(python, "-m", "spinfilter", *circuit.split())
