"""Small registers and gates whose timings are written out, for the tests of experiments."""

import math
from dataclasses import replace

import numpy as np

import spinfilter as sf
from spinfilter.model.ddrf import fill_gaps, gap_phases

PULSE = sf.Pulse(40e-9)
THREE = sf.Register(
    403.5e-4,
    spins=[sf.Spin("C18", 36308, 26620), sf.Spin("C19", -24399, 24810), sf.Spin("C6", 48580, 9e3)],
)
NITROGEN = sf.Spin("N", -2.16e6, 0, isotope="14N")
# The first has too little a_perp for π pulses alone.
PAIR = sf.Register(
    403.5e-4, spins=[sf.Spin("A", 90e3, 8e3, rf_azimuth=0.7), sf.Spin("B", -40e3, 12e3)]
)


def gate_of(sequence, target, angle=math.pi / 2, *, conditional=True, pulse=PULSE, rf=()):
    """A gate whose stored axis and phases are wrong, as they are on any register but its own."""
    rotation = sf.Rotation(target, angle, 1.0, 2.0, conditional)
    sequence = sf.with_phases(sequence, "xy8")
    return sf.Gate(sequence, (rotation,), fidelity=1.0, pulse=pulse, rf=rf)


CPMG = gate_of(sf.cpmg(28, 6.544e-6), "C19")


def ddrf_gate(register, target, *, pulse=PULSE, conditional=True):
    """Plain DDRF by 90°, with eight pulses at six Larmor periods."""
    precession = register.dressed(target).precession
    half = round(6 / precession[0] / 4e-9) * 4e-9
    sequence, frequency = sf.cpmg(8, half), precession[1]
    other = np.sinc(2 * (precession[0] - frequency) * half) * (-1 if conditional else 1)
    # The margins and ramps take 4 % of the area.
    rabis = np.full(9, 1.03 / (4 * 8 * half * (1 + other)))
    phases = gap_phases(sequence, precession, frequency, conditional=conditional)
    rf = fill_gaps(sequence, frequency, rabis, phases, margin=200e-9, rise=400e-9)
    return gate_of(sequence, target, conditional=conditional, pulse=pulse, rf=rf)


def changed(register, name, *, a_par=0.0, a_perp=1.0, field=0.0):
    """The register with a_par and the field shifted, and a_perp multiplied."""
    spins = [
        replace(s, a_par=s.a_par + a_par, a_perp=s.a_perp * a_perp) if s.name == name else s
        for s in register.spins
    ]
    return replace(register, spins=spins, field=register.field + field)
