import math
from contextlib import suppress
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spinfilter.model.errors import InputError
from spinfilter.model.units import (
    Kind,
    exact_quantity,
    format_quantity,
    parse_measured,
    parse_quantity,
    parse_range,
    parse_sweep,
)

KINDS = st.sampled_from(get_args(Kind))


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("403 G", "field", 0.0403),
        ("40.3mT", "field", 0.0403),
        ("5 µs", "time", 5e-6),
        ("5\xa0μs", "time", 5e-6),
        ("15ns", "time", 15e-9),
        ("−2.5e1 kHz", "frequency", -25e3),
        ("90deg", "angle", math.pi / 2),
        ("90°", "angle", math.pi / 2),
        ("pi/2", "angle", math.pi / 2),
        ("-3π/4", "angle", -3 * math.pi / 4),
        ("0.5*pi", "angle", math.pi / 2),
        ("1.07084 kHz/G", "gamma", 10.7084e6),
        ("3 Hz²/Hz", "density", 3.0),
        ("1%", "fraction", 0.01),
        ("0", "time", 0.0),
        ("2π×36 kHz", "frequency", 36e3),
        ("-2*pi*36kHz", "frequency", -36e3),
        ("2π·(−36) kHz", "frequency", -36e3),
        ("(2π) 36 kHz", "frequency", 36e3),
        ("36 kHz x 2pi", "frequency", 36e3),
        ("2π × 10.7084 MHz/T", "gamma", 10.7084e6),
        ("2π", "angle", 2 * math.pi),
        ("PI/2", "angle", math.pi / 2),
        ("–36 KHZ", "frequency", -36e3),
        ("— 1.5 Mhz", "frequency", -1.5e6),
        ("1.5×10³ Hz", "frequency", 1500),
        ("5 x 10^-6 s", "time", 5e-6),
        ("0.0403 Tesla", "field", 0.0403),
        ("40.3 millitesla", "field", 0.0403),
        ("403 Gs", "field", 0.0403),
        ("5 microseconds", "time", 5e-6),
        ("5 USEC", "time", 5e-6),
        ("1.5 \u212b", "length", 1.5e-10),
        ("1.5 Angstrom", "length", 1.5e-10),
    ],
)
def test_quantities(text, kind, value):
    assert parse_quantity(text, kind) == value


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("403", "field", "no unit"),
        ("90", "angle", "no unit"),
        ("5 kHz", "time", "no unit of time"),
        ("5 mHz", "frequency", "no unit of frequency"),
        ("5 millihertz", "frequency", "no unit of frequency"),
        ("10³ Hz", "frequency", "no unit of frequency"),
        ("36 krad/s", "frequency", "no unit of frequency"),
        ("2π×5 us", "time", "no unit of time"),
        ("36.3(1)", "frequency", "no unit"),
        ("36.3 ± 1 %", "frequency", "no unit of frequency"),
        ("nan kHz", "frequency", "not a number"),
        ("1e999 s", "time", "not finite"),
        ("pi/0", "angle", "not finite"),
        ("40,3 mT", "field", "comma"),
    ],
)
def test_bad_quantities(text, kind, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, kind)


@given(st.floats(allow_nan=False, allow_infinity=False), KINDS)
def test_written_quantities_read_back_exactly(value, kind):
    assert parse_quantity(exact_quantity(value, kind), kind) == value


@given(st.text("0123456789.eE+-*/ pinusGHzµ,()±×π^³", max_size=12), KINDS)
def test_any_text_is_finite_or_refused(text, kind):
    with suppress(InputError):
        assert math.isfinite(parse_quantity(text, kind))


def test_sweeps():
    assert parse_sweep("1us:20us:2000", "time") == (1e-6, 20e-6, 2000)
    for text in ("1us:20us", "2us:1us:5", "1us:2us:1e3", "1us:2us:99999999999"):
        with pytest.raises(InputError):
            parse_sweep(text, "time")


def test_formatting_picks_a_unit():
    assert format_quantity(4.994e-6, "time") == "4.994 µs"
    assert format_quantity(432084, "frequency", 2) == "430 kHz"


@pytest.mark.parametrize(
    ("text", "value", "error"),
    [
        ("36.308(1) kHz", 36308, 1),
        ("−36.3 (12) kHz", -36300, 1200),
        ("36.3(1.2) kHz", 36300, 1200),
        ("363(12)Hz", 363, 12),
        ("3.63(1)e4 Hz", 36300, 100),
        ("3.63(1)×10⁴ Hz", 36300, 100),
        ("36.3 ± 0.1 kHz", 36300, 100),
        ("(36.3+/-0.1) kHz", 36300, 100),
        ("-(36.3 +- 0.1) kHz", -36300, 100),
        ("36.3 kHz ± 100 Hz", 36300, 100),
        ("2π×(36.3 ± 0.1) kHz", 36300, 100),
        ("2π×36.3(1) kHz", 36300, 100),
        ("36.3 kHz", 36300, 0),
    ],
)
def test_quantities_with_errors(text, value, error):
    assert parse_measured(text, "frequency") == (value, error)
    assert parse_quantity(text, "frequency") == value


def test_ranges():
    assert parse_range("1us:8us", "time") == (1e-6, 8e-6)
    assert parse_range("1us:", "time") == (1e-6, math.inf)
    for text in ("1us", ":", "8us:1us", "1us:8us:5", "1:8"):
        with pytest.raises(InputError):
            parse_range(text, "time")
