"""Which gates a plan plays, in what order and with which echoes, by its estimated error."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

from spinfilter.control.advice import unrelated_axes
from spinfilter.control.circuits.estimate import Estimate
from spinfilter.control.circuits.library import Library, Need
from spinfilter.control.experiments.plan import Free, Idle, Look, Plan, Play, Step
from spinfilter.model.gate import Gate

# The most steps that all estimates together may go through, which takes some seconds.
_WORK = 1_500_000
# A change must gain more than the estimate leaves out, such as the wait before a further gate.
_LEAST_GAIN, _LEAST_ECHO_GAIN = 1e-5, 0.005

Group = tuple[tuple[str, ...], bool]


def schedule(plan: Plan, library: Library, estimate: Estimate) -> None:
    """Give each of the plan's steps its gate, and rearrange them in place."""
    scheduler = _Scheduler(plan, library, estimate)
    for _ in range(2):
        scheduler.choose()
        scheduler.reorder()
    scheduler.merge()
    scheduler.reorder()
    scheduler.echo()


class _Scheduler:
    def __init__(self, plan: Plan, library: Library, estimate: Estimate) -> None:
        self._plan, self._library, self._estimate = plan, library, estimate
        self._tries = _WORK // (2 * sum(map(len, plan.parts())))
        self._options = library.gates({_need(play) for play in plan.plays()})
        self._cost = math.inf

    def choose(self) -> None:
        """For each nucleus, the gates with which it is initialised, and those for all else."""
        for group in dict.fromkeys(map(_group, self._plan.plays())):
            plays = (play for play in self._plan.plays() if _group(play) == group)
            needs = list(dict.fromkeys(map(_need, plays)))
            every = itertools.product(*(self._options[need] for need in needs))
            choices = [dict(zip(needs, each, strict=True)) for each in every if self._agree(each)]
            # The plan has an estimate only once each of its steps has some gate.
            cost = self._at_usual_price if math.isinf(self._cost) else partial(self._with, group)
            self._give(group, min(choices, key=cost))
        self._cost = self._total()

    def reorder(self) -> None:
        """Gates on different nuclei commute while no pulse turns the electron."""
        for steps in self._plan.parts():
            for run in _runs(steps):
                before = math.inf
                while self._cost < before:
                    before = self._cost
                    for old, new in itertools.permutations(run, 2):
                        moved = [*steps]
                        moved.insert(new, moved.pop(old))
                        self._try(steps, moved)

    def merge(self) -> None:
        """Try one gate for two fresh nuclei of neighbouring frequencies, which need no wait."""
        steps, pairs = self._plan.steps, dict[Need, list[Play]]()
        for run in _runs(steps):
            fresh = filter(None, (_first_after_reset(steps, at) for at in run))
            slow = {p.gate.target: p for p in fresh if p.gate and self._library.is_slow(p.gate)}
            pairs |= {Need(ab): [slow[n] for n in ab] for ab in self._library.neighbours([*slow])}
        for need, gates in self._library.gates(pairs).items():
            (first, second), original = pairs[need], [*steps]
            later = [
                play.gate
                for play in self._plan.plays()
                if play.gate and play.role != "initialise" and {*play.axes} & {*need.targets}
                if play is not first and play is not second
            ]
            for gate, (stays, goes) in itertools.product(gates, [(first, second), (second, first)]):
                both = Play(first.axes | second.axes, gate=gate)
                if self._agree((gate, *later)):
                    self._try(steps, [both if s is stays else s for s in original if s is not goes])

    def echo(self) -> None:
        """Flip an idle nucleus with its own gate played twice, one echo at a time.

        A circuit with delays gets none, since it may be meant to show the dephasing.
        """
        if any(isinstance(s, Idle) and s.duration for steps in self._plan.parts() for s in steps):
            return
        plays = (play for play in self._plan.plays() if play.role != "initialise")
        gates = {(*play.axes,): play.gate for play in plays if play.conditional}
        echoes = [
            Play({names[0]: 0.0}, True, "echo", gate, 2)
            for names, gate in gates.items()
            if len(names) == 1
        ]
        for steps in self._plan.parts():
            while self._tries > 0:
                original, before = [*steps], self._cost
                self._cost -= _LEAST_ECHO_GAIN
                for at, echo in itertools.product(range(len(original)), echoes):
                    if isinstance(original[at], Play | Look) and _is_idle(original, at, echo):
                        self._try(steps, [*original[:at], echo, *original[at:]])
                if len(steps) == len(original):
                    self._cost = before
                    break

    def _try(self, steps: list[Step], changed: list[Step]) -> None:
        if self._tries > 0:
            before, steps[:] = [*steps], changed
            if (cost := self._total()) < self._cost - _LEAST_GAIN:
                self._cost = cost
            else:
                steps[:] = before

    def _total(self) -> float:
        self._tries -= 1
        return self._estimate.total(self._plan)

    def _with(self, group: Group, gates: dict[Need, Gate]) -> float:
        self._give(group, gates)
        return self._total()

    def _give(self, group: Group, gates: dict[Need, Gate]) -> None:
        for steps in self._plan.parts():
            for at, step in enumerate(steps):
                if isinstance(step, Play) and _group(step) == group:
                    steps[at] = step._replace(gate=gates[_need(step)])

    def _at_usual_price(self, gates: dict[Need, Gate]) -> float:
        price = self._library.price
        return sum(self._estimate.error(gate) + price * gate.duration for gate in gates.values())

    def _agree(self, gates: tuple[Gate, ...]) -> bool:
        """Whether their axes are known against one another, which the coil's direction decides."""
        return not unrelated_axes(self._library.register, gates)


def _need(play: Play) -> Need:
    return Need((*play.axes,), play.conditional)


def _group(play: Play) -> Group:
    """Gates of different groups need not agree in their axes, since a nucleus is freed between."""
    return (*play.axes,), play.role == "initialise"


def _runs(steps: list[Step]) -> Iterator[list[int]]:
    """The places of gates in a row that are all on different nuclei."""
    run, names = list[int](), set[str]()
    for at, step in enumerate([*steps, None]):
        own = {*step.axes} if isinstance(step, Play) else set()
        if not own or own & names:
            yield from [run] if len(run) > 1 else []
            run, names = [], set()
        run, names = run + [at] * bool(own), names | own


def _latest(steps: list[Step], names: set[str]) -> Step | None:
    """The last step that has to do with these nuclei."""
    for step in reversed(steps):
        if isinstance(step, Play) and names & {*step.axes}:
            return step
        if isinstance(step, Free) and step.name in names:
            return step
    return None


def _first_after_reset(steps: list[Step], at: int) -> Play | None:
    play = steps[at]
    if isinstance(play, Play) and play.conditional and play.role == "circuit":
        return play if isinstance(_latest(steps[:at], {*play.axes}), Free) else None
    return None


def _is_idle(steps: list[Step], at: int, echo: Play) -> bool:
    """Whether the echo's nucleus holds a phase here that the circuit's own gates gave it."""
    latest = _latest(steps[:at], {*echo.axes})
    return isinstance(latest, Play) and latest.role != "initialise"
