import gate_reference as reference
import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import expm
from strategies import registers, sequences

import spinfilter as sf
from spinfilter.threads import single_threaded


@given(registers, sequences)
def test_any_sequence_matches_matrix_exponentials(register, sequence):
    assert sf.coherence(register, sequence) == pytest.approx(
        reference.coherence(register, sequence), abs=1e-10
    )
    spin = register.spins[0]
    expected = reference.evolve(reference.hamiltonians(register, spin), sequence)
    np.testing.assert_allclose(sf.propagators(register, spin.name, sequence), expected, atol=1e-10)


@pytest.mark.parametrize("control", ["0,-1", "0,+1", "-1,+1", "1/2"])
@pytest.mark.parametrize("pulses", [1, 2, 3, 8, 21, 32, 10_000, 10_001])
def test_cpmg_on_and_off_resonance(control, pulses):
    register = sf.Register(0.04, control, [sf.Spin("C", 36e3, 27e3)])
    resonance = 1 / (2 * sum(register.dressed("C").precession))
    times = resonance * np.array([0.37, 1, 1 + 1e-9, 1.01, 2, 4, 9])
    pair = reference.hamiltonians(register, register.spins[0])
    for time, got in zip(
        times, sf.coherence(register, sf.cpmg(pulses, 1), scale=times), strict=True
    ):
        a, b = expm(-2j * np.pi * time * pair)
        plus, minus = (
            np.linalg.matrix_power(u, pulses // 2) for u in (a @ b @ b @ a, b @ a @ a @ b)
        )
        if pulses % 2:
            plus, minus = b @ a @ plus, a @ b @ minus
        assert got == pytest.approx(np.trace(plus.conj().T @ minus).real / 2, abs=1e-10)
        np.testing.assert_allclose(
            sf.propagators(register, "C", sf.cpmg(pulses, time)), [plus, minus], atol=1e-10
        )


def test_ten_thousand_irregular_pulses():
    register = sf.Register(0.04, "0,-1", [sf.Spin("C", 36e3, 27e3)])
    sequence = sf.udd(10_000, duration=0.01)
    expected = reference.coherence(register, sequence)
    assert sf.coherence(register, sequence) == pytest.approx(expected, abs=1e-10)


def test_threads_do_not_change_the_result(delft):
    times = np.linspace(0, 2e-5, 20_001)
    with single_threaded():
        alone = sf.coherence(delft, sf.cpmg(32, 1), scale=times)
    np.testing.assert_allclose(sf.coherence(delft, sf.cpmg(32, 1), scale=times), alone, atol=1e-14)


def test_no_nuclei_and_no_field():
    assert sf.coherence(sf.Register(0.04), sf.cpmg(3, 1e-6)) == 1
    unsplit = sf.Register(0.0, "0,-1", [sf.Spin("C", 3e4, 4e4)])
    assert sf.coherence(unsplit, sf.ramsey(4e-6)) == pytest.approx(np.cos(np.pi * 5e4 * 4e-6))
