"""The names of a spectrum's dips."""

from collections.abc import Iterable

from spinfilter.infer.dips import Dip, Mark
from spinfilter.plots.chart import Names

# What fits side by side above a panel that spans a picture.
MOST_DIPS = 48
_LONGEST_NAME = 12


def as_marks(dips: Iterable[Dip], unit: float = 1e-6) -> list[Mark]:
    """The dips at their half spacings in units of `unit`."""
    return [Mark(dip.half_spacing / unit, dip.coherence, dip.spins, dip.depth) for dip in dips]


def dip_names(marks: Iterable[Mark]) -> Names:
    """The spins that make each, the deepest first."""
    ranked = sorted(marks, key=lambda mark: mark.coherence)
    texts = ["+".join(map(short, m.spins[:2])) + ("+…" if m.spins[2:] else "") for m in ranked]
    return Names([m.place for m in ranked], [m.coherence for m in ranked], texts, dips=True)


def short(name: str, letters: int = _LONGEST_NAME) -> str:
    """A name, cut to fit in a figure. Its end stays, since that often tells it from others."""
    return name if len(name) <= letters else f"{name[: letters - 5]}…{name[-4:]}"
