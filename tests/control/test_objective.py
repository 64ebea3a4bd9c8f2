from dataclasses import replace

import numpy as np
import pytest

import spinfilter as sf
from spinfilter.control.design import make_task
from spinfilter.control.families.sliced import search_sliced
from spinfilter.control.search.rounding import round_to_grid
from spinfilter.evolve.gate_error.objective import Trial

LINE = sf.GaussianLineNoise(200, 440e3, 1e3)
NOISE = sf.Noise(nuclear_t2_star=0.01, control=(sf.OrnsteinUhlenbeckNoise(3e3, 1e-3), LINE))


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize("options", [{}, {"axis": 0.7}, {"conditional": False}])
def test_the_gradient_matches_finite_differences(delft, size, options):
    register = replace(delft, noise=NOISE, bath=sf.Bath(15e3, 1.5e3))
    objective = make_task(register, ["C18", "C5"], 1.0, **options).error.by_spacings(rough=False)
    rng = np.random.default_rng(size)
    # The goal's phase is fitted in a way that is exact only near a good gate, so start at one.
    starts = (Trial.of_slices(rng.uniform(1e-6, 5e-6, 96 // size), size) for _ in range(5))
    best = min((objective.refine(start, 100) for start in starts), key=lambda trial: trial.error)
    trial = best._replace(x=best.x + 2e-9)
    _, normal = objective.descend(trial, 0, objective.lanes)
    slopes = []
    for nudge in 1e-6 * objective.unit * np.eye(len(trial.x)):
        up, down = (objective.refine(trial._replace(x=trial.x + s * nudge), 0) for s in (1, -1))
        slopes.append((up.error - down.error) / 2e-6)
    gradient = 2 * normal[-1, : len(slopes)]
    assert np.linalg.norm(gradient - slopes) < 0.01 * np.linalg.norm(slopes)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"noise": NOISE},
        {"noise": sf.Noise(control=(sf.WhiteNoise(1.0),))},
        {"field_error": 2e-6},
    ],
)
def test_the_sum_of_squares_is_the_gates_error(delft, change):
    task = make_task(replace(delft, **change), "C18", np.pi / 2, effort=0.02)
    found = search_sliced(task)
    trial = Trial.of_slices(np.array([block.waits[0] for block in found.sequence.blocks]))
    error = task.error.by_spacings(rough=False).refine(trial, 0).error
    assert error == pytest.approx(1 - found.score, rel=0.05)


def test_rounding_together_beats_plain_rounding(delft):
    task = make_task(delft, "C18", np.pi / 2, grid=8e-9, effort=0.02)
    objective = task.error.by_spacings(rough=False)
    start = Trial.of_slices(np.array([b.waits[0] for b in search_sliced(task).sequence.blocks]))
    trial = objective.refine(start, 200)
    plain = Trial(np.rint(trial.x / 8e-9) * 8e-9, trial.owner).sequence()
    assert 1 - round_to_grid(task, objective, trial, 0).score < (1 - task.score(plain)) / 2
