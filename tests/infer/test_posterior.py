"""The shared inference, against closed forms and sums over grids."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from spinfilter.infer.posterior.evidence import Mode, laplace, noise_cost, weights
from spinfilter.infer.posterior.parameters import Parameters, Prior, Tie

X = np.linspace(-1, 1, 12)
POWERS = np.array([X**0, X, X**2])
PRIORS = Parameters.of({"a": Prior(0.5, 2.0), "b": Prior(0.0, 3.0), "c": Prior(-1.0, 0.7)})


def polynomial(data, parameters):
    return Mode(lambda v: data - v @ POWERS, parameters, np.zeros(3), np.full(3, 1e-4)).refined(
        40, 1e-12
    )


@given(st.integers(0, 1000), st.sampled_from(["free", "fixed", "tied"]))
def test_the_evidence_of_a_linear_model_is_exact(seed, kind):
    data, widths = np.random.default_rng(seed).normal(2 * X, 1), np.diag(PRIORS.width)
    parameters, mean = PRIORS, PRIORS.mean.copy()
    if kind == "fixed":
        parameters, widths[2] = PRIORS.fixed(2, -1.0), 0
    elif kind == "tied":
        parameters = replace(PRIORS, ties=(Tie(2, 0, 2.0, 0.3),))
        mean[2], widths[2], widths[0, 2] = 2 * mean[0] + 0.3, 0, 2 * widths[0, 0]
    mode, spread = polynomial(data, parameters), widths @ POWERS
    exact = multivariate_normal(mean @ POWERS, spread.T @ spread + np.eye(12)).logpdf(data)
    assert mode.misfit + mode.gaussian.occam == pytest.approx(-2 * exact - 12 * np.log(2 * np.pi))


def test_an_unknown_without_a_prior_counts_with_its_whole_volume():
    found = laplace(np.array([[0.25]]), Parameters.of({}))
    assert np.exp(-found.occam / 2) == pytest.approx(2 * np.sqrt(2 * np.pi))


def test_a_descent_stops_at_a_bound_and_refits_the_rest():
    mode = polynomial(5 + X, PRIORS.changed(0, highest=1.0))
    assert mode.values[0] == 1.0
    assert mode.values == pytest.approx(polynomial(5 + X, PRIORS.fixed(0, 1.0)).values, abs=1e-5)


def test_noise_is_refitted_but_never_below_its_least():
    sigmas = np.geomspace(1, 10, 2001)
    for chi_squared in (20.0, 400.0):
        best = (chi_squared / sigmas**2 + 100 * np.log(sigmas)).min()
        assert noise_cost(chi_squared, 50) == pytest.approx(best, abs=1e-3)
    assert weights([1000, 1000 + 2 * np.log(3)]) == pytest.approx([0.75, 0.25])
