"""The fit's own kernels and algebra, against the package's general code."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sensing.spins.simulated import CENTRE, FIELD, THREE, measure, register

from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import alternating, cpmg
from spinfilter.sensing.spins.chart import Box, Chart
from spinfilter.sensing.spins.data import point_noise
from spinfilter.sensing.spins.refine import _normal_equations
from spinfilter.sensing.spins.scan import nested_subsets, scan
from spinfilter.sensing.spins.start import Problem, prepare
from spinfilter.sensing.spins.state import COMMON, DECAY, DELAY, LOG_WIDTH, STRENGTH, evaluate

SPINS = 1e3 * np.array(THREE, dtype=float)


def true_state(sequence, spins=SPINS, noise=0.03):
    """The fit's model at the parameters of CENTRE."""
    trace = replace(measure(CENTRE, sequence, noise=noise), quantity="coherence")
    given = {"field": FIELD, "field_error": 1e-4, "control": "0,-1", "isotope": "13C"}
    setup, data, _ = prepare(
        Problem(traces=(trace,), sequences=(sequence,), max_coupling=1e6, delay=None, **given)
    )
    shared, (line,) = setup.expected.copy(), CENTRE.control_spectra
    shared[[LOG_WIDTH, STRENGTH]] = np.log(line.width), line.rms**2
    return evaluate(setup, data, shared, spins)


@pytest.mark.parametrize(
    "sequence", [cpmg(1, 1.0), cpmg(7, 1.0), cpmg(64, 1.0), alternating(9, 3, half_spacing=1.0)]
)
def test_model_is_the_spectrum(sequence):
    state = true_state(sequence, noise=0)
    # The fit takes the filter's 1/f² at the centre of the bath's line, an error of width/centre.
    assert state.coherence == pytest.approx(state.data.signal, abs=4e-3)


def test_gradient_is_that_of_the_misfit():
    state = true_state(cpmg(16, 1.0), SPINS + 300)
    setup = replace(state.setup, highest=np.full(len(state.shared), np.inf))
    start = np.concatenate([state.shared, state.spins.ravel()])
    start[[DELAY, COMMON + DECAY]] = 2e-9, 0.3

    def at(x):
        return evaluate(setup, state.data, x[:-6], x[-6:].reshape(-1, 2))

    matrix, downhill = _normal_equations(at(start), 0, whole=True)
    steps = 1e-3 / np.sqrt(matrix.diagonal())
    drops = [(at(start - step).misfit - at(start + step).misfit) / 4 for step in np.diag(steps)]
    assert downhill * steps == pytest.approx(drops, rel=2e-3, abs=1e-5)


def test_scan_finds_the_missing_spin_and_its_worth():
    whole, lacking = true_state(cpmg(32, 1.0)), true_state(cpmg(32, 1.0), SPINS[1:])
    chart = Chart(whole.larmor, whole.setup.levels)
    best, *_ = scan(
        lacking, nested_subsets(lacking.data), Box(3e5, 6e5, 0, 0.3), budget=1e7, count=3
    )
    assert best.frequency == pytest.approx(CENTRE.dressed("S0").frequency, abs=1e3)
    assert chart.couplings(best.frequency, best.angle)[1] == pytest.approx(35e3, rel=0.3)
    assert 0.7 < best.gain / (lacking.misfit - whole.misfit) < 1.02


@given(st.floats(-3e6, 3e6), st.floats(1e3, 2e6), st.sampled_from(list(CONTROLS)))
def test_chart_goes_there_and_back(a_par, a_perp, control):
    dressed = Register(FIELD, control, [Spin("C", a_par, a_perp)]).dressed("C")
    chart = Chart(10.7084e6 * FIELD, tuple(-m for m in CONTROLS[control]))
    frequency, angle = chart.coordinates(np.array([a_par, a_perp]))
    first, second = dressed.precession
    assert min(abs(2 * abs(frequency) - f) for f in (first + second, abs(first - second))) < 1e-3
    expected = abs(a_par) if chart.symmetric else a_par, a_perp
    assert chart.couplings(frequency, angle) == pytest.approx(expected, abs=1.0)


def test_noise_is_measured_between_the_dips():
    trace = measure(register([(60, 35)]), points=4000, noise=0.02)
    assert np.std(trace.signal) > 0.1
    assert point_noise(trace.signal) == pytest.approx(0.02, rel=0.1)
