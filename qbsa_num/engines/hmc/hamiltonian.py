"""One transition of Hamiltonian Monte Carlo, for many chains at once.

Leapfrog steps follow H(y, p) = −log π(y) + |p|²/2, with the velocity p × the metric's root, and the end of a
trajectory is accepted with the chance min(1, e^−ΔH).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from .chart import Chart
from .target import Point, Target

MAX_LEAPS = 1024
"""The cost of a trajectory against its reach along a thin posterior."""
DIVERGENCE = 1000.0
"""A trajectory whose energy grows by more has diverged. The value is Stan's, and hardly matters."""
# The share of trajectories with a shorter step. They free a chain from a corner too narrow for the usual one,
# and do less elsewhere.
_CAUTIOUS = 0.1


@dataclass(frozen=True, eq=False)
class Metric:
    """The inverse of the mass matrix, as rootᵀ root. `root` is `(size, size)`, or its diagonal `(size,)`."""

    root: Array

    def moves(self, momenta: Array) -> Array:
        return momenta * self.root if self.root.ndim == 1 else momenta @ self.root

    def kicks(self, forces: Array) -> Array:
        return forces * self.root if self.root.ndim == 1 else forces @ self.root.T

    def whitened(self, moves: Array) -> Array:
        """The inverse of `moves`."""
        return moves / self.root if self.root.ndim == 1 else np.linalg.solve(self.root.T, moves.T).T

    @classmethod
    def fitted(cls, y: Array, forces: Array, *, dense: bool, walls: bool = False) -> "Metric":
        """From draws and their forces, `(n, size)`: the geometric mean of Cov(y) and Cov(force)⁻¹.

        For a Gaussian both are its covariance, and their sampling errors cancel. `walls`, which the force
        does not feel, can make the first the smaller, and then it is taken alone.
        """
        y, forces = y - y.mean(axis=0), forces - forces.mean(axis=0)
        root = 1 / (forces.std(axis=0) + 1e-100)
        if not dense:
            spread = np.maximum((y / root).std(axis=0), 1e-6)
            return cls(root * np.minimum(np.sqrt(spread), spread if walls else np.inf))
        values, vectors = np.linalg.eigh(np.cov((forces * root).T))
        values = np.sqrt(np.maximum(values, 1e-14))
        variances, axes = np.linalg.eigh(np.cov(((y / root) @ vectors * values).T))
        spread = np.sqrt(np.maximum(variances, 1e-12))
        return cls(
            (axes * np.minimum(np.sqrt(spread), spread if walls else np.inf)).T @ (vectors / values).T * root
        )


@dataclass(frozen=True, eq=False)
class Stretched(Metric):
    """A diagonal metric, which a dense `inner` one corrects on the span of a few orthonormal `axes`."""

    axes: Array
    inner: Metric

    @classmethod
    def along(
        cls, diagonal: Metric, gradients: Array, y: Array, forces: Array, *, walls: bool
    ) -> "Stretched":
        """For the directions in which functions with these `gradients` `(m, size)` grow."""
        axes = np.linalg.qr(diagonal.kicks(gradients).T)[0].T
        inner = Metric.fitted(
            diagonal.whitened(y) @ axes.T, diagonal.kicks(forces) @ axes.T, dense=True, walls=walls
        )
        return cls(diagonal.root, axes, inner)

    def _changed(self, vectors: Array, change: Callable[[Array], Array]) -> Array:
        parts = vectors @ self.axes.T
        return np.asarray(vectors + (change(parts) - parts) @ self.axes)

    def moves(self, momenta: Array) -> Array:
        return self._changed(momenta, self.inner.moves) * self.root

    def kicks(self, forces: Array) -> Array:
        return self._changed(forces * self.root, self.inner.kicks)

    def whitened(self, moves: Array) -> Array:
        return self._changed(moves / self.root, self.inner.whitened)


class Transition(NamedTuple):
    """The chains after a trajectory, and for each what became of it."""

    point: Point
    smooth: Array
    """The chance of acceptance by the smooth part alone."""
    whole: Array
    diverging: Array


@dataclass(frozen=True, eq=False)
class Kernel:
    """A target, with all that is tuned to it."""

    target: Target
    chart: Chart
    metric: Metric
    step: float
    length: float
    """The mean duration of a trajectory."""

    @property
    def mean_leaps(self) -> float:
        return max(1, min(self.length / self.step, MAX_LEAPS / 1.6) + 0.5)

    def leaps(self, turn: int) -> int:
        """The steps of a trajectory. They vary, by the golden ratio's sequence, so that nothing resonates."""
        share = 0.4 + 1.2 * (turn * 0.6180339887498949 % 1)
        return int(np.ceil(share * min(self.length / self.step, MAX_LEAPS / 1.6)))

    def advance(self, point: Point, leaps: int, rng: np.random.Generator) -> Transition:
        """One trajectory of each chain. One outside the support follows the smooth part until it is in."""
        target, metric, n = self.target, self.metric, len(point.y)
        jitter, caution, chance = rng.random((3, n))
        steps = min(self.step, self.length) * (0.85 + 0.3 * jitter)
        steps = (steps * 0.1 ** np.maximum(1 - caution / _CAUTIOUS, 0))[:, None]
        momenta = rng.standard_normal(point.y.shape)
        kinetic = np.vecdot(momenta, momenta) / 2
        with np.errstate(all="ignore"):
            momenta += steps / 2 * metric.kicks(point.force)
            y = point.y + steps * metric.moves(momenta)
            for _ in range(leaps - 1):
                momenta += steps * metric.kicks(target.force(self.chart, y))
                y += steps * metric.moves(momenta)
            end = target.at(self.chart, y)
            momenta += steps / 2 * metric.kicks(end.force)
            gain = end.smooth - point.smooth + kinetic - np.vecdot(momenta, momenta) / 2
            diverging = ~((gain > -DIVERGENCE) & (gain < np.inf))
            gain[diverging] = -np.inf
            rough = np.where(point.rough > -np.inf, end.rough - point.rough, 0)
            smooth, whole = np.exp(np.minimum(gain, 0)), np.exp(np.minimum(gain + rough, 0))
        if len(refused := np.flatnonzero(~(chance < whole))):
            for new, old in zip(end, point, strict=True):
                new[refused] = old[refused]
        return Transition(end, smooth, whole, diverging)
