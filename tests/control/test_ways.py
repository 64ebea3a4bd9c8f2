"""Gates that are short where they can be, and that go a long way round where that helps."""

import math
from dataclasses import replace

import pytest
from centre_reference import figures, part_of_lab
from centres import NITROGEN, THREE, ddrf_gate

import spinfilter as sf
from spinfilter.control.design import make_task
from spinfilter.control.experiments.simulate import play
from spinfilter.model.train import Train

pytestmark = pytest.mark.filterwarnings("ignore::spinfilter.SpinfilterWarning")


def test_a_wider_limit_keeps_the_short_gate_of_the_papers_spin():
    register = sf.Register("1000 G", "-1,+1", [sf.Spin("t", 0, 60e3, gamma=10e6)])
    options = {"family": "alternating", "axis": "90 deg", "effort": 0.02}
    narrow, wide = (sf.design(register, "t", max_duration=t, **options) for t in (12e-6, 1e-3))
    assert wide.duration < 12e-6 and wide.score > narrow.score - 1e-6


def test_time_that_a_gate_leaves_unused_does_not_make_it_worse():
    spins, noise = [*THREE.spins, NITROGEN], sf.Noise(nuclear_t2_star=5e-3)
    register, options = (
        replace(THREE, spins=spins, noise=noise),
        {"effort": 0.005, "max_pulses": 32},
    )
    usual, wide = (
        sf.design(register, "C18", pulse="40 ns", max_duration=t, **options) for t in (1e-3, 8e-3)
    )
    assert wide.score >= usual.score and wide.limits.max_duration == 8e-3


def test_a_longer_way_round_averages_out_the_targets_dephasing():
    """A steady turn by θ keeps sinc(θ/2) of a shift's phase, so 270° has a ninth of the error."""
    spin = sf.Spin("C", 40e3, 4e3)
    register = sf.Register("403 G", spins=[replace(spin, t2_star=3e-3)])
    step = 1 / (4 * register.dressed("C").frequency)
    # Both last as long, at the third order and at the first.
    gates = [sf.as_gate(register, "C", sf.cpmg(186 * k, 3 * step / k)) for k in (1, 3)]
    short, long = (gate.budget.nuclear_dephasing for gate in gates)
    assert long / short == pytest.approx(1 / 9, rel=0.1)
    for gate, quarters in zip(gates, (1, 3), strict=True):
        experiment = sf.experiment("repeat", register, gate, repeats=[1])
        turn = play(experiment, experiment.programs).way_round(Train(gate.sequence))
        assert turn == pytest.approx(quarters * math.pi / 2, rel=0.03)


def test_the_quick_model_splits_the_line_of_a_spin_with_one_close_neighbour():
    """C4 is 472 Hz from C1. A Gaussian of that width has most weight where it has no line."""
    register = part_of_lab("C5", "C4", "C1")
    half_spacing = 99 / (4 * register.dressed("C4").frequency)
    gate = sf.as_gate(register, "C5", sf.cpmg(24, half_spacing), keep="none")
    task = make_task(register, "C5", math.pi / 2, keep="none", max_duration=gate.duration)
    assert task.score(gate.sequence) == pytest.approx(figures(register, gate)[0], abs=0.01)


def test_points_that_share_their_work_are_what_they_are_alone():
    register = replace(THREE, bath=sf.Bath(2e4, 2e3))
    gate = ddrf_gate(register, register.names[1])
    together = sf.experiment("repeat", register, gate, repeats=[3, 0, 1, 2]).probability
    alone = [sf.experiment("repeat", register, gate, repeats=[n]).probability[0] for n in (3, 2)]
    assert together[[0, 3]] == pytest.approx(alone, abs=1e-6)


def test_a_coil_never_gives_a_worse_gate():
    """It is so weak that it cannot help, so the search without it must be repeated in full."""
    options = {"pulse": "40 ns", "max_duration": 2e-4, "max_pulses": 24, "effort": 0.05}
    bare, coil = (sf.design(THREE, THREE.names[1], max_rabi=r, **options) for r in (None, 10.0))
    assert coil.sequence == bare.sequence and bare.family == "sliced"
