"""`spinfilter show`."""

from spinfilter.cli.options import Json, RegisterFile
from spinfilter.cli.terminal import print_json, print_table, say, warn
from spinfilter.model.units import format_quantity


def command(register_file: RegisterFile, as_json: Json = False) -> None:
    """List each spin's frequencies and coupling regime.

    Compare the two precession frequencies with your Ramsey measurements. A wrong sign of a_par
    puts a spin on the wrong side of the Larmor frequency.
    """
    from spinfilter.files.register import load_register

    register = load_register(register_file)
    spins = [(spin, register.dressed(spin.name)) for spin in register.spins]
    warn(*register.caveats)
    if as_json:
        keys = ("name", "isotope", "a_par", "a_perp")
        listed = [{key: getattr(s, key) for key in keys} | d._asdict() for s, d in spins]
        print_json({"field": register.field, "control": register.control, "spins": listed})
        return

    field = format_quantity(register.field, "field")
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
            + [d.regime]
            for s, d in spins
        ),
    )
