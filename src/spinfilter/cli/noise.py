"""`spinfilter noise`."""

import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import spinfilter as sf
from spinfilter.cli.measured import MeasuredFiles, ReadingOptions
from spinfilter.cli.options import Json, Plot, option, output_file, prepare_outputs
from spinfilter.cli.outputs import draw, save
from spinfilter.cli.terminal import as_flags, print_json, print_table, say, warn
from spinfilter.model.errors import InputError
from spinfilter.model.units import Kind, format_quantity

if TYPE_CHECKING:
    from spinfilter.infer.noise.parameters import Sample

_UNITS: dict[str, Kind] = {"correlation_time": "time", "field": "field"}


def command(
    files: MeasuredFiles,
    reading: ReadingOptions,
    kinds: str | None = option(
        "KIND,...",
        "The terms to fit: white, ornstein-uhlenbeck, 1/f, gaussian-line, lorentzian-line,"
        " tone or table. By default, the likeliest sum.",
    ),
    isotope: str = option(
        "NAME", "The nucleus for which a line is turned into a field.", default="13C"
    ),
    density: str | None = option(
        "N/VOLUME", "Of those nuclei on the surface, such as 60/nm3. Gives the centre's depth."
    ),
    register: Path | None = option(
        "FILE",
        "The centre, for its field and its control's levels. -o is then a copy of it, with the"
        " fitted noise.",
    ),
    output: Annotated[Path | None, output_file("Write a [noise] table (TOML).")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit T2 and a noise spectrum to coherence traces.

    Give echoes, CPMG or XY traces, best at several pulse counts. No starting values are needed.
    """
    from spinfilter.files.output import write_text
    from spinfilter.files.register import load_register, noise_text, save_register
    from spinfilter.infer.noise.fit import fit_noise
    from spinfilter.infer.noise.parameters import Sample

    if register is not None and output is None and density is None:
        raise InputError("--register needs -o, the name of the copy to write, or --density")
    kind = "register" if register else "noise table"
    prepare_outputs([*files, register], output, plot=plot, kind=kind)
    original = load_register(register) if register is not None else None
    sample = Sample(isotope, density, original)
    traces = reading.read(files).traces
    listed = None if kinds is None else re.split("[,+]", kinds)
    signal: Any = reading.signal and traces[0].quantity
    fit = fit_noise(
        traces, kinds=listed, signal=signal, isotope=isotope, density=density, register=original
    )
    if as_json:
        print_json(_as_json(fit, sample.response))
    else:
        _report(fit, sample)
    warn(*fit.warnings)

    if output is not None and original is not None:
        if original.noise.control:
            warn(f"The copy has the fitted noise in place of that in {register}.")
        save(output, lambda path: save_register(fit.applied_to(original), path))
    elif output is not None:
        origin = f"Fitted to {', '.join(file.name for file in files)}."
        comments = [origin, *map(as_flags, fit.warnings)]
        text = noise_text(sf.Noise(control=fit.spectra), comments=comments)
        save(output, lambda path: write_text(path, text))
    draw(plot, "noise:noise_chart", fit)


def _as_json(fit: "sf.NoiseFit", response: float) -> dict[str, object]:
    spectra = []
    for index, spectrum in enumerate(fit.spectra):
        own = [parameter for parameter in fit.parameters if parameter.term == index]
        entry = {"kind": own[0].kind, **asdict(spectrum)}
        errors = [p.error if math.isfinite(p.error) else None for p in own]
        if own[0].frequency is not None:
            # The row at zero repeats the next, and the last is fixed at zero.
            entry["level_errors"] = [errors[0], *errors, 0.0]
        else:
            for p, error in zip(own, errors, strict=True):
                entry |= {p.name: entry.get(p.name, p.value), f"{p.name}_error": error}
        if "centre" in entry:
            entry |= {"b_rms": own[0].value / response, "b_rms_error": own[0].error / response}
        entry["undetermined"] = list(dict.fromkeys(p.name for p in own if not p.determined))
        spectra.append(entry)
    return {
        "spectra": spectra,
        "traces": [
            {"name": trace.label, "pulses": trace.pulses, "quantity": trace.quantity}
            | asdict(decay)
            for trace, decay in zip(fit.traces, fit.decays, strict=True)
        ],
        "t2_scaling": fit.t2_scaling and dict(zip(("power", "error"), fit.t2_scaling, strict=True)),
        **{key: getattr(fit, key) for key in ("b_rms", "b_rms_error", "depth", "depth_error")},
        "rms": fit.rms,
        "reduced_chi_squared": fit.reduced_chi_squared,
        "band": fit.band,
        "warnings": fit.warnings,
    }


def _report(fit: "sf.NoiseFit", sample: "Sample") -> None:
    import numpy as np

    _report_decays(fit)
    if fit.parameters:
        print_table(["term", "parameter", "value", "error"], _parameter_rows(fit, sample))
        say()
    _report_field(fit, sample)
    rows = []
    for trace, rms in zip(fit.traces, fit.rms, strict=True):
        bar = np.sqrt(np.mean(np.asarray(trace.error) ** 2))
        rows.append([trace.label, trace.quantity, trace.signal.size, f"{rms:.3g}", f"{bar:.3g}"])
    print_table(["trace", "taken as", "points", "rms residual", "error bar"], rows)
    low, high = (format_quantity(f, "frequency", 3) for f in fit.band)
    say()
    say(
        f"Reduced χ² {fit.reduced_chi_squared:.3g}. The filter's first peak covers {low} to {high}."
    )


def _report_decays(fit: "sf.NoiseFit") -> None:
    pairs = list(zip(fit.traces, fit.decays, strict=True))
    rows = []
    for trace, d in pairs:
        t2 = format_quantity(d.t2, "time", 4) if d.t2 else "not determined"
        t2_error = format_quantity(d.t2_error, "time", 2) if d.t2_error else "-"
        exponent = f"{d.exponent:.2f} ± {d.exponent_error:.2f}" if d.exponent else "-"
        rows.append([trace.label, trace.pulses_text, t2, t2_error, exponent])
    print_table(["trace", "pulses", "T2", "error", "exponent"], rows)
    say()
    say("Each trace decays as exp(−(t/T2)^exponent), where t is the length of the whole sequence.")
    for trace, decay in pairs:
        if decay.revival_frequency and decay.t2:
            shown = format_quantity(decay.revival_frequency, "frequency", 4)
            say(f"{trace.label} has dips from nuclei at {shown}; T2 is that of the envelope.")
    if fit.t2_scaling:
        power, error = fit.t2_scaling
        say(f"T2 grows with the pulses as N^({power:.2f} ± {error:.2f}); slow noise gives 2/3.")
    say()


def _report_field(fit: "sf.NoiseFit", sample: "Sample") -> None:
    if fit.b_rms is None or fit.b_rms_error is None:
        return
    response = f"{sample.response / 1e9:.5g} GHz/T"
    source = "an NV centre's 0,-1; give --register for another"
    say(
        f"B_rms is {_small_field(fit.b_rms, 3)} ± {_small_field(fit.b_rms_error, 2)} along the"
        f" centre's axis, for a control that shifts by {response}"
        f" ({source if sample.larmor is None else 'from the register'})."
    )
    if fit.depth and fit.depth_error and sample.density:
        say(
            f"The centre is {1e9 * fit.depth:.3g} ± {1e9 * fit.depth_error:.2g} nm deep, if"
            f" {sample.isotope} at {sample.density / 1e27:.4g}/nm3 fills the half space above a"
            " (100) surface."
        )
    say()


def _parameter_rows(fit: "sf.NoiseFit", sample: "Sample") -> list[list[str]]:
    rows = []
    for p in fit.parameters:
        name = f"field for {sample.isotope}" if p.name == "field" else p.name
        if p.frequency is not None:
            name = f"level at {format_quantity(p.frequency, 'frequency', 3)}"
        term = f"{p.term + 1} {p.kind}"
        rows.append([term, name, *_value_and_error(p)])
        if p.name == "rms" and p.kind.endswith("-line"):
            value, error = p.value / sample.response, p.error / sample.response
            field = p._replace(name="B_rms", value=value, error=error)
            rows.append([term, field.name, *_value_and_error(field)])
    return rows


def _value_and_error(parameter: "sf.NoiseParameter") -> list[str]:
    def shown(value: float, digits: int) -> str:
        if parameter.name == "exponent":
            return f"{value:.{digits}g}"
        if parameter.name == "level":
            return f"{value:.{max(digits, 3)}g} Hz²/Hz"
        if parameter.name in ("amplitude", "B_rms"):
            return _small_field(value, digits)
        return format_quantity(value, _UNITS.get(parameter.name, "frequency"), digits)

    if not parameter.determined:
        known = parameter.frequency is not None
        return [shown(parameter.value, 2), shown(parameter.error, 2) if known else "not determined"]
    digits = 2 + int(math.log10(parameter.value / max(parameter.error, 1e-7 * parameter.value)))
    return [shown(parameter.value, max(digits, 3)), shown(parameter.error, 2)]


def _small_field(value: float, digits: int) -> str:
    """A field in T, in a unit that suits those of nuclei and of test signals."""
    size, unit = (1e-6, "µT") if value >= 1e-6 else (1e-9, "nT")
    return f"{float(f'{value / size:.{digits}g}'):g} {unit}"
