"""What to measure after a fit, as commands."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from spinfilter.infer.plan.advice import POOR_CONTRAST
from spinfilter.infer.plan.plan import Plan, plan
from spinfilter.infer.plan.words import sweep_options
from spinfilter.infer.spins.result import Fit, FittedSpin
from spinfilter.model.errors import InputError
from spinfilter.model.setup import NO_SETUP, Setup
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import Section

_HEADING = "The next measurement"
_MOST_TRIED = 4


class Given(NamedTuple):
    """What a fit's command was given, for the next command to name.

    Attributes:
        register: Where it was saved.
        rounds: The files of the planned rounds and their counts.
        lab: What `setup` holds, with any flags.
    """

    register: Path | None = None
    setup: Path | None = None
    rounds: tuple[Path, ...] = ()
    lab: Setup = NO_SETUP


def next_measurement(fit: Fit, given: Given) -> Iterator[Section]:
    """A round of planned sequences, and the one sweep that tests the least certain spin."""
    if fit.cause:
        yield Section(_HEADING, "None yet. Mend what the warnings name, and fit these data again.")
        return
    register, setup = given.register or "centre.toml", given.setup or "lab.toml"
    needs = [] if given.register else [f"Save this fit's register as {register} first."]
    if not (given.setup and given.lab.readout and given.lab.readout.photons):
        needs.append(f"It needs your π pulse and the photons of your readout in {setup}.")
    yield Section(
        _HEADING,
        " ".join(["This plans the sequences that teach most in 20 minutes of lab time.", *needs]),
        command=_line("plan", register, *given.rounds, "--setup", setup)
        + " --budget 20min --to table -o "
        + _unused("round", ".csv", ".json"),
    )
    if found := _best_sweep(fit, given.lab):
        yield _sweep(*found, given)


def _best_sweep(fit: Fit, lab: Setup) -> tuple[FittedSpin, Plan] | None:
    """For a doubtful spin that may well be there, or else for the one with the widest error."""
    free = [s for s in fit.spins if s.verdict != "held" and s.name in fit.register.names]
    free.sort(key=lambda s: (s.confident, -(s.a_perp_error if s.confident else s.probability)))
    tried = []
    for spin in free[:_MOST_TRIED]:
        with suppress(InputError):  # No sweep within the limits shows this spin.
            tried.append((spin, found := plan(fit.register, spin.name, setup=lab)))
            if found.contrast >= POOR_CONTRAST:
                break
    return max(tried, key=lambda pair: pair[1].contrast, default=None)


def _sweep(spin: FittedSpin, found: Plan, given: Given) -> Section:
    why = "sharpens" if spin.confident else "tests the doubtful"
    first, last = (format_quantity(time, "time", 5) for time in found.half_spacing[[0, -1]])
    text = (
        f"Or measure the one sweep that {why} {spin.name}: {found.pulses} pulses, at half spacings"
        f" from {first} to {last}. This writes its pulses; choose your generator with --to."
    )
    flags: list[object] = ["--setup", given.setup] if given.setup else []
    if pulse := given.lab.pulse:  # A flag may have stood in for the setup's.
        flags += ["--pulse-width", f"{pulse.width * 1e9:.9g}ns", "--pulse-shape", pulse.shape]
    else:
        flags += ["--pulse-width", "40ns"]
        text += " Put in the width of your own π pulse."
    export = _line("export", *sweep_options(found).split(), *flags)
    command = f"{export} --to table -o {_unused('sweep', '.csv')}"
    return Section("", " ".join([text, *found.warnings]), command=command)


def _line(*words: object) -> str:
    """A path that starts with a dash must not pass for an option."""
    each = (f"./{w}" if isinstance(w, Path) and str(w)[0] == "-" else str(w) for w in words)
    return shlex.join(["spinfilter", *each])


def _unused(stem: str, *endings: str) -> str:
    """A name that replaces no file in the working folder."""
    number = 1
    while any(Path(f"{stem}{number}{ending}").exists() for ending in endings):
        number += 1
    return f"{stem}{number}{endings[0]}"
