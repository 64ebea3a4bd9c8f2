import numpy as np
import pytest

import spinfilter as sf
from spinfilter.evolve.resonances import find_resonances


@pytest.mark.parametrize("a_par", [30e3, -200e3, 700e3, 3e6])
@pytest.mark.parametrize("order", [0, 3])
def test_a_resonance_is_where_the_coherence_dips(a_par, order):
    register = sf.Register(0.0403, "0,+1", [sf.Spin("A", a_par, 10e3)])
    time, angle = find_resonances(register.vectors[0], order)
    assert sf.coherence(register, sf.cpmg(8, float(time))) == pytest.approx(np.cos(8 * angle))
    pulses = 2 * round(np.pi / 2 / angle)
    assert sf.coherence(register, sf.cpmg(pulses, float(time))) < -0.99


def test_a_nucleus_that_reverses_its_sense_counts_its_orders_from_the_beat():
    register = sf.Register(0.0403, "0,+1", [sf.Spin("A", 700e3, 10e3)])
    slow, fast = sorted(register.dressed("A").precession)
    assert find_resonances(register.vectors[0], 0)[0] == pytest.approx(0.5 / (fast - slow), 0.01)
