"""The fit's own kernels and algebra, against the package's general code."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from infer.spins.simulated import CENTRE, FIELD, THREE, measure, register
from scipy.stats import norm

from spinfilter.evolve.resonances import alignment
from spinfilter.infer.spectrum import spectrum
from spinfilter.infer.spins.bath import settled
from spinfilter.infer.spins.chart import Box, Chart
from spinfilter.infer.spins.data import point_noise
from spinfilter.infer.spins.drive import converged, played_by
from spinfilter.infer.spins.population import population
from spinfilter.infer.spins.refine import covariances, normal_equations, refine
from spinfilter.infer.spins.scan import gain_from, nested_subsets, scan
from spinfilter.infer.spins.setup import COMMON, DECAY, DELAY, LARMOR, LOG_WIDTH, STRENGTH, Drive
from spinfilter.infer.spins.sources import NITROGENS, LineSource, NitrogenSource
from spinfilter.infer.spins.start import Problem, prepare
from spinfilter.infer.spins.state import evaluate
from spinfilter.model.centres import CENTRES
from spinfilter.model.measurement import Trace
from spinfilter.model.noise import Bath
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import CONTROLS, Register, Spin
from spinfilter.model.sequence import alternating, cpmg

SPINS = 1e3 * np.array(THREE, dtype=float)


def true_state(sequence, spins=SPINS, noise=0.03, revivals=False, trace=None, field_error=1e-4):
    """The fit's model at the parameters of CENTRE."""
    trace = trace or replace(measure(CENTRE, sequence, noise=noise), quantity="coherence")
    given = {"field": FIELD, "field_error": field_error, "control": "0,-1", "isotope": "13C"}
    setup, data = prepare(
        Problem(traces=(trace,), sequences=(sequence,), max_coupling=1e6, delay=None, **given)
    )
    setup = replace(setup, revivals=revivals)
    values, (line,) = setup.parameters.mean.copy(), CENTRE.control_spectra
    values[[LOG_WIDTH, STRENGTH]] = np.log(line.width), line.rms**2
    return evaluate(setup, data, values, spins)


@pytest.mark.parametrize(
    "sequence", [cpmg(1, 1.0), cpmg(7, 1.0), cpmg(64, 1.0), alternating(9, 3, half_spacing=1.0)]
)
def test_model_is_the_spectrum(sequence):
    state = true_state(sequence, noise=0)
    # The fit takes the filter's 1/f² at the centre of the bath's line, an error of width/centre.
    assert state.coherence == pytest.approx(state.data.signal, abs=4e-3)


@pytest.mark.parametrize("pulses", [1, 2, 3])
def test_an_echos_bath_is_that_of_many_weak_nuclei(pulses):
    state = true_state(cpmg(pulses, 1.0), np.empty((0, 2)), revivals=True)
    values = state.values.copy()
    values[LOG_WIDTH] = np.log(10e3)
    state = evaluate(state.setup, state.data, values, state.spins)
    nuclei = [(20 * a, 25 / 20) for a in norm.ppf((np.arange(400) + 0.5) / 400)]
    exact = -np.log(spectrum(register(nuclei), pulses=pulses, half_spacing=state.times))
    assert -np.log(state.coherence) == pytest.approx(exact, abs=0.08 * exact.max())


def test_a_sweep_of_counts_is_each_count_alone():
    counts = np.arange(1, 60, 3)
    signal = np.array([spectrum(CENTRE, pulses=int(n), half_spacing=1.63e-6) for n in counts])
    trace = Trace(1.63e-6, signal, pulse_counts=counts, quantity="coherence")
    state = true_state(cpmg(58, 1.0), trace=trace)
    assert np.ptp(signal) > 1 and state.coherence == pytest.approx(signal, abs=4e-3)


