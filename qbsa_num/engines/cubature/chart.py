"""The general route: adaptive subdivision of the box of `qbsa_sym.reduction.box_chart`.

A random pilot centres the box on the posterior and gives an independent value, since the rule alone cannot
know of a peak that none of its nodes has met.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import lgamma, log, pi

import numpy as np
import sympy as sp

from qbsa_sym.codegen import vectorise
from qbsa_sym.reduction import box_chart

from ...coordinates import Array, generators, to_matrix
from ..base import Estimate, NotApplicable, Problem, Settings
from . import adaptive

MAX_DIM = 3
MAX_EVALUATIONS = 10_000_000
_PILOT = 1 << 15
_PILOT_ROUNDS = 6
_LEAST_EFFECTIVE = 50


@dataclass(frozen=True, eq=False)
class _Chart:
    """The coordinates that are left, each with the weight sin^a cos^b of its quarter turn."""

    bloch: Callable[..., list[Array]]
    exponents: Array
    periodic: Array

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """The Bloch vectors, and the log density of the induced measure with mass 1."""
        t, logs = t.copy(), np.zeros(t.shape[1])
        for row, (a, b) in zip(t, self.exponents, strict=True):
            if a:
                # A power of 1 − t absorbs the pole that the cosine has for k below d − 1/2.
                stretch, rest = max(1, 1 / (b + 1)), np.log(np.maximum(1 - row, 1e-300))
                gap = np.exp(stretch * rest)
                row[:] = 1 - gap
                logs += a * np.log(np.maximum(np.sin(pi / 2 * row), 1e-300)) + b * np.log(
                    pi / 2 * np.sinc(gap / 2)
                )
                logs += (stretch * (b + 1) - 1) * rest + log(stretch * pi)
                logs += lgamma((a + b) / 2 + 1) - lgamma((a + 1) / 2) - lgamma((b + 1) / 2)
        return np.array(self.bloch(*t)), logs


@cache
def _chart(dim: int, k: sp.Expr, phases: bool) -> _Chart:
    chart = box_chart(dim)
    pairs, factors = (
        dim * (dim - 1) // 2,
        [each.as_powers_dict() for each in (chart.jacobian, chart.determinant)],
    )
    fixed = dict.fromkeys(() if phases else chart.free_phases, 0)
    exponents = {}
    for index, t in enumerate(chart.symbols):
        a, b = (
            factors[0][f(sp.pi * t / 2)] + (k - dim) * factors[1][f(sp.pi * t / 2)] for f in (sp.sin, sp.cos)
        )
        if b <= -1:
            # Below full rank the weight of a modulus is all at 1, and the later entries of its row vanish.
            fixed |= {t: 1} | ({chart.symbols[index + pairs]: 0} if b < -1 else {})
        elif t not in fixed:
            exponents[t] = float(a), float(b)
    bloch = vectorise([x.xreplace(fixed) for x in map(sp.S, chart.bloch)], list(exponents))
    return _Chart(bloch, np.array(list(exponents.values())), np.array([not a for a, _ in exponents.values()]))


@dataclass(frozen=True, eq=False)
class _Lens:
    """A smooth map of the box onto itself, which magnifies a `width` around `centre` on each axis."""

    centre: Array
    width: Array
    periodic: Array

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The points, and the log Jacobian."""
        middle, width = np.where(self.periodic, 0.5, self.centre)[:, None], self.width[:, None]
        start, stop = np.arcsinh(-middle / width), np.arcsinh((1 - middle) / width)
        grown = np.sinh(start + (stop - start) * u)
        jacobian = np.log((1 + grown * grown).prod(axis=0)) / 2 + np.log(width * (stop - start)).sum()
        return self.centre[:, None] + width * grown, jacobian

    def fitted(self, t: Array, weights: Array) -> "_Lens":
        """Aimed at weighted points, and at most four times as strong."""
        turn = np.exp(2j * pi * t) @ weights
        centre = np.where(self.periodic, np.angle(turn) / (2 * pi), t @ weights)
        offsets = t - centre[:, None]
        offsets[self.periodic] -= offsets[self.periodic].round()
        return _Lens(centre, np.maximum(3 * np.sqrt(offsets**2 @ weights), self.width / 4), self.periodic)


