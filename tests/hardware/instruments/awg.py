import itertools

import numpy as np
from hardware.instruments import from_steps, highs, runs


def read(path):
    with np.load(path, allow_pickle=False) as file:
        file = dict(file)
    channels = {key: file[key] for key in ("rf", "laser", "counter") if key in file}
    channels["drive"], tick = file["i"] + 1j * file["q"], 1 / float(file["sample_rate"])
    assert np.abs(channels["drive"]).max() <= 1 + 1e-6
    if "steps" in file:
        bounds, ends = file["segment_bounds"], itertools.pairwise(file["step_bounds"])
        points = [file["steps"][first:last] for first, last in ends]
    else:
        bounds, points = file["bounds"], [[(k, 1)] for k in range(len(file["lengths"]))]
    assert {len(samples) for samples in channels.values()} == {bounds[-1]}
    for steps, length in zip(points, file["lengths"], strict=True):
        yield _played(channels, [(*bounds[k : k + 2], loops) for k, loops in steps], length, tick)


def _played(channels, steps, length, tick):
    """`steps` are (start, stop, loops) in the channels' samples. After `length` all are zero."""
    levels, rf, time = {name: [] for name in channels.keys() - {"rf"}}, [], 0
    for start, stop, loops in steps:
        left = max(min(length - time, (stop - start) * loops), 0)
        for name, samples in channels.items():
            part = samples[start:stop]
            assert not part[left:].any() and (loops == 1 or not part.any())
            if name == "rf":
                rf.append((time * tick, tick, part, 0.0, 0.0))
            elif left:
                levels[name] += runs(part[:left], tick) if loops == 1 else [(left * tick, 0)]
        time += (stop - start) * loops
    assert time >= length and not any(samples[stop - 1] for samples in channels.values())
    markers = {"lasers": "laser", "counting": "counter"}
    others = {k: highs(*zip(*levels[v], strict=True)) for k, v in markers.items() if v in levels}
    return from_steps(levels["drive"], rf=rf, **others)
