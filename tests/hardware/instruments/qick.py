"""Compiles with QICK, and plays the processor's instructions and waveforms as a board would."""

import runpy
from collections import defaultdict, namedtuple

import numpy as np
from hardware.instruments import from_steps
from outside import need

CLOCK = 430.08  # MHz
# A ZCU216's two kinds of generator.
FULL_SPEED = {
    "type": "axis_signal_gen_v6",
    "fs": 9584.64,
    "fs_mult": 39,
    "fs_div": 1,
    "fdds_div": 1,
    "f_dds": 9584.64,
    "f_fabric": 599.04,
    "samps_per_clk": 16,
    "interpolation": 1,
    "maxlen": 65536,
    "has_mixer": False,
    "maxv_scale": 1.0,
}
INTERPOLATING = {
    "type": "axis_sg_int4_v2",
    "fs": 6881.28,
    "fs_mult": 28,
    "fs_div": 1,
    "fdds_div": 4,
    "f_dds": 1720.32,
    "f_fabric": CLOCK,
    "samps_per_clk": 1,
    "interpolation": 4,
    "maxlen": 16384,
    "has_mixer": True,
    "maxv_scale": 0.9,
}
# The gains of the drive and of the RF, and the drive's frequency in MHz.
SETTINGS = {"gain": 0.5, "rf_gain": 0.4, "frequency": 1740.0}
# The words of an entry in the waveform memory.
Wave = namedtuple("Wave", "freq phase env gain length conf")


def board(drive=INTERPOLATING, rf=INTERPOLATING, **processor):
    qick = need("qick")
    shared = {"maxv": 32766, "b_dds": 32, "b_phase": 32, "has_dds": True, "complex_env": True}
    generators = [shared | each | {"tproc_ch": port} for port, each in enumerate((drive, rf))]
    usual = {"type": "qick_processor", "revision": 26, "f_time": CLOCK, "f_core": 200.0}
    usual |= {"pmem_size": 4096, "dmem_size": 16384, "wmem_size": 1024, "dreg_qty": 16}
    usual["output_pins"] = [("trig", port, 0, f"PMOD0_{port}") for port in range(2)]
    parts = {"gens": generators, "readouts": [], "tprocs": [usual | processor]}
    return qick.QickConfig(parts | {"refclk_freq": 245.76, "sw_version": qick.__version__})


def load(path):
    need("qick")
    return runpy.run_path(str(path))


def read(path, config=None):
    """Without a board, on full-speed generators that share the file's clock."""
    module = load(path)
    generator = FULL_SPEED | {"f_fabric": 1 / module["TICK"]}
    config = config or board(generator, generator, f_time=1 / module["TICK"])
    return [
        played(module["build_program"](config, index, **SETTINGS), module["LEAD"] * module["TICK"])
        for index in range(len(module["LENGTHS"]))
    ]


def played(program, lead):
    """One pass of the loop over the averages, from `lead` µs after its start."""
    tick = 1e-6 / program.soccfg["tprocs"][0]["f_time"]
    assert len(program.binprog["pmem"]) <= 4096 and len(program.waves) <= 1024
    writes, edges, lengths = defaultdict(list), defaultdict(list), []
    for line in program.prog_list:
        time = int(line.get("TIME", "@0")[1:]) * tick - lead * 1e-6
        if line["CMD"] == "WPORT_WR":
            wave = Wave(*program.binprog["wmem"][int(line["ADDR"][1:])][:6])
            writes[int(line["DST"])].append((time, wave))
        elif line["CMD"] == "TRIG":
            assert (line["SRC"] == "clr") == len(edges[int(line["DST"])]) % 2
            edges[int(line["DST"])].append(time)
        elif line["CMD"] == "TIME":
            lengths.append(int(line["LIT"][1:]) * tick - lead * 1e-6)

    steps, now, shaped = [], 0.0, any(wave.conf & 3 == 0 for _, wave in writes[0])
    for start, step, samples, frequency, phase in _output(program, 0, writes[0]):
        mixer = program.gen_chs[0].get("mixer_freq", {"rounded": 0})["rounded"]
        assert abs(frequency + mixer * 1e6 - 1740e6) < 2
        steps += [(max(start - now, 0) * (start - now > 1e-15), 0)]
        steps += [(step, x * np.exp(1j * phase) * (1 + shaped) / 0.5) for x in samples]
        now = start + step * len(samples)
    assert lengths[-1] > now - 1e-15
    steps += [(max(lengths[-1] - now, 0), 0)]
    rf = [(t, step, x / 0.4, *rest) for t, step, x, *rest in _output(program, 1, writes[1])]
    lasers, counting = (tuple(zip(edges[k][::2], edges[k][1::2], strict=True)) for k in (0, 1))
    return from_steps(steps, rf=rf, lasers=lasers, counting=counting)


def _output(program, port, writes):
    """(start, sample time, samples, frequency, phase at time zero) of each waveform.

    A generator plays them in turn, so one that comes while it is busy waits.
    """
    generator, free, zero, last = program.soccfg["gens"][port], 0.0, 0.0, None
    stored = [each["data"][:, 0] for each in program.envelopes[port]["envs"].values()]
    memory, per_cycle = np.concatenate([[], *stored]), generator["samps_per_clk"]
    for time, wave in writes:
        assert time == last or time > free - 1e-15, "a pulse is delayed by the one before it"
        start, duration = max(time, free), wave.length * 1e-6 / generator["f_fabric"]
        assert 3 <= wave.length < 2**16 and abs(wave.gain) <= generator["maxv"]
        samples = np.full(1, wave.gain / generator["maxv"] / generator["maxv_scale"])
        if wave.conf & 3 == 0:  # The product of the carrier and an envelope, which is halved.
            envelope = memory[wave.env * per_cycle :][: wave.length * per_cycle]
            samples = samples * envelope / generator["maxv"] / 2
        frequency = wave.freq / 2**32 * generator["f_dds"] * 1e6
        zero = start if wave.conf & 16 else zero
        phase = 2 * np.pi * (wave.phase / 2**32 - frequency * zero)
        if wave.gain:
            yield start, duration / len(samples), samples, frequency, phase
        free, last = start + duration, time
