import itertools
import json
import math
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from spinfilter.evolve.exact import coherence
from spinfilter.files.register import load_register
from spinfilter.filters.noise import noise_decay
from spinfilter.model.errors import InputError, SpinfilterWarning
from spinfilter.model.sequence import cpmg
from spinfilter.survey.diamond import dipole_couplings, nearest_sites, occupied_sites, positions_of
from spinfilter.survey.lattice import draw_sample, random_register
from spinfilter.survey.spectators import spectators

pytestmark = pytest.mark.filterwarnings("ignore:The point dipole fails")

FIELD = 0.0403
BOND = 3.567e-10 * math.sqrt(3) / 4

# (Azx, Azy, Azz) in Hz from PyCCE 1.1.1's BathArray.from_point_dipole at these sites.
PYCCE = {
    (1, 1, 5): (-293129.6, 0.0, 162858.1),
    (4, 0, 0): (309814.0, -536613.6, 0.0),
    (-3, -3, -3): (0.0, 0.0, 399742.6),
    (8, -8, 0): (0.0, 0.0, -19363.4),
    (-7, 9, 13): (-4617.5, 5331.8, -1342.3),
    (2, -10, -16): (-4644.6, 4022.3, 2463.2),
}

PYCCE_SCRIPT = """
import json, sys
import numpy as np, pycce
job = json.load(sys.stdin)
bath = pycce.BathArray(len(job["xyz"]))
bath.N, bath.xyz = "13C", job["xyz"]
up, down = np.eye(3)[1], np.eye(3)[2]
calc = pycce.Simulator(1, bath=bath, alpha=up, beta=down, D=2.87e6, order=1, r_bath=1e3, r_dipole=1,
                       magnetic_field=403, pulses=8)
signal = calc.compute(np.array(job["ms"]), as_delay=False).real
json.dump({"rows": calc.bath.A[:, 2].tolist(), "signal": signal.tolist()}, sys.stdout)
"""


def test_couplings_equal_those_kept_from_pycce():
    expected = [(z, math.hypot(x, y)) for x, y, z in PYCCE.values()]
    np.testing.assert_allclose(dipole_couplings(np.array(list(PYCCE))), expected, rtol=1e-4)


def test_couplings_and_coherence_equal_pycces():
    if not (python := os.environ.get("SPINFILTER_PYCCE_PYTHON")):
        pytest.skip("SPINFILTER_PYCCE_PYTHON is not set")
    register = random_register(FIELD, seed=1, radius=2e-9)
    durations = np.linspace(4e-6, 40e-6, 60)
    job = {
        "xyz": (positions_of(occupied_sites(0.011, 2e-9, (1, 0))) * 1e10).tolist(),
        "ms": (durations * 1e3).tolist(),
    }
    command = [python, "-c", PYCCE_SCRIPT]
    # PyCCE would spend half a minute compiling, for a second of work.
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, input=json.dumps(job), capture_output=True, text=True, env=plain)
    assert done.returncode == 0, done.stderr
    theirs = json.loads(done.stdout)
    x, y, z = np.array(theirs["rows"]).T * 1e3
    ours = [(spin.a_par, spin.a_perp) for spin in register.spins]
    np.testing.assert_allclose(ours, np.stack([z, np.hypot(x, y)], axis=-1), rtol=1e-4, atol=1e-6)

    sequence = cpmg(8, 1 / 16)
    flipped = replace(register, spins=[replace(s, a_par=-s.a_par) for s in register.spins])
    assert abs(coherence(register, sequence, scale=durations) - theirs["signal"]).max() < 2e-3
    assert abs(coherence(flipped, sequence, scale=durations) - theirs["signal"]).max() > 0.1


