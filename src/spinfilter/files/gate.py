"""Gate files, in JSON. docs/gate-files.md is the specification."""

import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Annotated, Any

from pydantic import Field

from spinfilter.files.arguments import GateLike, gate_of
from spinfilter.files.output import write_text
from spinfilter.files.register import register_from_table, register_to_table
from spinfilter.files.schema import Table, read_json, schema_of, without_empty
from spinfilter.files.setup import setup_from_table, setup_to_table
from spinfilter.files.text import PathLike
from spinfilter.model.devices import device_name
from spinfilter.model.errors import located, require_positive, warn_user
from spinfilter.model.gate import Budget, Gate, Prediction, Rotation, SearchLimits
from spinfilter.model.program import RfSegment
from spinfilter.model.pulse import Pulse
from spinfilter.model.quantities import radians
from spinfilter.model.sequence import Block, Sequence, from_times, with_repeats
from spinfilter.model.setup import NO_SETUP, Setup

FORMAT = 3


class _Block(Table):
    waits: list[float]
    repeats: int


_Rotation: Any = schema_of(Rotation)
_Pulse: Any = schema_of(Pulse, line=None)  # The line is a table of the setup.
_Segment: Any = schema_of(RfSegment)
_Budget: Any = schema_of(
    Budget, crosstalk=dict[str, float], further=dict[str, float], unknowns=dict[str, float]
)
_NAMED = "crosstalk", "further", "unknowns"
_Limits: Any = schema_of(SearchLimits)
_Prediction: Any = schema_of(Prediction)


class _Gate(_Rotation):  # type: ignore[misc]
    format: int
    further_targets: list[_Rotation] = []
    control_phase: float = 0.0
    fidelity: float
    score: float | None = None
    score_error: float = 0.0
    score_interval: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    keep: list[str] | None = None
    flips: dict[str, float] = {}
    phase_shifts: dict[str, float] = {}
    family: str = "given"
    duration: float
    grid: float | None = None
    device: str | None = None
    pulse: _Pulse | None = None
    setup: dict[str, Any] | None = None
    limits: _Limits | None = None
    budget: _Budget | None = None
    prediction: _Prediction | None = None
    warnings: list[str] = []
    pulse_times: list[float]
    phases: list[float] = [0.0]
    blocks: list[_Block] = []
    rf: list[_Segment] = []
    designed_for: dict[str, Any] | None = None


def load_gate(path: PathLike) -> Gate:
    """Read a gate file. Its figures are the stored ones; `evaluate` computes them afresh.

    Returns:
        The gate, with the register that it was made for.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> sf.save_gate(sf.as_gate(register, "C", sf.cpmg(32, "5 us")), "gate.json")
        >>> sf.load_gate("gate.json").sequence
        <Sequence: pulses 32, duration 320 µs>
    """
    with located(path):
        return _gate(read_json(path, _Gate, newest=FORMAT, kind="a gate file", megabytes=50))


def save_gate(gate: GateLike, path: PathLike) -> None:
    """Write a gate file, which includes the register and the setup that the gate was made for.

    Examples:
        >>> import spinfilter as sf
        >>> register = sf.Register("403 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")])
        >>> sf.save_gate(sf.as_gate(register, "C", sf.cpmg(32, "5 us")), "gate.json")
        >>> sf.load_gate("gate.json").register == register
        True
    """
    write_text(path, json.dumps(gate_to_table(gate_of(gate)), indent=2, allow_nan=False) + "\n")


