"""A folder of gate files for circuits, with a subfolder for each register, setup and release."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from spinfilter.files.gate import load_gate, save_gate
from spinfilter.files.output import write_text, writing
from spinfilter.files.register import register_to_table
from spinfilter.files.setup import setup_to_table
from spinfilter.files.text import PathLike, read_bytes
from spinfilter.model.errors import InputError
from spinfilter.model.gate import Gate
from spinfilter.model.register import Register
from spinfilter.model.setup import Setup
from spinfilter.model.version import VERSION

_RANKING = "ranking.json"
_DETAILS = re.compile(r"effort([\d.e+-]+)_([0-9a-f]+)_(\d)of(\d)\.json")


class GateFolder:
    """The gates for one register, setup and limit on their duration. No path keeps none."""

    def __init__(
        self, path: PathLike | None, register: Register, setup: Setup, max_duration: float
    ) -> None:
        self._max_duration, self._key = max_duration, _key(register, setup, max_duration)
        self._path = None if path is None else Path(path) / self._key
        if self._path:
            with writing(path or ""):
                self._path.mkdir(parents=True, exist_ok=True)

    def gates(
        self, targets: tuple[str, ...], kind: str, keep: tuple[str, ...], effort: float
    ) -> list[Gate]:
        """Those of the best search so far that had this effort and kept these spins, at least."""
        stem, searches = _stem(targets, kind), dict[tuple[float, str, int], list[Gate]]()
        for path in sorted(self._path.glob(f"{stem}*") if self._path else ()):
            # A file that is damaged or was put there by hand is passed over.
            with suppress(InputError, ValueError):
                if (details := _DETAILS.fullmatch(path.name.removeprefix(stem))) is None:
                    continue
                gate, search = load_gate(path), (float(details[1]), details[2], int(details[4]))
                if search[0] >= effort and self._suits(gate, targets, kind, keep):
                    searches.setdefault(search, []).append(gate)
        whole = [search for search, own in searches.items() if len(own) == search[2]]
        whole.sort(key=lambda search: (-search[0], len(searches[search][0].kept_flips)))
        return searches[whole[0]] if whole else []

    def keep(self, gates: list[Gate], kind: str, effort: float) -> None:
        """Store the gates of one search."""
        for number, gate in enumerate(gates if self._path else (), 1):
            details = f"effort{effort!r}_{_digest(sorted(gate.kept_flips))[:6]}"
            name = f"{_stem(gate.targets, kind)}{details}_{number}of{len(gates)}.json"
            save_gate(gate, Path(self._path or "", name))

    def ranking(self) -> list[str]:
        """The nuclei from the best to the worst, if they have been ranked."""
        if self._path:
            with suppress(InputError, ValueError, TypeError):
                return list(map(str, json.loads(read_bytes(self._path / _RANKING, megabytes=1))))
        return []

    def keep_ranking(self, names: list[str]) -> None:
        """Store that."""
        if self._path:
            write_text(self._path / _RANKING, json.dumps(names) + "\n")

    def _suits(
        self, gate: Gate, targets: tuple[str, ...], kind: str, keep: tuple[str, ...]
    ) -> bool:
        if gate.register is None or gate.targets != targets or {*keep} - {*gate.kept_flips}:
            return False
        if gate.rotations[0].conditional != kind.startswith("conditional"):
            return False
        return _key(gate.register, gate.setup, self._max_duration) == self._key


def _key(register: Register, setup: Setup, max_duration: float) -> str:
    lab = setup_to_table(replace(setup, readout=None))
    lab.get("device", {}).pop("name", None)  # Only its limits shape a gate.
    return _digest([VERSION, register_to_table(register), lab, max_duration])[:16]


def _digest(value: object) -> str:
    # A spin of 1 comes back from a file as 1.0.
    plain = json.loads(json.dumps(value), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _stem(targets: tuple[str, ...], kind: str) -> str:
    """A name may hold any character, and a file's name may not."""
    plain = "+".join(re.sub(r"[^A-Za-z0-9]", "", name)[:16] for name in targets)
    return f"{plain}_{_digest(targets)[:4]}_{kind}_"
