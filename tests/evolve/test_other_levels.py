"""Where two levels no longer describe the electron."""

from dataclasses import replace

import numpy as np
import pytest
from lab_frame import Lab

import spinfilter as sf
from spinfilter.reduce.centre import Centre
from spinfilter.reduce.effects.other_levels import pulse_losses


@pytest.mark.parametrize(
    ("field", "pulse", "fault"),
    [("1024 G", None, "only 240 kHz apart"), ("20 G", "10 ns", "level +1"), ("403 G", "20 ns", "")],
)
def test_a_failing_reduction_is_said(field, pulse, fault):
    register = sf.Register(field, spins=[sf.Spin("C", "36 kHz", "27 kHz")])
    gate = sf.as_gate(register, "C", sf.cpmg(8, 1e-6), pulse=pulse)
    said = [each for each in gate.warnings if "reduction to two levels fails" in each]
    assert [fault in each for each in said] == [True] * bool(fault)


@pytest.mark.parametrize(
    ("name", "control", "field", "pulse"),
    [
        ("SiC-VV-hh", "0,-1", "43 G", sf.Pulse("60 ns")),
        ("SiC-V2", "+1/2,+3/2", "500 G", sf.Pulse("150 ns")),
        ("SiC-V2", "+1/2,-1/2", "500 G", sf.Pulse("300 ns")),
        ("SiC-V2", "+1/2,+3/2", "500 G", sf.Pulse("150 ns", line=sf.Line(rise_time="20 ns"))),
    ],
)
def test_a_pulse_loses_as_much_to_the_other_levels_as_in_the_lab_frame(name, control, field, pulse):
    register = sf.Register(field).with_centre(name, control=control)
    register = replace(register, spins=[sf.Spin("C", hyperfine_tensor=10 * np.eye(3))])
    lab = Lab(register, pulse)
    failed = 1 - lab.flipped(sf.Microwave(np.pi))
    assert pulse_losses(Centre.of(register), pulse).sum() == pytest.approx(failed, rel=0.2)


def test_small_leaks_are_said_once_they_add_up():
    register, pulse = sf.Register("40 G", spins=[sf.Spin("C", "36 kHz", "27 kHz")]), "100 ns"
    short, long = (sf.as_gate(register, "C", sf.cpmg(n, 1e-6), pulse=pulse) for n in (16, 128))

    def is_said(warnings):
        return any("also drive the level +1" in str(each) for each in warnings)

    assert not is_said(short.warnings) and is_said(long.warnings)
    assert not is_said(sf.experiment("repeat", register, short, repeats=[1]).warnings)
    assert is_said(sf.experiment("repeat", register, short, repeats=[1, 8]).warnings)
    once, often = (sf.compose(register, [short] * times) for times in (1, 8))
    assert not is_said(sf.forecast(once, samples=2).warnings)
    assert is_said(sf.forecast(often, samples=2).warnings)
    with pytest.warns(sf.SpinfilterWarning, match="also drive the level"):
        sf.spectrum(register, pulses=128, half_spacing=1e-6, pulse=pulse)
