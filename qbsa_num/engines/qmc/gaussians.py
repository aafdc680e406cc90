"""A proposal that is a mixture of Gaussians in a few charts, and its fit by expectation–maximisation.

The first Sobol coordinate picks the component, so each gets its due number of points. A point is weighed
against the whole mixture, whichever component drew it, so it does not matter how the components share a peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import log, pi
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from ..sampling.target import Batch, Target
from .column_chart import ColumnChart

# Every component is drawn at these widths with these chances: efficiency in the bulk against the tails. Their
# densities are the first three powers of one exponential.
_WIDTHS, _CHANCES = np.sqrt([3, 1.5, 1]), np.array([0.015, 0.055, 0.93])
# Whitened coordinates held at once: the processor's cache against the overhead of calls.
_CACHE_CELLS = 1 << 17
# Single precision moves a component this wide by 10⁻⁴ of its width, far less than any run can resolve.
_WIDE = 1e-3


class Moments(NamedTuple):
    """Weighted points of each component, along the first axis."""

    masses: Array
    squares: Array
    """The sums of the squared weights."""
    centres: Array
    covariances: Array

    @classmethod
    def of(cls, coordinates: Sequence[Array], weights: Array) -> "Moments":
        """From each component's coordinates `(size, n)` and weights `(n,)` of the same points."""
        masses, squares = weights.sum(axis=1) + 1e-150, np.vecdot(weights, weights) + 1e-300
        size = len(coordinates[0])
        centres, covariances = np.zeros((len(masses), size)), np.zeros((len(masses), size, size))
        for index, (y, row) in enumerate(zip(coordinates, weights, strict=True)):
            kept = np.flatnonzero(row > 0.01 * squares[index] / masses[index])
            y, shares = y.take(kept, axis=1), row[kept] / row[kept].sum()
            centres[index] = y @ shares
            y -= centres[index][:, None]
            y *= np.sqrt(shares)
            covariances[index] = y @ y.T
        return cls(masses, squares, centres, covariances)

    @property
    def counts(self) -> Array:
        """The equally weighted points that each has."""
        return self.masses**2 / self.squares

    def scaled(self, factors: Array | float) -> "Moments":
        return self._replace(masses=self.masses * factors, squares=self.squares * factors**2 + 1e-300)

    def pooled(self, other: "Moments") -> "Moments":
        masses, gaps = self.masses + other.masses, other.centres - self.centres
        share = (other.masses / masses)[:, None, None]
        covariances = share * other.covariances
        covariances += (1 - share) * (self.covariances + share * gaps[:, :, None] * gaps[:, None])
        return Moments(masses, self.squares + other.squares, self.centres + share[:, 0] * gaps, covariances)

    def take(self, chosen: Array) -> "Moments":
        return Moments(*(field[chosen] for field in self))


