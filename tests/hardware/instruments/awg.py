import itertools

import numpy as np
from hardware.instruments import from_steps, highs


def read(path):
    with np.load(path, allow_pickle=False) as file:
        file = dict(file)
    samples, tick = file["i"] + 1j * file["q"], 1 / float(file["sample_rate"])
    assert np.abs(samples).max() <= 1 + 1e-6
    if "steps" in file:
        yield from _sequenced(file, samples, tick)
        return
    assert file["bounds"][-1] == len(samples)
    for (start, stop), length in zip(
        itertools.pairwise(file["bounds"]), file["lengths"], strict=True
    ):
        others = {}
        for channel in (samples, *(file[key] for key in ("rf", "laser", "counter") if key in file)):
            assert channel[stop - 1] == 0 and not channel[start + length : stop].any()
        if "rf" in file:
            others["rf"] = [(0.0, tick, file["rf"][start:stop], 0.0, 0.0)]
        for name, key in {"lasers": "laser", "counting": "counter"}.items():
            if key in file:
                others[name] = highs(*zip(*_runs(file[key][start:stop], tick), strict=True))
        yield from_steps(_runs(samples[start : start + length], tick), **others)


def _runs(segment, tick):
    changes = np.flatnonzero(np.diff(segment, prepend=np.nan))
    counts = np.diff(changes, append=len(segment))
    return list(zip((counts * tick).tolist(), segment[changes].tolist(), strict=True))


def _sequenced(file, samples, tick):
    bounds = file["segment_bounds"]
    assert bounds[-1] == len(samples)
    for first, last in itertools.pairwise(file["step_bounds"]):
        steps = []
        for segment, loops in file["steps"][first:last]:
            runs = _runs(samples[bounds[segment] : bounds[segment + 1]], tick)
            steps += [(runs[0][0] * loops, runs[0][1])] if len(runs) == 1 else runs * loops
        assert steps[-1][1] == 0
        yield from_steps(steps)
