"""Real processes: local workers, and a Dask scheduler with two workers on loopback."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import spinfilter as sf
from spinfilter.control.workers import cluster
from spinfilter.model.errors import InputError
from spinfilter.survey import centre
from spinfilter.threads import thread_count

CENTRES = 6  # Of the small survey, which these tests run many times.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
THREE = sf.Register(0.04, spins=[sf.Spin(f"C{k}", 4e4 * k - 5e4, 6e4) for k in range(3)])


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def has_rows(path):
    return path.exists() and b"\n0.0" in path.read_bytes()


def last_words(process, seconds):
    """Its lines on standard error, but for those that only a busy machine gives."""
    lines = process.communicate(timeout=seconds)[1].splitlines()
    return [line for line in lines if not line.startswith("Still working")]


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def start(tmp_path):
    """Starts Python processes, and ends those that are left."""
    processes = []

    def popen(*arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        options = {"stderr": subprocess.DEVNULL, "cwd": tmp_path, "text": True} | options
        processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, **options))
        return processes[-1]

    yield popen
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def interruptible():
    """Lets Ctrl-C reach the processes that a test starts, as it would from a terminal.

    A shell's background job ignores SIGINT, and its children inherit that. They cannot inherit a
    handler, so with one set here they start with the default.
    """
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_threads_give_the_same_file_and_use_one_core_each(small, tmp_path, monkeypatch):
    seen, search = set(), centre.search_families

    def watched(*arguments):
        seen.update([thread_count(), *(pool["num_threads"] for pool in threadpool_info())])
        return search(*arguments)

    monkeypatch.setattr(centre, "search_families", watched)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 4)
    with threadpool_limits(2), ThreadPoolExecutor(3) as executor:
        before = threadpool_info()
        small.run(tmp_path / "s.csv", executor=executor)
        assert threadpool_info() == before
    assert seen == {1} and (tmp_path / "s.csv").read_bytes() == small.data


def test_tasks_in_flight_are_bounded(small, inline, tmp_path):
    ahead = []
    options = {"concentration": 0, "centres": 50, "executor": inline, "workers": 2}
    small.run(tmp_path / "s.csv", progress=lambda n, _: ahead.append(inline.calls - n), **options)
    assert 2 <= max(ahead) <= 6 and inline.calls == 100


def test_a_broken_executor_gets_one_line(small, tmp_path):
    class Broken(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(BrokenExecutor())
            return future

    with pytest.raises(InputError, match="the workers died"):
        small.run(tmp_path / "s.csv", executor=Broken())


def test_a_client_of_old_dask_that_lost_its_scheduler_gets_one_line(small, tmp_path):
    class Closed(Executor):
        def submit(self, *_):
            raise Exception("Tried sending message after closing.  Status: closed")

    with pytest.raises(InputError, match=r"were lost\. Finished"):
        small.run(tmp_path / "s.csv", executor=Closed())


def test_local_workers_design_the_same_gates(cli):
    sf.save_register(THREE, "r.toml")
    command = "design r.toml --max-duration 60us --max-pulses 12 --effort 0.001 --json --target"
    rows = cli(*command.split(), "all", "--workers", 1).json
    assert len(rows) == 3 and rows == cli(*command.split(), "all").json
    assert "only with --target all" in cli(*command.split(), "C0", "--workers", 1).error
    assert "workers must be" in cli(*command.split(), "all", "--workers", 0).error


def test_a_dead_local_worker_loses_nothing(small, tmp_path):
    def kill_one(done, total):
        if done == 5:
            workers.extend(set(multiprocessing.active_children()) - before)
            psutil.Process(workers[0].pid).kill()

    workers, before = [], set(multiprocessing.active_children())
    small.run(tmp_path / "s.csv", workers=2, progress=kill_one)
    assert len(workers) == 2 and (tmp_path / "s.csv").read_bytes() == small.data
    assert set(multiprocessing.active_children()) <= before


def test_the_warm_up_leaves_workers_nothing_to_compile(start):
    script = """if True:
        from spinfilter.kernels.native.kernel import KERNELS
        from spinfilter.survey import centre, lattice, settings

        def compiled():
            return sum(len(kernel.entries) for kernel in KERNELS.values())

        limits = dict(max_duration=1e-3, max_pulses=128, min_spacing=1e-7, grid=1e-9)
        search = settings.Search(angle=1.5, effort=0.001, **limits)
        centre.warm_up(search)
        before = compiled()
        sample = lattice.draw_sample(0.04, concentration=5e-4, seed=1, centre=0, nuclear_t2_star=1)
        assert centre.survey_centre(sample, search) and compiled() == before > 0
    """
    assert start("-c", script).wait() == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX process groups")
def test_ctrl_c_ends_cleanly(small, start, interruptible, tmp_path):
    command = ["-m", "spinfilter", *small.command, "--centres", 1000, "--workers", 1, "-o", "s.csv"]
    client = start(*command, stderr=subprocess.PIPE, start_new_session=True)
    until(lambda: has_rows(tmp_path / "s.csv"))
    children = psutil.Process(client.pid).children()
    os.killpg(client.pid, signal.SIGINT)
    lines = last_words(client, 30)
    assert client.returncode == 130 and len(lines) == 1 and "to resume" in lines[0], lines
    until(lambda: not any(map(alive, children)), 10)


def test_a_plain_script_needs_no_guard_and_its_workers_end_with_it(start, tmp_path):
    (tmp_path / "script.py").write_text(
        "from spinfilter.survey.run import run_survey\n"
        "run_survey('s.csv', field=0.04, concentration=0, centres=10**6, seed=0, workers=1)\n"
    )
    client = start("script.py")
    until(lambda: has_rows(tmp_path / "s.csv"))
    children = psutil.Process(client.pid).children()
    client.kill()
    assert children
    until(lambda: not any(map(alive, children)), 10)


def test_a_cluster_gives_the_local_file_whatever_is_killed(small, start, tmp_path):
    distributed = pytest.importorskip("distributed")
    where = ["--scheduler-file", tmp_path / "scheduler.json"]
    scheduler = start("-m", "dask", "scheduler", *LOOPBACK, "--port", 0, *where)
    single = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
    workers = [start("-m", "dask", "worker", *LOOPBACK, *single, *where) for _ in range(2)]
    until(where[1].exists)
    with distributed.Client(scheduler_file=str(where[1]), set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        address = client.scheduler.address
        small.run(tmp_path / "own.csv", executor=client.get_executor())
    assert (tmp_path / "own.csv").read_bytes() == small.data
    limits = {"max_duration": 60e-6, "max_pulses": 12, "effort": 0.001}
    assert sf.design_all(THREE, scheduler=address, **limits) == sf.design_all(THREE, **limits)

    command = ["-m", "spinfilter", *small.command, "--scheduler", address]
    first = start(*command, "-o", "client.csv")
    until(lambda: has_rows(tmp_path / "client.csv"))
    first.kill()
    first.wait()
    assert len((tmp_path / "client.csv").read_bytes()) < len(small.data)
    small.run(tmp_path / "client.csv", scheduler=address)
    assert (tmp_path / "client.csv").read_bytes() == small.data

    def kill_worker(done, total):
        if done == 5:
            workers[0].kill()

    small.run(tmp_path / "worker.csv", scheduler=address, progress=kill_worker)
    assert workers[0].wait(5) and (tmp_path / "worker.csv").read_bytes() == small.data

    last = start(*command, "--centres", 1000, "-o", "lost.csv", stderr=subprocess.PIPE)
    until(lambda: has_rows(tmp_path / "lost.csv"))
    scheduler.kill()
    lines = last_words(last, 60)
    assert last.returncode == 1 and len(lines) == 1 and "lost. Finished" in lines[0], lines


def test_a_scheduler_that_cannot_be_used_gets_one_line(small, cli, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        command = [*small.command, "-o", "s.csv", "--scheduler"]
        assert f"no Dask scheduler answers at {address}" in cli(*command, address).error
        assert "not a scheduler's address" in cli(*command, f"tpc://{address}").error
        assert "has its own workers" in cli(*command, address, "--workers", 2).error
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install 'dask[distributed]'" in cli(*command, address).error
    assert not list(tmp_path.iterdir())
