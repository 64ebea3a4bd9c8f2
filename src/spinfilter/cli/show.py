"""`spinfilter show`."""

from collections.abc import Callable

import spinfilter as sf
from spinfilter.cli.options import Json, RegisterFile
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.model.units import format_quantity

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
}


def command(register_file: RegisterFile, as_json: Json = False) -> None:
    """List each spin's frequencies and regime, and the couplings between nuclei.

    Compare the two precession frequencies with your Ramsey measurements. A wrong sign of a_par
    puts a spin on the wrong side of the Larmor frequency.
    """
    from spinfilter.files.register import load_register

    register = load_register(register_file)
    warn(*register.caveats)
    if as_json:
        print_json(_record(register))
    else:
        print_spins(register)
        _print_details(register)
        _print_couplings(register)


def print_spins(register: "sf.Register") -> None:
    """The Larmor frequencies, and a table of each spin's own."""
    from spinfilter.evolve.resonances import tilted_spins
    from spinfilter.reduce import reduce

    tilted = tilted_spins(reduce(register))
    spins = [(spin, register.dressed(spin.name)) for spin in register.spins]
    field = format_quantity(register.field, "field")
    if register.field_tilt:
        field += f" tilted by {format_quantity(register.field_tilt, 'angle', 3)}"
    say(f"{len(spins)} spin{'s' * (len(spins) != 1)} at {field}, control {register.control}.")
    for isotope, gamma in {s.isotope: s.gyromagnetic_ratio for s in register.spins}.items():
        larmor = format_quantity(abs(gamma * register.field), "frequency")
        say(f"{isotope}: γ/2π = {format_quantity(gamma, 'gamma', 8)}, Larmor frequency {larmor}.")
    say("Frequencies in kHz. f(m) is the precession while the control is in level m.")
    say()
    levels = [f"f({m:+g})" if m else "f(0)" for m in register.levels]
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
    spins = [
        {key: getattr(spin, key) for key in (*_SPIN_KEYS, *_stated(spin))}
        | register.dressed(spin.name)._asdict()
        for spin in register.spins
    ]
    pairs = [{"spins": pair, "zz": zz} for pair, zz in _strongest(register, _MOST_JSON_PAIRS)]
    stated = {"field_tilt": register.field_tilt, "couplings": pairs}
    record = {"field": register.field, "control": register.control, "spins": spins}
    return record | {key: value for key, value in stated.items() if value}


def _stated(spin: "sf.Spin") -> list[str]:
    """The details in which a spin departs from the defaults."""
    return [key for key in _DETAILS if getattr(spin, key) != getattr(type(spin), key)]


def _strongest(register: "sf.Register", most: int) -> list[tuple[list[str], float]]:
    first, second, zz, _ = register.pairs
    names, order = register.names, (-abs(zz)).argsort(kind="stable")[:most]
    return [([names[first[at]], names[second[at]]], float(zz[at])) for at in order]
