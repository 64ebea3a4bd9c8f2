"""Real pulses: speed against QuTiP, and the error of the approximation for many nuclei.

A pulse's matrix and a sequence's layout are kept between calls, and a first call makes both anew.
The approximation is set against exact evolution for widths of 40 to 200 ns.
"""

from pathlib import Path

import numpy as np
import qutip
from timing import best_time, report

from spinfilter.evolve.engines.finite import _independent, pulsed_coherence
from spinfilter.evolve.engines.finite_schedule import _laid_out
from spinfilter.evolve.exact import coherence
from spinfilter.files.register import load_register
from spinfilter.infer.spectrum import spectrum
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.sequence import cpmg

DELFT = load_register(Path(__file__).parent.parent / "examples" / "delft27.toml")
STRONGEST = ["C18", "C5", "C9", "C12", "C19", "C6", "C13", "C3"]
CROWDED = ["C18", "C5", "C21", "C12", "C19", "C20", "C13"]
PULSES = {
    "40 ns": Pulse(40e-9),
    "200 ns": Pulse(200e-9),
    "100 ns, 1 MHz, 3 %": Pulse(100e-9, detuning=1e6, amplitude_error=0.03),
}


def qutip_xy8(register, half_spacings, width, cycles):
    """One `expm` a spacing, the two pulses made once, and the cycle raised to a power."""
    (spin,), one = register.spins, qutip.qeye(2)
    ix, _, iz = qutip.jmat(0.5)
    larmor = spin.gyromagnetic_ratio * register.field
    hyperfine = qutip.qdiags(list(register.levels), 0) & (spin.a_par * iz + spin.a_perp * ix)
    still = 2 * np.pi * (hyperfine - larmor * (one & iz))
    readout, across = qutip.sigmax() & one, qutip.sigmay() & one
    x, y = ((-1j * (width * still + np.pi / 2 * s)).expm() for s in (readout, across))
    start, signal = (readout + 1) / 4, []
    for half_spacing in half_spacings:
        wait = (-1j * (half_spacing - width / 2) * still).expm()
        a, b = wait * x * wait, wait * y * wait
        total = ((a * b) ** 2 * (b * a) ** 2) ** cycles
        signal.append(qutip.expect(readout, total * start * total.dag()).real)
    return np.array(signal)


def against_qutip(points):
    register, times = DELFT.only(["C5"]), np.linspace(0.4e-6, 2e-6, points)
    pulse = Pulse(40e-9)

    def ours():
        return spectrum(register, pulses=32, half_spacing=times, phases="xy8", pulse=pulse)

    def theirs():
        return qutip_xy8(register, times, 40e-9, 4)

    print(f"XY8, 32 pulses of 40 ns, one 13C, {points:,} spacings (QuTiP {qutip.__version__})")
    report("  largest difference", abs(ours() - theirs()).max(), at_most=1e-8)
    fast, slow = best_time(ours), best_time(theirs, repeats=3)
    print(f"  {fast * 1e3:.3f} ms against {slow * 1e3:.1f} ms")
    anew = best_time(lambda: (_independent.cache_clear(), _laid_out.cache_clear(), ours()))
    print(f"  with spins, pulse and sequence all new: {anew * 1e3:.3f} ms, {slow / anew:.0f}x")
    report("  speed against QuTiP", slow / fast, at_least=150, unit="x")


def whole_register():
    print("27 spins")
    sweep = {"pulses": 32, "half_spacing": np.linspace(1e-6, 20e-6, 2000), "phases": "xy8"}
    time = best_time(lambda: spectrum(DELFT, **sweep, pulse=Pulse(40e-9)), repeats=2)
    print(f"  XY8 spectrum, 32 pulses of 40 ns, 2,000 spacings: {time:.2f} s")


def compare(label, ideal, exact, approximate):
    effect, error = (np.abs(values - exact).max() for values in (ideal, approximate))
    print(f"  {label}: effect {effect:.1e}, error {error:.1e} ({error / effect:.0%})")


def approximation():
    print("Mean field against exact evolution: the pulses' largest effect, and the largest error")
    scales = np.linspace(2, 12, 41)
    for kind, names, pattern in (
        ("strong", STRONGEST[:7], "xy8"),
        ("strong", STRONGEST[:7], "cpmg"),
        ("crowded", CROWDED, "xy8"),
    ):
        register, sequence = DELFT.only(names), with_phases(cpmg(32, 1e-6), pattern)
        for label, pulse in PULSES.items():
            case = register.vectors, register.dimensions, sequence, pulse
            both = (pulsed_coherence(*case, scale=scales, most_states=most) for most in (128, 1))
            ideal = coherence(register, sequence, scale=scales)
            compare(f"L, 7 {kind} spins, {pattern}, {label}", ideal, *both)


if __name__ == "__main__":
    against_qutip(200)
    against_qutip(2000)
    whole_register()
    approximation()
