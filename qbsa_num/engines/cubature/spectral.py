"""The spectral route: f(eigenvalues) × exp(Σ cᵢρᵢᵢ), with counts in the standard basis.

With c shifted to be non-negative the exponential is a series of positive terms, whose mean over unitaries
`qbsa_sym.spectral` gives. The ordered eigenvalues are (1, x, xy) over their sum.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise, product
from math import comb, lgamma, log, prod
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from qbsa_sym import spectral
from qbsa_sym.density import eigenvalue_symbols

from ...coordinates import Array
from ..base import NotApplicable
from ..exact.blocks import Blocks
from ..exact.results import EPSILON, log_gamma_ratio
from .factor import LogFactor
from .integrand import Arithmetic, Axes, Grid, Integrand
from .shells import Shell

MAX_DEGREE = 500
"""Counts plus terms of the series. The coefficients span 3^degree, which floats must hold."""
_MAX_KOSTKA_NUMBERS = 1e8
_LOG_ZERO = -(10**4)


def integrand(blocks: Blocks) -> Integrand:
    """For a `spectral_form` prior and counts in the standard basis, or in any one basis if c is constant."""
    density, seen = blocks.outcomes.problem.density, blocks.level_counts()
    dim, rank = density.dim, density.rank
    if dim > spectral.MAX_DIM or seen is None or density.spectral_form is None:
        raise NotApplicable("the prior and the data leave no integral over the eigenvalues alone")
    form, given = density.spectral_form
    if blocks.levels is None and len(set(given)) > 1:
        raise NotApplicable("the prior and the data single out different bases")
    block_of = np.repeat(range(len(seen)), blocks.ranks) if blocks.levels is None else blocks.levels
    counts, lowest = np.array(seen)[block_of], min(given, key=float)
    slopes = [slope - lowest for slope in given]
    length = _series_length(counts, slopes, 16)
    shell, power = Shell.of(density), dim - rank if rank < dim else density.k - dim
    smooth = sp.Mul(*(part for part in sp.Mul.make_args(form) if not isinstance(part, sp.Heaviside)))
    factor = LogFactor(smooth, eigenvalue_symbols(dim), density, given)

    def prepare(arithmetic: Arithmetic) -> Callable[[Axes], Grid]:
        if shell and arithmetic.digits:
            raise NotApplicable("it gives no digits for a prior with a step")
        polynomials, exponent = _Polynomials(counts, slopes, rank, arithmetic), arithmetic.number(power)

        def weighted(
            total: Any, log: Callable[[int], Any], entry: Callable[[int], Any], ratios: list[Array]
        ) -> Grid:
            """The integrand, given the eigenvalues and the logs of their successive ratios."""
            padded = cache(lambda i: entry(i) if i < rank else 0.0)
            prior, noise = factor(arithmetic, lambda i: log(i) if i < rank else _LOG_ZERO, padded)
            means, rounding = polynomials(ratios)
            whole = sum(means)
            total = total + prior + arithmetic.log(whole) + polynomials.log_scale
            return Grid(total, [mean / whole for mean in means], rounding, noise)

        def everywhere(axes: Axes) -> Grid:
            # A pure state has no coordinate, so its one axis carries a weight that integrates to 1.
            total: Any = sum(axes[0]) if rank == 1 else 0
            logs: list[Any] = [0]
            ratios: list[Any] = [1]
            for log_ratio, log_gap in axes[: rank - 1]:
                # λᵢ − λᵢ₊₁ = λᵢ(1 − t), and the Jacobian to the logit of t is λᵢ₊₁(1 − t).
                total = total + logs[-1] + 2 * log_gap + (logs[-1] + log_ratio) * (exponent + 1)
                logs.append(logs[-1] + log_ratio)
                ratios.append(ratios[-1] * arithmetic.exp(log_ratio))
            if rank == 3:
                total = total + arithmetic.log(
                    arithmetic.exp(axes[0][1]) + ratios[1] * arithmetic.exp(axes[1][1])
                )
            trace = sum(ratios)
            log_trace = arithmetic.log(trace)
            total = total - log_trace * (polynomials.degree + rank * (exponent + 1) + rank * (rank - 1) // 2)
            return weighted(
                total, lambda i: logs[i] - log_trace, lambda i: ratios[i] / trace, [t for t, _ in axes]
            )

        def piece(logs: list[Array], measure: Array) -> Grid:
            total = measure + exponent * sum(logs) + polynomials.degree * logs[0]
            return weighted(
                total, logs.__getitem__, lambda i: np.exp(logs[i]), [b - a for a, b in pairwise(logs)]
            )

        if shell is None:
            return everywhere
        return lambda axes: Grid.added([piece(*each) for each in shell.pieces(axes)])

    def state(means: list[Any], arithmetic: Arithmetic) -> Array:
        if blocks.levels is not None:
            return np.diag(means)
        return arithmetic.state(
            blocks, np.array([np.sum(np.array(means)[block_of == b]) for b in range(len(seen))])
        )

    above, below = spectral.eigenvalue_integral(rank, sp.S(power))
    return Integrand(
        route=f"a {rank - 1}-D integral over the eigenvalues"
        if rank > 1
        else "a series over the pure states",
        ndim=max(1, rank - 1),
        prepare=prepare,
        state=state,
        log_constant=log_gamma_ratio(below, above, float(lowest) + blocks.log_scale),
        magnitude=10 * (counts.sum() + float(max(slopes, key=float)) + dim * float(density.k))
        + (shell.sensitivity if shell else 0),
        exact=lambda: blocks.exact is not None,
        cost=3 + (counts.sum() + length) ** 2 / 2000 if shell else 1,
    )


def _series_length(counts: Array, slopes: list[sp.Expr], digits: int) -> int:
    """How many degrees of exp(Σ cᵢρᵢᵢ) give it to so many digits on every state, if that is affordable."""
    top, length = max(map(float, slopes)), 1
    # The relative error is at most the chance that a Poisson variable of mean `top` reaches `length`.
    while top and counts.sum() + length <= MAX_DEGREE:
        if length > top + 1 and length * log(top) - top - lgamma(length + 1) - log(
            1 - top / length
        ) < -digits * log(10):
            break
        length += 1
    degree, moving = int(counts.sum()) + length, np.count_nonzero(slopes)
    work = comb(length - 1 + moving, moving) * (degree**2 / 4 if len(counts) > 2 else degree)
    if degree > MAX_DEGREE or work * (1 if digits <= 16 else 3) > _MAX_KOSTKA_NUMBERS:
        raise NotApplicable("the counts or the prior's exponent make the eigenvalue polynomial too long")
    return length


class _Polynomials:
    """For each level i, the mean over unitaries of ρᵢᵢ × likelihood × exp(Σ cρ), times ∏(λᵢ − λⱼ).

    With digits they are summed in fixed point, which is many times faster than mpmath's own numbers.
    """

    def __init__(self, counts: Array, slopes: list[sp.Expr], rank: int, arithmetic: Arithmetic) -> None:
        dim, self.rank, self.arithmetic = len(counts), rank, arithmetic
        length = _series_length(counts, slopes, 16 if arithmetic.digits is None else arithmetic.digits + 4)
        self.degree = int(counts.sum()) + length + rank * (rank - 1) // 2
        self.bits = mpmath.mp.prec + 2 * self.degree

        steps = np.array(list(product(*(range(length if slope else 1) for slope in slopes))))
        steps = steps[steps.sum(axis=1) < length]
        kind = float if arithmetic.digits is None else object
        with mpmath.workdps(max(mpmath.mp.dps, 25)):
            factorials = np.cumsum([0, *map(mpmath.log, range(1, self.degree + dim * dim))]).astype(kind)
        log_slopes = np.array([arithmetic.log(arithmetic.number(slope or 1)) for slope in slopes], kind)
        common = steps @ log_slopes - factorials[steps].sum(axis=1) + factorials[:dim].sum()
        common = common - factorials[steps.sum(axis=1) + counts.sum() + 1 + dim * (dim - 1) // 2]
        exponents = [steps + counts + unit for unit in np.eye(dim, dtype=int)]
        logs = [common + factorials[each].sum(axis=1) for each in exponents]
        self.log_scale = max(each.max() if kind is float else each[0] for each in logs)
        self.rounding = 2 * EPSILON * float(factorials[-1])
        degrees = [steps.sum(axis=1) == total for total in range(length)]
        self.tables = []
        for each, log_weights in zip(exponents, logs, strict=True):
            weights = self._fixed(arithmetic.exp(log_weights - self.log_scale))
            self.tables.append(spectral.unitary_mean([(each[at], weights[at]) for at in degrees], rank))

    def _fixed(self, values: Array) -> Array:
        if self.arithmetic.digits is None:
            # Subnormal numbers would slow the matrix products tenfold.
            return np.where(values > 1e-290, values, 0)
        return np.frompyfunc(lambda value: int(mpmath.ldexp(value, self.bits)), 1, 1)(values)

    def _powers(self, logs: Array, count: int) -> Array:
        if self.arithmetic.digits is None:
            return self._fixed(np.exp(np.outer(logs, range(count))))
        columns = [np.full(logs.size, 1 << self.bits, object), self._fixed(self.arithmetic.exp(logs.ravel()))]
        while len(columns) < count:
            columns.append(columns[-1] * columns[1] >> self.bits)
        return np.array(columns[:count]).T

    def __call__(self, logs: list[Array]) -> tuple[list[Array], Array | float]:
        """Their values at λ = (1, x, xy) from log x and log y, and the relative rounding error."""
        rows, columns = self.tables[0].shape
        shape = np.broadcast_shapes(*(each.shape for each in logs))
        x = self._powers(logs[0], rows)
        y = self._powers(logs[1] if self.rank > 2 else 0 * logs[0][:1], columns)
        if self.arithmetic.digits is not None:
            floating = np.frompyfunc(lambda whole: mpmath.mpf((max(whole, 1), -2 * self.bits)), 1, 1)
            return [floating((x @ table >> self.bits) @ y.T).reshape(shape) for table in self.tables], 0.0

        def values(table: Array) -> Array:
            on_grid = len(x) * len(y) == prod(shape)
            return (x @ table @ y.T if on_grid else np.einsum("pc,pc->p", x @ table, y)).reshape(shape)

        # The signs alternate, so the terms cancel where two eigenvalues meet.
        noise = values(4 * EPSILON * np.abs(sum(self.tables))) + 1e-300
        means = [np.maximum(values(table), noise) for table in self.tables]
        return means, noise / sum(means) + self.rounding