@pytest.mark.parametrize(
    ("pulses", "source", "own"),
    [
        (16, None, []),
        (2, None, []),
        (16, NitrogenSource(NITROGENS["15N"], 1 / 10.7084e6), [0.02, 3.02e6]),
        (8, NitrogenSource(NITROGENS["14N"], 1 / 10.7084e6), [0.1, -2.17e6, -4.95e6]),
        (16, LineSource("1H", 3.976), [2e4, 3.977, 8.0]),
    ],
)
def test_gradient_is_that_of_the_misfit(pulses, source, own):
    state = true_state(cpmg(pulses, 1.0), SPINS + 300, revivals=True)
    setup = state.setup.with_delay(1e-7)
    setup = setup.with_source(source, np.array(own)) if source else setup
    start = np.concatenate([state.values, own, state.spins.ravel()])
    start[[DELAY, COMMON + DECAY]] = 2e-9, 0.3

    def at(x):
        return evaluate(setup, state.data, x[:-6], x[-6:].reshape(-1, 2))

    matrix, downhill = normal_equations(at(start), whole=True)
    steps = 1e-3 / np.sqrt(matrix.diagonal())
    drops = [(at(start - step).misfit - at(start + step).misfit) / 4 for step in np.diag(steps)]
    assert downhill * steps == pytest.approx(drops, rel=1e-2, abs=1e-5)


def test_scan_finds_the_missing_spin_and_its_worth():
    whole, lacking = true_state(cpmg(32, 1.0)), true_state(cpmg(32, 1.0), SPINS[1:])
    chart = Chart(whole.larmor, whole.setup.levels)
    best, *_ = scan(
        lacking, nested_subsets(lacking.data), Box(3e5, 6e5, 0, 0.3), budget=1e7, count=3
    )
    assert best.frequency == pytest.approx(CENTRE.dressed("S0").frequency, abs=1e3)
    assert chart.couplings(best.frequency, best.angle)[1] == pytest.approx(35e3, rel=0.3)
    assert 0.7 < best.gain / (lacking.misfit - whole.misfit) < 1.02


def test_a_candidates_worth_is_that_of_a_refit_of_the_scale():
    trace = measure(CENTRE)
    state = true_state(cpmg(32, 1.0), SPINS[1:], trace=replace(trace, signal=3 + trace.signal))
    state = refine(state, steps=30).reweighted()
    factor = state.factor(SPINS[:1])

    def misfit(model):
        columns = np.array([state.weight, model]).T
        return np.linalg.lstsq(columns, state.data.signal * state.weight)[1][0]

    expected = misfit(state.modulation) - misfit(state.modulation * factor)
    assert gain_from(state, factor) == pytest.approx(expected, rel=0.02)


def near_the_larmor_frequency(centre, spins, coupling, moved=0.0):
    """The best model of a centre's trace near a start with these spins and this bath."""
    trace = replace(measure(centre, noise=0.02), quantity="coherence")
    state = true_state(
        cpmg(32, 1.0), 1e3 * np.reshape(spins, (-1, 2)), trace=trace, field_error=0.01 * FIELD
    )
    values = state.values.copy()
    values[LARMOR] += moved
    values[STRENGTH] *= (coupling / CENTRE.bath.coupling) ** 2
    return refine(evaluate(state.setup, state.data, values, state.spins), steps=30).reweighted()


def test_a_spin_that_only_imitates_the_bath_is_handed_to_it():
    state = near_the_larmor_frequency(register([], bath=Bath(4e3, 1e3)), [(0.1, 4)], 0)
    assert len(state.spins) == 1 and state.bath_coupling < 3e3
    state = settled(state)
    assert not len(state.spins) and state.bath_coupling == pytest.approx(4e3, rel=0.15)


def test_a_faint_line_does_not_settle_the_field():
    """The line is a spin's, but passes for the bath of a field that is 2 % higher."""
    state = near_the_larmor_frequency(register([(17, 4)]), [], 4e3, moved=8.5e3)
    assert state.larmor - 10.7084e6 * FIELD > 10 * covariances(state)[0][LARMOR, LARMOR] ** 0.5
    found = population(settled(state), [], np.empty((0, 2)))
    assert abs(found.best.larmor - 10.7084e6 * FIELD) < 2.5 * found.errors.values[LARMOR]


