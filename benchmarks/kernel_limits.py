"""How near the spectrum's kernels come to the arithmetic limit of one core.

The limit is the rate of multiply-adds of a compiled loop that does nothing else. A kernel's work
is counted from its formulas, with an addition, a multiplication or a multiply-add as one operation.
"""

from unittest.mock import patch

import numba
import numpy as np
from spectrum import HALF_SPACINGS, register_of
from timing import best_time

import spinfilter as sf
from spinfilter.evolve.engines import exact, finite_cluster, finite_many, groups
from spinfilter.threads import single_threaded

COSINE, SINE_AND_COSINE = 15, 26
# A product of two complex 4 × 4 matrices, and a phase factor on each element of one.
PRODUCT, PHASES = 256, 64
# After the two cosines: one pulse's depth, four doublings, and the last with the product.
CPMG_32 = 5 + 8 + 4
# A cycle has eight pulses and nine waits, of three lengths in a row. Two squarings make four
# cycles, and two products on half a matrix apply them.
XY8_32 = 11 * PRODUCT + 9 * (PHASES + 16) + 3 * 4 * SINE_AND_COSINE
# Three phases in each level, and six elements that each take a sum, a square and a cosine.
ECHO_OF_A_PAIR = 6 * (1 + SINE_AND_COSINE) + 6 * (6 + 2 + 2 + 3)
# Four paths of a spin 1/2, each a 2 × 2 product and its square, and then one product.
CHANNEL = 4 * (32 + PHASES) + PRODUCT


@numba.njit(fastmath={"contract"})
def multiply_adds(values, rounds):
    for _ in range(rounds):
        for i in range(len(values)):
            x, total = values[i], 0.5
            for _ in range(12):
                total = total * x + 0.25
            values[i] = total


def kernel_time(module, name, compute):
    """The time that a kernel takes for its calls within `compute`, s."""
    kernel = getattr(module, name)
    with patch.object(module, name, wraps=kernel) as spy:
        compute()
    assert spy.called, f"{name} does not compute this"
    return best_time(lambda: [kernel(*call.args) for call in spy.call_args_list])


def main():
    values = np.zeros(2048)
    limit = 100 * 12 * len(values) / best_time(lambda: multiply_adds(values, 100))
    print(f"The limit: {limit / 1e9:.1f} multiply-adds a nanosecond")

    def show(label, items, operations, module, name, compute):
        each = kernel_time(module, name, compute) / items
        share = operations / limit / each
        print(f"{label}: {each * 1e9:.2f} ns for {operations} operations, {share:.0%} of the limit")

    def sweep(register, times=HALF_SPACINGS, **keywords):
        return lambda: sf.spectrum(register, half_spacing=times, **{"pulses": 32} | keywords)

    points, many, cpmg = len(HALF_SPACINGS), register_of(50), (exact, "cpmg_coherence")
    uneven, real = np.geomspace(1e-6, 2e-5, points), {"phases": "xy8", "pulse": sf.Pulse(40e-9)}
    show("CPMG 32, even sweep", 50 * points, 7 + CPMG_32, *cpmg, sweep(many))
    show("CPMG 32, uneven sweep", 50 * points, 2 * COSINE + CPMG_32, *cpmg, sweep(many, uneven))
    show(
        "XY8 32, real pulses", points, XY8_32, finite_cluster, "play", sweep(register_of(1), **real)
    )
    joined = sweep(register_of(6), HALF_SPACINGS[:256], **real)
    show("Joining a nucleus", 6 * 256 * finite_many.NODES, CHANNEL, finite_many, "compose", joined)
    pair = sf.Register(0.04, spins=many.spins[:2], couplings=[sf.Coupling(("C0", "C1"), 100)])
    show("Echo of a pair", points, ECHO_OF_A_PAIR, groups, "echo_coherence", sweep(pair, pulses=1))


if __name__ == "__main__":
    with single_threaded():
        main()