@dataclass(frozen=True, eq=False)
class Gaussians:
    """A `Sampler`. Component i lies in `charts[homes[i]]`, and `homes` rises."""

    target: Target
    charts: tuple[ColumnChart, ...]
    homes: Array
    shares: Array
    """In proportion to the points that each draws."""
    centres: Array
    covariances: Array

    @property
    def size(self) -> int:
        return self.centres.shape[1] + 1

    @cached_property
    def _members(self) -> list[tuple[ColumnChart, slice]]:
        homes, starts, counts = np.unique(self.homes, return_index=True, return_counts=True)
        return [(self.charts[h], slice(a, a + n)) for h, a, n in zip(homes, starts, counts, strict=True)]

    @cached_property
    def _roots(self) -> Array:
        return np.linalg.cholesky(self.covariances)

    @cached_property
    def _whitening(self) -> Array:
        """From (y, 1) to standard normal coordinates, for each component."""
        inverses = np.linalg.inv(self._roots)
        whole = np.concatenate([inverses, -inverses @ self.centres[:, :, None]], axis=2)
        return whole.astype(np.float32 if np.abs(whole).max() < 1 / _WIDE else float)

    @cached_property
    def _chances(self) -> Array:
        return np.outer(self.shares / self.shares.sum(), _CHANCES)

    @cached_property
    def _log_heights(self) -> Array:
        volumes = np.linalg.slogdet(self._roots)[1] + (self.size - 1) / 2 * log(2 * pi)
        return (np.log(self._chances.sum(axis=1)) - volumes)[:, None]

    def states(self, u: Array) -> tuple[Array, Array]:
        """The states among the images of `u`, and their indices."""
        from scipy.special import ndtri

        picks = np.searchsorted(np.cumsum(self._chances)[:-1], u[0]).astype(np.int16)
        order = np.argsort(picks, kind="stable")
        components, widths = np.divmod(picks[order], len(_WIDTHS))
        y = ndtri(u[1:].take(order, axis=1)) * _WIDTHS[widths]
        starts = np.searchsorted(components, np.arange(len(self.shares) + 1))
        for centre, root, (start, end) in zip(self.centres, self._roots, pairwise(starts), strict=True):
            y[:, start:end] = root @ y[:, start:end] + centre[:, None]
        parts = [chart.forward(y[:, starts[own.start] : starts[own.stop]]) for chart, own in self._members]
        x, inside = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        kept = np.flatnonzero(inside[back])
        return x.take(back[kept], axis=1), kept

    def density(self, x: Array) -> tuple[Array, Array, list[Array]]:
        """Its log `(n,)` against the measure, each component's part in it, and each one's coordinates."""
        whitening, n, coordinates = self._whitening, x.shape[1], []
        squares, logs = np.empty((2, len(whitening), n), kind := whitening.dtype)
        for chart, own in self._members:
            y, measure = chart.inverse(x)
            np.subtract(self._log_heights[own].astype(kind), measure.astype(kind), out=logs[own])
            rows, count = whitening[own].reshape(-1, self.size), own.stop - own.start
            padded, step = np.vstack([y, np.ones(n)], dtype=kind), _CACHE_CELLS // len(rows)
            for start in range(0, n, step):
                z = (rows @ padded[:, start : start + step]).reshape(count, len(y), -1)
                np.einsum("ksn,ksn->kn", z, z, out=squares[own, start : start + step])
            coordinates += [y] * count
        squares /= -2 * 3
        logs += squares
        top = logs.max(axis=0)
        logs -= top
        # The floors are far below every sum, and keep out subnormal numbers, which are slow.
        parts, falls = (np.exp(np.maximum(each, -40, out=each), out=each) for each in (logs, squares))
        wide, middle, narrow = (_CHANCES / _WIDTHS ** (self.size - 1)).tolist()
        parts *= wide + falls * (middle + falls * narrow)
        total = parts.sum(axis=0)
        return top + np.log(total, dtype=float), parts / total, coordinates

    def weigh(self, x: Array, gradient: bool = False) -> Batch:
        """The states, as if they were drawn."""
        return self.target.weigh(x, -self.density(x)[0], gradient)

    def draw(self, u: Array, gradient: bool) -> Batch:
        x, kept = self.states(u)
        return self.weigh(x, gradient)._replace(origins=kept)

    def refitted(self, moments: Moments, shares: Array) -> "Gaussians":
        """With these moments. Those of few points are drawn towards the present ones, and widened."""
        counts, size = moments.counts[:, None, None], self.size - 1
        trust = counts / (counts + size)
        covariances = trust * moments.covariances + (1 - trust) * self.covariances
        covariances *= 1 + size / 2 / (counts + 2 * size)
        centres = self.centres + (counts / (counts + 1))[:, 0] * (moments.centres - self.centres)
        return replace(self, shares=shares, centres=centres, covariances=covariances)

    def take(self, chosen: Array) -> "Gaussians":
        """The components with these rising indices."""
        fields = self.homes, self.shares, self.centres, self.covariances
        return Gaussians(self.target, self.charts, *(field[chosen] for field in fields))
