import numpy as np
import pytest
from filters import direct
from filters.direct import X, Z
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spinfilter.filters.closed_forms import cpmg_strong_integral, universal_strong_filter
from spinfilter.filters.resonance import filter_peak
from spinfilter.filters.strong import strong_filter, strong_integral
from spinfilter.model.errors import InputError
from spinfilter.model.register import CONTROLS
from spinfilter.model.sequence import cpmg

# With a half spacing of 1/2 s, a coupling in Hz is Aτ/π, so whole numbers are resonances.
AWKWARD = [0, 1e-9, 0.37, 1 - 1e-13, 1, 1 + 1e-9, 1.1, 2, 2 + 1e-12, 3, 4, 4.6, -1]


def integrated(sequence, coupling, control):
    first, second = CONTROLS[control]
    if first:
        _, weights, _, area = direct.nodes(sequence)
        zeta = (weights * np.exp(2j * np.pi * coupling * first * area)).sum()
        return 1j * zeta.imag, zeta.real
    conditional, unconditional = direct.chi_strong(sequence, coupling, second)
    # The paper's upper sign has m = +1 as the level with s_z = +1.
    return -second * conditional, unconditional


@given(direct.sequences, st.floats(-6, 6), st.sampled_from(list(CONTROLS)))
def test_any_sequence_matches_direct_integration(sequence, coupling, control):
    ours = strong_integral(sequence, coupling, control=control)
    assert_allclose(ours, integrated(sequence, coupling, control), atol=1e-11)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("pulses", [1, 2, 3, 6, 7])
def test_closed_forms_on_near_and_off_resonance(control, pulses):
    sequence = cpmg(pulses, 0.5)
    expected = np.array([integrated(sequence, coupling, control) for coupling in AWKWARD]).T
    closed = cpmg_strong_integral(AWKWARD, pulses=pulses, half_spacing=0.5, control=control)
    assert_allclose(closed, expected, atol=1e-11)
    assert_allclose(strong_integral(sequence, AWKWARD, control=control), expected, atol=1e-11)


@pytest.mark.parametrize("pulses", [5, 6])
def test_filters_are_the_printed_ones_off_resonance(pulses):
    x, odd = np.linspace(0.1, 12, 50), pulses % 2
    conditional = abs(np.sin(pulses * x / 2 + odd * np.pi / 2) * np.tan(x / 2)) / (2 * pulses)
    unconditional = abs((2 / x + 1 / np.tan(x / 2)) * np.sin(pulses * x / 2)) / (2 * pulses)
    sequence = cpmg(pulses, 0.5)
    assert_allclose(strong_filter(sequence, x / np.pi), (conditional, unconditional), atol=1e-11)
    symmetric = odd * (1 - np.cos(x)) / (pulses * x), abs(np.sin(x) / x)
    assert_allclose(strong_filter(sequence, x / np.pi, control="-1,+1"), symmetric, atol=1e-11)


@pytest.mark.parametrize("control", ["0,-1", "0,+1"])
@pytest.mark.parametrize("kind", ["conditional", "unconditional"])
@pytest.mark.parametrize(("pulses", "c"), [(6, 0), (6, 1), (5, -0.6), (7, 1.5)])
def test_axes_match_the_logarithm_of_the_propagator(control, kind, pulses, c):
    peak = filter_peak(1.0, pulses=pulses, order=1, c=c, kind=kind, control=control)
    sequence, larmor, m = cpmg(pulses, peak.half_spacing), 1e-7, CONTROLS[control][1]
    levels = [larmor * Z / 2, (larmor * Z + m * X) / 2]
    frame = direct.evolve(0 * X, m * X / 2, sequence).conj().T
    first, second = (
        direct.rotation_vector(frame @ direct.evolve(*pair, sequence))
        for pair in (levels, levels[::-1])
    )
    turned = (first - second if kind == "conditional" else first + second) / 2
    phi, angle = m * c * np.pi / 2, 2 * np.pi * larmor * sequence.duration * peak.strength
    assert peak.axis == pytest.approx(phi, abs=1e-9)
    assert_allclose(turned / angle, [0, np.sin(phi), np.cos(phi)], atol=1e-4)


def test_universal_form_and_its_exception_at_zero():
    c, sequence = np.linspace(-1.9, 1.9, 9), cpmg(2000, 0.5)
    assert_allclose(universal_strong_filter([0, 1]), [0.5, 1 / np.pi])
    for centre, which, factor in ((1, 0, 1), (3, 0, 1), (2, 1, 1), (0, 1, 2)):
        found = strong_filter(sequence, centre + c / 2000)[which]
        assert_allclose(found, factor * universal_strong_filter(c), atol=2e-4)
    peak = filter_peak(1.0, pulses=2000, c=1, kind="unconditional")
    assert peak.strength == pytest.approx(peak.universal, rel=1e-5)


def test_a_symmetric_control_has_no_scalable_conditional_gate():
    couplings = np.linspace(0, 6, 500)
    single = abs(strong_integral(cpmg(1, 0.5), couplings, control="1/2")[0])
    for pulses in (100, 101):
        total = abs(strong_integral(cpmg(pulses, 0.5), couplings, control="1/2")[0])
        assert_allclose(total, single * (pulses % 2), atol=1e-11)
    with pytest.raises(InputError, match="no scalable conditional gate"):
        filter_peak(1.0, pulses=6, kind="conditional", control="1/2")
