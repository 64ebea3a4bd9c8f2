"""Headings, stamps and axes as real files have them."""

from pathlib import Path

import numpy as np
import pytest

from spinfilter.files.measured.source import Source
from spinfilter.files.measurement import load_traces, read_measured
from spinfilter.model.errors import InputError

CASES = Path(__file__).parent / "cases"
TIMES, SIGNAL, OTHER = [1.0, 2.0, 3.0, 4.0], [0.9, 0.4, 0.8, 0.6], [0.02, 0.01, 0.04, 0.03]


def case(name, **options):
    return read_measured(Source(CASES / name, **options))


@pytest.fixture
def read(tmp_path):
    def run(heading, *columns, separator=",", pulses=(), limits=None, **options):
        rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "a.csv").write_text("\n".join([heading, *rows]), encoding="utf-8")
        return read_measured(Source(tmp_path / "a.csv", **options), pulses=pulses, limits=limits)

    return run


def test_a_lab_file_with_time_stamps():
    (trace,) = case("time_stamps.csv", half_spacing_in="ns").traces
    assert (trace.half_spacing[1], trace.signal[1], trace.error) == (20e-6, 0.9999, None)


@pytest.mark.parametrize("heading", ["", "time,step size,value", "Timestamp,tau,signal"])
@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize(
    "stamp",
    [
        "2030-01-01T10:00:0{}Z",
        "31.01.2030 10:00:0{}",
        "1/31/30 9:0{} PM",
        "10:00:0{}.5",
        "189345600{}",
    ],
)
def test_time_stamps_are_skipped(read, heading, separator, stamp):
    stamps = [stamp.format(i) for i in range(4)]
    heading = heading.replace(" ", "_").replace(",", separator)
    (trace,) = read(heading, stamps, TIMES, SIGNAL, separator=separator, half_spacing_in="s").traces
    assert (trace.half_spacing.tolist(), trace.signal.tolist()) == (TIMES, SIGNAL)


@pytest.mark.parametrize("heading", ["T2 echo", "Hahn T2", "X", "ms0", "model", "dark", "PL (s)"])
def test_a_signal_is_not_dropped_for_its_heading(read, heading):
    (trace,) = read(f"tau,{heading}", TIMES, SIGNAL, half_spacing_in="us").traces
    assert trace.signal.tolist() == SIGNAL


def test_an_unknown_column_is_a_trace_if_it_looks_like_one(read):
    columns = TIMES, SIGNAL, SIGNAL[::-1], [295.1, 295.3, 295.2, 295.0]
    reading = read("tau,signal,NV7,kelvin", *columns, half_spacing_in="us")
    assert [trace.name for trace in reading.traces] == ["signal", "NV7"]
    assert "'kelvin') was left out" in reading.warnings[1]


def test_blocks_of_xy8_are_not_taken_for_pulses(read):
    assert case("xy8_order.csv").traces[0].pulses == 32
    for heading, pulses in {"XY16 N=2": 32, "XY8 order 8": 64, "(XY8)^3": 24, "xy4_n3": 12}.items():
        assert read(f"spacing_us,{heading}", TIMES, SIGNAL).traces[0].pulses == pulses
    assert "If it counts blocks of 8" in read("spacing_us,XY8 N=16", TIMES, SIGNAL).warnings[0]


def test_units_in_markup(read):
    assert case("latex_unit.csv").traces[0].half_spacing[0] == 1e-6
    for unit in (
        r"$\mathrm{\mu s}$",
        r"\si{\micro\second}",
        "&micro;s",
        r"$\mu$sec",
        "mu s",
        "mus",
    ):
        assert read(f"half spacing [{unit}],y", TIMES, SIGNAL).traces[0].half_spacing[0] == 1e-6


def test_errors_in_per_cent_and_under_other_names(read):
    (relative,), (named,) = (
        case("error_percent.csv").traces,
        case("error_heading.csv", spacing_in="us").traces,
    )
    assert relative.error[0] == pytest.approx(0.9025 * 0.0153)
    assert named.error[0] == 0.0153
    expected = {
        **dict.fromkeys(
            ["P1,u(P1)", "Px,dPx", "Px,ΔPx", "Px,Px_e", "contrast (%),error (%)"], 0.02
        ),
        "signal,rel. error": 0.018,
        "signal,variance": 0.02**0.5,
    }
    for heading, error in expected.items():
        (trace,) = read(f"spacing_us,{heading}", TIMES, SIGNAL, OTHER).traces
        assert trace.error[0] == pytest.approx(error), heading


def test_points_between_thousands_are_asked_about(read):
    with pytest.raises(InputError, match=r"'1\.000', which could be thousands"):
        case("thousands.tsv", half_spacing_in="ns")
    (trace,) = case("thousands.tsv", half_spacing_in="ns", decimal="comma").traces
    assert trace.half_spacing[[0, -1]].tolist() == [1e-6, 2.9e-6]
    with pytest.raises(InputError, match="could be thousands"):
        read("spacing_us\tcounts", [1, 2, 3], ["980", "1.020", "995"], separator="\t")
    assert read("spacing_us,y", ["1.000", "2.000"], ["1.020", "1.010"]).traces[0].signal[0] == 1.02


