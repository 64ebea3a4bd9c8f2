"""Bayes's rule for a signal that oscillates in its parameters.

One Gaussian about the best fit would claim too much where a second fit is as good, and too little
where the signal is flat at the best fit but not beside it. So the likelihood is cut by Gaussian
windows on the signal's phases, which add up to a constant. Within each the signal is nearly linear,
and it is one `Mode`. The model is quick only in batches, so all modes take their steps together.
"""

from dataclasses import replace
from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from spinfilter.infer.posterior.evidence import Mode, mixture, weights
from spinfilter.infer.update.belief import NUDGED, NUDGES, Belief, Hypothesis
from spinfilter.infer.update.signal import Signal
from spinfilter.model.arrays import FloatArray
from spinfilter.model.errors import InputError

# In rad: the σ of a window, and the longest step over which a tangent is of use.
_WIDTH, _LONGEST_STEP = 0.4, 1.2
# How far the windows reach, in σ of what is known. They are 2σ apart, so their sum has a ripple of
# 1.4 %, and is √(π/2): this is 2·ln of that.
_REACH, _OVERLAP = 4.5, np.log(np.pi / 2)
# How many windows are screened at most and at once, and how many are fitted, in how many steps.
_MOST_WINDOWS, _BATCH, _MOST_FITTED, _MOST_STEPS = 100_000, 3000, 250, 10
# In χ²: a step that is not worth taking, and a lag that no narrower prior could make up.
_SETTLED, _HOPELESS = 0.1, 35


class Piece(NamedTuple):
    """One hypothesis within one window.

    Attributes:
        window: The slopes of the residuals by which that holds the parameters, over their offsets.
        mode: On a tangent to the model.
        step, gain: From there towards the best fit, and what that should take off the misfit.
        cost: −2·ln of its probability after that step, up to a constant.
    """

    hypothesis: Hypothesis
    window: FloatArray
    mode: Mode
    step: FloatArray
    gain: float = np.inf
    cost: float = 0.0


