"""Real pulses in QuTiP, written from the Hamiltonian in the laboratory's axes."""

import numpy as np
import pytest

qutip = pytest.importorskip("qutip")


def hamiltonians(register, detuning):
    """H without a drive in rad/s, and the control's σx and σy."""
    dims = [2, *map(int, register.dimensions)]

    def on(place, operator):
        return qutip.tensor([operator if i == place else qutip.qeye(d) for i, d in enumerate(dims)])

    level = on(0, qutip.qdiags(list(register.levels), 0))
    still = detuning / 2 * on(0, qutip.sigmaz())
    for place, spin in enumerate(register.spins, 1):
        ix, iz = (on(place, qutip.jmat((spin.dimension - 1) / 2, axis)) for axis in "xz")
        larmor = spin.gyromagnetic_ratio * register.field
        still += -larmor * iz + level * (spin.a_par * iz + spin.a_perp * ix)
    return 2 * np.pi * still, on(0, qutip.sigmax()), on(0, qutip.sigmay())


def propagator(register, sequence, pulse, shape=None):
    """Edge to edge. `shape` is a function of time/width from the centre, with a mean of one."""
    still, x, y = hamiltonians(register, pulse.detuning)
    width, rabi = pulse.width, np.pi * (1 + pulse.amplitude_error) / pulse.width
    pulses = {}
    for phase in set(sequence.pulse_phases):
        drive = rabi / 2 * (np.cos(phase) * x + np.sin(phase) * y)
        if shape is None:
            pulses[phase] = (-1j * width * (still + drive)).expm()
        else:
            varying = [width * still, [width * drive, lambda t: shape(t - 0.5)]]
            pulses[phase] = qutip.propagator(varying, 1.0, options={"atol": 1e-13, "rtol": 1e-12})
    total, now = qutip.qeye_like(still), 0.0
    for centre, phase in zip(sequence.pulse_times, sequence.pulse_phases, strict=True):
        total = pulses[phase] * (-1j * max(0, centre - width / 2 - now) * still).expm() * total
        now = centre + width / 2
    return (-1j * max(0, sequence.duration - now) * still).expm() * total


def coherence(register, sequence, pulse, shape=None):
    """The overlap of the control's final Bloch vector with the one that perfect pulses leave."""
    plus = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    expected = plus
    for phase in sequence.pulse_phases:
        expected = (np.cos(phase) * qutip.sigmax() + np.sin(phase) * qutip.sigmay()) * expected
    start = qutip.tensor([plus.proj(), *(qutip.qeye(int(d)) / d for d in register.dimensions)])
    u = propagator(register, sequence, pulse, shape)
    return 2 * qutip.expect((u * start * u.dag()).ptrace(0), expected) - 1
