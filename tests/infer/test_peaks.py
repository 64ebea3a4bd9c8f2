import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from spinfilter.infer.peaks import maxima, runs


@given(st.lists(st.integers(0, 3), max_size=12))
def test_maxima_are_those_of_scipy(levels):
    values = np.array(levels, dtype=float)
    assert maxima(values).tolist() == find_peaks(values)[0].tolist()
    padded = np.pad(values, 1, constant_values=-1)
    assert maxima(values, ends=True).tolist() == (find_peaks(padded)[0] - 1).tolist()


def test_runs_reach_both_ends():
    assert runs(np.array([1, 1, 0, 1, 0, 0, 1]) > 0) == [slice(0, 2), slice(3, 4), slice(6, 7)]
    assert runs(np.zeros(3, dtype=bool)) == []