@pytest.mark.parametrize("nitrogen", [[], [Spin("N", 3.03e6, 0, isotope="15N")]])
def test_many_lists_under_real_pulses_are_each_ones_spectrum(nitrogen):
    pulse, others = Pulse(9e-8, detuning=1e6), Register(FIELD, spins=nitrogen)
    state = true_state(cpmg(16, 1.0)).driven(Drive(pulse, "xy4", others))
    lists = np.array([SPINS[:2], SPINS[1:]])
    for spins, found in zip(lists, played_by(state, lists), strict=True):
        centre = replace(others, spins=[*register(spins / 1e3).spins, *nitrogen])
        played = {"pulses": 16, "half_spacing": state.times, "pulse": pulse, "phases": "xy4"}
        assert found == pytest.approx(spectrum(centre, **played), abs=1e-6)


def test_pulses_and_spins_are_refitted_together():
    centre, pulse = register([(60, 150)]), Pulse(80e-9, detuning=1.2e6)
    times = np.linspace(1e-7, 2e-6, 300)
    signal = spectrum(centre, pulses=32, half_spacing=times, pulse=pulse, phases="xy8")
    trace = Trace(times, np.random.default_rng(0).normal(signal, 0.002), quantity="coherence")
    state = true_state(cpmg(32, 1.0), np.array([[61e3, 146e3]]), trace=trace)
    drive = Drive(Pulse(70e-9, detuning=1.1e6), "xy8", register([]), guessed=True)
    state = converged(state.driven(drive), 20)
    found = state.real_pulses.pulse
    assert (found.width, found.detuning) == pytest.approx((80e-9, 1.2e6), rel=0.01)
    assert state.spins[0] == pytest.approx([60e3, 150e3], abs=200)


@given(st.floats(-3e6, 3e6), st.floats(1e3, 2e6), st.sampled_from(list(CONTROLS)))
def test_chart_goes_there_and_back(a_par, a_perp, control):
    dressed = Register(FIELD, control, [Spin("C", a_par, a_perp)]).dressed("C")
    chart = Chart(10.7084e6 * FIELD, tuple(-m for m in CONTROLS[control]))
    frequency, angle = chart.coordinates(np.array([a_par, a_perp]))
    first, second = dressed.precession
    assert min(abs(2 * abs(frequency) - f) for f in (first + second, abs(first - second))) < 1e-3
    expected = abs(a_par) if chart.symmetric else a_par, a_perp
    assert chart.couplings(frequency, angle) == pytest.approx(expected, abs=1.0)


@given(st.floats(-1e7, 1e7), st.floats(1e3, 5e6), st.sampled_from(["+1/2,+3/2", "-1/2,-3/2"]))
def test_chart_holds_levels_that_are_neither_zero_nor_opposite(a_par, a_perp, control):
    centre = Register(FIELD, control, [Spin("C", a_par, a_perp)], electron=CENTRES["SiC-V2"][0])
    chart = Chart(10.7084e6 * FIELD, tuple(-m for m in centre.levels))
    frequency, angle = chart.coordinates(np.array([a_par, a_perp]))
    (first, second), cosine = centre.dressed("C").precession, alignment(centre.vectors[0])
    assume(abs(cosine) > 1e-6)
    assert 2 * abs(frequency) == pytest.approx(abs(first + np.sign(cosine) * second), abs=1e-3)
    assert np.cos(chart.tilt(np.array([a_par, a_perp]))) == pytest.approx(abs(cosine), abs=1e-9)
    assert chart.couplings(frequency, angle) == pytest.approx((a_par, a_perp), abs=1.0)


def test_noise_is_measured_between_the_dips():
    trace = measure(register([(60, 35)]), points=4000, noise=0.02)
    assert np.std(trace.signal) > 0.1
    assert point_noise(trace.signal) == pytest.approx(0.02, rel=0.1)
