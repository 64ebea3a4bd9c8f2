"""`spinfilter show`."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import spinfilter as sf
from spinfilter.cli.options import Json, RegisterFile
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.model.errors import counted
from spinfilter.model.units import Kind, format_quantity

_MOST_PAIRS, _MOST_JSON_PAIRS = 10, 100_000
_SPIN_KEYS = "name", "isotope", "a_par", "a_perp"
# Each has a column only if some spin states it.
_DETAILS: dict[str, Callable[["sf.Spin"], str]] = {
    "t2_star": lambda spin: format_quantity(spin.t2_star or 0, "time", 3),
    "larmor_shift": lambda spin: format_quantity(spin.larmor_shift, "frequency", 3),
    "position": lambda spin: " ".join(f"{x * 1e10:.2f}" for x in spin.position or ()) + " Å",
    "rf_azimuth": lambda spin: format_quantity(spin.rf_azimuth or 0, "angle", 3),
    "a_par_error": lambda spin: format_quantity(spin.a_par_error, "frequency", 2),
    "a_perp_error": lambda spin: format_quantity(spin.a_perp_error, "frequency", 2),
    "error_correlations": lambda spin: " ".join(f"{c:+.2f}" for c in spin.error_correlations),
    "doubtful": lambda spin: "yes",
    "spectator": lambda spin: "yes",
    "quadrupole": lambda spin: format_quantity(spin.quadrupole, "frequency", 7),
    "qubit": lambda spin: spin.qubit or "",
    "hyperfine_tensor": lambda spin: (
        "; ".join(" ".join(f"{a / 1e3:.7g}" for a in row) for row in spin.hyperfine_tensor or ())
        + " kHz"
    ),
}
_MOST_ALTERNATIVES = 10
_KINDS: dict[str, Kind] = {
    "gamma": "gamma",
    "zero_field_splitting": "frequency",
    "t1": "time",
    "t2": "time",
}


def command(register_file: RegisterFile, as_json: Json = False) -> None:
    """List each spin's frequencies and regime, and the couplings between nuclei.

    Compare the two precession frequencies with your Ramsey measurements. A wrong sign of a_par
    puts a spin on the wrong side of the Larmor frequency.
    """
    from spinfilter.files.register import load_register
    from spinfilter.reduce import reduce

    register = load_register(register_file)
    warn(*reduce(register).remarks())
    if as_json:
        print_json(_record(register))
    else:
        print_spins(register)
        _print_details(register)
        _print_lines(register)
        _print_couplings(register)
        _print_alternatives(register)


def print_spins(register: "sf.Register") -> None:
    """The Larmor frequencies, and a table of each spin's own."""
    from spinfilter.evolve.resonances import tilted_spins
    from spinfilter.reduce import reduce

    tilted = tilted_spins(reduce(register))
    spins = [(spin, register.dressed(spin.name)) for spin in register.spins]
    field = format_quantity(register.field, "field")
    if register.field_tilt:
        field += f" tilted by {format_quantity(register.field_tilt, 'angle', 3)}"
    say(f"{counted(len(spins), 'spin')} at {field}, control {register.control}.")
    if electron := register.electron:
        stated = (
            f"{key} {format_quantity(value, _KINDS[key], 7) if key in _KINDS else value}"
            for key, value in vars(electron).items()
            if value is not None and key != "spin"
        )
        say(f"Electron: spin {Fraction(electron.spin)}, {', '.join(stated)}.")
    for isotope, gamma in {s.isotope: s.gyromagnetic_ratio for s in register.spins}.items():
        larmor = format_quantity(abs(gamma * register.field), "frequency")
        say(f"{isotope}: γ/2π = {format_quantity(gamma, 'gamma', 8)}, Larmor frequency {larmor}.")
    say("Frequencies in kHz. f(m) is the precession while the control is in level m.")
    say()
    levels = _by_level("f", register)
    print_table(
        ["spin", "isotope", "a_par", "a_perp", *levels, "dressed", "coupling", "regime"],
        (
            [s.name, s.isotope]
            + [f"{f / 1e3:.3f}" for f in (s.a_par, s.a_perp, *d.precession, *d[:2])]
            + ["tilted field" if s.name in tilted else d.regime]
            for s, d in spins
        ),
    )
    if tilted:
        say()
        say(f"The tilt couples {', '.join(tilted)}, so it has dips in a spectrum.")


