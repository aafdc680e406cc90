"""A smooth partition of unity, which splits a posterior π into parts πφᵢ with one peak each.

For peaks with the centres cᵢ,

    φᵢ ∝ ∏ⱼ σ(aᵢⱼ),      aᵢⱼ = D (|x − cⱼ|² − |x − cᵢ|²) / |cᵢ − cⱼ|²,      σ(a) = 1/(1 + e⁻ᵃ).

So each wall is only as steep as its own two peaks need. The parts sum to π however the peaks were cut.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...coordinates import Array

# D, the e-folds that a cell falls by at another's centre: its leak against its steepness.
_DEPTH = 20.0
# A draw within so many e-folds of a wall lies against it.
_NEAR = 5.0


def lifted(states: Array, lift: float) -> Array:
    """The x of `packed` states: these, with `lift` times their purity as one more coordinate."""
    return np.concatenate([states, lift * np.vecdot(states, states)[..., None]], axis=-1)


def distances(points: Array) -> Array:
    """The squared distances between rows."""
    points = points - points.mean(axis=0)
    squares = np.vecdot(points, points)
    return squares[:, None] + squares - 2 * points @ points.T


@dataclass(frozen=True, eq=False)
class Cell:
    """The φ of the peak `own`."""

    centres: Array
    own: int
    lift: float

    @cached_property
    def _steepness(self) -> Array:
        return 2 * _DEPTH / (distances(self.centres) + np.diag(np.full(len(self.centres), np.inf)))

    def _odds(self, states: Array) -> Array:
        near = lifted(states, self.lift) @ self.centres.T - np.vecdot(self.centres, self.centres) / 2
        return self._steepness * (near[:, :, None] - near[:, None])

    def touched(self, states: Array) -> Array:
        """For each peak, the share of these `packed` draws of this cell that lie against its wall."""
        return (self._odds(states)[:, self.own] < _NEAR).mean(axis=0) * (self._steepness[self.own] > 0)

    def log(self, states: Array) -> tuple[Array, Array]:
        """Its logarithm `(n,)` at `packed` states, and the `packed` gradient."""
        losses = np.logaddexp(0, -self._odds(states))
        logs = -losses.sum(axis=2)
        logs -= np.logaddexp.reduce(logs, axis=1, keepdims=True)
        weights = np.eye(len(self.centres))[self.own] - np.exp(logs)
        rates = weights[:, :, None] * self._steepness * -np.expm1(-losses)
        slopes = (rates.sum(axis=2) - rates.sum(axis=1)) @ self.centres
        return logs[:, self.own], slopes[:, :-1] + 2 * self.lift * slopes[:, -1:] * states
