"""A register as QuTiP operators. QuTiP is imported only when they are asked for."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from operator import mul
from typing import Any, Literal

import numpy as np

from spinfilter.model.display import summarised
from spinfilter.model.errors import InputError, require_choice
from spinfilter.model.register import Register
from spinfilter.reduce import reduce
from spinfilter.reduce.operators import terms

MAX_DIMENSION = 2**16


@summarised("nuclei")
@dataclass(frozen=True, kw_only=True)
class QutipOperators:
    """`qutip.Qobj` operators on control ⊗ nuclei. basis(2, 0) is the control's first level.

    Attributes:
        hamiltonian: H/ħ between the pulses, in rad/s and in the control's rotating frame.
        control: The control's σx, σy and σz. A pulse of phase φ and Rabi frequency Ω in Hz adds
            π·Ω·(cos φ·σx + sin φ·σy) to the Hamiltonian.
        nuclei: Each nucleus's Ix, Iy and Iz, by name and in the order of the tensor product.
    """

    hamiltonian: Any
    control: tuple[Any, ...]
    nuclei: dict[str, tuple[Any, ...]]


def to_qutip(
    register: Register,
    spins: Iterable[str] | None = None,
    *,
    frame: Literal["dressed", "lab"] = "dressed",
) -> QutipOperators:
    """H/ħ = 2π·Σ |m⟩⟨m| ⊗ h(m)·I over the control's two levels and the nuclei, without noise.

    The couplings among the chosen nuclei are added to it.

    Args:
        spins: The names of the nuclei to include, or None for all.
        frame: The axes of each nucleus. A gate's axis and phase refer to the "dressed" ones. In
            "lab", z is along the field and h(m) = (m·a_perp, 0, −γB + m·a_par). A driven nucleus
            is in the frame of its drive, where h(m) = (rabi, 0, m·a_par).

    Returns:
        The Hamiltonian, and the spin operators of the control and of each nucleus.

    Examples:
        >>> from spinfilter import Register, Spin
        >>> to_qutip(Register(0.0403, spins=[Spin("C18", 36e3, 27e3)])).hamiltonian.shape
        (4, 4)
    """
    require_choice("frame", frame, ("dressed", "lab"))
    names = [spins] if isinstance(spins, str) else list(register.names if spins is None else spins)
    if len(set(map(register.index, names))) < len(names):
        raise InputError("spins must name each nucleus once")
    register = register.only(names)
    system = reduce(register)
    system.check()
    names, sizes = list(register.names), [2, *register.dimensions.tolist()]
    if math.prod(sizes) > MAX_DIMENSION:
        raise InputError(
            f"the control and {len(names)} nuclei have more than {MAX_DIMENSION:,} levels;"
            " choose fewer with spins=[...]"
        )
    try:
        import qutip
    except ImportError:
        raise InputError("QuTiP is not installed; run: pip install qutip") from None

    def placed(operator: Any, place: int) -> Any:
        factors = [operator if at == place else qutip.qeye(size) for at, size in enumerate(sizes)]
        return qutip.tensor([factor.to("csr") for factor in factors])

    control = tuple(placed(2 * part, 0) for part in qutip.jmat(0.5))
    projectors = [placed(qutip.projection(2, level, level), 0) for level in (0, 1)]
    nuclei = {
        name: tuple(placed(part, place) for part in qutip.jmat((sizes[place] - 1) / 2))
        for place, name in enumerate(names, start=1)
    }
    lab = list(nuclei.values())
    if frame == "dressed":
        lab = [
            tuple(sum(map(mul, axis, own)) for axis in axes.T.tolist())
            for own, axes in zip(lab, system.nuclei.frames, strict=True)
        ]
    vectors, hamiltonian = system.nuclei.undressed.copy(), 0 * control[2]
    for at, levels in system.nuclei.matrices.items():
        vectors[at] = 0
        for projector, matrix in zip(projectors, levels, strict=True):
            hamiltonian += projector * placed(qutip.Qobj(matrix), at + 1)
    for weights, axis, members in terms(vectors, system.pairs, np.arange(len(names))[None]):
        by_level = sum(map(mul, np.broadcast_to(weights[0], 2).tolist(), projectors))
        hamiltonian += math.prod((lab[member][axis] for member in members), start=by_level)
    return QutipOperators(hamiltonian=math.tau * hamiltonian, control=control, nuclei=nuclei)
