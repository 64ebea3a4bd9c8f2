"""Compiles with LabOne Q, and plays the sequencers' programs in its output simulator."""

import runpy
from itertools import pairwise
from unittest import mock

import numpy as np
from hardware.instruments import from_steps, highs, runs
from outside import need

# In s. The simulator's time starts at the oscillators' reset, and the first point this much later.
LEAD = 80e-9


def load(path):
    need("laboneq")
    return runpy.run_path(str(path))


def read(path):
    module = load(path)
    return [played(module, [index]) for index in range(len(module["LENGTHS"]))]


def compiled(module, indices=None, **options):
    """This runs the sequencers' own compiler too, which knows their memories."""
    experiment = module["build_experiment"](indices, **{"averages": 1} | options)
    setup, quiet = module["example_setup"](), {"LOG_REPORT": False}
    return need("laboneq.simple").compile_experiment(setup, experiment, quiet)


def played(module, indices, **options):
    """These points in a row."""
    result, tick = compiled(module, indices, **options), module["SAMPLE"]
    *earlier, last = (module["LENGTHS"][index] for index in indices)
    length = sum(-(-each // 16) * 16 for each in earlier) + last
    # The compiler pads the loop over the averages to its own grid.
    assert -0.01 < (result.estimated_runtime - LEAD) / tick - length < 80
    simulator, channels = _simulator(result), result.experiment.signals

    def snippet(signal):
        line = result.device_setup.logical_signal_by_uid(
            channels[signal].mapped_logical_signal_path
        )
        found = simulator.get_snippet(line.physical_channel, 0, 1e3, get_marker=True)
        first = np.searchsorted(found.time, LEAD - tick / 2)
        wave, marker = (
            np.append(each[first:], np.zeros(length)) for each in (found.wave, found.marker)
        )
        assert not wave[length:].any() and not marker[length:].any()
        # The simulator shows I + iQ for a mixer whose upper sideband is exp(−i(ωt + φ)).
        return wave[:length].conj() / 0.5, marker[:length]

    others = {
        name: highs(*zip(*runs(snippet(signal)[1], tick), strict=True))
        for name, signal in (("lasers", "laser"), ("counting", "counter"))
        if signal in channels
    }
    if "rf0" in channels:
        others["rf"] = _radio(result, simulator, snippet("rf0")[0], tick)
    return from_steps(runs(snippet("drive")[0], tick), **others)


def _simulator(result):
    """It keeps no track of the oscillator that a table entry selects, so that is added."""
    entry = need("laboneq.simulator.seqc_parser").CommandTableEntryInfo
    parse = entry.from_ct_entry

    def with_oscillator(row):
        parsed = parse(row)
        parsed.oscillator = row.get("oscillatorSelect", {}).get("value")
        return parsed

    with mock.patch.object(entry, "from_ct_entry", with_oscillator):
        return need("laboneq.simple").OutputSimulator(result, 1e3, 1e3)


def _radio(result, simulator, wave, tick):
    """Pieces for `Played`: a cosine and a sine for each stretch with one oscillator."""
    own = [p for p in result.scheduled_experiment.recipe.oscillator_params if "rf" in p.signal_id]
    frequencies = {None: own[0].frequency} | {p.allocated_index: p.frequency for p in own}
    (core,) = (each for name, each in simulator._simulations.items() if "_1_" in name)
    edges = {0: own[0].frequency}
    for event in core.events:
        if event.operation.name == "PLAY_WAVE" and event.length_samples:
            start = event.start_samples + round((core.startup_delay - LEAD) / tick)
            edges[start] = frequencies[event.args[1].oscillator]
    pieces = []
    for start, stop in pairwise([*edges, len(wave)]):
        for part, phase in ((wave.real, 0), (wave.imag, np.pi / 2)):
            phase += 2 * np.pi * edges[start] * LEAD
            pieces.append((start * tick, tick, part[start:stop], edges[start], phase))
    return pieces
