from types import SimpleNamespace

import numpy as np
import pytest

from spinfilter.evolve.exact import coherence
from spinfilter.files.pycce import from_pycce
from spinfilter.model.errors import InputError, SpinfilterWarning
from spinfilter.model.sequence import cpmg

# In kHz, and not symmetric, so that a transposed tensor would show.
TENSORS = [
    [[10, -20, 70], [5, 30, -40], [60, -45, 35]],
    [[-25, 15, 20], [40, 10, -30], [-50, 20, -28]],
    [[12, 8, -30], [-9, 22, 18], [35, 25, -14]],
]
# From PyCCE 1.1.1 for these tensors: Simulator(order=1, pulses=8).compute at DURATIONS, with
# D = 2.88 GHz for a spin-1 control. Each row is the field in G, and the coherences.
DURATIONS = [9.5e-6, 12.5e-6, 15e-6, 34e-6]
PYCCE = {
    "0,-1": ([0, 0, 400], [0.2907595974, 0.505728279, -0.1536308077, 0.4072507233]),
    "0,+1": ([0, 0, 400], [0.127755519, 0.1257969481, -0.1953551306, 0.9434845155]),
    "-1,+1": ([0, 0, 400], [-0.8181054644, -0.255842552, 0.2784428876, -0.4146363405]),
    "1/2": ([100, -200, 200], [0.9835082494, 0.8854704693, -0.1448448376, 0.7545356313]),
}


class BathArray(np.ndarray):
    """The layout of PyCCE's class. PyCCE itself needs NumPy 1, so it cannot run beside us."""

    def __array_finalize__(self, _):
        self.types = {
            "13C": SimpleNamespace(s=0.5, gyro=6.7282853242747445),
            "29Si": SimpleNamespace(s=0.5, gyro=-5.3190301724949975),
            "2H": SimpleNamespace(s=1.0, gyro=4.10662865966414),
            "73Ge": SimpleNamespace(s=4.5, gyro=-0.936),
        }


def bath_array(names=("13C", "29Si", "2H"), tensors=TENSORS):
    shape = np.shape(tensors)[1:]
    fields = [("N", "U16"), ("xyz", float, 3), ("A", float, shape), ("Q", float, (3, 3))]
    bath = np.zeros(len(names), fields)
    bath["N"], bath["A"] = names, tensors
    return bath.view(BathArray)


@pytest.mark.parametrize("control", PYCCE)
def test_a_converted_bath_gives_pycces_coherence(control):
    gauss, expected = PYCCE[control]
    options = {"field": np.linalg.norm(gauss) * 1e-4, "control": control, "field_direction": gauss}
    for bath, tolerance in ((bath_array(), 1e-9), (np.asarray(bath_array()), 1e-3)):
        found = coherence(from_pycce(bath, **options), cpmg(8, 1 / 16), scale=DURATIONS)
        np.testing.assert_allclose(found, expected, atol=tolerance)


def test_names_count_by_isotope_and_unlisted_isotopes_keep_their_spin():
    register = from_pycce(bath_array(["13C", "73Ge", "13C"]), field=0.04)
    assert register.names == ("13C_1", "73Ge_1", "13C_2")
    assert register.dimensions.tolist() == [2, 10, 2]
    assert (register.spins[0].a_par, register.spins[0].a_perp) == (35e3, 75e3)


def test_dropped_quadrupole_tensors_are_pointed_out():
    bath = bath_array()
    bath["Q"][2] = np.diag([1, 1, -2])
    with pytest.warns(SpinfilterWarning, match="quadrupole"):
        from_pycce(bath, field=0.04)


@pytest.mark.parametrize(
    ("bath", "cause"),
    [
        ([1, 2], "must be a PyCCE BathArray"),
        (bath_array(tensors=np.zeros((3, 3, 3))), "no hyperfine couplings"),
        (bath_array(tensors=np.ones((3, 2, 3, 3))), "one central spin"),
        (bath_array(tensors=np.full((3, 3, 3), np.nan)), "must be finite"),
        (bath_array(["13C", "xx", "2H"]), "spin 'xx_1': unknown isotope"),
    ],
)
def test_unusable_baths_are_refused(bath, cause):
    with pytest.raises(InputError, match=cause):
        from_pycce(bath, field=0.04)


def test_positions_give_the_couplings():
    bath = bath_array(["13C"] * 2, TENSORS[:2])
    bath["xyz"] = [[5, 0, 0], [5, 0, 2]]
    assert from_pycce(bath, field=0.04).pairs.zz == pytest.approx([-7598 / 4], rel=1e-4)
    across = from_pycce(bath, field=0.04, control="1/2", field_direction=(1, 0, 0))
    assert across.pairs.zz == pytest.approx([7598 / 8], rel=1e-4)
    assert not from_pycce(bath, field=0.04, couplings=False).pairs.zz.size
