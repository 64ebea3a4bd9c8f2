import sys

import numpy as np
import pytest
from coupled_reference import exact_coherence

from spinfilter.evolve.exact import coherence, propagators
from spinfilter.evolve.qutip import to_qutip
from spinfilter.model.couplings import Coupling
from spinfilter.model.errors import InputError
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import cpmg, udd


def evolved(operators, sequence):
    first, *rest = ((-1j * operators.hamiltonian * wait).expm() for wait in sequence.waits)
    for step in rest:
        first = step * operators.control[0] * first
    return first


@pytest.mark.parametrize("frame", ["dressed", "lab"])
@pytest.mark.parametrize("control", CONTROLS)
def test_qutip_operators_give_our_coherence(control, frame):
    spins = [
        Spin("c", 5e4, 9e4),
        Spin("n", -4e4, 6e4, isotope="14N"),
        Spin("si", 3e4, 1e3, isotope="29Si", rabi=2e5),
    ]
    register, sequence = Register(0.02, control, spins), udd(4, 9e-6)
    operators = to_qutip(register, frame=frame)
    assert operators.hamiltonian.dims[0] == [2, 2, 3, 2]
    total, x = evolved(operators, sequence), operators.control[0]
    found = (x * total * x * total.dag()).tr() / 24
    assert found == pytest.approx(coherence(register, sequence), abs=1e-10) and abs(found) < 0.99


def test_the_dressed_frame_is_that_of_our_propagators(delft):
    sequence = cpmg(34, 4.994e-6)
    total = evolved(to_qutip(delft, ["C18"]), sequence).full()
    blocks = [total[:2, :2], total[2:, 2:]]
    np.testing.assert_allclose(blocks, propagators(delft, "C18", sequence), atol=1e-9)


def test_the_lab_frame_has_the_documented_signs():
    operators = to_qutip(Register(0.04, "0,-1", [Spin("c", 5e4, 9e4)]), frame="lab")
    ix, _, iz = operators.nuclei["c"]
    m = (operators.control[2] - 1) / 2
    expected = 2 * np.pi * (-10.7084e6 * 0.04 * iz + m * (5e4 * iz + 9e4 * ix))
    np.testing.assert_allclose(operators.hamiltonian.full(), expected.full(), atol=1e-6)


def test_too_many_levels_and_a_missing_qutip_are_refused(delft, monkeypatch):
    with pytest.raises(InputError, match="choose fewer"):
        to_qutip(delft)
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(InputError, match="pip install"):
        to_qutip(delft, ["C18"])


@pytest.mark.parametrize("frame", ["dressed", "lab"])
def test_couplings_among_the_chosen_spins_are_included(frame):
    spins = [Spin("a", 5e4, 9e4), Spin("b", 4e4, -6e4), Spin("x", 0, 0), Spin("c", 3e4, 0)]
    couplings = [Coupling(tuple(pair), 2e4) for pair in ("ab", "bc", "ax")]
    register, sequence = Register(0.02, spins=spins, couplings=couplings), udd(4, 9e-5)
    operators = to_qutip(register, ["c", "b", "a"], frame=frame)
    total, x = evolved(operators, sequence), operators.control[0]
    expected = exact_coherence(register.only("abc"), sequence)
    assert (x * total * x * total.dag()).tr() / 16 == pytest.approx(expected, abs=1e-8)
