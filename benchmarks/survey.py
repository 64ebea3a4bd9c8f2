"""A survey's time for each centre, its gain from a second worker, and its memory for many centres.

Name `cost`, `speed` or `memory` to run only that part; `--quick` only checks that it runs. `cost`
needs the repository's history, and `speed` two idle cores.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import Client
from timing import ROOT, report, source_at

from spinfilter.survey.run import run_survey

# As docs/survey.md starts a cluster.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"

QUICK = "--quick" in sys.argv
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# The default search at 0.2 %, where a centre has about ten candidates.
SPEED = {"field": 0.0403, "concentration": 0.002, "seed": 1, "centres": 2 if QUICK else 24}
# Tight limits make a centre quick, so that there can be thousands.
MEMORY = "--field 403G --concentration 0.1% --max-pulses 8 --max-duration 40us --effort 0.001"
FEW = 5 if QUICK else 200
# Its model has no couplings between nuclei and no kept spins.
BEFORE = "07ee4e7"
# For either version: the candidates and the CPU time of each centre whose number it is sent.
CENTRES = """
import math, sys, time
from spinfilter.survey import centre, lattice, settings

limits = dict(max_duration=1e-3, max_pulses=128, min_spacing=1e-7, grid=1e-9)
search = settings.Search(angle=math.pi / 2, effort=0.02, **limits)
crystal = dict(concentration=0.002, seed=1, nuclear_t2_star=0.01)
for line in sys.stdin:
    start = time.process_time()
    rows = centre.survey_centre(lattice.draw_sample(0.0403, centre=int(line), **crystal), search)
    print(len(rows), time.process_time() - start, flush=True)
"""


def cost(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command, count = [sys.executable, "-c", CENTRES], 1 if QUICK else 8
    sources = source_at(BEFORE, folder), str(ROOT / "src")
    then, now = (os.environ | {"PYTHONPATH": source} for source in sources)

    def centre(process, number):
        print(number, file=process.stdin, flush=True)
        return [float(word) for word in process.stdout.readline().split()]

    with (
        subprocess.Popen(command, env=then, **pipes) as old,
        subprocess.Popen(command, env=now, **pipes) as new,
    ):
        # In turn, so that both meet the same load. The first centre only compiles.
        _, *pairs = [(centre(old, n), centre(new, n)) for n in (count, *range(count))]
    (spins_then, before), (spins, after) = np.mean(pairs, axis=0)
    report("difference in the number of candidates", abs(spins - spins_then), at_most=0)
    label = f"a centre of {spins:.1f} candidates, {after:.2f} s against {before:.2f} s at {BEFORE}"
    report(label, after / before, at_most=1)


@contextmanager
def cluster(folder, workers):
    """A scheduler and single-threaded workers on loopback: its address, and their processes."""
    file = Path(tempfile.mkdtemp(dir=folder)) / "scheduler.json"
    single = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
    with ExitStack() as stack:
        processes = []
        for role in [["scheduler", "--port", "0"]] + [single] * workers:
            command = [sys.executable, "-m", "dask", *role, *LOOPBACK, "--scheduler-file", file]
            processes.append(stack.enter_context(psutil.Popen(command, stderr=subprocess.DEVNULL)))
            stack.callback(processes[-1].kill)
        with Client(scheduler_file=str(file), set_as_default=False, timeout=60) as client:
            client.wait_for_workers(workers, timeout=60)
            address = client.scheduler.address
        yield address, processes


def timed(path, **options):
    start = time.perf_counter()
    run_survey(path, **SPEED | options)
    return time.perf_counter() - start


def speed(folder):
    seconds = {}
    for workers in (1, 2):
        with cluster(folder, workers) as (address, _):
            # The workers' imports are not part of the figure.
            timed(folder / f"warm{workers}.csv", scheduler=address, centres=workers * 2)
            seconds["Dask", workers] = timed(folder / f"rows-dask{workers}.csv", scheduler=address)
        seconds["local", workers] = timed(folder / f"rows-local{workers}.csv", workers=workers)
    for kind in ("Dask", "local"):
        one, two = seconds[kind, 1], seconds[kind, 2]
        report(
            f"{kind}: two workers against one, {two:.0f} s and {one:.0f} s", one / two, at_least=1.7
        )
    files = {path.read_bytes() for path in folder.glob("rows-*.csv")}
    report("different files among these four runs", len(files), at_most=1)


def peak_memory(path, centres, options, others=()):
    """The most that the command, and its workers and scheduler, hold: each in MB."""
    command = [sys.executable, "-m", "spinfilter", "survey", *MEMORY.split(), *options]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    client = psutil.Popen([*command, "--centres", str(centres), "-o", path], **quiet)
    own = rest = 0
    while client.poll() is None:
        with suppress(psutil.NoSuchProcess):
            own = max(own, client.memory_info().rss)
            rest = max(rest, sum(p.memory_info().rss for p in [*client.children(), *others]))
        time.sleep(0.1)
    if client.returncode:
        raise SystemExit(f"the survey failed: {client.args}")
    return own / 1e6, rest / 1e6


def memory(folder):
    def compare(kind, *arguments):
        few, many = (peak_memory(folder / f"{kind}{n}.csv", n, *arguments) for n in (FEW, 10 * FEW))
        for part, small, large in zip(("client", "other processes"), few, many, strict=True):
            label = (
                f"{kind}, {part}: {large:.0f} MB for {10 * FEW} centres, {small:.0f} MB for {FEW}"
            )
            report(label, large / small, at_most=1.1)

    compare("local", ["--workers", "2"])
    with cluster(folder, 2) as (address, processes):
        compare("Dask", ["--scheduler", address], processes)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (cost, speed, memory):
            if part.__name__ in sys.argv or not {"cost", "speed", "memory"} & set(sys.argv):
                part(Path(scratch))
