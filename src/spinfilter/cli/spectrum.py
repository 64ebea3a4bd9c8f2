"""`spinfilter spectrum`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Option

from spinfilter.cli import options
from spinfilter.cli.sequences import PatternOptions
from spinfilter.cli.terminal import print_json, print_table, say, warn, wrote
from spinfilter.model.errors import InputError
from spinfilter.model.units import format_quantity

if TYPE_CHECKING:
    from spinfilter.model.arrays import FloatArray
    from spinfilter.model.pulse import Pulse
    from spinfilter.sensing.spectrum import Sweep

_MOST_ROWS = 30

Seed = Annotated[int | None, Option(metavar="N", help="random-xy8: fixes its phases (default 0).")]
Predict = Annotated[
    bool,
    Option(
        "--filter", help="Add the filter's cos(A·t·F), its Gaussian limit and its estimated error."
    ),
]


def command(
    *,
    register_file: options.RegisterFile,
    pattern: PatternOptions,
    phases: options.Phases = None,
    seed: Seed = None,
    real: options.PulseOptions,
    predict: Predict = False,
    output: options.CsvOutput = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute the control's coherence over a sweep, and name the spins behind its dips.

    The coherence L comes from exact evolution, with the register's control noise and bath. The
    measured probability is (1 + L)/2. The table has the columns half_spacing_s (duration_s if
    that is swept) and coherence.
    """
    from spinfilter.files.csv_table import write_csv
    from spinfilter.files.figure import save_figure
    from spinfilter.files.register import load_register
    from spinfilter.model.phases import with_phases
    from spinfilter.sensing.spectrum import explain_sweep

    options.prepare_outputs([register_file], output, plot=plot)
    register = load_register(register_file)
    pulse = real.pulse()
    chosen = pattern.choose()
    if seed is not None and phases != "random-xy8":
        raise InputError("--seed goes only with --phases random-xy8")
    sequence = chosen.sequence
    if phases is not None:
        sequence = with_phases(sequence, phases, seed=seed or 0)

    by_duration = chosen.swept == "duration"
    sweep = explain_sweep(
        register,
        sequence,
        chosen.scales,
        half_spacing=None if by_duration else chosen.values,
        pulse=pulse,
        predict=predict,
    )
    columns = _columns(sweep)
    title = _title(chosen.name, sequence.pulses, phases, pulse)
    if output:
        table = {f"{chosen.swept}_s": chosen.values, **columns}
        write_csv(output, table, comments=[f"{register_file.name}: {title}", *sweep.warnings])
    if plot:
        from spinfilter.plots.spectrum import plot_spectrum

        save_figure(plot_spectrum(sweep, title=title, by_duration=by_duration), plot)
    if as_json:
        arrays = {chosen.swept: chosen.values, **columns}
        explained = {"dips": list(map(asdict, sweep.dips)), "warnings": sweep.warnings}
        print_json({key: array.tolist() for key, array in arrays.items()} | explained)
    else:
        _report(sweep, title)
    warn(*sweep.warnings)
    wrote(output, plot)


def _columns(sweep: "Sweep") -> dict[str, "FloatArray"]:
    columns = {"coherence": sweep.coherence}
    if found := sweep.prediction:
        columns |= {"filter": found.coherence, "gaussian": found.gaussian}
        columns["filter_error"] = found.error
    return columns


def _title(name: str, pulses: int, phases: str | None, pulse: "Pulse | None") -> str:
    parts = [name, f"{pulses} pulse{'s' * (pulses != 1)}"]
    if pulse:
        parts.append(f"{format_quantity(pulse.width, 'time')} {pulse.shape}")
        parts += [f"detuned by {format_quantity(pulse.detuning, 'frequency')}"] * bool(
            pulse.detuning
        )
        parts += [f"amplitude {pulse.amplitude_error:+.2%}"] * bool(pulse.amplitude_error)
    return ", ".join(parts + [f"{phases} phases"] * bool(phases))


def _report(sweep: "Sweep", title: str) -> None:
    signal = sweep.coherence
    if len(signal) == 1:
        say(f"{title}: L = {signal[0]:.6f}.")
    else:
        say(f"{title}: {len(signal):,} points, L from {signal.min():.3f} to {signal.max():.3f}.")
    if found := sweep.prediction:
        say(
            f"The filter's signal is off by up to {abs(found.coherence - signal).max():.3f}"
            f" (its own estimate is {found.error.max():.3f}), and its Gaussian limit by"
            f" {abs(found.gaussian - signal).max():.3f}."
        )
    if not sweep.dips:
        return
    ranked = sorted(sweep.dips, key=lambda dip: (len(dip.spins) == 1, -dip.coherence))
    clearest = list({dip.spins[0]: dip for dip in ranked}.values())
    deepest = sorted(clearest, key=lambda dip: dip.coherence)[:_MOST_ROWS]
    say()
    print_table(
        ["clearest dip of", "order", "half spacing (µs)", "L"],
        (
            [
                " + ".join(dip.spins[:3]) + " + ..." * (len(dip.spins) > 3),
                dip.order,
                f"{dip.half_spacing * 1e6:.4f}",
                f"{dip.coherence:.3f}",
            ]
            for dip in sorted(deepest, key=lambda dip: dip.half_spacing)
        ),
    )
    if len(sweep.dips) > len(deepest):
        say(f"--json lists all {len(sweep.dips):,} dips.")
