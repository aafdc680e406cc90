"""From weighted points to sums, and from independent sums to a mean with a 99% bound."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ...coordinates import Array, generators, to_matrix
from ..base import Problem, Settings
from .target import Batch, Target

# Rounding in the charts and the sums, which replicates share and so cannot reveal.
_ROUNDING = 2e-14
# The means of Sobol replicates are skewed, and without this Student's bound covers only about 98%.
_MARGIN = 1.25


class Statistic(Protocol):
    """What is averaged."""

    @property
    def wants_gradient(self) -> bool: ...

    def tuned(self, batch: Batch, weights: Array) -> tuple["Statistic", float]:
        """A version fitted to a pilot batch, and the largest variance of an entry for one point."""

    def sums(self, batch: Batch, weights: Array) -> tuple[Array, Array]:
        """Weighted sums that start with the weights' own, and the terms whose tail decides their variance."""

    def mean(self, table: Array, effective: float) -> tuple[Array, Array]:
        """The value and its bound, from rows of independent sums that are worth `effective` points."""

    def covariance(self, table: Array) -> Array | None:
        """The covariance of the Bloch vector, if the sums hold it."""


def ratio_variance(masses: Array, totals: Array) -> tuple[Array, Array]:
    """Σ totals / Σ masses over independent rows, and its variance by the delta method."""
    rows, value = len(masses), totals.sum(axis=0) / masses.sum()
    residuals = (totals - masses[:, None] * value) / masses.mean()
    return value, (residuals**2).sum(axis=0) / (rows * (rows - 1))


def bound(variance: Array, rows: int) -> Array:
    """Student's two-sided 99% bound, with a margin. For a complex entry it is on the safe side."""
    from scipy.special import stdtrit

    return _MARGIN * stdtrit(rows - 1, 0.995) * np.sqrt(variance)


def statistic_for(problem: Problem, settings: Settings, *, controls: bool) -> Statistic:
    if problem.observable is not None:
        return FunctionMean(problem.observable)
    target = Target(problem.density, problem.likelihood)
    free = free_entries(problem) if settings.reduce else np.ones((2, problem.dim, problem.dim), bool)
    return StateMean(free, target.k if controls and settings.reduce and target.smooth else None)


def free_entries(problem: Problem) -> Array:
    """Which real (`[0]`) and imaginary (`[1]`) parts of ρ̂ no symmetry of prior and data makes zero."""
    likelihood, dim = problem.likelihood, problem.dim
    operators = likelihood.operators
    # An entry is as good as zero if even all the counts together cannot feel it.
    counts = np.abs(likelihood.powers).sum() + sum(region.shots for region in likelihood.regions)
    zero = min(1e-14, 1e-10 / (1 + counts))
    linked = np.eye(dim, dtype=bool) | (np.abs(operators) > zero).any(axis=0)
    linked = np.linalg.matrix_power(linked, dim)
    if not linked.all() and not problem.density.phase_invariant:
        linked[:] = True
    real = not (np.abs(operators.imag) > zero).any() and problem.density.conjugation_invariant
    return np.array([linked, linked & (not real)])


