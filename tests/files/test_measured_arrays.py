"""JSON, HDF5 and MATLAB files."""

import io
import json
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from files.crashing import crash
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from spinfilter.files.measured import hdf5, matlab
from spinfilter.files.measured.isolated import read_isolated
from spinfilter.files.measured.source import Source
from spinfilter.files.measurement import read_measured
from spinfilter.model.errors import InputError

TIMES, SIGNAL, ERROR = [1.0, 2.0, 3.0, 4.0], [0.9, 0.4, 0.8, 0.6], [0.02, 0.01, 0.04, 0.03]
NAMED = {"taus": TIMES, "signal": SIGNAL, "signal_err": ERROR}
ROWS = list(zip(TIMES, SIGNAL, ERROR, strict=True))
RECORDS = [dict(zip(NAMED, row, strict=True)) for row in ROWS]


def as_json(value):
    return json.dumps(value).encode()


def as_hdf5(entries, change=lambda file: None, **options):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", **options) as file:
        for path, value in entries.items():
            file[path] = value
        change(file)
    return buffer.getvalue()


def as_mat(entries, **options):
    savemat(buffer := io.BytesIO(), entries, **options)
    return buffer.getvalue()


def as_mat_73(entries):
    def mark(file):
        file["note"] = np.array([[ord(char)] for char in "8 pulses"], dtype="u2")
        for name, dataset in file.items():
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")

    data = as_hdf5({k: np.atleast_2d(v).T for k, v in entries.items()}, mark, userblock_size=512)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + data[128:]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads in this process, which saves starting one, unless `isolated`."""
    path = tmp_path_factory.mktemp("arrays") / "data"

    def run(content, isolated=False, **options):
        path.write_bytes(content)
        with pytest.MonkeyPatch.context() as patch:
            for module in () if isolated else (hdf5, matlab):
                patch.setattr(module, "read_isolated", lambda parse, data: parse(data))
            return read_measured(Source(path, **{"half_spacing_in": "s"} | options))

    return run


def points(trace):
    return list(zip(trace.half_spacing, trace.signal, trace.error, strict=True))


def test_a_lab_file_of_json():
    path = Path(__file__).parent / "cases" / "echo_json.txt"
    with pytest.raises(InputError, match="`half_spacing_in=ns`"):
        read_measured(Source(path))
    (trace,) = read_measured(Source(path, half_spacing_in="ns")).traces
    assert (trace.signal.size, points(trace)[-1]) == (21, (4e-4, 0.86, 0.01))


SAME = {
    "json": as_json(NAMED),
    "nested": as_json({"setup": {"power": 3, "xyz": [1, 2, 3]}, "run": {"data": NAMED}}),
    "with single runs": as_json(
        {"taus": TIMES, "sig_counts": [SIGNAL] * 3, "norm_sig": SIGNAL, "norm_sig_ste": ERROR}
    ),
    "records": as_json(RECORDS),
    "lines": b"\n".join(map(as_json, RECORDS)),
    "rows": as_json(ROWS),
    "rows under names": as_json([list(NAMED), *ROWS]),
    "pandas columns": as_json({key: dict(enumerate(v)) for key, v in NAMED.items()}),
    "pandas split": as_json({"columns": list(NAMED), "index": [0, 1, 2, 3], "data": ROWS}),
    "numbers as text": as_json({key: [*map(str, v), None] for key, v in NAMED.items()}),
    "pasted with a remark": b"```json\n// run 3\n" + as_json(NAMED) + b"\n```",
    "utf-16": json.dumps(NAMED).encode("utf-16"),
    "hdf5": as_hdf5({f"scan/{key}": v for key, v in NAMED.items()} | {"image": np.eye(5)}),
    "compound": as_hdf5({"scan": np.array(ROWS, dtype=[(name, "f8") for name in NAMED])}),
    "mat 4": as_mat({k: np.array(v) for k, v in NAMED.items()}, format="4"),
    "mat 5": as_mat(NAMED, oned_as="column"),
    "mat 7": as_mat({"result": NAMED | {"sample": "NV 3"}}, do_compression=True),
    "mat matrix": as_mat({"data": ROWS}),
    "mat 7.3": as_mat_73(NAMED),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_trace_however_it_is_stored(read, name):
    (trace,) = read(SAME[name], isolated=name in ("mat 7", "mat 7.3")).traces
    assert points(trace) == ROWS
    assert trace.pulses == (8 if name == "mat 7.3" else None)


def test_groups_keep_their_own_times_units_and_pulses(read):
    def describe(file):
        file["b"].attrs["pulses"] = 16
        file["N8/spacing"].attrs["units"], file["b/spacing"].attrs["unit"] = "us", "ns"

    entries = {"N8/spacing": TIMES, "N8/y": SIGNAL, "b/spacing": [20, 40], "b/y": [1, 0]}
    traces = read(as_hdf5(entries, describe), half_spacing_in=None).traces
    assert [(t.pulses, t.half_spacing[0]) for t in traces] == [(8, 5e-7), (16, 1e-8)]


@pytest.mark.parametrize("write", [as_json, as_hdf5, as_mat])
def test_what_is_not_obvious_is_listed_and_can_be_picked(read, write):
    content = write({"c": TIMES, "b": SIGNAL, "a": ERROR, "f": [1.0, 2.0]})
    with pytest.raises(InputError, match=r"`pick=time=NAME.*'b' \(4\)"):
        read(content)
    reading = read(content, pick="time=c, signal=B, error=a")
    assert points(*reading.traces) == ROWS
    assert ("array 'f' (2)", "not read") in reading.columns
    refusals = {
        "time=c,signal=f": "fits no times",
        "time=c,signal=g": "unknown array 'g'",
        "c,b": "ROLE=NAME",
        "time=c": "a time and a signal",
    }
    for pick, message in refusals.items():
        with pytest.raises(InputError, match=message):
            read(content, pick=pick)


def test_a_name_is_picked_by_its_end_unless_two_share_it(read):
    content = as_json({"x": TIMES, "one": {"v": SIGNAL}, "two": {"v": ERROR}})
    assert points(*read(content, pick="time=x,signal=one/v,error=two.v").traces) == ROWS
    with pytest.raises(InputError, match="could be 'one/v' or 'two/v'"):
        read(content, pick="time=x,signal=v")


@pytest.mark.parametrize("way", ["external link", "soft link", "storage", "virtual"])
def test_nothing_outside_an_hdf5_file_is_read(read, tmp_path, way):
    (other := tmp_path / "other.h5").write_bytes(as_hdf5({"y": SIGNAL}))

    def lead_out(file):
        file["loop"] = file["/"]
        if way == "storage":
            file.create_dataset("signal", (4,), "f8", external=[(str(other), 0, 32)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(str(other), "y", (4,))
            file.create_virtual_dataset("signal", layout)
        else:
            file["out" if way == "soft link" else "signal"] = h5py.ExternalLink(str(other), "y")
            if way == "soft link":
                file["signal"] = h5py.SoftLink("/out")

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["taus"] = TIMES
        lead_out(file)
    for options in ({}, {"pick": "time=taus,signal=signal"}):
        with pytest.raises(InputError, match=r"never (followed|opened)"):
            read((tmp_path / "a.h5").read_bytes(), **options)


def test_a_small_file_cannot_claim_much_memory(read):
    content = as_hdf5(
        NAMED, lambda f: f.create_dataset("frames", (10**5, 10**5), "f8", chunks=True)
    )
    assert points(*read(content).traces) == ROWS
    with pytest.raises(InputError, match="'frames' is past the limit of 3,000,000"):
        read(content, pick="time=taus,signal=frames")
    with pytest.raises(InputError, match="unpacks to more than the limit of 50 MB"):
        read(as_mat({"zeros": np.zeros(7_000_000)}, do_compression=True))
    for text in (b"[" * 100_000, b'{"a":' * 50 + b"1" + b"}" * 50):
        with pytest.raises(InputError, match="nested deeper"):
            read(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_json(NAMED)[:-9], "damaged JSON: line 1"),
        (as_json(NAMED | {"signal": [1, "high", 3, 4]}), "'signal' has 'high' among its numbers"),
        (SAME["hdf5"][:900], "is damaged"),
        (np.random.default_rng(0).bytes(3000).replace(b"\0", b"a"), "is a binary file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is a binary file"),
    ],
    ids=["cut JSON", "a word", "cut HDF5", "random bytes", "picture"],
)
def test_damaged_and_foreign_files_get_one_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, isolated=True)


def test_a_parser_that_crashes_takes_only_its_own_process():
    with pytest.raises(InputError, match="is damaged"):
        read_isolated(crash, b"")


FLOATS = st.floats(1e-3, 1e3)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(FLOATS, FLOATS, FLOATS), min_size=2, max_size=9),
    st.sampled_from([as_json, as_hdf5, as_mat, as_mat_73]),
)
def test_any_points_read_back(read, rows, write):
    content = write(dict(zip("pqr", map(list, zip(*rows, strict=True)), strict=True)))
    assert points(*read(content, pick="time=p,signal=q,error=r").traces) == sorted(rows)


KEYS = st.sampled_from(
    ["tau", "signal", "error", "pulses", "units", "0", "1", "", "columns", "data"]
)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | KEYS
    | st.just(TIMES)
    | st.just(SIGNAL),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=12,
)


@settings(max_examples=150)
@given(st.dictionaries(KEYS, VALUES, max_size=4), st.sampled_from([None, "time=tau,signal=signal"]))
def test_any_json_is_read_or_refused(read, value, pick):
    with suppress(InputError):
        assert all(np.isfinite(t.signal).all() for t in read(as_json(value), pick=pick).traces)


@pytest.mark.parametrize(("name", "seed"), [("hdf5", 1), ("hdf5", 2), ("mat 5", 3), ("mat 7", 4)])
def test_changed_bytes_never_end_in_a_crash(read, name, seed):
    content, generator = bytearray(SAME[name]), np.random.default_rng(seed)
    for place in generator.integers(128, min(len(content), 2000), 12):
        content[place] = generator.integers(256)
    with suppress(InputError):
        assert all(np.isfinite(t.signal).all() for t in read(content, isolated=True).traces)


@pytest.mark.parametrize(
    ("stated", "pulses"),
    [
        ({"sequence": "XY8", "n_pulses": 4}, 32),
        ({"sequence": "XY8", "n_pulses": 16}, 16),
        ({"num_pi_pulses": 8, "pi_half_pulses": 2}, 8),
        ({"readout_pulses": 2, "pi2_pulses": 2, "total_pulses": 2}, None),
        ({"note": "between pi/2 pulses"}, None),
    ],
)
def test_only_the_pi_pulses_are_counted(read, stated, pulses):
    assert read(as_json(NAMED | stated)).traces[0].pulses == pulses


def test_a_signal_of_another_length_is_named_as_the_cause(read):
    with pytest.raises(InputError, match="no signal has the length of the times"):
        read(as_json({"taus": TIMES, "signal": SIGNAL[:3]}))
