import tracemalloc
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.signal import find_peaks

from spinfilter import spectrum
from spinfilter.evolve.resonances import find_resonances
from spinfilter.files.register import save_register
from spinfilter.infer.spectrum import explain_sweep
from spinfilter.model.centres import NITROGEN
from spinfilter.model.decoupling import ramsey
from spinfilter.model.electron import usual_electron
from spinfilter.model.errors import InputError, SpinfilterWarning
from spinfilter.model.noise import Bath, Noise, WhiteNoise
from spinfilter.model.phases import with_phases
from spinfilter.model.pulse import Pulse
from spinfilter.model.register import Register, Spin
from spinfilter.model.sequence import alternating, cpmg
from spinfilter.plots.picture import picture
from spinfilter.plots.spectrum import spectrum_chart

# The paper's model at A/ω = 0.05, whose resonance lies at a half spacing of 250 ns.
PAPER = Register(0.1, "-1,+1", (Spin("a", 0, 50e3, gamma=1e7),))
SWEEP = "--pulses", 32, "--half-spacing", "1us:20us:2000"


def table(path):
    lines = [line for line in path.read_text("utf-8").splitlines() if not line.startswith("#")]
    return lines[0].split(","), np.loadtxt(lines[1:], delimiter=",", ndmin=2).T


@pytest.mark.parametrize(
    ("sequence", "expected"),
    [
        (cpmg(24, 1e-6), -0.73709),
        (cpmg(48, 1e-6), 0.08731),
        (alternating(24, 2, half_spacing=1e-6), -0.96313),
        (alternating(12, 4, half_spacing=1e-6), -0.99241),
    ],
)
def test_the_papers_sensing_values(sequence, expected):
    assert spectrum(PAPER, sequence, half_spacing=250e-9) == pytest.approx(expected, abs=1e-5)


def test_every_way_to_give_a_sweep_agrees(delft):
    times = np.linspace(1e-6, 9e-6, 12).reshape(3, 4)
    found = spectrum(delft, pulses=7, half_spacing=times)
    assert found.shape == (3, 4) and np.ptp(found) > 0.1
    assert (found == spectrum(delft, pulses=7, spacing=2 * times)).all()
    assert np.allclose(found, spectrum(delft, cpmg(7, 1.0), scale=times))
    assert found[0, 0] == pytest.approx(spectrum(delft, cpmg(7, 1e-6)))
    assert spectrum(delft, pulses=7, half_spacing=[]).shape == (0,)


def test_spacing_and_half_spacing_give_the_same_real_pulses():
    real = {"pulses": 8, "phases": "xy8", "pulse": Pulse(20e-9)}
    found = spectrum(PAPER, half_spacing=250e-9, **real)
    assert found == spectrum(PAPER, spacing=500e-9, **real)
    assert 1e-5 < abs(found - spectrum(PAPER, pulses=8, spacing=500e-9)) < 1e-2


def test_ramsey_beats_at_the_parallel_coupling():
    times = np.linspace(0, 30e-6, 7)
    found = spectrum(Register(0.04, spins=(Spin("a", 50e3, 0),)), ramsey(1.0), scale=times)
    assert found == pytest.approx(np.cos(np.pi * 50e3 * times))


@pytest.mark.parametrize("pulse", [None, Pulse(20e-9)])
def test_white_noise_multiplies_the_signal(pulse):
    times, noisy = (
        np.linspace(1e-7, 3e-7, 9),
        replace(PAPER, noise=Noise(control=[WhiteNoise(5e3)])),
    )
    found, quiet = (spectrum(r, pulses=16, half_spacing=times, pulse=pulse) for r in (noisy, PAPER))
    assert found == pytest.approx(quiet * np.exp(-(np.pi**2) * 5e3 * 32 * times))


def test_the_bath_acts_like_the_many_weak_spins_it_stands_for():
    a_par = np.random.default_rng(1).normal(0, 1.5e3, 4000)
    listed = Register(0.04, spins=[Spin(str(i), a, 15e3 / 4000**0.5) for i, a in enumerate(a_par)])
    bath, times = Register(0.04, bath=Bath(15e3, 1.5e3)), np.linspace(5.1e-6, 5.4e-6, 40)
    found, expected = (spectrum(r, pulses=64, half_spacing=times) for r in (bath, listed))
    assert found == pytest.approx(expected, abs=0.02) and found.min() < 0.5
    assert [dip.spins for dip in explain_sweep(bath, cpmg(64, 1.0), times).dips] == [("bath",)]