def solve(problem: Problem, settings: Settings) -> Estimate:
    """The mean over the phase-reduced coordinates where the problem allows, else over all."""
    density, likelihood, dim = problem.density, problem.likelihood, problem.dim
    if dim > MAX_DIM:
        raise NotApplicable(f"above {MAX_DIM} levels it takes only integrals over the diagonal")
    if likelihood.limits:
        raise NotApplicable("a large-N limit with equalities leaves no volume to subdivide")
    diagonal = not likelihood.operators[:, ~np.eye(dim, dtype=bool)].any()
    reduced = settings.reduce and problem.observable is None and diagonal and density.phase_invariant
    chart, kept = (
        _chart(dim, density.k, not reduced),
        np.einsum("aii->ai", generators(dim)).any(axis=1) | (not reduced),
    )
    ndim, budget = len(chart.periodic), settings.max_evaluations or MAX_EVALUATIONS

    def evaluate(lens: _Lens, u: Array) -> tuple[Array, Array, Array]:
        t, jacobian = lens(u)
        x, logs = chart(t)
        values = x[kept] if problem.observable is None else problem.observable(to_matrix(x)).T
        return t, logs + jacobian + density.log_factor(x) + likelihood.log(x), values

    # Only a log-concave posterior is sure to have no second peak beside the one that the pilot homes in on.
    concave = density.tame is not None and likelihood.powers.min(initial=0) >= 0
    rng, size = np.random.default_rng(settings.seed), max(1, min(_PILOT, budget // (2 * _PILOT_ROUNDS)))
    lens, found, used = _Lens(np.full(ndim, 0.5), np.ones(ndim), chart.periodic), concave, 0
    for rounds in range(1, _PILOT_ROUNDS + 1):
        t, logs, values = evaluate(lens, rng.random((ndim, size)))
        used, top = used + size, logs.max()
        if not np.isfinite(top):
            raise NotApplicable("its pilot found no state that the prior and the data allow")
        weights = np.exp(logs - top)
        log_scale, weights = top + log(weights.mean()), weights / weights.sum()
        effective = 1 / (weights @ weights)
        found |= rounds == 1 and effective >= _LEAST_EFFECTIVE
        if rounds == _PILOT_ROUNDS or (rounds > 1 and effective > size / 100):
            break
        lens = lens.fitted(t, weights)
    centre = values @ weights
    pilot_error = np.sqrt((values - centre[:, None]) ** 2 @ weights**2)

    tol = settings.tol / (2 if ndim > 3 else 100)
    mass_weight = settings.tol / min(settings.mass_tol, 0.01)

    def function(u: Array) -> Array:
        nonlocal used
        _, logs, values = evaluate(lens, u)
        used += u.shape[1]
        if settings.progress is not None:
            settings.progress(used, float(pilot_error.max()))
        with np.errstate(over="ignore", invalid="ignore"):
            return np.exp(logs - log_scale) * np.vstack(
                [np.full(len(logs), mass_weight), values - centre[:, None]]
            )

    result = adaptive.integrate(function, ndim, len(centre) + 1, "h", tol=tol, budget=budget - used)
    mass = result.value[0] / mass_weight
    if not mass > 0:
        raise NotApplicable("the rule found no weight within its budget")
    offsets, mass_error = result.value[1:] / mass, result.error[0] / result.value[0]
    value, error = centre + offsets, result.error[1:] / mass + np.abs(offsets) * mass_error
    error = error + 1e-14 * (np.abs(value) + 1)

    doubts = []
    if not found or effective < _LEAST_EFFECTIVE:
        doubts.append("the posterior is too concentrated for adaptive subdivision to be sure of its peak")
    if np.any(np.abs(offsets) > 6 * pilot_error + error) or abs(log(mass)) > 6 / effective**0.5 + mass_error:
        doubts.append("adaptive subdivision and its random pilot disagree")
    if len(likelihood.halfspaces) or (
        density.expression is not None and density.expression.has(sp.Heaviside)
    ):
        doubts.append("the integrand has a step, where the error estimate of adaptive subdivision fails")
    if problem.observable is None:
        x, bounds = np.zeros((2, len(kept)))
        x[kept], bounds[kept] = value, error
        value, error = to_matrix(x), np.tensordot(bounds, np.abs(generators(dim)), 1) / 2
    return Estimate(
        value=value,
        error=error,
        route=f"adaptive subdivision in {ndim} {'phase-reduced ' * reduced}coordinates",
        evaluations=used,
        log_mass=log_scale + log(mass),
        log_mass_error=mass_error + 1e-14 * (1 + abs(log_scale)),
        doubts=tuple(doubts),
    )
