"""The exact spectrum against vectorised NumPy and PyCCE, and its memory and scaling.

    python benchmarks/spectrum.py [PYCCE_PYTHON]

PyCCE 1.1.1 needs an environment of its own:

    python -m venv .venv-pycce
    .venv-pycce/bin/pip install pycce==1.1.1 "numpy<2" "scipy<1.14" "pandas<3"

Every result is checked against ours.
"""

import json
import subprocess
import sys

import numpy as np
from timing import best_time, peak_megabytes, report

FIELD, GAMMA, PULSES = 0.0403, 10.7084e6, 32
HALF_SPACINGS = np.linspace(1e-6, 20e-6, 2000)


def couplings(count):
    return np.random.default_rng(0).uniform([-80e3, 1e3], [80e3, 50e3], (count, 2))


def register_of(count):
    import spinfilter as sf

    spins = [sf.Spin(f"C{k}", *pair) for k, pair in enumerate(couplings(count).tolist())]
    return sf.Register(FIELD, "0,-1", spins)


def closed_form(a_par, a_perp):
    """Taminiau et al., Phys. Rev. Lett. 109, 137602, for all spins and spacings at once."""
    larmor = GAMMA * FIELD
    shifted = np.hypot(larmor + a_par, a_perp)
    alpha, beta = 2 * np.pi * shifted * HALF_SPACINGS, 2 * np.pi * larmor * HALF_SPACINGS
    cos_a, cos_b = np.cos(alpha), np.cos(beta)
    cos_phi = cos_a * cos_b - (larmor + a_par) / shifted * np.sin(alpha) * np.sin(beta)
    depth = (a_perp / shifted) ** 2 * (1 - cos_a) * (1 - cos_b) / (1 + cos_phi)
    return np.prod(1 - depth * np.sin(PULSES / 2 * np.arccos(cos_phi)) ** 2, axis=0)


def run_pycce():
    """Print PyCCE's time and result. Its units are kHz, G, ms and rad."""
    import pycce

    pairs = couplings(50) / 1e3
    bath = pycce.BathArray(len(pairs))
    bath.N, bath.xyz = "13C", np.outer(np.arange(1, 51), [3.0, 0, 0])
    bath.A[:, 2, 2], bath.A[:, 2, 0], bath.A[:, 0, 2] = pairs[:, 0], pairs[:, 1], pairs[:, 1]
    bath.types["13C"].gyro = 2 * np.pi * GAMMA * 1e-7
    centre = pycce.CenterArray(spin=1, D=2.87e6, alpha=[0, 1, 0], beta=[0, 0, 1])
    simulator = pycce.Simulator(centre, bath=bath, order=1, r_bath=1e3, r_dipole=1)

    def compute():
        durations = 2 * PULSES * HALF_SPACINGS * 1e3
        return simulator.compute(durations, magnetic_field=FIELD * 1e4, pulses=PULSES, method="cce")

    print(json.dumps([best_time(compute, repeats=3), compute().real.tolist()]))


def large_spectrum(spins, points):
    import spinfilter as sf

    register, times = register_of(spins), np.linspace(1e-6, 20e-6, points)
    return best_time(lambda: sf.spectrum(register, pulses=PULSES, half_spacing=times), repeats=3)


def main(pycce_python=None):
    import spinfilter as sf

    register, (a_par, a_perp) = register_of(50), couplings(50).T[..., None]

    def ours():
        return sf.spectrum(register, pulses=PULSES, half_spacing=HALF_SPACINGS)

    np.testing.assert_allclose(ours(), closed_form(a_par, a_perp), atol=1e-9)
    own = best_time(ours, repeats=20)
    print(f"50 spins, CPMG {PULSES}, 2,000 spacings: {own * 1e6:.0f} µs")
    ratio = best_time(lambda: closed_form(a_par, a_perp), repeats=20) / own
    report("Against NumPy", ratio, at_least=40, unit="×")
    if pycce_python:
        seconds, theirs = json.loads(subprocess.check_output([pycce_python, __file__, "--pycce"]))
        np.testing.assert_allclose(ours(), theirs, atol=1e-9)
        report("Against PyCCE", seconds / own, at_least=1000, unit="×")

    full = large_spectrum(1000, 100_000)
    print(f"1,000 spins, 100,000 spacings: {full:.3f} s")
    report("Peak memory", peak_megabytes(), at_most=400, unit=" MB")
    report("Ten times the spins", full / large_spectrum(100, 100_000), at_most=12, unit="×")
    report("Ten times the spacings", full / large_spectrum(1000, 10_000), at_most=12, unit="×")


if __name__ == "__main__":
    run_pycce() if sys.argv[1:] == ["--pycce"] else main(*sys.argv[1:])