def gate_to_table(gate: Gate) -> dict[str, Any]:
    """The keys and values of a gate's file."""
    first, *further = map(asdict, gate.rotations)
    budget = None
    if gate.budget:
        budget = asdict(gate.budget) | {key: dict(getattr(gate.budget, key)) for key in _NAMED}
    blocks = [{"waits": list(b.waits), "repeats": b.repeats} for b in gate.sequence.blocks]
    optional = {
        "further_targets": further,
        "grid": gate.grid,
        "device": gate.device,
        "pulse": gate.pulse and without_empty(vars(gate.pulse) | {"line": None}),
        "setup": _setup_to_table(gate),
        "limits": gate.limits and asdict(gate.limits),
        "budget": budget,
        "prediction": gate.prediction and asdict(gate.prediction),
    }
    return {
        "format": FORMAT,
        **first,
        "control_phase": gate.control_phase,
        "fidelity": gate.fidelity,
        "score": gate.score,
        "score_error": gate.score_error,
        "score_interval": gate.score_interval and list(gate.score_interval),
        "keep": None if gate.keep is None else list(gate.keep),
        "flips": gate.flips,
        "phase_shifts": gate.phase_shifts,
        "family": gate.family,
        "duration": _tidy(gate.duration),
        **without_empty(optional),
        "warnings": list(gate.warnings),
        "pulse_times": [_tidy(time) for time in gate.pulse_times],
        "phases": list(gate.sequence.phases),
        "blocks": blocks if any(block["repeats"] != 1 for block in blocks) else [],
        "rf": [asdict(segment) for segment in gate.rf],
        "designed_for": gate.register and register_to_table(gate.register),
    }


def _setup_to_table(gate: Gate) -> dict[str, Any] | None:
    return None if gate.setup == NO_SETUP else setup_to_table(gate.setup)


def _tidy(time: float) -> float:
    """`time` without the rounding noise of its sum, so that 4.994e-06 reads as such."""
    return float(f"{time:.14g}")


def _gate(table: _Gate) -> Gate:
    rotations = tuple(
        Rotation(**_stated(entry, _Rotation.model_fields))
        for entry in (table, *table.further_targets)
    )
    if table.grid is not None:
        require_positive("grid", table.grid, unit="s")
    with located("designed_for"):
        register = register_from_table(table.designed_for) if table.designed_for else None
    budget = None
    if table.budget:
        lines = dict(table.budget)
        for key in _NAMED:
            lines[key] = tuple(dict(lines[key]).items())
        budget = Budget(**lines)
    rf = []
    for number, entry in enumerate(table.rf, 1):
        with located(f"rf: item {number}"):
            rf.append(RfSegment(**_stated(entry, _Segment.model_fields)))
    with located("setup"):
        setup = NO_SETUP if table.setup is None else setup_from_table(table.setup)
    pulse, interval = _pulse(table, setup), table.score_interval
    with located("limits"):
        limits = SearchLimits(**dict(table.limits)) if table.limits else None
    return Gate(
        replace(_sequence(table), phases=map(radians.stated, table.phases)),
        rotations,
        fidelity=table.fidelity,
        control_phase=radians.stated(table.control_phase),
        family=table.family,
        grid=table.grid,
        device=table.device,
        pulse=pulse,
        register=register,
        budget=budget,
        prediction=Prediction(**dict(table.prediction)) if table.prediction else None,
        warnings=tuple(table.warnings),
        rf=tuple(rf),
        flips=table.flips,
        phase_shifts=table.phase_shifts,
        keep=None if table.keep is None else tuple(table.keep),
        score_error=table.score_error,
        score_interval=(interval[0], interval[1]) if interval else None,
        setup=setup,
        limits=limits,
    )


def _stated(entry: Table, keys: Iterable[str]) -> dict[str, Any]:
    """These keys of a table. Its angles are in rad, however large they are."""
    values = {key: getattr(entry, key) for key in keys}
    angles = values.keys() & {"angle", "axis", "nuclear_phase", "phase"}
    return values | {key: radians.stated(values[key]) for key in angles}


def _pulse(table: _Gate, setup: Setup) -> Pulse | None:
    line = setup.pulse.line if setup.pulse else None
    pulse = replace(Pulse(**dict(table.pulse)), line=line) if table.pulse else None
    if table.setup and (setup.pulse != pulse or device_name(setup.device) != table.device):
        warn_user("A gate's setup disagrees with its keys pulse and device. Those two were taken.")
    return pulse


def _sequence(table: _Gate) -> Sequence:
    """The pulse times decide. The stored repeats are used only while they still agree."""
    plain = from_times(table.pulse_times, table.duration)
    with located("blocks"):
        blocks = tuple(Block(tuple(entry.waits), entry.repeats) for entry in table.blocks)
        stored = Sequence(blocks) if blocks else None
    if not stored or stored.pulses != plain.pulses:
        return with_repeats(plain)
    agree = abs(stored.waits - plain.waits).max() <= 1e-12 * plain.duration
    return stored if agree else with_repeats(plain)
