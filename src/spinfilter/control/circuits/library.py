"""The gates that circuits are made of: designed when they are needed, and kept in a folder."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from spinfilter.control.circuits.estimate import LEAST_PRICE
from spinfilter.control.design import finish_best, make_task, search
from spinfilter.control.families import FAMILIES
from spinfilter.control.task import Progress, Task
from spinfilter.evolve.outcomes import dephasing_rates
from spinfilter.evolve.resonances import qubit_levels
from spinfilter.files.gate_folder import GateFolder
from spinfilter.files.text import PathLike
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register
from spinfilter.model.setup import Setup, SetupInUse
from spinfilter.model.tally import tallied
from spinfilter.reduce import reduce
from spinfilter.threads import parallel_map

# About how long a qubit idles between its gates in a circuit, s. It sets the price of time.
# One that this would cost more than the second figure must be given less time to idle.
_USUAL_IDLE, _MOST_DEPHASED = 2e-3, 0.1
# A gate whose time costs less than this is not worth a search for a quicker one.
_SLOW = 0.003
# π pulses turn a nucleus far more slowly unconditionally than conditionally.
_PULSES = {True: 128, False: 256}
_RANKING_EFFORT, _MOST_RANKED, _GATES_A_QUBIT = 0.03, 30, 4


class Need(NamedTuple):
    """A rotation of these nuclei by 90°."""

    targets: tuple[str, ...]
    conditional: bool = True


class Library:
    """For one register and setup.

    Attributes:
        rates: For each nucleus that can be a qubit, its error after idling for t over t², 1/s².
        nuclei: The circuit's, which every gate must keep.
    """

    def __init__(
        self,
        register: Register,
        setup: Setup,
        folder: PathLike | None,
        effort: float,
        max_duration: float,
        progress: Progress | None,
    ) -> None:
        self.register, self._setup, self._path = register, setup, folder
        # A carrier's phase sets each gate's axis, and that is as if the coil had turned. So a gate
        # has to work for any direction of the coil, even if the register states it.
        self._aimless = replace(
            register, spins=[replace(s, rf_azimuth=None) for s in register.spins]
        )
        self._folder = GateFolder(folder, self._aimless, setup, max_duration)
        self._effort, self._max_duration, self._progress = effort, max_duration, progress
        system = reduce(register, SetupInUse())
        each = enumerate(zip(register.names, dephasing_rates(system).tolist(), strict=True))
        self.rates: dict[str, float] = {
            name: rate for at, (name, rate) in each if len(qubit_levels(system, at)) == 2
        }
        self.nuclei: list[str] = []

    def on(self, register: Register) -> "Library":
        """For another register, and gates that need keep no spin."""
        return Library(register, self._setup, self._path, self._effort, self._max_duration, None)

    @property
    def price(self) -> float:
        """What a second of a gate costs the other qubits, of which about half hold a phase."""
        rates = [self.rates[name] for name in self.nuclei]
        return LEAST_PRICE + sum(min(r * _USUAL_IDLE, math.sqrt(r * _MOST_DEPHASED)) for r in rates)

    def is_slow(self, gate: Gate) -> bool:
        """Whether its duration is a notable part of what it costs a circuit."""
        return len(self.nuclei) > len(gate.targets) and self.price * gate.duration > _SLOW

    def neighbours(self, names: list[str]) -> Iterator[tuple[str, str]]:
        """Those of these nuclei in pairs that are each other's nearest in frequency."""
        lines = {name: self.register.dressed(name).frequency for name in names}
        for pair in itertools.combinations(sorted(lines), 2):
            apart = sorted(abs(lines[a] - lines[b]) for a in pair for b in lines.keys() - {*pair})
            if abs(lines[pair[0]] - lines[pair[1]]) < min(apart, default=math.inf):
                yield pair

    def ranked(self) -> list[str]:
        """The nuclei that can be qubits, the best first, by a brief search for each one's gate."""
        spins = (s for s in self.register.spins if not (s.doubtful or s.spectator))
        names = [spin.name for spin in spins if spin.name in self.rates]
        names.sort(key=lambda name: -self.register.dressed(name).coupling)
        if (stored := self._folder.ranking()) and {*stored} <= {*names}:
            return stored

        def cost(name: str) -> float:
            try:
                found = search(self._task(Need((name,)), (), LEAST_PRICE, _RANKING_EFFORT))
            except InputError:
                return math.inf
            error = 1 - max(each.score for each in found.values())
            return _GATES_A_QUBIT * error + self.rates[name] * _USUAL_IDLE**2

        names = names[:_MOST_RANKED]
        costs = dict(
            zip(names, tallied("nuclei", parallel_map(cost, names), len(names)), strict=True)
        )
        ranking = sorted((n for n in names if math.isfinite(costs[n])), key=costs.__getitem__)
        self._folder.keep_ranking(ranking)
        return ranking

    def gates(self, needs: Iterable[Need]) -> dict[Need, list[Gate]]:
        """For each need, the best gates with and without the coil, and quick ones if time matters.

        A gate on several nuclei is only for saving time, so it gets the quick search alone.
        """
        found: dict[Need, list[Gate]] = {need: [] for need in sorted(needs)}
        self._add(found, [need for need in found if len(need.targets) == 1], quick=False)
        slow = [n for n, own in found.items() if not own or self.is_slow(max(own, key=_score))]
        self._add(found, slow, quick=True)
        return found

    def _add(self, found: dict[Need, list[Gate]], needs: list[Need], *, quick: bool) -> None:
        def obtain(need: Need) -> list[Gate]:
            keep = tuple(name for name in self.nuclei if name not in need.targets)
            kind = ("conditional" if need.conditional else "unconditional") + "-quick" * quick
            if stored := self._folder.gates(need.targets, kind, keep, self._effort):
                return stored
            price = self.price if quick else LEAST_PRICE
            gates = self._design(self._task(need, keep, price, self._effort))
            self._folder.keep(gates, kind, self._effort)
            return gates

        # A lone search shares the cores by itself.
        each = parallel_map(obtain, needs) if len(needs) > 1 else map(obtain, needs)
        for done, gates in enumerate(tallied("gates", each, len(needs))):
            found[needs[done]] += gates
            if self._progress:
                self._progress(done + 1, len(needs))

    def _task(self, need: Need, keep: tuple[str, ...], price: float, effort: float) -> Task:
        task = make_task(
            self._aimless,
            need.targets,
            math.pi / 2,
            conditional=need.conditional,
            keep=keep,
            setup=self._setup,
            effort=effort,
            max_duration=self._max_duration,
            max_pulses=_PULSES[need.conditional or bool(self._setup.max_rabi)],
        )
        return replace(task, time_price=price)

    def _design(self, task: Task) -> list[Gate]:
        found = search(task)
        kinds = itertools.groupby(found.items(), lambda item: FAMILIES[item[0]].driven)
        return [finish_best(task, dict(own)) for _, own in kinds]


def _score(gate: Gate) -> float:
    return gate.score
