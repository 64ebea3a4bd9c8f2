"""The kinds of sequence that a search tries, one file each."""

from collections.abc import Callable
from typing import NamedTuple

from spinfilter.gates.families.alternating import search_alternating
from spinfilter.gates.families.axy import search_axy
from spinfilter.gates.families.cpmg import search_cpmg
from spinfilter.gates.families.sliced import search_sliced
from spinfilter.gates.task import Candidate


class Family(NamedTuple):
    """A search, which takes the task and the best of each family in `seeded_by`.

    It raises InputError if the limits leave it no room.
    """

    search: Callable[..., Candidate]
    seeded_by: tuple[str, ...] = ()


# The simplest first, which wins a tie.
FAMILIES = {
    "cpmg": Family(search_cpmg),
    "alternating": Family(search_alternating),
    "axy": Family(search_axy),
    "sliced": Family(search_sliced, seeded_by=("cpmg", "alternating")),
}
