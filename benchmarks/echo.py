"""The echo of a bath of 500 coupled spins, against PyCCE at second order.

    python benchmarks/echo.py PYCCE_PYTHON

spectrum.py says how to install PyCCE. It computes the hyperfine and pair tensors itself, from the
same positions, and keeps the whole tensors where we keep a_par, a_perp and zz.
"""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import best_time, report

FIELD, GAMMA, SPINS = 0.0403, 10.7084e6, 500
# Every sixth revival, and a point a little off each, out to 1.4 ms.
HALF_SPACINGS = np.add.outer(np.arange(0, 300, 6), [0, 3.1]).ravel() / (GAMMA * FIELD)
# PyCCE drops the pairs beyond a distance in Å. At the first it has not converged to 0.01.
REACHES = 8, 10, 14


def run_pycce(folder):
    """Save PyCCE's bath, and print its times and results. Its units are kHz, G, ms and rad."""
    import pycce

    bath = pycce.BathArray(SPINS)
    bath.N, bath.xyz = "13C", np.load(f"{folder}/positions.npy")
    bath.types["13C"].gyro = 2 * np.pi * GAMMA * 1e-7
    centre, found = pycce.CenterArray(spin=1, D=2.87e6, alpha=[0, 1, 0], beta=[0, 0, 1]), []
    for reach in REACHES:
        simulator = pycce.Simulator(centre, bath=bath, order=2, r_bath=1e3, r_dipole=reach)
        settings = {"magnetic_field": FIELD * 1e4, "pulses": 1, "method": "cce"}
        if not found:
            simulator.compute(HALF_SPACINGS[:2], **settings)  # It compiles its kernels.
        start = time.process_time()
        signal = simulator.compute(2e3 * HALF_SPACINGS, **settings)
        found.append([time.process_time() - start, signal.real.tolist()])
    np.save(f"{folder}/bath.npy", np.asarray(simulator.bath))
    print(json.dumps(found))


def main(pycce_python):
    import spinfilter as sf
    from spinfilter.survey.diamond import occupied_sites, positions_of
    from spinfilter.threads import single_threaded

    with tempfile.TemporaryDirectory() as folder:
        sites = occupied_sites(0.011, 5e-9, (1, 0))[:SPINS]
        np.save(Path(folder) / "positions.npy", positions_of(sites) * 1e10)
        results = json.loads(subprocess.check_output([pycce_python, __file__, "--pycce", folder]))
        register = sf.from_pycce(np.load(Path(folder) / "bath.npy"), field=FIELD)

    def ours(register=register):
        return sf.spectrum(register, pulses=1, half_spacing=HALF_SPACINGS)

    # PyCCE finds its pairs before it is timed, and a register keeps its own.
    with single_threaded():
        signal, own, anew = ours(), best_time(ours), best_time(lambda: ours(replace(register)))
    print(f"Echo of {SPINS} spins at {len(signal)} times, on one core: {own * 1e3:.1f} ms")
    print(f"With finding the pairs: {anew * 1e3:.1f} ms. At the last revival L = {signal[-2]:.2f}")
    for reach, (seconds, theirs) in zip(REACHES, results, strict=True):
        difference = abs(signal - theirs).max()
        print(f"PyCCE to {reach} Å: {seconds:.2f} s, {seconds / own:.0f}×, {difference:.4f} off")
        if reach > REACHES[0]:
            report("  largest difference", difference, at_most=0.01)
            report("  speed", seconds / own, at_least=100, unit="×")


if __name__ == "__main__":
    run_pycce(sys.argv[2]) if sys.argv[1] == "--pycce" else main(sys.argv[1])
