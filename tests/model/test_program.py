import math

import pytest

from spinfilter.model.errors import InputError
from spinfilter.model.phases import with_phases
from spinfilter.model.program import Laser, Microwave, Program, RfSegment, Wait
from spinfilter.model.sequence import udd


def test_a_sequence_keeps_its_times_and_phases():
    sequence = with_phases(udd(11, 1e-4), "random-xy8")
    program = Program.from_sequence(sequence)
    times, pulses = zip(*program.timed(), strict=True)
    assert times == pytest.approx(sequence.pulse_times, abs=1e-19)
    assert [pulse.phase for pulse in pulses] == sequence.pulse_phases.tolist()
    assert program.duration == pytest.approx(1e-4, abs=1e-19)


def test_joined_and_repeated_programs_follow_each_other():
    tone, quarter, laser = RfSegment(0.5, 1.0, 10.0, 1.0, 0.0), Microwave(math.pi / 2), Laser(1.0)
    program = Program((laser, quarter)) + Program((tone, Wait(2.0), Microwave()), repeats=2)
    expected = [(0, laser), (1, quarter), (1, tone), (3, Microwave()), (3, tone), (5, Microwave())]
    assert list(program.timed()) == expected and program.duration == 5


@pytest.mark.parametrize(
    "fault",
    [
        {"start": -1},
        {"duration": 0},
        {"frequency": 0},
        {"rabi": -1},
        {"phase": math.nan},
        {"rise": 1},
    ],
)
def test_a_segment_checks_itself(fault):
    good = {"start": 0.0, "duration": 1.0, "frequency": 4e5, "rabi": 1e3, "phase": 0.0}
    with pytest.raises(InputError, match=f"the RF {next(iter(fault))}"):
        RfSegment(**good | fault)