def test_the_lattice_is_diamond_with_the_nitrogen_on_the_z_axis():
    carbon = positions_of(occupied_sites(1.0, 1.5e-9, (0, 0)))
    atoms = np.concatenate([[[0, 0, 0], [0, 0, BOND]], carbon])
    inside = atoms[np.linalg.norm(atoms, axis=1) < 1.2e-9]
    distances, neighbours = KDTree(atoms).query(inside, 6)
    np.testing.assert_allclose(distances[:, 1:5], BOND, rtol=1e-9)
    np.testing.assert_allclose(distances[:, 5], 3.567e-10 / math.sqrt(2), rtol=1e-9)
    bonds = (atoms[neighbours[:, 1:5]] - inside[:, None]) / BOND
    for first, second in itertools.combinations(range(4), 2):
        np.testing.assert_allclose((bonds[:, first] * bonds[:, second]).sum(axis=1), -1 / 3)
    _, shells = np.unique(np.linalg.norm(carbon * 1e9, axis=1).round(6), return_counts=True)
    assert shells[:5].tolist() == [3, 12, 12, 6, 12]


@pytest.mark.parametrize("concentration", [1e-4, 0.011, 0.5])
def test_occupation_is_binomial(concentration):
    radius = (40 / (concentration * 4 / 3 * math.pi * 176.3)) ** (1 / 3) * 1e-9
    sites = len(occupied_sites(1.0, radius, (0, 0))) if concentration > 0.01 else 40 / concentration
    counts = [len(occupied_sites(concentration, radius, (7, centre))) for centre in range(300)]
    variance = sites * concentration * (1 - concentration)
    assert np.mean(counts) == pytest.approx(sites * concentration, abs=4 * (variance / 300) ** 0.5)
    assert np.var(counts) == pytest.approx(variance, rel=0.3)


@given(st.integers(0, 2**63 - 1), st.floats(-6, 0), st.floats(0, 1))
def test_a_larger_radius_shows_more_of_the_same_crystal(seed, power, share):
    concentration = 10**power
    radius = 0.6e-9 / concentration ** (1 / 3)
    large = occupied_sites(concentration, radius, (seed, 3))
    small = occupied_sites(concentration, share * radius, (seed, 3))
    inside = np.linalg.norm(positions_of(large), axis=1) <= share * radius
    assert np.array_equal(small, large[inside])
    assert len(np.unique(large, axis=0)) == len(large)
    assert np.array_equal(nearest_sites(positions_of(large) + 2e-11), large)


def test_the_seed_and_centre_alone_fix_the_crystal():
    spins = random_register(FIELD, seed=1, centre=2).spins
    assert random_register(0.2, seed=1, centre=2, control="0,+1").spins == spins
    assert random_register(FIELD, seed=2, centre=1).spins != spins
    assert random_register(FIELD, seed=1, centre=3).spins != spins
    # Published seeds must go on naming the same crystals.
    assert occupied_sites(0.011, 0.8e-9, (1, 0)).tolist() == [[7, 1, -1], [4, -2, -6], [-4, 0, -8]]


@pytest.mark.parametrize("concentration", [1e-4, 0.011, 0.1])
def test_the_bath_holds_all_that_is_not_listed(concentration):
    near = random_register(FIELD, concentration=concentration, seed=4)
    radius = 1.5e-9 / concentration ** (1 / 3)
    far = random_register(FIELD, concentration=concentration, seed=4, radius=radius)
    assert far.spins[: len(near.spins)] == near.spins
    folded = sum(spin.a_perp**2 for spin in far.spins[len(near.spins) :])
    assert near.bath.coupling**2 == pytest.approx(folded + far.bath.coupling**2, rel=0.02)
    # Σ a_perp² beyond a radius is (8π/5)·n·b²/r³ on average.
    mean = 1.6 * math.pi * concentration * 176.3e27 * (19.885e-24) ** 2 / radius**3
    assert far.bath.coupling**2 == pytest.approx(mean, rel=0.05)


