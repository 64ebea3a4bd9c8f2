"""The weak filter against a NumPy direct sum and against filter_functions.

    python benchmarks/filters.py [PEER_PYTHON]

filter_functions is run in a process of its own, so it may live in another environment:

    python -m venv .venv-peer
    .venv-peer/bin/pip install filter_functions
    python benchmarks/filters.py .venv-peer/bin/python

Without the argument this interpreter is tried. Every result is checked against ours.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import best_time, report

PULSES, DURATION = 256, 1e-3
# The peer divides by zero at f = 0 and on CPMG's resonances, so the grid misses those.
FREQUENCIES = np.linspace(101.0, 1e6 + 37, 10_000)
UDD_TIMES = DURATION * np.sin(np.pi * np.arange(1, PULSES + 1) / (2 * PULSES + 2)) ** 2


def numpy_sum():
    """F_w from one complex exponential for each pulse and frequency."""
    omega, times = 2 * np.pi * FREQUENCIES, np.concatenate([[0], UDD_TIMES, [DURATION]])
    jumps = np.diff((-1.0) ** np.arange(PULSES + 1), prepend=0, append=0)
    return np.abs(np.exp(1j * np.outer(omega, times)) @ jumps) / (omega * DURATION)


def run_peer(path):
    """Time filter_functions, and save its answers as F_w."""
    import filter_functions as ff

    omega, z = 2 * np.pi * FREQUENCIES, ff.util.paulis[3] / 2
    waits = np.diff(UDD_TIMES, prepend=0, append=DURATION)

    def general():
        # Instantaneous pulses as a sign on the noise, which halves the peer's segments.
        signs = (-1.0) ** np.arange(len(waits))
        sequence = ff.PulseSequence([[z, 0 * waits]], [[z, signs]], waits)
        return np.sqrt(2 * sequence.get_filter_function(omega)[0, 0].real) / DURATION

    def closed(form):
        return lambda: np.sqrt(2 * form(omega * DURATION, PULSES)) / (omega * DURATION)

    results = {}
    cases = {"general": general, "udd": closed(ff.analytic.UDD), "cpmg": closed(ff.analytic.CPMG)}
    for name, function in cases.items():
        results[name], results[f"{name}_time"] = function(), best_time(function, repeats=3)
    np.savez(path, version=ff.__version__, **results)


def peer_results(python):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "peer.npz"
        run = subprocess.run([python, __file__, "--peer", path], capture_output=True, text=True)
        if run.returncode:
            print(f"filter_functions skipped: {run.stderr.strip().splitlines()[-1]}")
            return None
        with np.load(path) as saved:
            return dict(saved)


def compare(label, ours, theirs, their_time, *, at_least=None):
    gap = np.abs(ours() - theirs).max()
    assert gap < 1e-9, f"{label}: the results differ by {gap:.2g}"
    our_time = best_time(ours)
    print(f"{label}: {1e3 * our_time:.3g} ms against {1e3 * their_time:.3g} ms, within {gap:.0e}")
    if at_least is None:
        print(f"  speed-up: {their_time / our_time:.4g}x")
    else:
        report("  speed-up", their_time / our_time, at_least=at_least, unit="x")


def time_noise():
    from spinfilter.filters.noise import noise_decay
    from spinfilter.model import noise
    from spinfilter.model.sequence import cpmg

    sequence, scale = cpmg(32, 1e-6), np.linspace(1, 20, 2000)
    table = np.geomspace(1, 1e8, 100)
    for spectrum in (
        noise.WhiteNoise(10),
        noise.OrnsteinUhlenbeckNoise(1e4, 1e-2),
        noise.GaussianLineNoise(7e3, 432e3, 750),
        noise.OneOverFNoise(1e6),
        noise.TabulatedNoise(table, 1e6 / table),
    ):
        time = best_time(lambda s=spectrum: noise_decay(sequence, s, scale=scale), repeats=3)
        print(f"{type(spectrum).__name__}, CPMG 32 at 2,000 spacings: {1e3 * time:.3g} ms")


def main(python):
    from spinfilter.filters.weak import weak_filter
    from spinfilter.model.sequence import cpmg, udd

    # Building the sequence is timed too, as it is for the peer.
    def our_udd():
        return weak_filter(udd(PULSES, DURATION), FREQUENCIES)

    def our_cpmg():
        return weak_filter(cpmg(PULSES, spacing=DURATION / PULSES), FREQUENCIES)

    print(f"{PULSES} pulses at {FREQUENCIES.size:,} frequencies")
    compare("UDD, NumPy direct sum", our_udd, numpy_sum(), best_time(numpy_sum), at_least=15)
    if peer := peer_results(python):
        for label, ours, key, target in (
            ("UDD, filter_functions {}", our_udd, "general", 100),
            ("UDD, its analytic.UDD", our_udd, "udd", None),
            ("CPMG, its analytic.CPMG", our_cpmg, "cpmg", 1),
        ):
            label = label.format(peer["version"])
            compare(label, ours, peer[key], peer[f"{key}_time"], at_least=target)
    time_noise()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peer"]:
        run_peer(sys.argv[2])
    else:
        main(sys.argv[1] if len(sys.argv) > 1 else sys.executable)
