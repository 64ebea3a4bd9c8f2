"""qudi files of both generations, with invented numbers, and other labs' real files."""

import numpy as np
import pytest

from spinfilter.files.measured.source import Source
from spinfilter.files.measurement import read_measured
from spinfilter.model.errors import InputError

X = [4e-7, 6e-7, 8e-7]
BRIGHT, DARK, ERROR, ERROR2 = [1.2, 1.1, 1.05], [0.8, 0.9, 0.95], [0.03] * 3, [0.04] * 3
XY8 = {"name": "xy8_tau", "tau_start": 4e-7, "tau_step": 2e-7, "xy8_order": 3}


def legacy(alternating):
    return (
        "#Saved Data from the class pulsed_measurement_logic on a Monday.\n#\n#Parameters:\n"
        f"#Number of laser pulses: 6\n#alternating: {alternating}\n#Data:\n#=====\n"
        "#Controlled variable(s)\tSignal\n"
    )


def core(alternating, parameters=XY8, axis="Tau (s)"):
    return (
        f"# [General]\n# column_headers='{axis};;Signal ()'\n# [Metadata]\n"
        f"# number of laser pulses=6\n# alternating={alternating}\n"
        f"# generation method parameters={parameters}\n# ---- END HEADER ----\n"
    )


@pytest.fixture
def read(tmp_path):
    def run(header, *series, name="scan.dat", **options):
        rows = ("\t".join(f"{x:.15e}" for x in row) for row in zip(*series, strict=True))
        (tmp_path / name).write_text(header + "\n".join(rows))
        return read_measured(Source(tmp_path / name, **options))

    return run


@pytest.mark.parametrize("header", [legacy, core])
@pytest.mark.parametrize(
    ("alternating", "series", "signal", "error"),
    [
        (False, [BRIGHT], BRIGHT, None),
        (False, [BRIGHT, ERROR], BRIGHT, 0.03),
        (False, [BRIGHT, [0, 0, 0]], BRIGHT, None),
        (True, [BRIGHT, DARK], [0.2, 0.1, 0.05], None),
        (True, [DARK, BRIGHT], [0.2, 0.1, 0.05], None),
        (True, [BRIGHT, DARK, ERROR, ERROR2], [0.2, 0.1, 0.05], np.hypot(0.4 * 0.03, 0.6 * 0.04)),
    ],
)
def test_all_four_layouts(read, header, alternating, series, signal, error):
    (trace,) = read(header(alternating), X, *series, spacing_in="s").traces
    assert trace.half_spacing.tolist() == [2e-7, 3e-7, 4e-7]
    assert trace.signal == pytest.approx(signal)
    assert trace.error is None if error is None else trace.error[0] == pytest.approx(error)
    assert (trace.quantity, trace.pulses) == ("raw", 24 if header is core else None)


@pytest.mark.parametrize(
    ("parameters", "axis", "x", "first", "pulses"),
    [
        (XY8, "Tau (s)", X, 2e-7, 24),
        (str(XY8).replace(": 3", ": np.int64(3)"), "Tau (s)", X, 2e-7, 24),
        ({"name": "hahn_echo", "tau_start": 4e-7}, "Tau (s)", X, 4e-7, 1),
        (
            {"name": "xy8_freq", "freq_start": 1e5, "xy8_order": 1},
            "Frequency (Hz)",
            [1e5, 3e5, 5e5],
            5e-7,
            8,
        ),
    ],
)
def test_known_sequences_settle_the_spacing(read, parameters, axis, x, first, pulses):
    reading = read(core(False, parameters, axis), x, BRIGHT)
    assert (reading.traces[0].half_spacing[0], reading.traces[0].pulses) == (first, pulses)
    assert not reading.warnings


@pytest.mark.parametrize(
    "header", [legacy(False), core(False, {}), core(False, XY8 | {"name": "our_own"})]
)
def test_other_files_need_the_option(read, header):
    with pytest.raises(InputError, match="`half_spacing_in=s` or `spacing_in=s`"):
        read(header, X, BRIGHT)


def test_stale_parameters_are_reported_and_options_win(read):
    reading = read(core(False, XY8 | {"tau_start": 9e-7}), X, BRIGHT, half_spacing_in="s")
    assert reading.traces[0].half_spacing.tolist() == X
    assert "tau_start is 9e-07 but the data have 4e-07" in reading.warnings[0]
    assert "using the half spacing in s, as given" in reading.warnings[1]


def test_a_third_column_is_never_guessed(read):
    with pytest.raises(InputError, match="third column is in doubt"):
        read(core(""), X, BRIGHT, DARK)
    with pytest.raises(InputError, match="5 columns"):
        read(core(False), X, BRIGHT, DARK, ERROR, ERROR2)
    assert len(read(core(""), X, BRIGHT, DARK, columns="time,signal,signal").traces) == 2


def test_photon_counts_are_not_spectra(read):
    for name in ("a_raw_timetrace.dat", "a_laser_pulses.dat"):
        with pytest.raises(InputError, match="not a spectrum"):
            read(legacy(False), X, BRIGHT, name=name, spacing_in="s")
    with pytest.raises(InputError, match="not a spectrum"):
        read("# bin width (s)=1e-09\n" + core(False), X, BRIGHT)


def test_real_qudi_files(lab_data):
    for path in sorted((lab_data / "qudi").glob("*.dat")):
        x, first, second, *errors = np.loadtxt(path).T
        (trace,) = read_measured(Source(path, spacing_in="s")).traces
        expected = first if "rabi" in path.name else abs(first - second) / (first + second)
        assert np.array_equal(trace.half_spacing, x / 2)
        assert abs(trace.signal) == pytest.approx(expected)
        assert (trace.error is not None) == (bool(errors) or "rabi" in path.name)
        assert trace.pulses == (32 if "core" in path.name else None)


def test_real_tables(lab_data):
    (a,) = read_measured(Source(lab_data / "nv_a_cpmg32.csv", half_spacing_in="us")).traces
    rows = np.array(sorted(np.loadtxt(lab_data / "nv_a_cpmg32.csv", delimiter=",").tolist()))
    assert np.array_equal(a.half_spacing, rows[:, 0] / 1e6) and np.array_equal(a.signal, rows[:, 1])
    b = read_measured(Source(lab_data / "nv_b_cpmg.xlsx", half_spacing_in="s")).traces
    assert [(t.pulses, t.signal.size) for t in b] == [(8, 700), (16, 700), (20, 700)]
    for path in sorted((lab_data / "bath_noise").glob("*.dat")):
        (trace,) = read_measured(Source(path, half_spacing_in="us")).traces
        assert np.array_equal([trace.signal, trace.error], np.loadtxt(path)[1:])


def test_the_heading_outranks_a_name_that_the_user_chose(read):
    (trace,) = read(core(False, {"name": "hahn_nv3"}, "Spacing (s)"), X, BRIGHT).traces
    assert (trace.half_spacing[0], trace.pulses) == (2e-7, None)
