"""`spinfilter resonances`."""

from dataclasses import asdict

from spinfilter.cli import options as shared
from spinfilter.cli.options import option
from spinfilter.cli.terminal import print_json, print_table, warn


def command(
    register_file: shared.RegisterFile,
    target: shared.Target,
    angle: shared.Angle = "90deg",
    max_duration: shared.MaxDuration = "1ms",
    grid: str = option("TIME", "The timing grid.", default="1ns"),
    as_json: shared.Json = False,
) -> None:
    """List a spin's CPMG resonances, with the gate that each one gives."""
    from spinfilter.control.advice import ideal_figure
    from spinfilter.control.resonances import resonances
    from spinfilter.files.register import load_register

    register = load_register(register_file)
    found = resonances(
        register,
        target,
        shared.quantity("--angle", angle, "angle"),
        max_duration=shared.quantity("--max-duration", max_duration, "time", positive=True),
        grid=shared.quantity("--grid", grid, "time", positive=True),
    )
    if as_json:
        print_json([asdict(resonance) for resonance in found])
    elif found:
        rows = []
        for r in found:
            half, length = f"{r.half_spacing * 1e6:.4f}", f"{r.duration * 1e6:.1f}"
            rows.append([r.order, half, r.pulses, length, f"{r.fidelity:.6f}"])
        print_table(["order", "half spacing (µs)", "pulses", "duration (µs)", "fidelity"], rows)
    if found:
        if max(resonance.fidelity for resonance in found) < 0.99:
            warn("None of these reaches 0.99. design also searches between the resonances.")
        warn(*ideal_figure(register), *register.caveats)
    else:
        warn(f"No resonance of {target} gives this angle in {max_duration}; try design.")
