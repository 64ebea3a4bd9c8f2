"""Which spins a gate must leave unflipped."""

from collections.abc import Container, Iterable

from spinfilter.model.errors import located
from spinfilter.model.register import Register

Keep = str | Iterable[str]


def kept_spins(register: Register, keep: Keep, targets: Container[str]) -> tuple[str, ...] | None:
    """The names that `keep` stands for, less the targets, or None for all other spins.

    Args:
        keep: "all" but the spectators, "none", or names: in a list, or with commas between.
    """
    if isinstance(keep, str) and keep not in register.names:
        match keep.strip().lower():
            case "none":
                return ()
            case "all":
                keep = [spin.name for spin in register.spins if not spin.spectator]
                if len(keep) == len(register.spins):
                    return None
            case _:
                keep = [name.strip() for name in keep.split(",")]
    with located("`keep`"):
        indices = {register.index(name) for name in ([keep] if isinstance(keep, str) else keep)}
    return tuple(register.names[i] for i in sorted(indices) if register.names[i] not in targets)


def still_kept(register: Register, kept: Iterable[str] | None) -> Keep:
    """The spins that a gate was made to keep, as far as this register lists them."""
    return "all" if kept is None else [name for name in kept if name in register.names]


def lost_spins(register: Register, kept: Iterable[str] | None) -> tuple[str, ...]:
    """A warning, if a gate was made to keep spins that this register does not list."""
    if lost := [name for name in kept or () if name not in register.names]:
        return (
            f"The gate was made to keep {', '.join(lost)}, which this register does not list, so"
            " the score leaves that out. If the names have changed, give `keep`.",
        )
    return ()
