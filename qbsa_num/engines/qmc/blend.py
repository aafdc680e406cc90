"""Several proposals at once, for a posterior whose tails no one chart holds.

A posterior that is Gaussian in Bloch coordinates and only grazes the boundary is a funnel in every curved
chart, while the linear chart cannot absorb a singular prior. In a blend, each chart takes the share of each
state that its density has in the sum (Veach's balance heuristic), so a weight is large only where all fail.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...coordinates import Array
from ..sampling.replicates import Stream
from ..sampling.statistics import Statistic
from ..sampling.target import Batch
from ..sampling.tempering import effective_size
from .proposal import Proposal

_ROUNDS = 4
_MOST_PARTS = 3
_NEVER = -1e300


def _log_densities(parts: Sequence[Proposal], x: Array) -> tuple[Array, list[Array]]:
    """Each part's log density against the measure, `(parts, n)`, and each part's z."""
    with np.errstate(all="ignore"):
        stretches, zs = zip(*(part.locate(x) for part in parts), strict=True)
    return np.where(np.isfinite(stretches), np.negative(stretches), _NEVER), list(zs)


def _log_shares(logs: Array) -> Array:
    logs = logs - logs.max(axis=0)
    return logs - np.log(np.exp(logs).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Share:
    """The sampler of one part. Shares depend on the state alone and sum to 1, so they need not be exact."""

    parts: tuple[Proposal, ...]
    own: int

    @property
    def size(self) -> int:
        return self.parts[self.own].size

    def draw(self, u: Array, gradient: bool) -> Batch:
        batch = self.parts[self.own].draw(u, gradient)
        if len(self.parts) == 1 or not len(batch.log_weights):
            return batch
        shares = _log_shares(_log_densities(self.parts, batch.x)[0])
        return batch._replace(log_weights=batch.log_weights + shares[self.own])


def shares(parts: tuple[Proposal, ...]) -> list[Share]:
    return [Share(parts, own) for own in range(len(parts))]


def log_weights_at(parts: Sequence[Proposal], x: Array) -> Array:
    """The weights that the given states would get if they were drawn."""
    return parts[0].target.log(x) - np.logaddexp.reduce(_log_densities(parts, x)[0])


def pooled(parts: tuple[Proposal, ...], u: Array, gradient: bool) -> Batch:
    x, log_weights, slopes = zip(*(share.draw(u, gradient) for share in shares(parts)), strict=True)
    return Batch(np.hstack(x), np.hstack(log_weights), None if slopes[0] is None else np.hstack(slopes))


def fitted(
    candidates: Sequence[Proposal], statistic: Statistic, stream: Stream, budget: int, scouts: Batch
) -> tuple[tuple[Proposal, ...], Statistic, int]:
    """The best blend of some of the candidates, the statistic tuned to it, and the evaluations spent."""
    parts, size, spent = tuple(candidates), candidates[0].size, 0
    n = 1 << (min(256 * size, max(32, budget // ((_ROUNDS + 1) * len(parts)))).bit_length() - 1)
    for turn in range(_ROUNDS):
        batch, spent = pooled(parts, stream.take(n), False), spent + n * len(parts)
        if len(batch.log_weights) < 4 * size or not np.isfinite(batch.log_weights).all():
            return parts, statistic, spent
        logs, zs = _log_densities(parts, batch.x)
        if turn == _ROUNDS - 1:
            masses, weights = batch.log_weights - np.log(n), batch.log_weights
            if len(scouts.log_weights):
                masses = np.append(masses, scouts.log_weights)
                weights = np.append(weights, log_weights_at(parts, scouts.x))
                logs = np.hstack([logs, _log_densities(parts, scouts.x)[0]])
            parts = tuple(parts[i] for i in _best_subset(masses, weights, logs))
            break
        # Half-way to expectation-maximisation: each part leans to what it draws well, but stays wide.
        lean = batch.log_weights + _log_shares(logs) / 2
        parts = tuple(_refitted(*row) for row in zip(parts, zs, lean, strict=True))
    batch, spent = pooled(parts, stream.take(n), statistic.wants_gradient), spent + n * len(parts)
    if len(batch.log_weights) and np.isfinite(batch.log_weights).all():
        statistic = statistic.tuned(batch, np.exp(batch.log_weights - batch.log_weights.max()))[0]
    return parts, statistic, spent


def _refitted(part: Proposal, z: Array, log_weights: Array) -> Proposal:
    usable = np.isfinite(z).all(axis=0) & (log_weights > log_weights.max() - 50)
    if usable.sum() < 4 * part.size or effective_size(log_weights[usable]) < 2:
        return part
    return part.refitted(z[:, usable], log_weights[usable])


def _best_subset(log_masses: Array, log_weights: Array, logs: Array) -> tuple[int, ...]:
    """The parts whose weights have the least third moment, for their cost: it is the tail that matters."""
    whole = np.logaddexp.reduce(logs)

    def cost(subset: tuple[int, ...]) -> float:
        weights = log_weights + whole - np.logaddexp.reduce(logs[list(subset)]) + np.log(len(subset))
        return np.logaddexp.reduce(log_masses + 2 * weights) / 2 + np.log(1 + len(subset))

    sizes = range(min(2, len(logs)), _MOST_PARTS + 1)
    return min((subset for size in sizes for subset in combinations(range(len(logs)), size)), key=cost)
