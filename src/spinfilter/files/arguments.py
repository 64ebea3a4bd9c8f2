"""Where a function takes a register, a gate or a setup, the path of its file will do."""

import os
from collections import defaultdict
from dataclasses import replace
from typing import Any, overload

from spinfilter.model.errors import located
from spinfilter.model.gate import Gate
from spinfilter.model.pulse import Pulse, PulseLike
from spinfilter.model.quantities import seconds
from spinfilter.model.register import Register
from spinfilter.model.setup import NO_SETUP, Keys, Setup, with_keys

RegisterLike = Register | str | os.PathLike[str]
GateLike = Gate | str | os.PathLike[str]
SetupLike = Setup | str | os.PathLike[str]


# The readers are imported when they are needed, since pydantic is slow to load.
@overload
def register_of(given: RegisterLike) -> Register: ...
@overload
def register_of(given: RegisterLike | None) -> Register | None: ...
def register_of(given: RegisterLike | None) -> Register | None:
    """The register, read from its file if need be."""
    if given is None or isinstance(given, Register):
        return given
    from spinfilter.files.register import load_register

    return load_register(given)


def gate_of(given: GateLike) -> Gate:
    """The gate, read from its file if need be."""
    if isinstance(given, Gate):
        return given
    from spinfilter.files.gate import load_gate

    return load_gate(given)


def paths_among(*given: object) -> list[str | os.PathLike[str]]:
    """Those of the arguments that name files."""
    return [each for each in given if isinstance(each, str | os.PathLike)]


def setup_of(
    given: SetupLike | None,
    stored: Setup = NO_SETUP,
    *,
    pulse: PulseLike | None = None,
    keys: Keys | None = None,
    **parts: Any,
) -> Setup:
    """A gate's `stored` setup, with the `given` one over it, and a call's own arguments over both.

    A file is laid over the stored setup key by key, and a `Setup` part by part.

    Args:
        pulse: A width changes only that of the given setup's pulse, and keeps its shape and errors.
        keys: Single keys, as flags give them.
        parts: The other fields of a `Setup`. None says nothing.
    """
    if given is None and not (pulse or keys or any(part is not None for part in parts.values())):
        return stored
    stated: dict[str, dict[str, Any]] = defaultdict(dict)
    if isinstance(given, Setup):
        stored = _with_parts(stored, vars(given))
    elif given is not None:
        from spinfilter.files.setup import read_keys

        stated |= {name: dict(table) for name, table in read_keys(given).items()}
    has_pulse = bool(given.pulse if isinstance(given, Setup) else stated["pulse"])
    if isinstance(pulse, str) and has_pulse:
        stated["pulse"]["width"] = seconds("pulse", pulse)
    elif pulse is not None:
        stated["pulse"], stored = {}, _with_parts(stored, {"pulse": pulse})
        if isinstance(pulse, Pulse) and pulse.line:
            stated["line"] = {}
    for name, table in (keys or {}).items():
        stated[name] |= table
    with located("" if given is None or isinstance(given, Setup) else given):
        merged = with_keys(stored, stated)
    return _with_parts(merged, parts)


def _with_parts(setup: Setup, parts: dict[str, Any]) -> Setup:
    if not (given := {name: part for name, part in parts.items() if part is not None}):
        return setup
    found = replace(setup, **given)
    # Another pulse still goes through the same line.
    if setup.pulse and setup.pulse.line and found.pulse and not found.pulse.line:
        return replace(found, pulse=replace(found.pulse, line=setup.pulse.line))
    return found