def test_a_long_sweep_makes_no_large_temporaries(delft):
    times = np.linspace(1e-6, 20e-6, 100_000)
    spectrum(delft, pulses=32, half_spacing=times[:2])
    tracemalloc.start()
    spectrum(delft, pulses=32, half_spacing=times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * times.nbytes


def test_approximations_out_of_range_are_announced(delft):
    with pytest.warns(SpinfilterWarning, match="approximate"):
        spectrum(delft, pulses=32, half_spacing=[2e-6, 3e-6], pulse=Pulse(2e-7, detuning=2e6))
    with pytest.warns(SpinfilterWarning, match="nuclear T2"):
        spectrum(replace(delft, noise=Noise(nuclear_t2_star=1e-3)), pulses=64, half_spacing=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"half_spacing": 1e-6}, "either pulses"),
        ({"pulses": 8}, "either half_spacing or spacing"),
        ({"pulses": 8, "half_spacing": 1e-6, "spacing": 2e-6}, "not both"),
        ({"pulses": 8, "half_spacing": [1e-6, np.nan]}, "NaN"),
        ({"pulses": 8, "spacing": -1e-6}, "negative"),
        ({"pulses": 8.0, "spacing": 1e-6}, "whole number"),
        ({"pulses": 10**9, "spacing": 1e-6}, "whole number"),
        ({"pulses": 8, "spacing": 1e9}, "past the limit"),
        ({"pulses": 8, "spacing": np.broadcast_to(1e-6, 10**11)}, "number of points"),
        ({"pulses": 8, "spacing": 1e-6, "pulse": 40e-9}, "must be a Pulse"),
        ({"sequence": 8, "spacing": 1e-6}, "must be a Sequence"),
        ({"sequence": ramsey(1e-6), "spacing": 1e-6}, "give scale"),
        (
            {"pulses": 99_999, "spacing": np.full(10**5, 1e-6), "phases": "random-xy8"}
            | {"pulse": Pulse(4e-8)},
            "minutes",
        ),
    ],
)
def test_bad_input(delft, arguments, message):
    with pytest.raises(InputError, match=message):
        spectrum(delft, **arguments)


def test_dips_are_named_at_their_resonances(delft):
    sweep = explain_sweep(delft, cpmg(34, 1.0), np.linspace(4.8e-6, 6.7e-6, 3000))
    places = {(dip.spins[0], dip.order): dip.half_spacing for dip in sweep.dips}
    assert len(places) == len(sweep.dips) and not sweep.warnings
    # The half spacings of the Delft lab's own gates.
    assert [places["C18", 4], places["C19", 5]] == pytest.approx([4.994e-6, 6.544e-6], abs=3e-9)
    assert not {"C24", "C25"} & {name for dip in sweep.dips for name in dip.spins}


def test_ripples_on_a_collapsed_signal_are_not_dips():
    spins = [Spin(str(i), 500.0 * i, 60e3) for i in range(60)]
    sweep = explain_sweep(
        Register(0.04, spins=spins), cpmg(32, 1.0), np.linspace(1.69e-6, 1.73e-6, 99)
    )
    assert abs(sweep.coherence).max() < 1e-3 and np.diff(np.sign(np.diff(sweep.coherence))).any()
    assert not sweep.dips


def test_a_false_harmonic_is_named_after_its_spin():
    sequence, times = with_phases(cpmg(96, 1.0), "xy8"), np.linspace(120e-9, 130e-9, 99)
    assert not explain_sweep(PAPER, sequence, times).dips
    (dip,) = explain_sweep(PAPER, sequence, times, pulse=Pulse(100e-9)).dips
    assert dip.spins == ("a",) and dip.half_spacing == pytest.approx(125e-9, abs=1e-9)


def test_labels_do_not_hide_each_other(delft):
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.text import Text

    figure = picture(
        spectrum_chart(explain_sweep(delft, cpmg(64, 1.0), np.linspace(6e-6, 9e-6, 1500)))
    )
    FigureCanvasAgg(figure).draw()
    labels = [text for axes in figure.axes for text in axes.texts if text.get_text()]
    boxes = [Text.get_window_extent(label) for label in labels]
    assert len(boxes) > 25 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_command_writes_the_table(cli, delft, delft_file, tmp_path):
    run = cli("spectrum", delft_file, *SWEEP, "-o", "s.csv")
    header, (times, signal) = table(tmp_path / "s.csv")
    assert header == ["half_spacing_s", "coherence"] and "C18" in run.out
    assert (times == np.linspace(1e-6, 20e-6, 2000)).all()
    assert signal == pytest.approx(spectrum(delft, pulses=32, half_spacing=times), abs=1e-11)