def test_an_axis_of_total_duration(read):
    (trace,) = load_traces(CASES / "total_time_8.csv", pulses=8)
    assert trace.duration * 1e6 == pytest.approx(
        np.loadtxt(CASES / "total_time_8.csv", delimiter=",", skiprows=1)[:, 0]
    )
    one, two = read("t,N=1,N=2", TIMES, SIGNAL, SIGNAL, duration_in="s").traces
    assert (one.half_spacing[0], two.half_spacing[0]) == (0.5, 0.25)
    (overruled,) = read("t,N=1", TIMES, SIGNAL, duration_in="s", pulses=[4]).traces
    assert overruled.half_spacing[0] == 0.125
    with pytest.raises(InputError, match=r"whole durations.*give `pulses`"):
        read("t,y", TIMES, SIGNAL, duration_in="s")
    with pytest.raises(InputError, match="`duration_in=us`"):
        read("evolution time (us),y", TIMES, SIGNAL)


@pytest.mark.parametrize("option", ["half_spacing_in", "spacing_in", "duration_in"])
def test_a_range_crops_the_files_own_axis(read, option):
    given = {"pulses": [3], option: "us"}
    (trace,) = read("t,y,dy", TIMES, SIGNAL, OTHER, limits="2us:3us", **given).traces
    assert (trace.signal.tolist(), trace.error.tolist()) == (SIGNAL[1:3], OTHER[1:3])
    with pytest.raises(InputError, match="runs from 1 µs to 4 µs, all outside `range`"):
        read("t,y", TIMES, SIGNAL, limits="5us:", **given)


def test_sweeps_of_the_pulse_count(read):
    (trace,) = case("pulse_sweep.csv").traces
    assert (trace.pulses, trace.counts[:2].tolist(), trace.signal[1]) == (None, [2, 6], 0.9266)
    assert trace.half_spacing == pytest.approx(1671.1e-9)
    for heading in ("N,signal", ""):
        (bare,) = read(heading, [2, 4, 6, 8], SIGNAL, half_spacing="2us").traces
        assert bare.duration == pytest.approx([8e-6, 16e-6, 24e-6, 32e-6])
    with pytest.raises(InputError, match="no times; give `half_spacing`"):
        read("pulses,signal", [2, 4, 6, 8], SIGNAL)
    with pytest.raises(InputError, match="is for a sweep of the pulse count"):
        read("spacing_us,signal", TIMES, SIGNAL, half_spacing="2us")
    two = read(
        "xy8_order,spacing_us,y", [1, 2, 3] * 2, [1, 1, 1, 2, 2, 2], SIGNAL + SIGNAL[:2]
    ).traces
    assert [(t.half_spacing[0], t.counts.tolist()) for t in two] == [
        (5e-7, [8, 16, 24]),
        (1e-6, [8, 16, 24]),
    ]


def test_columns_are_picked_by_heading(read):
    (trace,) = read(
        "a,b,c", OTHER, SIGNAL, TIMES, pick="time=C,signal=b,error=a", half_spacing_in="s"
    ).traces
    assert (trace.half_spacing.tolist(), trace.error.tolist()) == (TIMES, OTHER)


@pytest.mark.parametrize("axis", ["repeats", "n", "stretch factor", "tau (us)"])
def test_a_plain_axis_is_kept_as_it_stands(read, axis):
    reading = read(f"point,{axis},probability", range(4), TIMES, SIGNAL, plain_axis=True)
    assert (reading.traces[0].half_spacing.tolist(), reading.warnings) == (TIMES, ())


def test_a_row_of_totals_under_time_stamps_is_no_point(read):
    stamps = [f"{day} Jan 2030 10:00" for day in (1, 2, 3)]
    assert (
        read("when,a,b", stamps, TIMES[:3], SIGNAL[:3], spacing_in="s").traces[0].signal.size == 3
    )
    reading = read("when,a,b", [*stamps, "Total"], TIMES, SIGNAL, spacing_in="s")
    assert reading.traces[0].signal.size == 3 and "line 5 starts a summary" in reading.warnings[0]


@pytest.mark.parametrize(
    ("heading", "factor"),
    [("mean,stddev", 1), ("$P_x$,$\\Delta P_x$", 1), ("signal,2 sigma", 0.5)],
)
def test_more_names_of_error_bars(read, heading, factor):
    (trace,) = read(f"HALF SPACING (ΜS),{heading}", TIMES, SIGNAL, OTHER).traces
    assert trace.error == pytest.approx(factor * np.array(OTHER))
    assert trace.half_spacing[0] == 1e-6


@pytest.mark.parametrize("start", [20240301100000, 1709300000 * 10**9])
def test_stamps_that_are_long_numbers(read, start):
    stamps = [start + step for step in (0, 3, 7, 9)]
    (trace,) = read("", stamps, TIMES, SIGNAL, half_spacing_in="s").traces
    assert (list(trace.half_spacing), list(trace.signal)) == (TIMES, SIGNAL)


def test_a_row_of_totals_is_no_point(read):
    names = ["a", "b", "c", "d", "Total"]
    reading = read("run,half_spacing_s,signal", names, [*TIMES, 10], [*SIGNAL, 2.7])
    assert list(reading.traces[0].signal) == SIGNAL and "summary" in reading.warnings[0]


def test_a_doubled_axis_and_an_unfinished_run_are_pointed_out(read):
    signal = [900, 880, 890, 870, 0, 0, 0]
    doubled, unfinished = read("2τ (µs),counts", range(1, 8), signal, half_spacing_in="us").warnings
    assert "multiple of the half spacing" in doubled and "last 3 points" in unfinished
