from dataclasses import replace

import pytest
from centre_reference import part_of_lab

import spinfilter as sf

REGISTER = part_of_lab("C18", "C19", "C5", "C12")
# A drift of 0.3 G, and an a_perp that has been measured again.
MOVED = replace(
    REGISTER,
    field=REGISTER.field + 3e-5,
    spins=[replace(REGISTER.spins[0], a_perp=27.4e3), *REGISTER.spins[1:]],
)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "cpmg"},
        {"family": "sliced", "max_pulses": 48},
        {"family": "sliced", "max_pulses": 48, "pulse": sf.Pulse(40e-9), "device": "opx"},
        {"family": "plain-ddrf", "max_rabi": 5e3, "max_pulses": 16},
        {"family": "ddrf", "max_rabi": 5e3, "max_pulses": 16, "keep": "C5"},
    ],
    ids=lambda options: options["family"],
)
def test_a_gate_follows_its_register(options):
    old = sf.design(REGISTER, "C18", effort=0.02, **options)
    new, stale = sf.retune(MOVED, old), sf.evaluate(MOVED, old, rephase=True)
    for key in ("family", "pulse", "grid", "device", "keep"):
        assert getattr(new, key) == getattr(old, key)
    assert new.sequence.pulses == old.sequence.pulses and new.register == MOVED
    # With its pulse count held, CPMG cannot make up for the new a_perp.
    allowance = 2e-3 if old.family == "cpmg" else 3e-4
    assert 1 - new.score < min(1 - stale.score, 1.5 * (1 - old.score) + allowance)


def test_what_cannot_be_retuned_is_refused():
    with pytest.raises(sf.InputError, match="even number of pulses"):
        sf.retune(REGISTER, sf.as_gate(REGISTER, "C18", sf.cpmg(33, 5e-6)))
    with pytest.raises(sf.InputError, match="more than `max_pulses`"):
        sf.retune(REGISTER, sf.as_gate(REGISTER, "C18", sf.cpmg(34, 5e-6)), max_pulses=20)


@pytest.mark.parametrize(("family", "pattern"), [("sliced", "xy8"), ("cpmg", "cpmg")])
def test_a_fixed_phase_pattern_is_kept(family, pattern):
    sequence = sf.with_phases(sf.cpmg(8, 5e-6), pattern)
    old = replace(sf.as_gate(REGISTER, "C18", sequence, 0.4, pulse=sf.Pulse(40e-9)), family=family)
    new = sf.retune(MOVED, old, effort=0.01)
    assert new.sequence.pulse_phases == pytest.approx(sequence.pulse_phases)


def test_a_kept_spin_that_is_no_longer_listed_is_named():
    old = replace(sf.as_gate(REGISTER, "C18", sf.cpmg(34, 5e-6), keep="C5"), family="cpmg")
    fewer = part_of_lab("C18", "C19")
    for function in (sf.evaluate, sf.retune):
        assert any("made to keep C5" in text for text in function(fewer, old).warnings)
        assert not any("made to keep" in text for text in function(fewer, old, keep="all").warnings)


def test_a_gate_that_a_new_register_spoils_points_to_retuning():
    old = sf.design(REGISTER, "C18", family="cpmg", keep="none", angle=0.4)
    old = replace(old, fidelity=1.0)
    drifted = replace(REGISTER, field=REGISTER.field + 5e-4)
    assert any("`retune` fits it" in text for text in sf.evaluate(drifted, old).warnings)
    assert not any("`retune` fits it" in text for text in sf.evaluate(REGISTER, old).warnings)
