"""The kinds of sequence that a search tries, one file each."""

from collections.abc import Callable
from typing import NamedTuple

from spinfilter.control.families.alternating import search_alternating
from spinfilter.control.families.axy import search_axy
from spinfilter.control.families.cpmg import search_cpmg
from spinfilter.control.families.ddrf import search_ddrf, search_plain_ddrf
from spinfilter.control.families.sliced import search_sliced
from spinfilter.control.task import Candidate


class Family(NamedTuple):
    """A search, which takes the task and the best of each family in `seeded_by`.

    It raises InputError if the limits leave it no room.

    Attributes:
        work: Its rough share of the time, for the progress bar.
        driven: Whether it needs a coil.
    """

    search: Callable[..., Candidate]
    seeded_by: tuple[str, ...] = ()
    work: float = 1.0
    driven: bool = False


# The simplest first, which wins a tie.
FAMILIES = {
    "cpmg": Family(search_cpmg),
    "alternating": Family(search_alternating),
    "axy": Family(search_axy),
    "sliced": Family(search_sliced, seeded_by=("cpmg", "alternating"), work=12),
    "plain-ddrf": Family(search_plain_ddrf, work=2, driven=True),
    "ddrf": Family(search_ddrf, seeded_by=("plain-ddrf",), work=12, driven=True),
}
