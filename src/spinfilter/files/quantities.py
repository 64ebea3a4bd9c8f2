"""Schema types for numbers that a file gives with their unit, and holds in SI once read."""

from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from spinfilter.model.units import Kind, exact_quantity, parse_quantity


def _reads(kind: Kind) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(str(value), kind))


def _writes(kind: Kind) -> PlainSerializer:
    return PlainSerializer(partial(exact_quantity, kind=kind), return_type=str)


Time = Annotated[float, _reads("time"), _writes("time")]
Frequency = Annotated[float, _reads("frequency"), _writes("frequency")]
Field = Annotated[float, _reads("field"), _writes("field")]
Gamma = Annotated[float, _reads("gamma"), _writes("gamma")]
Density = Annotated[float, _reads("density"), _writes("density")]
