"""`spinfilter spectrum`."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, TypeVar

from spinfilter.cli import options
from spinfilter.cli.options import option, switch
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.sequences import CountOptions, RadioOptions
from spinfilter.cli.setup_options import PulseOptions
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.model.errors import InputError, counted, require_count
from spinfilter.model.units import format_quantity

if TYPE_CHECKING:
    from spinfilter.infer.dips import Dip, Mark
    from spinfilter.infer.scans import Scan
    from spinfilter.infer.spectrum import Sweep
    from spinfilter.model.arrays import FloatArray
    from spinfilter.model.pulse import Pulse
    from spinfilter.model.sequence import Sequence

_UNITS = {"half_spacing": "_s", "duration": "_s", "pulses": "", "rf_frequency": "_hz"}
_MOST_ROWS = 30

AnyDip = TypeVar("AnyDip", "Dip", "Mark")


def command(
    *,
    register_file: options.RegisterFile,
    pattern: CountOptions,
    phases: options.Phases = None,
    seed: int | None = option("N", "Fixes the phases of random-xy8, and the noise (default 0)."),
    shots: int | None = option("N", "Add the photons counted in so many shots, with their noise."),
    lab: PulseOptions,
    radio: RadioOptions,
    predict: bool = switch(
        "--filter", "Add the filter's cos(A·t·F), its Gaussian limit and its estimated error."
    ),
    output: options.CsvOutput = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Compute the control's coherence over a sweep, and name the spins behind its dips.

    Sweep one of the time, --pulses and --rf-frequency. The coherence L comes from evolving the
    nuclei with their couplings, under the register's control noise and bath. The measured
    probability is (1 + L)/2. The table has a column for what is swept, and then coherence, or with
    --shots the counts in its place.
    """
    from spinfilter.files.csv_table import write_csv
    from spinfilter.files.register import load_register
    from spinfilter.infer.scans import MOST_COUNTS, Scan, scan_pulses, scan_rf
    from spinfilter.infer.spectrum import explain_sweep
    from spinfilter.model.phases import with_phases
    from spinfilter.model.photons import Photons, seeded

    options.prepare_outputs([register_file, lab.setup], output, plot=plot, kind="table")
    register, setup, counts = load_register(register_file), lab.resolve(), pattern.counts()
    pulse = setup.pulse
    require_count("--pulses: the number of counts", len(counts), most=MOST_COUNTS)
    longest = pattern.with_count(counts[-1])
    chosen = longest.choose()
    if seed is not None and shots is None and (phases or "").lower() != "random-xy8":
        raise InputError("--seed goes only with --phases random-xy8, or with --shots")
    frequencies, rabi = radio.values()
    photons = None if shots is None else Photons(setup)
    if (len(counts) > 1) + (len(chosen.scales) > 1) + bool(radio.rf_frequency) > 1:
        raise InputError("sweep only one of the time, --pulses and --rf-frequency")
    if predict and (len(counts) > 1 or radio.rf_frequency):
        raise InputError("--filter goes only with a sweep of the time")

    def phased(sequence: "Sequence") -> "Sequence":
        return sequence if phases is None else with_phases(sequence, phases, seed=seed or 0)

    result: Sweep | Scan
    length = counted(chosen.sequence.pulses, "pulse")
    timing = f"{chosen.swept.replace('_', ' ')} {format_quantity(chosen.values[-1], 'time', 9)}"
    if frequencies is not None and rabi is not None:
        result = scan_rf(register, phased(chosen.sequence), frequencies, rabi, setup)
        length += f", {timing}, RF Rabi frequency {format_quantity(rabi, 'frequency')}"
    elif len(counts) > 1:
        each = [phased(pattern.with_count(count).one()) if count else None for count in counts]
        result, length = scan_pulses(register, each, pulse), timing
    else:
        times = None if chosen.swept == "duration" else chosen.values
        played = phased(chosen.sequence), chosen.scales
        result = explain_sweep(register, *played, half_spacing=times, pulse=pulse, predict=predict)

    title = _title(f"{chosen.name}, {length}", phases, pulse)
    key: str
    columns: dict[str, Any]
    if isinstance(result, Scan):
        key, values, columns = result.swept, result.values, {"coherence": result.coherence}
    else:
        key, values, columns = chosen.swept, chosen.values, _columns(result)
    if photons and shots is not None:
        counted_photons: Any = photons.counted(result.coherence, shots, seeded(seed or 0))
        result = replace(result, measured=photons.coherence(counted_photons / shots))
        columns["counts"] = counted_photons
    # Beside the counts, a fit would take the true coherence for a second trace.
    table = {key + _UNITS[key]: values, **({"counts": columns["counts"]} if photons else columns)}
    comments = [f"{register_file.name}: {title}", *result.warnings]
    save(output, lambda path: write_csv(path, table, comments=comments))
    draw(plot, "spectrum:spectrum_chart", result, title=title, by_duration=key == "duration")
    if as_json:
        arrays = {name: array.tolist() for name, array in {key: values, **columns}.items()}
        print_json(arrays | {"dips": _dip_records(result), "warnings": result.warnings})
    else:
        _print_report(result, title)
    warn(*result.warnings)


