"""Results must not depend on which thread finishes first."""

from threading import Event

import scipy.linalg  # noqa: F401 (it loads a BLAS to limit)
from threadpoolctl import threadpool_info, threadpool_limits

from spinfilter import threads


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_linear_algebra_stays_on_one_thread_until_the_last_item_is_done(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    first_is_done = Event()

    def work(item):
        if item == "first":
            with threads.one_blas_thread():
                pass
            first_is_done.set()
        assert first_is_done.wait(60)
        return blas_threads()

    with threadpool_limits(2):
        assert list(threads.parallel_map(work, ["first", "second"])) == [{1}, {1}]
        assert blas_threads() == {2}
