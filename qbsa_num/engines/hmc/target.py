"""The density that the chains follow, on unnormalised states W = tρ.

    log π(W) = β log(L(ρ) g(ρ)) + M log t − (M + dk) t + log(the induced measure of order k).

The trace t is independent of ρ, with a gamma law of mean 1. M is β times the number of counts, which makes t
as stiff as a measured direction, so that a diagonal mass matrix suits it. The temperature 1/β is 1 but in
the warm-up.

`student` is the marginal of d²u − 2d log det(1 + eᵘρ), which takes no eigenvectors and has no pole.

The force comes from the smooth part of L and from those factors of g that have a gradient. The rest (regions,
steps, a prior given as a function) enters the Metropolis test alone, which keeps the chains exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite, lgamma, log, pi
from typing import NamedTuple

import numpy as np
import sympy as sp

from qbsa_sym.density import Density
from qbsa_sym.density.polynomials import degree, has_steps
from qbsa_sym.density.validation import without
from qbsa_sym.quantities import LOG_MEANS, PAIRS, ROOT_PAIRS, STUDENT

from ...coordinates import FEW_LEVELS, Array
from ...model.effects import Effects
from ...model.likelihood import Likelihood
from ...model.operators import Dense, Operator, Stack, packed, unpacked
from ...model.product import Product
from ...model.terms import Counts
from .cell import Cell
from .chart import Chart

# Beyond this |u|, 1 + eᵘρ has lost the 1 or ρ to rounding. No posterior of 10¹¹ counts gets there.
_MAX_U = 32.0
# More terms are merged into one, which takes a moment and is much quicker to send to a worker.
_MANY_TERMS = 32
# Up to so many counts the force's rounding in single precision, 10⁻⁷ N, is far below its spread, √N. With few
# effects the limit is lower, since an outcome that was seen may then have a probability of 1/N.
_SINGLE_COUNTS = 1e7
# And up to this u its rounding of eᵘρ is far below the 1 that `student` adds.
_SINGLE_U = 10.0


class Point(NamedTuple):
    """Where n chains are. Every field has the chains along its first axis."""

    y: Array
    force: Array
    smooth: Array
    """The log density that the `force` comes from."""
    rough: Array
    """The rest of the log density; −∞ outside the posterior's support."""
    states: Array
    factors: Array
    pulls: Array
    """AK, for the gradient K of the `smooth` part in W, the measure aside."""

    def take(self, chains: Array | slice) -> "Point":
        return Point(*(field[chains] for field in self))


def without_student(density: Density) -> Density:
    """The density less the factor that the coordinate u stands for, if it has that."""
    return without(density, STUDENT) if density.powers.get(STUDENT) == 1 else density


def _with_gradient(density: Density) -> Density:
    """The factors of a density whose logarithm has a gradient at every state."""
    if density.smooth:
        return density
    kept = [
        part
        for part in (() if density.expression is None else sp.Mul.make_args(density.expression))
        if part.as_base_exp()[0] in density.powers
        or (
            isinstance(part, sp.exp)
            and not has_steps(part)
            and (density.continuous or isfinite(degree(part.exp, density.dim)))
        )
    ]
    return replace(density, factor=sp.Mul(*kept))