def _print_alternatives(register: "sf.Register") -> None:
    if unseen := register.unseen:
        say()
        limit = format_quantity(unseen.a_perp, "frequency", 2)
        say(f"Nuclei with an a_perp under {limit} may have gone unseen.")
    if listed := sorted(register.alternatives, key=lambda each: -each.probability):
        rows = []
        for each in listed[:_MOST_ALTERNATIVES]:
            spins = (f"({spin.a_par / 1e3:.1f}, {spin.a_perp / 1e3:.1f})" for spin in each.spins)
            rows.append(
                [f"{each.probability:.3f}", ", ".join(each.replaces) or "-", " ".join(spins) or "-"]
            )
        say(f"It has {counted(len(listed), 'alternative')}. The likeliest:")
        print_table(["probability", "in place of", "(a_par, a_perp) in kHz"], rows)


def _print_details(register: "sf.Register") -> None:
    stated = {spin: keys for spin in register.spins if (keys := _stated(spin))}
    if columns := [key for key in _DETAILS if any(key in keys for keys in stated.values())]:
        say()
        print_table(
            ["spin", *columns],
            (
                [spin.name, *(_DETAILS[key](spin) if key in keys else "" for key in columns)]
                for spin, keys in stated.items()
            ),
        )


def _by_level(label: str, register: "sf.Register") -> list[str]:
    return [f"{label}({m:+g})" if m else f"{label}(0)" for m in register.levels]


def _lines(register: "sf.Register") -> dict[str, list[dict[str, Any]]]:
    """Every line of each spin that has several, with the factor on its bare Rabi frequency."""
    from spinfilter.evolve.resonances import all_lines, drive_lines
    from spinfilter.model.electron import level_name
    from spinfilter.model.setup import SetupInUse
    from spinfilter.reduce import reduce

    found: dict[str, list[dict[str, Any]]] = {}
    for name, lines in all_lines(reduce(register)).items():
        spin = register.spins[register.index(name)]
        coil, found[name] = SetupInUse(rf_gamma=spin.gyromagnetic_ratio), []
        for k, frequencies in enumerate(lines.tolist()):
            levels = ",".join(level_name(len(lines) / 2 - k - step) for step in (0, 1))
            alone = replace(register.only([name]), spins=[replace(spin, qubit=levels)])
            bare = ((k + 1) * (len(lines) - k)) ** 0.5  # 2·Ix between the two levels.
            gains = abs(drive_lines(reduce(alone, coil), 0)[1] / bare).tolist()
            found[name].append({"levels": levels, "frequencies": frequencies, "enhancement": gains})
    return found


def _print_lines(register: "sf.Register") -> None:
    if rows := [
        [name, line["levels"]]
        + [f"{f / 1e3:.3f}" for f in line["frequencies"]]
        + [f"{gain:.2f}" for gain in line["enhancement"]]
        for name, lines in _lines(register).items()
        for line in lines
    ]:
        say()
        say("Lines of the spins above 1/2. The electron enhances their Rabi frequency by gain(m).")
        print_table(["spin", "m_I", *_by_level("f", register), *_by_level("gain", register)], rows)


def _print_couplings(register: "sf.Register") -> None:
    if not (count := len(register.pairs.zz)):
        return
    listed = sum(coupling.zz != 0 for coupling in register.couplings)
    say()
    say(
        f"Couplings between nuclei: {listed:,} listed and {count - listed:,} from positions."
        + (f" The {_MOST_PAIRS} strongest follow." if count > _MOST_PAIRS else "")
    )
    rows = _strongest(register, _MOST_PAIRS)
    print_table(["spins", "zz (Hz)"], ([", ".join(pair), f"{zz:.1f}"] for pair, zz in rows))


def _record(register: "sf.Register") -> dict[str, object]:
    lines = _lines(register)
    spins = [
        {key: getattr(spin, key) for key in (*_SPIN_KEYS, *_stated(spin))}
        | register.dressed(spin.name)._asdict()
        | ({"lines": lines[spin.name]} if spin.name in lines else {})
        for spin in register.spins
    ]
    pairs = [{"spins": pair, "zz": zz} for pair, zz in _strongest(register, _MOST_JSON_PAIRS)]
    electron = register.electron and vars(register.electron)
    stated = {"field_tilt": register.field_tilt, "electron": electron, "couplings": pairs}
    record = {"field": register.field, "control": register.control, "spins": spins}
    return record | {key: value for key, value in stated.items() if value}


def _stated(spin: "sf.Spin") -> list[str]:
    """The details in which a spin departs from the defaults."""
    return [key for key in _DETAILS if getattr(spin, key) != getattr(type(spin), key)]


def _strongest(register: "sf.Register", most: int) -> list[tuple[list[str], float]]:
    first, second, zz, _ = register.pairs
    names, order = register.names, (-abs(zz)).argsort(kind="stable")[:most]
    return [([names[first[at]], names[second[at]]], float(zz[at])) for at in order]
