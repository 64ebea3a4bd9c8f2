"""Whether a gate's targets are, in another register, the spins that it was made for."""

import math
from collections.abc import Iterator

from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register
from spinfilter.model.spin import Spin, coupling_distance, may_be_same
from spinfilter.model.units import format_quantity


def require_targets(register: Register, gate: Gate) -> None:
    """Refuse a register that lists a target under another name only."""
    for made_for, match in _matches(register, gate):
        if match and made_for.name not in register.names:
            raise InputError(
                f"the register has no {made_for.name}, but its {match.name} matches the spin that"
                f" the gate was made for; rename it to {made_for.name}"
            )


def other_targets(register: Register, gate: Gate) -> tuple[str, ...]:
    """A warning for each target whose name this register gives to a different spin."""
    found = []
    for made_for, match in _matches(register, gate):
        named = register.spins[register.index(made_for.name)]
        if match and match.name == named.name:
            continue
        advice = f"Its {match.name} matches: swap the two names." if match else "None matches."
        found.append(
            f"The gate was made for a {made_for.name} at {_couplings(made_for)}, but this"
            f" register's is a different spin, at {_couplings(named)}. {advice}"
        )
    return tuple(found)


def _matches(register: Register, gate: Gate) -> Iterator[tuple[Spin, Spin | None]]:
    """Each target as the gate stores it, with the nearest spin that may be the same."""
    for made_for in gate.register.spins if gate.register else ():
        if made_for.name in gate.targets:
            spins = register.spins
            if not sum(register.levels):
                # Levels of ±m hardly tell the sign of a_par, and a fit gives it as +.
                sign = math.copysign(1, made_for.a_par)
                spins = tuple(s.with_couplings(sign * abs(s.a_par), s.a_perp) for s in spins)
            alike = (spin for spin in spins if may_be_same(spin, made_for))
            # Of twins, the one that has its name.
            apart = (
                (coupling_distance(s, made_for), s.name != made_for.name, s.name, s) for s in alike
            )
            yield made_for, min(apart, default=[None])[-1]


def _couplings(spin: Spin) -> str:
    return f"({', '.join(format_quantity(a, 'frequency', 3) for a in (spin.a_par, spin.a_perp))})"