def _operations(operator: Operator) -> float:
    """About the arithmetic of applying an operator and its adjoint to one state."""
    if isinstance(operator, Stack):
        return sum(map(_operations, operator.parts))
    if isinstance(operator, Product):
        return 100.0 * 6 ** len(operator.tables)
    base = getattr(operator, "base", None)
    return 4.0 * operator.size * operator.dim**2 if base is None else _operations(base)


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior, tempered by `beta`."""

    likelihood: Likelihood
    density: Density
    """The prior, less `student`."""
    guide: Density
    """The part of `density` that gives a force."""
    student: bool
    counts: float
    beta: float = 1.0
    cell: Cell | None = None
    """A factor that confines it to one of several peaks."""

    @classmethod
    def of(cls, density: Density, likelihood: Likelihood) -> "Target":
        rest, (operator, powers) = without_student(density), likelihood.power_law
        if len(likelihood.terms) > _MANY_TERMS and not likelihood.limits and not likelihood.others:
            likelihood = Likelihood(
                rest.dim, (Counts(Effects(operator), powers.tolist()), *likelihood.regions)
            )
        return cls(
            likelihood, rest, _with_gradient(rest), rest != density, float(np.maximum(powers, 0).sum())
        )

    @property
    def dim(self) -> int:
        return self.density.dim

    @cached_property
    def k(self) -> float:
        return float(self.density.k)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.density.rank * (2 * self.dim - self.density.rank) + self.student

    @cached_property
    def smooth(self) -> bool:
        """Whether the force comes from the whole density, so that integration by parts holds."""
        return self.guide == self.density and self.likelihood.is_smooth

    @cached_property
    def unimodal(self) -> bool:
        """Whether it is known to have one peak. With counts, `student` can give each rank its own."""
        return self.convex and not (self.student and self.counts)

    @cached_property
    def convex(self) -> bool:
        """Whether the states are a convex set, under a prior with no bumps but those of `student`."""
        rest = self.density
        for quantity in (PAIRS, LOG_MEANS, ROOT_PAIRS):
            rest = without(rest, quantity)
        convex = self.smooth and self.likelihood.has_one_peak and rest.rank == self.dim
        return convex and (rest.constant or rest.gaussian is not None)

    @property
    def lift(self) -> float:
        """The weight of the purity in the distance between peaks.

        Under `student` a ring of purer states can surround a peak, and no plane would part them.
        """
        return 4.0 * self.student

    @property
    def cost(self) -> float:
        """About the microseconds of one gradient. It depends on no clock, so a seed repeats a run."""
        return self.plain_cost + self._algebra * (2 * self.student + 5 * (not self.guide.constant))

    @property
    def plain_cost(self) -> float:
        """The same without the prior's factor."""
        return 0.5 + self._algebra + _operations(self.likelihood.power_law[0]) / 3e4

    @property
    def _algebra(self) -> float:
        return self.dim**2 * (300 + 24 * self.density.rank) / 3e4

    @cached_property
    def _has_factor(self) -> bool:
        return self.student or self.cell is not None or not self.guide.constant

    def _inner_precision(self, chart: Chart) -> type:
        """That of the force inside a trajectory. Any deterministic force keeps the chains exact.

        Single precision halves the work on large matrices, but would lose a prior's small eigenvalues.
        """
        operator = self.likelihood.power_law[0]
        plain = isinstance(operator, Product | Dense) and not self.likelihood.others and self.guide.constant
        most = _SINGLE_COUNTS * min(1, operator.size / 1000)
        single = plain and self.dim >= FEW_LEVELS and self.counts <= most
        return np.float32 if single and not (self.student and chart.origin > _SINGLE_U) else np.float64

    @property
    def _rate(self) -> float:
        return self.beta * self.counts + self.dim * self.k

    @property
    def log_constant(self) -> float:
        """log ∫ π dy for L g = 1, without the coordinate u."""
        rank, dim = self.density.rank, self.dim
        bartlett = sum(lgamma(self.k - j) - log(2) + (dim - 1 - j) * log(pi) for j in range(rank))
        rate = self._rate
        # log Γ(c) − c log c + c, by Stirling's series where the terms would cancel.
        gamma = (
            lgamma(rate) - rate * log(rate) + rate if rate < 1e4 else log(2 * pi / rate) / 2 + 1 / 12 / rate
        )
        return bartlett - lgamma(dim * self.k) + gamma

    def force(self, chart: Chart, y: Array) -> Array:
        """The gradient `(n, size)` of the smooth part."""
        return self._evaluate(chart, y, False).force

    def at(self, chart: Chart, y: Array) -> Point:
        """Everything at the points `y` `(n, size)`."""
        with np.errstate(all="ignore"):
            point = self._evaluate(chart, y, True)
            if not self.smooth:
                sane = np.isfinite(point.smooth)
                point.rough[sane] = self.beta * self._rough(point.states[sane]) if sane.any() else 0
        return point

    def _rough(self, states: Array) -> Array:
        logs = self.likelihood.rough_part(states)
        if self.guide != self.density:
            logs += self.density.log_factor(states) - self.guide.log_factor(states)
        return np.where(np.isnan(logs), -np.inf, logs)

    def _evaluate(self, chart: Chart, y: Array, value: bool) -> Point:
        image = chart.forward(y, np.float64 if value else self._inner_precision(chart))
        factors, n, beta = image.factors, len(y), self.beta
        flat = factors.view(factors.real.dtype).reshape(n, -1)
        trace = np.vecdot(flat, flat).astype(float, copy=False)
        states = factors.conj().mT @ factors
        logs: Array
        if value:
            logs, slopes = self.likelihood.smooth_part(states, gradient=True)
            assert slopes is not None
        else:
            logs, slopes = np.zeros(n), self.likelihood.gradient(states)
        spare = self.counts - self.likelihood.degree
        radial = beta * spare / trace - self._rate
        if beta != 1:
            slopes *= beta
        by_u: Array | float = 0.0
        prior: Array | float = 0.0
        if value or self._has_factor:
            states = states.astype(complex, copy=False)
            states.view(float)[...] /= trace[:, None, None]
        if self._has_factor:
            # A trajectory that has run away is rejected for its trace. It must not reach LAPACK.
            states[~((trace > 1e-100) & (trace < 1e100))] = np.eye(self.dim) / self.dim
            prior, pull, by_u = self._prior(states, y[:, -1], value)
            pull.view(float)[...] /= trace[:, None, None]
            radial -= np.vecdot(pull.view(float).reshape(n, -1), states.view(float).reshape(n, -1))
            slopes += pull
        slopes.reshape(n, -1)[:, :: self.dim + 1] += radial[:, None]
        pulls = factors @ slopes
        if value:
            logs = beta * (logs + spare * np.log(trace)) - self._rate * (trace - 1)
            logs += prior + chart.log_measure(image)
        return Point(y, chart.pull_back(image, pulls, by_u), logs, np.zeros(n), states, factors, pulls)

    def _prior(self, states: Array, u: Array, value: bool) -> tuple[Array | float, Array, Array | float]:
        """The log of the prior's factor, its gradient in ρ, and its slope in u."""
        logs: Array | float = 0.0
        pull: Array = np.zeros(1)
        by_u: Array | float = 0.0
        if not self.guide.constant:
            logs, pull = self.guide.log_gradient(states)
            logs, pull = self.beta * logs, self.beta * pull
        if self.cell is not None:
            share, slope = self.cell.log(packed(states))
            logs, pull = logs + share, pull + unpacked(slope, self.dim)
        if self.student:
            dim, inside = self.dim, np.abs(u) < _MAX_U
            scale = np.exp(np.where(inside, u, 0))[:, None, None]
            shifted = scale * states + np.eye(dim)
            inverse = np.linalg.inv(shifted)
            by_u = 2 * dim * np.einsum("nii->n", inverse).real - dim * dim
            pull = pull - 2 * dim * scale * inverse
            if value:
                logs = logs + np.where(
                    inside, dim * dim * u - 2 * dim * np.linalg.slogdet(shifted)[1], np.nan
                )
        return logs, pull, by_u

    def stein(self, point: Point) -> Array:
        """C = Rρ − ρ tr Rρ + k(1 − dρ) `(n, d, d)`, for R = ∂ log(L g)/∂ρ. Its mean is zero if `smooth`."""
        controls = point.pulls.conj().mT @ point.factors
        weights = np.einsum("nii->n", controls).real + self.dim * self.k
        controls -= weights[:, None, None] * point.states
        controls.reshape(len(controls), -1)[:, :: self.dim + 1] += self.k
        return controls