def test_command_takes_real_pulses(cli, delft, delft_file):
    options = "--spacing 2us:4us:5 --phases random-xy8 --seed 4 --pulse-width 40ns --json"
    errors = "--pulse-shape hermite --detuning 1MHz --amplitude-error 1%"
    found = cli("spectrum", delft_file, "--pulses", 16, *options.split(), *errors.split()).json
    real = {"pulse": Pulse(40e-9, shape="hermite", detuning=1e6, amplitude_error=0.01), "seed": 4}
    times = np.linspace(1e-6, 2e-6, 5)
    expected = spectrum(delft, pulses=16, half_spacing=times, phases="random-xy8", **real)
    assert found["coherence"] == pytest.approx(expected, abs=1e-10)
    assert "step over a dip" in found["warnings"][0]


def test_command_sets_the_filter_beside_the_exact_signal(cli, tmp_path):
    save_register(replace(PAPER, spins=[replace(PAPER.spins[0], name="$\\x$")]), "r.toml")
    options = "--sequence alternating --pulses 48 --half-spacing 200ns:300ns:201 --filter"
    run = cli("spectrum", "r.toml", *options.split(), "-o", "s.csv", "--plot", "s.svg")
    header, columns = table(tmp_path / "s.csv")
    assert header[2:] == ["filter", "gaussian", "filter_error"] and "estimate" in run.out
    angle = 2 * np.pi * 50e3 * 24e-6 * np.sqrt(2) / np.pi
    expected = [-0.96313, np.cos(angle), np.exp(-(angle**2) / 2)]
    assert columns[1:4, 100] == pytest.approx(expected, abs=1e-5)
    assert (tmp_path / "s.svg").stat().st_size


def test_command_sweeps_a_duration(cli, delft_file, tmp_path):
    cli("spectrum", delft_file, "--sequence", "ramsey", "--duration", "0:9us:30", "-o", "s.csv")
    header, (_, signal) = table(tmp_path / "s.csv")
    assert header == ["duration_s", "coherence"] and signal[0] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pulses 8 --spacing 20ns --pulse-width 50ns", "the least spacing is 50 ns"),
        ("--pulses 8 --half-spacing 1:2:3", "no unit"),
        ("--pulses 8 --half-spacing 1us:2us:999999999", "number of points"),
        ("--pulses 8 --half-spacing 1us --phases xy9", "choose from"),
        ("--pulses 8 --half-spacing 1us --seed 1", "random-xy8"),
        ("--pulses 8 --half-spacing 1us --detuning 1MHz", "--pulse-width"),
    ],
)
def test_command_refuses_in_one_line(cli, delft_file, tmp_path, options, message):
    assert message in cli("spectrum", delft_file, *options.split(), "-o", "s.csv").error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("control", "a_par"), [("0,+1", 700e3), ("0,-1", 700e3), ("0,-1", 30e3)])
def test_dips_have_the_orders_of_the_resonances(control, a_par):
    register = Register(0.0403, control, [Spin("a", a_par, 30e3)])
    places, _ = find_resonances(register.vectors[0], np.arange(4))
    sweep = explain_sweep(register, cpmg(32, 1.0), np.linspace(1e-7, 1.05 * places[-1], 20_000))
    assert len(sweep.dips) >= 2
    for dip in sweep.dips:
        assert dip.order == abs(places - dip.half_spacing).argmin()


def test_every_dip_is_named_in_the_plot(delft):
    sweep = explain_sweep(delft, cpmg(64, 1.0), np.linspace(1e-6, 25e-6, 12_000))
    figure = picture(spectrum_chart(sweep))
    labels = [text for axes in figure.axes for text in axes.texts if text.get_text()]
    assert len(labels) >= len(sweep.dips + sweep.side_dips) > 4 * 48
    deep = find_peaks(-sweep.coherence, height=-0.5, prominence=0.1)[0]
    assert set(sweep.half_spacing[deep]) <= {d.half_spacing for d in sweep.dips + sweep.side_dips}


def test_a_tilted_field_gives_the_nitrogens_dips():
    spins = Spin("N", 3.03e6, 0, isotope="15N"), Spin("C", 3e4, 3e4)
    aligned, times = Register(0.03, spins=spins), np.linspace(1e-7, 6e-7, 800)
    tilted, sequence = replace(aligned, field_tilt=0.05), cpmg(16, 1.0)
    sweep = explain_sweep(tilted, sequence, times)
    whole = replace(tilted, spins=[NITROGEN["15N"]], electron=usual_electron("0,-1"))
    own = spectrum(whole, sequence, scale=times)
    others = spectrum(aligned, sequence, scale=times)
    assert sweep.coherence == pytest.approx(own * others, abs=1e-9) and own.min() < 0
    assert [dip.order for dip in sweep.dips if dip.spins == ("N",)] == [0, 1]
    real = spectrum(tilted, with_phases(sequence, "xy8"), scale=times, pulse=Pulse(1e-9))
    assert real == pytest.approx(sweep.coherence, abs=0.01)
    with pytest.warns(SpinfilterWarning, match="nitrogen, which is not listed"):
        spectrum(tilted.only(["C"]), sequence, scale=times)
