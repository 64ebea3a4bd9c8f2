"""Whatever has happened to the cache, a kernel runs and gives the right answer."""

import errno

import numba
import pytest
from numba.core import caching

from spinfilter.kernels import cache, jit


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes the same kernel anew, as another process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "_digest", lambda module: 0)
    return lambda: jit.kernel(lambda x: 3 * x + 1)


def blank_the_code(data):
    """Leaves a file that still unpickles."""
    at = len(data) // 3
    return data[:at] + bytes(64) + data[at + 64 :]


@pytest.mark.parametrize(
    ("ending", "damage"),
    [
        ("nbi", lambda data: data[: len(data) // 2]),
        ("nbi", lambda data: b""),
        ("nbc", lambda data: data[: len(data) // 2]),
        ("nbc", blank_the_code),
    ],
)
def test_a_damaged_cache_is_rebuilt(fresh, tmp_path, ending, damage):
    fresh()(2)
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    rebuilt, loaded = fresh(), fresh()
    assert (rebuilt(2), loaded(2)) == (7, 7)
    assert not rebuilt.stats.cache_hits and loaded.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(fresh, monkeypatch, caplog):
    def refuse(self, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", refuse)
    cache._say_not_kept.cache_clear()
    assert (fresh()(2), fresh()(3)) == (7, 10)
    assert caplog.text.count("cannot be stored") == 1


def test_kernels_run_with_nowhere_to_cache(fresh, monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    monkeypatch.setattr(jit._announcer, "message", "")
    assert fresh()(2) == 7
    assert "NUMBA_CACHE_DIR" in jit._announcer.message