def _columns(sweep: "Sweep") -> dict[str, "FloatArray"]:
    columns = {"coherence": sweep.coherence}
    if found := sweep.prediction:
        columns |= {"filter": found.coherence, "gaussian": found.gaussian}
        columns["filter_error"] = found.error
    return columns


def _title(name: str, phases: str | None, pulse: "Pulse | None") -> str:
    parts = [name]
    if pulse:
        parts.append(f"{format_quantity(pulse.width, 'time')} {pulse.shape}")
        if pulse.detuning:
            parts.append(f"detuned by {format_quantity(pulse.detuning, 'frequency')}")
        if pulse.amplitude_error:
            parts.append(f"amplitude {pulse.amplitude_error:+.2%}")
        if pulse.line:
            parts.append("through the line")
    return ", ".join([*parts, f"{phases} phases"] if phases else parts)


def _dip_records(result: "Sweep | Scan") -> list[dict[str, object]]:
    """Each dip for --json, led by its place in what was swept."""
    from spinfilter.infer.scans import Scan

    if not isinstance(result, Scan):
        return list(map(asdict, result.dips))
    keys = result.swept, "coherence", "spins", "depth"
    return [dict(zip(keys, mark, strict=True)) for mark in result.dips]


def _print_report(result: "Sweep | Scan", title: str) -> None:
    """The signal's range, and each spin's clearest dip."""
    from spinfilter.infer.scans import Scan

    signal = result.coherence
    if len(signal) == 1:
        say(f"{title}: L = {signal[0]:.6f}.")
    else:
        say(f"{title}: {len(signal):,} points, L from {signal.min():.3f} to {signal.max():.3f}.")
    if isinstance(result, Scan):
        by_count = result.swept == "pulses"
        headings = ["pulses" if by_count else "radio frequency (kHz)"]
        rows = [
            _row(mark, f"{mark.place:.0f}" if by_count else f"{mark.place / 1e3:.3f}")
            for mark in _clearest(result.dips)
        ]
    else:
        if found := result.prediction:
            say(
                f"The filter's signal is off by up to {abs(found.coherence - signal).max():.3f}"
                f" (its own estimate is {found.error.max():.3f}), and its Gaussian limit by"
                f" {abs(found.gaussian - signal).max():.3f}."
            )
        headings = ["order", "half spacing (µs)"]
        rows = [_row(d, d.order, f"{d.half_spacing * 1e6:.4f}") for d in _clearest(result.dips)]
    if rows:
        say()
        print_table(["clearest dip of", *headings, "L"], rows)
    if rows and isinstance(result, Scan) and result.swept == "rf_frequency":
        say("A dip need not lie on its spin's line. `show` lists the lines, and `fit` finds them.")
    if len(result.dips) > len(rows):
        say(f"--json lists all {len(result.dips):,} dips.")


def _clearest(dips: tuple[AnyDip, ...]) -> list[AnyDip]:
    """Each spin's deepest dip, and one that it has to itself if there is any, left to right."""
    ranked = sorted(dips, key=lambda dip: (len(dip.spins) == 1, -dip.coherence))
    clearest = {dip.spins[0]: dip for dip in ranked}.values()
    deepest = sorted(clearest, key=lambda dip: dip.coherence)[:_MOST_ROWS]
    return [dip for dip in dips if dip in deepest]


def _row(dip: "Dip | Mark", *place: object) -> list[object]:
    names = " + ".join(dip.spins[:3]) + (" + ..." if len(dip.spins) > 3 else "")
    return [names, *place, f"{dip.coherence:.3f}"]
