"""Priors that are cut off where the purity, the entropy or the determinant crosses a threshold.

Each of the three is monotonic along every ray from the maximally mixed state, and along the edge of the
ordered eigenvalues. So in λ = w (1, 1, 1)/3 + (1 − w)(1 − τ/2, τ/2, 0) the cut only moves the limits of w,
and these are smooth in τ between the points where a threshold meets the edge.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import log
from typing import Any

import numpy as np
import sympy as sp

from qbsa_sym.codegen import vectorise
from qbsa_sym.density import Density, eigenvalue_symbols
from qbsa_sym.quantities import DET, ENTROPY, PURITY, in_eigenvalues

from ...coordinates import Array
from ..base import NotApplicable
from .integrand import Axes

_RISING = {PURITY: 1, ENTROPY: -1, DET: -1}
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Shell:
    """The states of a rank with low < height < high, for a height that rises towards the pure states."""

    dim: int
    rank: int
    height: Callable[..., Array]
    low: float
    high: float

    @classmethod
    def of(cls, density: Density) -> "Shell | None":
        """`None` if the prior has no step among its factors."""
        margins = [
            part.args[0] for part in sp.Mul.make_args(density.expression) if isinstance(part, sp.Heaviside)
        ]
        if not margins:
            return None
        quantity, *others = sp.Tuple(*margins).free_symbols
        slopes = [margin.diff(quantity) for margin in margins]
        vanishes = density.rank == 1 or (quantity == DET and density.rank < density.dim)
        if others or vanishes or quantity not in _RISING or not all(slope.is_number for slope in slopes):
            raise NotApplicable("the prior has a step")
        low, high, sign = -np.inf, np.inf, _RISING[quantity]
        for margin, slope in zip(margins, slopes, strict=True):
            threshold = float(-sign * margin.xreplace({quantity: sp.S.Zero}) / slope)
            low, high = (max(low, threshold), high) if sign * slope > 0 else (low, min(high, threshold))
        symbols = eigenvalue_symbols(density.dim)
        return cls(
            density.dim, density.rank, vectorise(in_eigenvalues(sign * quantity, symbols), symbols), low, high
        )

    @property
    def sensitivity(self) -> float:
        """How much a thin shell magnifies the rounding errors of its limits."""
        bottom, top = self._at(1.0, float(self.rank == 3)), self._at(0.0, 0.0)
        return 10 / max(min(self.high, top) - max(self.low, bottom), _TINY)

    def pieces(self, axes: Axes) -> Iterator[tuple[list[Array], Array]]:
        """For each smooth piece, log λ and the log of ∏(λᵢ − λⱼ) × the Jacobian to the axes' logits."""
        for start, stop in self._spans:
            log_along, log_back = (each + log(stop - start) for each in axes[0])
            log_half = np.logaddexp(np.log(start), log_along) - log(2)
            tau, log_gap = 2 * np.exp(log_half), np.logaddexp(np.log(1 - stop), log_back)
            measure = log_gap + log_along + axes[0][1] - log(2)
            if self.rank == 2:
                yield [np.log1p(-tau / 2), log_half], measure
                continue
            outer, inner = self._crossing(tau, self.high), self._crossing(tau, self.low)
            log_in, log_out = (each + np.log(np.maximum(inner - outer, _TINY)) for each in axes[1])
            log_third = np.logaddexp(np.log(outer), log_in) - log(3)
            log_rest = np.logaddexp(np.log(1 - inner), log_out)
            logs = [np.logaddexp(log_third, log_rest + edge) for edge in (np.log1p(-tau / 2), log_half)]
            measure = measure + np.log1p(-tau / 2) + log_half + 4 * log_rest + log_in + axes[1][1] - log(3)
            yield [*logs, log_third], measure

    @cached_property
    def _spans(self) -> list[tuple[float, float]]:
        """The ranges of τ that hold part of the shell."""
        breaks = (float(_root(lambda tau: self._at(tau, 0.0), level)) for level in (self.low, self.high))
        spans = []
        for start, stop in pairwise(sorted({0.0, 1.0, *breaks})):
            middle = (start + stop) / 2
            if self._at(middle, 0.0) > self.low and self._at(middle, float(self.rank == 3)) < self.high:
                spans.append((start, stop))
        if not spans or self.low >= self.high:
            raise NotApplicable("the prior's steps leave no state")
        return spans

    def _at(self, tau: Any, w: Any) -> Any:
        eigenvalues = w / 3 + (1 - w) * (1 - tau / 2), w / 3 + (1 - w) * tau / 2, w / 3
        return self.height(*(np.maximum(value, _TINY) for value in eigenvalues[: self.dim]))

    def _crossing(self, tau: Array, level: float) -> Array:
        """The w at which each ray has this height."""
        return _root(lambda w: self._at(tau, w), level)


def _root(falling: Callable[[Any], Array], level: float) -> Array:
    """Where a falling function on [0, 1] crosses `level`, or the nearer end; bisected in its logarithm."""
    first, last = falling(0.0), falling(1.0)
    position, step = np.full(np.shape(first), -256.0), 128.0
    while step > 1e-17:
        position = position + np.where(falling(np.exp(position)) > level, step, -step)
        step /= 2
    return np.where(first <= level, 0.0, np.where(last >= level, 1.0, np.exp(position)))
