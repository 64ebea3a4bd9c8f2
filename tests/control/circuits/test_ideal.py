"""Perfect circuits, against Qiskit's density matrices and cases worked by hand."""

import numpy as np
import pytest
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import DensityMatrix, random_unitary

from spinfilter.control.circuits import ideal
from spinfilter.control.circuits.ideal import distribution, run
from spinfilter.model.circuit import Cx, Delay, If, Local, Measure, Reset
from spinfilter.model.errors import InputError

H, X, Z = np.array([[1, 1], [1, -1]]) / np.sqrt(2), np.eye(2)[::-1], np.diag([1.0, -1.0])


@pytest.mark.parametrize("mixed", [(), (1,), (0, 1, 2)])
def test_random_circuits_agree_with_qiskit(mixed):
    rng, operations = np.random.default_rng(len(mixed)), []
    start = np.ones((1, 1))
    for qubit in range(3):
        start = np.kron(np.eye(2) / 2 if qubit in mixed else np.diag([1, 0]), start)
    state = DensityMatrix(start)
    for step in range(30):
        a, b = rng.permutation(3)[:2].tolist()
        gate = random_unitary(2, seed=step)
        operations += [Local(a, gate.data), Cx(a, b), Delay((a,), 1e-6)]
        state = state.evolve(gate, [a]).evolve(CXGate(), [a, b])
        if step % 6 == 3:
            operations.append(Reset(b))
            state = state.reset([b])
    histories = run(tuple(operations), 3, mixed=mixed)
    [matrix] = histories.values()
    assert matrix.shape[1] <= 8
    np.testing.assert_allclose(matrix @ matrix.conj().T, state.data, atol=1e-12)
    found = distribution(histories, [Measure(2, 0), Measure(0, 1)])
    np.testing.assert_allclose(list(found.values()), state.probabilities([2, 0]))


def test_teleportation_gives_the_state_for_every_outcome():
    gate = random_unitary(2, seed=1).data
    sending = Local(0, gate), Local(1, H), Cx(1, 2), Cx(0, 1), Local(0, H)
    mending = If(((1, 1),), (Local(2, X),)), If(((0, 0),), (), (Local(2, Z),))
    histories = run((*sending, Measure(0, 0), Measure(1, 1), *mending), 3)
    assert sorted(histories) == [0, 1, 2, 3]
    for bits, matrix in histories.items():
        assert abs(np.vdot(gate[:, 0], matrix[[bits, bits + 4], 0])) == pytest.approx(0.5)


def test_a_bit_that_is_read_again_forgets_its_value():
    histories = run((Local(0, H), Measure(0, 0), Measure(1, 0)), 2)
    assert list(histories) == [0]
    np.testing.assert_allclose(histories[0] @ histories[0].conj().T, np.diag([0.5, 0.5, 0, 0]))
    assert distribution(run((Local(0, X), Measure(0, 0)), 2), [Measure(1, 0)]) == {0: 1}


def test_feedback_initialises_a_mixed_qubit():
    histories = run((Measure(0, 1), If(((1, 1),), (Local(0, X),))), 1, mixed={0})
    assert distribution(histories, [Measure(0, 0)]) == pytest.approx({0: 0.5, 2: 0.5})


def test_too_many_outcomes_are_refused(monkeypatch):
    monkeypatch.setattr(ideal, "_MOST_BYTES", 1e4)
    rounds = tuple(step for bit in range(12) for step in (Local(0, H), Measure(0, bit)))
    for operations in (rounds, (If(((0, 0),), rounds),)):
        with pytest.raises(InputError, match="too many outcomes"):
            run(operations, 3)
