import runpy

import numpy as np
from hardware.instruments import from_steps, highs
from outside import need

# The analog outputs rise in 8.8 ns and fall in 9.6 ns.
SETTLING = 10


def read(path):
    need("pulsestreamer")
    module = runpy.run_path(str(path))
    for index in range(len(module["SWITCH"])):
        yield played(module["build_sequence"](index, switch=3, volts=0.8))


def played(sequence):
    times, digital, i, q = np.array([tuple(row) for row in sequence.getData()], dtype=np.int64).T
    assert not (digital & ~0b1110).any() and digital[-1] == i[-1] == q[-1] == 0 and times[-1] > 0
    levels, starts, switch = (i + 1j * q) / (0.8 * 0x7FFF), np.cumsum(times) - times, digital & 8
    for step in np.flatnonzero(np.diff(levels, prepend=0)):
        unsettled = (starts + times > starts[step]) & (starts < starts[step] + SETTLING)
        assert starts[step] % 8 == 0 and not switch[unsettled].any()
    lasers, counting = (highs(times * 1e-9, digital & bit) for bit in (2, 4))
    steps = zip(times * 1e-9, levels * (switch != 0), strict=True)
    return from_steps(steps, lasers=lasers, counting=counting)
