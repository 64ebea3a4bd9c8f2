"""What to measure after a fit, as commands."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from spinfilter.infer.plan.plan import plan
from spinfilter.infer.plan.words import sweep_options
from spinfilter.infer.spins.result import Fit
from spinfilter.infer.spins.tables import spin_row
from spinfilter.model.errors import InputError
from spinfilter.model.setup import NO_SETUP, Setup
from spinfilter.model.units import format_quantity
from spinfilter.plots.chart import Section

_HEADING = "The next measurement"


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
        yield Section(_HEADING, f"None yet. First fit these data as if {fit.cause}.")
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
    yield from _sweep(fit, given)


def _sweep(fit: Fit, given: Given) -> Iterator[Section]:
    free = [s for s in fit.spins if s.verdict != "held" and s.name in fit.register.names]
    if not free:
        return
    # A doubtful spin that may well be there is worth more than one that is hardly there.
    doubtful = [spin for spin in free if not spin.confident]
    spin = max(doubtful or free, key=lambda s: s.probability if doubtful else s.a_perp_error)
    why = f"is in doubt ({spin_row(spin)[-1]})" if doubtful else "has the widest error"
    # A spin may have no dip of its own, and then the round above is the advice.
    with suppress(InputError):
        found = plan(fit.register, spin.name, setup=given.lab)
        first, last = (format_quantity(t, "time", 5) for t in found.half_spacing[[0, -1]])
        text = (
            f"Or measure one sweep. {spin.name} {why}. It stands out most with {found.pulses}"
            f" pulses, at half spacings from {first} to {last}, with a contrast of"
            f" {found.contrast:.2f}. This writes those pulses; choose your generator with --to."
        )
        flags = ["--setup", given.setup] if given.setup else []
        if not (given.setup and given.lab.pulse):
            width = given.lab.pulse.width * 1e9 if given.lab.pulse else 40
            flags += ["--pulse-width", f"{width:g}ns"]
            text += "" if given.lab.pulse else " Put in the width of your own π pulse."
        export = _line("export", *sweep_options(found).split(), *flags)
        command = f"{export} --to table -o {_unused('sweep', '.csv')}"
        yield Section("", " ".join([text, *found.warnings]), command=command)


def _line(*words: object) -> str:
    return shlex.join(["spinfilter", *map(str, words)])


def _unused(stem: str, *endings: str) -> str:
    """A name that replaces no file in the working folder."""
    number = 1
    while any(Path(f"{stem}{number}{ending}").exists() for ending in endings):
        number += 1
    return f"{stem}{number}{endings[0]}"