def search(signals: list[Signal], hypothesis: Hypothesis) -> list[Piece]:
    """The pieces of one hypothesis that fit. Each signal is cut where those before leave room."""
    given, effects, pieces = hypothesis.parameters, hypothesis.effects[:, :4], list[Piece]()
    guide = Belief(given.mean, np.diag((given.free * given.width) ** 2))
    for joined in (signals[: count + 1] for count in range(len(signals))):
        phases = np.vstack([each.phases for each in joined]) @ effects.T
        groups = [_cut(np.zeros((8, 0)), guide, phases, _BATCH if pieces else _MOST_WINDOWS)]
        if pieces and not all(groups):
            # Pieces that lie far apart are cheaper to cut one by one than as a whole.
            groups = [_cut(p.window, _mixed([p]), phases, _BATCH) for p in pieces]
        if not all(groups) or len(cuts := list(chain(*groups))) > _MOST_WINDOWS:
            raise InputError(
                f"{joined[-1].data.label}: the sweep is too long for how little is known of the"
                " spin, and has too many possible fits; give a shorter one first"
            )
        starts = np.array([start for start, _ in cuts])
        parts = np.array_split(starts @ effects, 1 + len(starts) // _BATCH)
        misfits = np.hstack([sum((s.residuals(b) ** 2).sum(axis=1) for s in joined) for b in parts])
        order = np.argsort(misfits + (given.pulls(starts) ** 2).sum(axis=1))[:_MOST_FITTED]
        # They have no tangents yet, which is the first thing that `refine` gives them.
        bare = Mode(np.asarray, given, given.mean, np.ones(len(effects)))
        pieces = refine(joined, [Piece(hypothesis, cuts[at][1], bare, starts[at]) for at in order])
        # Later data may favour a piece that is far behind, so the weights are flattened.
        guide = _mixed(pieces, flatter=3)
    return pieces


def weigh(signals: list[Signal], pieces: list[Piece], hypotheses: list[Hypothesis]) -> list[Piece]:
    """Each piece under each hypothesis. Its tangent tells which of them are worth a fit."""
    branches = []
    for piece, each in product(pieces, hypotheses):
        start = each.parameters.inside(piece.mode.values)
        mode = replace(piece.mode, parameters=each.parameters, values=start)
        branches.append(_aimed(Piece(each, piece.window, mode, piece.step), np.zeros(7)))
    limit = min(branch.cost for branch in branches) + _HOPELESS / 2  # No prior narrows after this.
    return refine(signals, [branch for branch in branches if branch.cost < limit])


def refine(signals: list[Signal], pieces: list[Piece]) -> list[Piece]:
    """The pieces that matter at their best fits, with the most probable first."""
    effects = pieces[0].hypothesis.effects[:, :4]
    phases = np.vstack([each.phases for each in signals]) @ effects.T
    pieces = sorted((piece._replace(gain=np.inf) for piece in pieces), key=lambda each: each.cost)
    for _ in range(_MOST_STEPS):
        if not (moving := [at for at, p in enumerate(pieces) if p.gain > _SETTLED][:_MOST_FITTED]):
            break
        starts = np.array([pieces[at].mode.values + pieces[at].step for at in moving])
        trials = ((starts @ effects)[:, None] + NUDGED).reshape(-1, 4)
        found = np.hstack([each.residuals(trials) for each in signals])
        for at, start, rows in zip(moving, starts, np.split(found, len(starts)), strict=True):
            piece, slopes = pieces[at], effects / NUDGES @ (rows[1:] - rows[0])
            plane = np.hstack([piece.window, np.vstack([slopes, rows[0] - start @ slopes])])
            mode = replace(piece.mode, residuals=partial(_on_plane, plane), values=start)
            pieces[at] = _aimed(piece._replace(mode=mode), phases)
        pieces.sort(key=lambda each: each.cost)
        # One that is still falling may gain as much again.
        pieces = [each for each in pieces if each.cost - each.gain < pieces[0].cost + _HOPELESS]
    return pieces


def belief_of(pieces: list[Piece]) -> Belief:
    """About the shifts, from the mixture of all pieces."""
    (mean, covariance), effects = _mixed(pieces), pieces[0].hypothesis.effects
    return Belief(mean @ effects, effects.T @ covariance @ effects)


def _mixed(pieces: list[Piece], flatter: float = 1) -> Belief:
    shares = weights([piece.cost / flatter for piece in pieces])
    means = np.array([piece.mode.values + piece.step for piece in pieces])
    return Belief(*mixture(shares, means, np.array([p.mode.gaussian.covariance for p in pieces])))


def _on_plane(rows: FloatArray, values: FloatArray) -> FloatArray:
    return np.asarray(values @ rows[:-1] + rows[-1])


def _aimed(piece: Piece, phases: FloatArray) -> Piece:
    """With a step to the mean of its Gaussian. A damped one would stall in these narrow valleys."""
    (covariance, occam), downhill, last = piece.mode.gaussian, piece.mode.equations[1], piece.step
    step = covariance @ downhill
    share = 1 / max(1, float(abs(phases @ step).max()) / _LONGEST_STEP)
    if piece.gain < np.inf and step @ last < 0:
        # Over a flat top the steps would swing to and fro, so none goes back more than half way.
        share = min(share, float(last @ last / (-2 * step @ last)))
    gain, prior = share * (2 - share) * float(step @ downhill), piece.hypothesis.cost
    cost = prior + piece.mode.misfit - gain + occam + _OVERLAP * piece.window.shape[1]
    return piece._replace(step=share * step, gain=gain, cost=cost)


def _cut(
    window: FloatArray, known: Belief, phases: FloatArray, most: int
) -> list[tuple[FloatArray, FloatArray]]:
    """The windows within this one, each after its likeliest values. None, if they are too many."""
    starts, covariance, windows, squares = known.mean[None], known.covariance, window[None], [0.0]
    for gradient in phases / _WIDTH:
        # Cutting a Gaussian that is hardly wider than a window would gain nothing.
        if (spread := np.sqrt(gradient @ covariance @ gradient + 1)) < 2:
            continue
        nodes = 2.0 * np.arange(-(last := int(_REACH * spread / 2)), last + 1)
        if len(starts) * len(nodes) > most:
            return []
        distances = np.add.outer(squares, (nodes / spread) ** 2)
        (old, new), pull = np.nonzero(distances <= _REACH**2), covariance @ gradient / spread**2
        added = np.c_[np.tile(gradient, (len(old), 1)), -starts[old] @ gradient - nodes[new]]
        windows, squares = np.dstack([windows[old], added]), distances[old, new]
        starts = starts[old] + np.outer(nodes[new], pull)
        covariance = covariance - np.outer(pull, pull) * spread**2
    return list(zip(starts, windows, strict=True))
