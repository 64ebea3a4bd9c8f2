"""One DDRF gate with its real carrier, against QuTiP's solver.

python benchmarks/driven.py
"""

import numpy as np
import qutip
from timing import best_time, report

import spinfilter as sf
from spinfilter.evolve.engines.driven import evolve_driven
from spinfilter.evolve.engines.exact import rotation_matrix
from spinfilter.model.ddrf import fill_gaps, gap_phases
from spinfilter.model.setup import SetupInUse
from spinfilter.model.train import Train
from spinfilter.reduce import reduce

REGISTER = sf.Register(0.0403, "0,-1", [sf.Spin("C", 36e3, 27e3, rf_azimuth=1.0)])
TRAIN, LINES = sf.cpmg(16, 30e-6), REGISTER.dressed("C").precession
PHASES = gap_phases(TRAIN, LINES, LINES[1], conditional=True)
RF = fill_gaps(TRAIN, LINES[1], np.full(17, 550.0), PHASES, margin=3e-7, rise=2e-6)
GATE = sf.as_gate(REGISTER, "C", TRAIN, rf=RF)
COILS = reduce(REGISTER, SetupInUse(rf_gamma=REGISTER.spins[0].gyromagnetic_ratio)).coils(0, 1.0)
SPIN = [np.pi * pauli for pauli in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())]
TOLERANCES = {"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**6}


def drive(t, start, duration, frequency, rabi, phase, rise):
    edge = min(t - start, start + duration - t, rise)
    return (
        2 * rabi * np.sin(np.pi / 2 * edge / rise) ** 2 * np.cos(2 * np.pi * frequency * t + phase)
    )


def by_qutip():
    """U₊ and U₋. The solver runs through each segment, and exponentials through the rest."""
    still = [x * SPIN[0] + z * SPIN[2] for x, z in REGISTER.vectors[0]]
    coils = [x * SPIN[0] + y * SPIN[1] + z * SPIN[2] for x, y, z in COILS]
    systems = [
        qutip.QobjEvo([h, [coil, drive]], args=vars(GATE.rf[0]))
        for h, coil in zip(still, coils, strict=True)
    ]
    solvers = [qutip.SESolver(system, options=TOLERANCES) for system in systems]
    edges, pair = [0, *GATE.pulse_times, GATE.duration], []
    for first in (0, 1):
        total = qutip.qeye(2)
        for gap, segment in enumerate(GATE.rf):
            level, span = (first + gap) % 2, [segment.start, segment.start + segment.duration]
            total = (-1j * still[level] * (span[0] - edges[gap])).expm() * total
            total = solvers[level].run(total, span, args=vars(segment)).final_state
            total = (-1j * still[level] * (edges[gap + 1] - span[1])).expm() * total
        pair.append(total.full())
    return np.array(pair)


def by_spinfilter():
    return evolve_driven(REGISTER.vectors[0], COILS, Train(GATE.sequence, GATE.rf))


apart = abs(rotation_matrix(by_spinfilter(), 2) - by_qutip()).max()
ours, theirs = best_time(by_spinfilter), best_time(by_qutip, repeats=3)
print(f"spinfilter {ours * 1e3:.2f} ms, QuTiP {theirs * 1e3:.0f} ms; score {GATE.score:.4f}")
report("Largest difference", apart, at_most=1e-4)
report("Against QuTiP", theirs / ours, at_least=100, unit="×")
