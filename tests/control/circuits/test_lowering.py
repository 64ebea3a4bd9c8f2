"""Plans, played with perfect gates by plain matrices, against their circuits."""

import math
from collections import defaultdict
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import unitary_group

import spinfilter as sf
from spinfilter.control.circuits import ideal
from spinfilter.control.circuits.branching import Planner, meaning_of
from spinfilter.control.experiments.plan import Free, Light, Look, Play
from spinfilter.model.circuit import Circuit, Cx, Delay, If, Local, Measure, Reset

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
H = (X + Z) / math.sqrt(2)
MATRICES = st.sampled_from([H, X, np.diag([1, 1j]), *unitary_group.rvs(2, 3, random_state=1)])
QUBITS = BITS = st.integers(0, 2)
GATES = st.builds(Local, QUBITS, MATRICES) | st.permutations([0, 1, 2]).map(lambda p: Cx(*p[:2]))
OTHERS = st.one_of(
    st.builds(Measure, QUBITS, BITS),
    st.builds(Reset, QUBITS),
    st.builds(Delay, st.tuples(QUBITS), st.sampled_from([0.0, 1e-6])),
    st.builds(
        If, st.tuples(st.tuples(BITS, st.integers(0, 1))), st.tuples(GATES), st.tuples(GATES)
    ),
)
PLACES = [None, "A", "B"], ["A", None, "B"], ["A", "B", "C"]


def planned(operations, spins=PLACES[0], bits=3):
    meaning = meaning_of(Circuit(tuple(map(str, spins)), bits, tuple(operations)))
    return meaning, Planner(meaning, spins, list(filter(None, spins))).plan()


def played(plan, names):
    """The bits' probabilities, and the state at the looks, with the electron slowest."""

    def on(factors):
        return reduce(np.kron, [factors.get(name, np.eye(2)) for name in (None, *names)])

    found, seen = defaultdict(float), []

    def follow(steps, branches, state, bits):
        for at, step in enumerate(steps):
            turn = np.eye(len(state))
            if isinstance(step, sf.Microwave):
                axis = math.cos(step.phase) * X + math.sin(step.phase) * Y
                turn = on({None: expm(-0.5j * step.angle * axis)})
            elif isinstance(step, Play):
                ((name, axis),) = step.axes.items()
                both = {name: math.cos(axis) * X - math.sin(axis) * Y}
                turn = (turn - 1j * on(both | ({None: Z} if step.conditional else {}))) / 2**0.5
            elif isinstance(step, Free):
                turn = on({step.name: np.diag([1, np.exp(1.234j)])})
            elif isinstance(step, Look):
                seen.append(on(step.frames) @ state @ on(step.frames).conj().T)
            elif isinstance(step, Light):
                lit = (on({None: np.outer([1, 0], level)}) for level in np.eye(2))
                parts = [each @ state @ each.T for each in lit]
                if step.level is not None:
                    assert parts[1 - step.level].trace().real < 1e-4
                if step.bit is None:
                    state = sum(parts)
                    continue
                for value, part in enumerate(parts):
                    rest = branches[value] if at == len(steps) - 1 and branches else None
                    own = bits & ~(1 << step.bit) | value << step.bit
                    if part.trace().real > 1e-12:
                        follow(*(rest or (steps[at + 1 :], branches)), part, own)
                return
            state = turn @ state @ turn.conj().T
        found[bits % 8] += state.trace().real

    follow(*plan, on({None: np.diag([1, 0])}) / 2 ** len(names), 0)
    return found, sum(seen)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(GATES | OTHERS, max_size=6), st.sampled_from(PLACES), MATRICES, MATRICES)
def test_a_plan_reads_the_bits_of_its_circuit(operations, spins, first, last):
    opening = Local(0, first), Cx(0, 1)
    closing = [Local(q, last) for q in range(3)] + [Measure(q, q) for q in (0, 2)]
    whole = (*opening, *operations, *closing)
    found, _ = played(planned(whole, spins)[1], list(filter(None, spins)))
    wanted = ideal.distribution(ideal.run(whole, 3), ())
    for bits in range(8):
        assert found[bits] == pytest.approx(wanted.get(bits, 0), abs=0.01)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(GATES, max_size=8))
def test_the_frames_give_the_circuits_state(operations):
    _, seen = played(planned(operations, ["B", "A", None])[1], ["A", "B"])
    (wanted,) = ideal.run(tuple(operations), 3).values()
    assert (wanted.conj().T @ seen @ wanted).real.item() > 1 - 1e-4


def gates_of(plan, role="circuit"):
    return [play for play in plan.plays() if play.role == role]


def test_a_chain_of_copies_takes_one_gate_for_each_nucleus():
    chain = [Local(0, H), *(Cx(k, k + 1) for k in range(4))]
    _, plan = planned(chain, [None, *"ABCD"])
    assert [len(gates_of(plan, role)) for role in ("initialise", "circuit", "read")] == [8, 4, 4]


def test_a_parity_check_is_played_though_its_result_is_certain():
    _, plan = planned([Cx(1, 0), Cx(2, 0), Measure(0, 0)])
    assert {name for play in gates_of(plan) for name in play.axes} == {"A", "B"}


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(GATES, max_size=12))
def test_nuclei_alone_need_no_unconditional_gate(operations):
    assert all(play.conditional for play in planned(operations, PLACES[2])[1].plays())


def test_a_nucleus_is_turned_before_the_electron_leaves_its_level_if_it_can_be():
    early = planned([Local(0, H), Cx(0, 1), Local(2, H), Cx(0, 2)])[1]
    late = planned([Local(0, H), Cx(0, 1), Local(1, np.diag([1, 1j])), Cx(0, 1)])[1]
    assert [play.conditional for play in gates_of(early)] == [True, True, True]
    assert [play.conditional for play in gates_of(late)] == [True, False, True]


def test_only_a_readout_that_matters_forks_the_program():
    read = Local(0, H), Measure(0, 0)
    assert not planned([*read, Reset(0), Local(0, H), Measure(0, 1)])[1].branches
    assert planned([*read, Local(0, H), Measure(0, 1)])[1].branches
    assert planned([*read, Reset(0), If(((0, 1),), (Local(1, X),)), Measure(1, 1)])[1].branches


def test_a_qubit_that_was_read_for_good_is_no_part_of_the_state():
    meaning, _ = planned([Local(0, H), Measure(0, 0), If(((0, 1),), (Local(1, X),)), Measure(1, 1)])
    assert meaning.held == (1, 2)


def test_no_readout_is_put_off_past_a_delay_or_a_barrier():
    for between, final in [(Delay((1,), 1e-3), 1), (Delay((0, 1), 0), 1), (Local(1, H), 2)]:
        meaning, _ = planned([Measure(0, 0), between, Local(1, X), Measure(1, 1)])
        assert len(meaning.final) == final


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([Local(0, H), Measure(0, 0)] * 8, "more than 6 readouts"),
        ([Measure(0, 0), If(((0, 1),), (Measure(1, 0),))], "only a plain readout may set it"),
    ],
)
def test_feedback_past_the_limits_is_refused(operations, message):
    with pytest.raises(sf.InputError, match=message):
        planned(operations)
