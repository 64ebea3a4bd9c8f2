"""How long a fit's page takes to open and to zoom in Chromium, for a short and a long trace.

    python benchmarks/pages.py

Each trace is a noisy spectrum of the example centre with 27 spins. A zoom is timed until the
browser has drawn its next frame, as the median of ten that range from the whole sweep to 2 % of it.
"""

import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from timing import ROOT

import spinfilter as sf

QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
ZOOM = """async (end) => {
    const start = performance.now();
    await Plotly.relayout(document.querySelector(".js-plotly-plot"), {"xaxis.range": [1, end]});
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return (performance.now() - start) / 1000;
}"""


def measure(browser, points, path):
    times = np.linspace(1e-6, 50e-6, points)
    signal = sf.spectrum(ROOT / "examples" / "delft27.toml", pulses=32, half_spacing=times)
    trace = sf.Trace(times, np.random.default_rng(0).normal(signal, 0.05), pulses=32)
    sf.page(sf.fit(trace, field="403 G")).save(path)
    tab, start = browser.new_page(offline=True), time.perf_counter()
    tab.goto(path.as_uri())
    tab.wait_for_selector("body.drawn")
    opened = time.perf_counter() - start
    zooms = [tab.evaluate(ZOOM, end) for end in np.geomspace(2, 50, 10).tolist()]
    return path.stat().st_size / 1e6, opened, np.median(zooms), max(zooms)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.SpinfilterWarning)
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET.split()
        )
        rows = {f"{n:,}": measure(browser, n, Path(folder, f"{n}.html")) for n in (5000, 50_000)}
    rows["ratio"] = np.divide(rows["50,000"], rows["5,000"])
    print("| Points | MB | Opens (s) | Zoom (s) | Slowest zoom (s) |\n|---|---|---|---|---|")
    for name, row in rows.items():
        print("", name, *(f"{value:.2f}" for value in row), "", sep=" | ")