@pytest.mark.parametrize("concentration", [1e-4, 0.011, 0.1])
def test_the_bath_dephases_as_its_spins_do(concentration):
    """Across the flank of a Larmor resonance, where the width decides the result."""
    near = random_register(FIELD, concentration=concentration, seed=5)
    radius = 1.5e-9 / concentration ** (1 / 3)
    far = random_register(FIELD, concentration=concentration, seed=5, radius=radius)
    folded = replace(far, spins=far.spins[len(near.spins) :])
    # Long enough to resolve the bath's line, and at a field that keeps its dip shallow.
    pulses, order = 32, 10
    larmor = near.bath.width * pulses * (2 * order + 1)
    near, folded = (replace(r, field=larmor / 10.7084e6) for r in (near, folded))
    sequence = cpmg(pulses, (2 * order + 1) / (4 * larmor))
    scales = 1 + np.linspace(-3, 3, 121) * near.bath.width / larmor
    exact = -np.log(coherence(folded, sequence, scale=scales))
    exact += noise_decay(sequence, folded.control_spectra, scale=scales)

    def miss(width):
        model = replace(near, bath=replace(near.bath, width=width))
        return abs(noise_decay(sequence, model.control_spectra, scale=scales) - exact).mean()

    unweighted = np.std([spin.a_par for spin in folded.spins])
    assert miss(near.bath.width) < 0.2 * exact.mean()
    assert miss(near.bath.width) < 0.75 * min(miss(unweighted), miss(2 * near.bath.width))


def test_pure_crystals():
    empty = random_register(FIELD, concentration=0, seed=0)
    assert empty.spins == () and empty.bath is None
    full = random_register(FIELD, concentration=1, seed=0)
    assert full == replace(random_register(FIELD, concentration=1, seed=9), source=full.source)
    assert random_register(FIELD, seed=0, radius=0).spins == ()


def test_near_spins_are_flagged():
    crystal = {"concentration": 0.1, "seed": 0, "centre": 0}
    register, distances, origins = draw_sample(FIELD, **crystal, marked=True)
    assert [o == "dipole-near" for o in origins] == [d < 0.6e-9 for d in distances]
    with pytest.warns(SpinfilterWarning, match="couplings of C1, C2"):
        assert random_register(FIELD, concentration=0.1, seed=0) == register


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concentration": 1.1}, "a fraction such as 0.011"),
        ({"concentration": -0.1}, "not be negative"),
        ({"concentration": math.nan}, "finite"),
        ({"concentration": 1e-30}, "at least 1e-09"),
        ({"seed": -1}, "seed must be"),
        ({"centre": 1.5}, "centre must be"),
        ({"radius": 20e-9}, "the limit at this concentration is 10.34 nm"),
        ({"radius": 3.0}, "past the limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        random_register(FIELD, **{"seed": 0} | options)


def test_sample_writes_the_librarys_register(cli):
    options = "--field 403G --concentration 0.5% --seed 3 --centre 7 --radius 3nm -o r.toml"
    run = cli("sample", *options.split())
    expected = random_register(
        FIELD, concentration=0.005, seed=3, centre=7, radius=3e-9, nuclear_t2_star=0.01
    )
    assert load_register("r.toml") == expected
    assert f"{len(expected.spins)} spins at 403 G" in run.out
    assert "3nm" in cli("sample", "--field", "403G", "--radius", "3", "-o", "r.toml").error


@pytest.mark.parametrize(
    ("other", "apart", "expected"),
    [
        ((22e3, 20e3), 2e-9, [False, False]),
        ((20.5e3, 20e3), 2e-9, [True, True]),
        ((20.5e3, 2e3), 2e-9, [False, True]),  # It turns too little to matter to the first.
        ((22e3, 20e3), 0.154e-9, [True, True]),  # Neighbours, which flip-flop.
        ((300.0, 300.0), 2e-9, [False, True]),
    ],
)
def test_a_spin_that_shares_its_line_is_a_spectator(other, apart, expected):
    couplings, positions = np.array([(20e3, 20e3), other]), np.array([[0, 0, 0], [0, 0, apart]])
    assert spectators(couplings, positions, 0.011).tolist() == expected
    # A crystal that is a thousand times as dilute is the same one, magnified.
    assert spectators(couplings / 1e3, positions * 10, 0.011e-3).tolist() == expected
