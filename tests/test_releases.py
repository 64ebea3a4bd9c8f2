"""Whatever a release made public is still there, and takes what it took."""

import json
from pathlib import Path

import pytest
from public_surface import surface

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