@dataclass(frozen=True, eq=False)
class StateMean:
    """The mean of ρ, averaged over the problem's symmetries and corrected by control variates.

    The maps ρ → AρA†/tr keep the body, so integrating by parts along them leaves no boundary term:
    with R = ∂ log target/∂ρ, the matrix ρR − ρ tr ρR + k(1 − dρ) has posterior mean zero. Near a peak
    it is almost linear in ρ, and so takes up most of ρ's scatter.
    """

    free: Array
    k: float | None
    """The order of the measure, or `None` for no control variates."""
    origin: Array | float = 0.0
    """Subtracted from x before summing, so that a narrow posterior's covariance keeps its digits."""
    coefficients: Array | None = None

    @property
    def wants_gradient(self) -> bool:
        return self.k is not None

    @cached_property
    def _squares(self) -> Array:
        """|λⱼ/2|² as `(D, d, d)`, and zero for the coordinates that vanish by symmetry."""
        half = generators(self.free.shape[1]) / 2
        return half.real**2 * self.free[0] + half.imag**2 * self.free[1]

    @cached_property
    def _kept(self) -> Array:
        return self._squares.sum(axis=(1, 2)) > 0

    def _controls(self, mass: Array, rho: Array, rho_r: Array) -> Array:
        """The controls `(n, c)`, from the sums of 1, of ρ and of ρR − ρ tr ρR."""
        dim = rho.shape[-1]
        matrices = rho_r + (self.k or 0) * (mass[:, None, None] * np.eye(dim) - dim * rho)
        return np.concatenate([matrices.real[:, self.free[0]], matrices.imag[:, self.free[1]]], axis=1)

    def tuned(self, batch: Batch, weights: Array) -> tuple["StateMean", float]:
        share = weights / weights.sum()
        origin = (batch.x @ share)[:, None]
        residuals = (batch.x - origin).T * share[:, None]
        coefficients, overfit = None, 1.0
        if self.k is not None and batch.gradient is not None:
            rho, work = to_matrix(batch.x), (batch.x * batch.gradient).sum(axis=0)
            rho_r = rho @ to_matrix(2 * batch.gradient, trace=0) - rho * work[:, None, None]
            controls = self._controls(np.ones(len(share)), rho, rho_r)
            controls = (controls - share @ controls) * share[:, None]
            used = controls.shape[1] * (share**4).sum() / (share @ share) ** 2
            if used < 0.5:
                coefficients = _regression(controls, residuals)
                residuals -= controls @ coefficients
                overfit = 1 / (1 - used) ** 2
        variance = np.tensordot((residuals**2).sum(axis=0), self._squares, 1).max()
        return StateMean(self.free, self.k, origin, coefficients), float(variance * len(share) * overfit)

    def sums(self, batch: Batch, weights: Array) -> tuple[Array, Array]:
        size = len(batch.x)
        gradient = None if self.coefficients is None else batch.gradient
        right = np.empty((size + 1 if gradient is None else 2 * size + 2, len(weights)))
        right[0] = 1
        np.subtract(batch.x, self.origin, out=right[1 : size + 1])
        if gradient is not None:
            right[size + 1 : -1] = gradient
            np.einsum("in,in->n", gradient, batch.x, out=right[-1])
        return (right[: size + 1] * weights @ right.T).ravel(), weights

    def mean(self, table: Array, effective: float) -> tuple[Array, Array]:
        size, dim = len(self._kept), self.free.shape[1]
        moments = table.reshape(len(table), size + 1, -1)
        masses, totals = moments[:, 0, 0], moments[:, 1:, 0]
        options = [totals]
        if self.coefficients is not None:
            basis = np.concatenate([to_matrix(np.asarray(self.origin)), generators(dim) / 2])
            with_rho = np.einsum("rac,aij->rcij", moments, basis, optimize=True)
            rho_r = (with_rho[:, size + 1 : -1] @ generators(dim)).sum(axis=1) - with_rho[:, -1]
            options.append(totals - self._controls(masses, with_rho[:, 0], rho_r) @ self.coefficients)
        found = [ratio_variance(masses, option) for option in options]
        errors = [bound(np.tensordot(variance, self._squares, 1), len(table)) for _, variance in found]
        # The controls are rougher than ρ, which can cost Sobol points more than the controls gain.
        best = -1 if errors[-1].max() < 1.5 * errors[0].max() else 0
        x = (found[best][0] + np.ravel(self.origin)) * self._kept
        return to_matrix(x), errors[best] + _ROUNDING

    def covariance(self, table: Array) -> Array:
        size = len(self._kept)
        moments = table.sum(axis=0).reshape(size + 1, -1)[:, : size + 1] / table[:, 0].sum()
        return moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])


def _regression(inputs: Array, outputs: Array) -> Array:
    """Least squares, leaving out the directions in which the inputs hardly vary."""
    gram = inputs.T @ inputs
    scales = np.sqrt(gram.diagonal())
    scales = np.where(scales > 1e-7 * scales.max(), scales, np.inf)
    values, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
    vectors = vectors[:, values > 1e-11] / scales[:, None] / np.sqrt(values[values > 1e-11])
    return vectors @ (vectors.T @ (inputs.T @ outputs))


@dataclass(frozen=True, eq=False)
class FunctionMean:
    """The mean of a user's function, with no use of symmetry."""

    function: Callable[[Array], Array]
    wants_gradient = False

    def tuned(self, batch: Batch, weights: Array) -> tuple["FunctionMean", float]:
        share, values = weights / weights.sum(), self.function(to_matrix(batch.x))
        with np.errstate(invalid="ignore", over="ignore"):
            return self, float((share**2 @ (values - share @ values) ** 2).max() * len(share))

    def sums(self, batch: Batch, weights: Array) -> tuple[Array, Array]:
        values = self.function(to_matrix(batch.x))
        with np.errstate(invalid="ignore", over="ignore"):
            return np.append(weights.sum(), weights @ values), weights * np.abs(values).max(axis=1)

    def mean(self, table: Array, effective: float) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore", over="ignore"):
            value, variance = ratio_variance(table[:, 0], table[:, 1:])
        error = bound(variance, len(table)) + _ROUNDING * np.abs(value)
        # What was seen in few replicates is a rare event, for which Student's bound does not hold.
        seen = (table[:, 1:] != 0).mean(axis=0)
        error = np.where(seen < 0.9, np.maximum(error, 5 * np.abs(value)), error)
        if not seen.any():
            # Never seen: at 99%, an event this rare still has a probability of up to 4.6/n.
            error = error + 4.6 / effective
        return value, error

    def covariance(self, table: Array) -> None:
        return None
