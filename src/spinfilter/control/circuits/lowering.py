"""From gates on qubits to what a centre can do: pulses, lasers and gates of 90° on its nuclei.

A gate on one qubit is not played. It goes into the qubit's frame, the matrix that takes its real
state to the one that the circuit means. A controlled Pauli operator is one conditional gate, about
the axis where the frame has that operator. Only if that axis is off the equator does the nucleus
have to be turned first.

Like `branching` and `pumping` it knows no physics, so plain matrices can play its plans in a test.
"""

import copy
import math
from collections.abc import Callable

import numpy as np

from spinfilter.control.experiments.plan import Free, Idle, Light, Look, Play, Step
from spinfilter.model.arrays import ComplexArray
from spinfilter.model.program import Microwave

ONE: ComplexArray = np.eye(2, dtype=np.complex128)
X, Y, Z = ONE[::-1], ONE[::-1] * [1j, -1j], ONE * [1, -1]
HADAMARD, _QUARTER = (X + Z) / math.sqrt(2), math.pi / 2
# An axis that is off by less than this, in rad, costs under 1e-5 and is left so.
_CLOSE = 5e-3
# A qubit is a nucleus's name, or None for the electron.
Qubit = str | None


class Lowering:
    """Takes a circuit's operations one by one, on nuclei that are yet to be reset.

    Attributes:
        role: That of the steps to come.
    """

    def __init__(self, nuclei: list[str]) -> None:
        self.steps, self.role = list[Step](), "circuit"
        self.frames: dict[Qubit, ComplexArray] = dict.fromkeys([None, *nuclei], ONE)
        # The electron's real level while that is certain. Only then can it serve the nuclei alone.
        self._level: int | None = 0
        # Where among the steps that level was last certain, and what it was.
        self._certain: tuple[int, int] | None = None
        # The frames of the nuclei that no gate has turned since their reset, as they were then.
        self._fresh: dict[str, ComplexArray] = {}
        # The nucleus that the electron holds a copy of, with the electron's own frame.
        self._lent: tuple[str, ComplexArray] | None = None
        # The nuclei that hold a copy of the electron.
        self._copies: set[Qubit] = set()

    def branch(self) -> "Lowering":
        """One that goes on from here by itself, with no steps yet."""
        return copy.deepcopy(self, {id(self.steps): []})

    def turn(self, qubit: Qubit, matrix: ComplexArray) -> None:
        """Any gate on one qubit."""
        if qubit is None or (self._lent and qubit == self._lent[0]):
            self.settle()
        self._copies.discard(qubit)
        self.frames[qubit] = matrix @ self.frames[qubit]

    def cx(self, control: Qubit, target: Qubit) -> None:
        """CX. Between nuclei it takes four gates, or three if the electron is free.

        A chain that copies one qubit into fresh ones takes one gate for each further nucleus.
        """
        if target is None:
            self.settle()
            self._onto_electron(str(control))
            return
        is_blank = target in self._fresh and _is_diagonal(self.frames[target], self._fresh[target])
        is_held = control == (self._lent[0] if self._lent else None)
        is_held |= is_blank and control in self._copies
        if self._lent and not (is_held and target != self._lent[0] and self._is_flat(target, X)):
            self.settle()
            is_held = control is None
        if not is_held and self._level is None:
            for _ in range(2):
                self._onto_electron(str(control))
                self._controlled(target, X)
            self._copies.discard(target)
            return
        if not is_held:
            self._flatten(target, X)
            self._lent = str(control), self._borrow()
            self._onto_electron(str(control))
        self._controlled(target, X)
        self._copies = self._copies - {target} | ({target} if is_blank else set())

    def loses(self, qubit: Qubit) -> bool:
        """Whether a readout leaves the qubit 0, because it has to be in the electron for that."""
        return qubit is None or (self._level is None and not self._lent)

    def read(self, qubit: Qubit, bit: int) -> Callable[["Lowering"], None]:
        """Play up to a readout, and return what each branch must do to restore the electron."""
        self.settle()
        if qubit is None:
            self._light(bit)
            return lambda _: None
        if self._level is None:
            self._swap(qubit)
            self._light(bit)
            return lambda branch: branch._controlled_twice(qubit)
        own = self._borrow()
        self._onto_electron(qubit)
        self._light(bit)
        return lambda branch: branch.frames.update({None: own})

    def reset(self, qubit: Qubit) -> None:
        """Put a qubit into 0. A nucleus takes the polarisation that a laser gave the electron."""
        self.settle()
        if qubit is None:
            played = (step for step in reversed(self.steps) if not isinstance(step, Free | Look))
            if not isinstance(next(played, Light()), Light):
                self.steps.append(Light(role=self.role))
            self.frames[None], self._level = ONE, 0
        elif qubit in self._fresh:
            self.frames[qubit] = self._fresh[qubit]
        elif self._level is None:
            self._swap(qubit)
            self.reset(None)
            self._controlled_twice(qubit)
        else:
            role, self.role, own = self.role, "initialise", self._borrow()
            # Its state is discarded, so the frame is free. In this one both gates have their axes.
            self.steps.append(Free(qubit))
            self.frames[qubit] = HADAMARD
            self._controlled_twice(qubit)
            self.steps += [Light(role=self.role), Free(qubit)]
            self._fresh[qubit], self.frames[None] = self.frames[qubit], own
            self.role, self._level = role, 0

    def delay(self, qubits: list[Qubit], duration: float) -> None:
        """Wait, with these qubits really in the states that are meant. No time turns no nucleus."""
        self.settle()
        for name in filter(None, qubits if duration else ()):
            if self._axis(name, Z)[0] > _CLOSE:
                self._flatten(name, Z)
                self._rotate(name, self._axis(name, Z)[1] - _QUARTER)
        if None in qubits:
            self.pulse()
        self.steps.append(Idle(duration))
        self._certain = None
        # The electron may have relaxed. It is set anew, unless that is what the delay is to show.
        if duration and None in qubits:
            self._level = None
        elif duration and self._level is not None:
            own = self._borrow()
            self.reset(None)
            self.frames[None] = own

    def settle(self) -> None:
        """Take back the copy that the electron holds, if any."""
        if self._lent:
            (name, own), self._lent = self._lent, None
            self._onto_electron(name)
            self._light(None, level=0)
            self.frames[None] = own
        self._copies = set()

    def pulse(self, sign: int = 1) -> None:
        """Play all of the electron's frame but a rotation about z, and a flip if `sign` is −1."""
        polar, azimuth = self._axis(None, sign * Z)
        if polar > _CLOSE:
            is_flip = math.pi - polar < _CLOSE
            angle, phase = (math.pi, 0.0) if is_flip else (round(polar, 12), azimuth - _QUARTER)
            if self._level is not None:
                self._certain = len(self.steps), self._level
            self.steps.append(Microwave(angle, phase % math.tau))
            self.frames[None] = self.frames[None] @ about(-angle, phase)
            self._level = 1 - self._level if is_flip and self._level is not None else None

    def _borrow(self) -> ComplexArray:
        """Let the electron be meant as 0, and return the frame that it needs after a reset."""
        own, flip = self.frames[None], X if self._level else ONE
        self.frames[None] = flip
        return own @ flip

    def _light(self, bit: int | None, level: int | None = None) -> None:
        self.pulse()
        self.steps.append(Light(bit, level, self.role))
        self.frames[None], self._level = ONE, 0

    def _swap(self, name: str) -> None:
        self._controlled(name, X)
        self._controlled_twice(name)

    def _controlled_twice(self, name: str) -> None:
        """Swap a nucleus with an electron that is 0."""
        self._onto_electron(name)
        self._controlled(name, X)

    def _onto_electron(self, name: str) -> None:
        self.frames[None] = HADAMARD @ self.frames[None]
        self._controlled(name, Z)
        self.frames[None], self._copies = HADAMARD @ self.frames[None], set()

    def _controlled(self, name: str, pauli: ComplexArray) -> None:
        """`pauli` on a nucleus if the electron is 1: exp(iπ·Z·P/4), and a quarter turn of each."""
        self._flatten(name, pauli)
        # A detuning spoils a long pulse most, so a flip of the electron stays in its frame.
        self.pulse(sign := -1 if self._axis(None, Z)[0] > _QUARTER + _CLOSE else 1)
        axis = math.pi - self._axis(name, sign * pauli)[1]
        self.steps.append(Play({name: axis}, role=self.role))
        self._fresh.pop(name, None)
        for qubit, own in ((None, Z), (name, pauli)):
            self.frames[qubit] = (ONE - 1j * own) / math.sqrt(2) @ self.frames[qubit]

    def _flatten(self, name: str, pauli: ComplexArray) -> None:
        """Bring that operator's axis to the equator."""
        if not self._is_flat(name, pauli):
            self._rotate(name, self._axis(name, pauli)[1])

    def _rotate(self, name: str, azimuth: float) -> None:
        """By 90°. A conditional gate does, if it can go where the electron's level is certain."""
        place, level = len(self.steps), self._level
        if level is None and self._certain:
            since = self.steps[self._certain[0] :]
            if not any(isinstance(step, Play) and name in step.axes for step in since):
                place, level = self._certain
                self._certain = place + 1, level
        axis = math.pi * (level or 0) - azimuth
        self.steps.insert(place, Play({name: axis}, level is not None, self.role))
        self.frames[name] = self.frames[name] @ about(-_QUARTER, azimuth)
        self._fresh.pop(name, None)

    def _is_flat(self, name: str, pauli: ComplexArray) -> bool:
        return abs(self._axis(name, pauli)[0] - _QUARTER) < _CLOSE

    def _axis(self, qubit: Qubit, pauli: ComplexArray) -> tuple[float, float]:
        """The polar angle and the azimuth at which that operator really lies."""
        real = self.frames[qubit].conj().T @ pauli @ self.frames[qubit]
        across = complex(real[1, 0].round(12)) + 0
        return math.atan2(abs(across), real[0, 0].real), math.atan2(across.imag, across.real)


def about(angle: float, azimuth: float) -> ComplexArray:
    """The rotation about the axis at this azimuth in the equator."""
    axis = math.cos(azimuth) * X + math.sin(azimuth) * Y
    return np.asarray(math.cos(angle / 2) * ONE - 1j * math.sin(angle / 2) * axis)


def _is_diagonal(frame: ComplexArray, before: ComplexArray) -> bool:
    return bool(abs((frame @ before.conj().T)[0, 1]) < 1e-9)
