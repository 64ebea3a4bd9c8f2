"""Whatever a release made public is still there, takes what it took, and gives the same numbers."""

import json
from pathlib import Path

import numpy as np
import pytest
from public_surface import surface
from recorded_outputs import outputs

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


def breaks(old, new):
    """What a program that was written for `old` could trip over in `new`."""
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif not _is_compatible(was, new[name]):
            yield f"{name} was {was}, and is {new[name]}"
    for name, now in new.items():
        is_added = name not in old and name.partition("(")[0] in old
        if is_added and isinstance(now, dict) and now["default"] == "required":
            yield f"{name} is new, and required"


def _is_compatible(was, now):
    if not isinstance(was, dict):
        return was == now
    return (
        was["place"] in (None, now["place"])
        and was["default"] in ("required", now["default"])
        and (
            was.get("takes") == now.get("takes") or (was["takes"], now["takes"]) == ("one", "many")
        )
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_broken(release):
    old = json.loads(release.read_text(encoding="utf-8"))
    assert "design(max_duration)" in old and "spinfilter design(--target)" in old
    assert list(breaks(old, surface())) == []


def test_a_break_is_noticed():
    old = {"f": "callable", "f(a)": {"place": 0, "default": 1}, "g": "callable"}
    for changed in ({"place": 1, "default": 1}, {"place": 0, "default": 2}):
        new = {"f": "callable", "f(a)": changed, "f(b)": {"place": None, "default": "required"}}
        assert len(list(breaks(old, new))) == 3


_ERRORS = "a_par_error", "a_perp_error", "error_correlations"
# Results that were wrong in 0.2.0: the places that may differ, and by how much.
CORRECTED = {
    "spectrum, slow noise": ("/coherence", 1e-4),  # The noise detunes the pulses.
    "spectrum, radio frequency": ("/coherence", 1e-3),  # Couplings were counted twice.
    "evaluate, lab": (("/score", "/flips"), 1e-3),  # Failing pulses flip spins outside the core.
    "evaluate, odd": (("/fidelity", "/score", "/budget", "/field_tol"), np.inf),  # The final flip.
    "evaluate, coil": ("/control_phase", np.inf),  # The coil turns the control.
    "bell": (("/probability", "/coherence"), 1e-3),  # The compiler chooses other axes for it.
    # The errors left out the other hypotheses.
    "fit": (tuple(f"/spins/{j}/{key}" for j in range(9) for key in _ERRORS), 30.0),
    "update": (("/field/", "/a_p", "/frequency"), np.inf),  # A drift was taken for a_par.
}


def test_the_recorded_outputs_are_unchanged_but_for_corrections(tmp_path):
    recorded = Path(__file__).parent / "released" / "outputs" / "0.2.0.json"
    now = outputs(tmp_path)
    for command, numbers in json.loads(recorded.read_text(encoding="utf-8")).items():
        corrected, most = CORRECTED.get(command, ((), 0))
        # Between the pulses of these, the coil's phase changes how their errors add up.
        least = 3e-5 if command.endswith("coil") else 1e-7
        # A descent stops where rounding lets it, far within its result's own error.
        share = 1e-3 if command in ("fit", "update") else 1e-6
        for place, values in numbers.items():
            allowed = most if place.startswith(corrected) else least
            if allowed < np.inf and place != "/format":  # A file's version is no result.
                expected = pytest.approx(values, rel=share, abs=allowed)
                assert now[command][place] == expected, (command, place)
