"""What the low-dimensional routes hand to the rules, written once for floats and for mpmath."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from qbsa_sym.codegen import vectorise

from ...coordinates import Array
from ..exact.blocks import Blocks

Axes = Sequence[tuple[Array, Array]]
"""log t and log(1 − t) for each coordinate t, shaped to broadcast into a tensor grid."""


@dataclass(frozen=True)
class Arithmetic:
    """Arrays of floats, or with `digits` arrays of mpmath numbers at the working precision."""

    digits: int | None = None

    def number(self, value: Any) -> Any:
        return float(value) if self.digits is None else mpmath.mpf(sp.N(value, mpmath.mp.dps))

    def log(self, values: Any) -> Any:
        return np.log(values) if self.digits is None else np.frompyfunc(mpmath.log, 1, 1)(values)

    def exp(self, values: Any) -> Any:
        return np.exp(values) if self.digits is None else np.frompyfunc(mpmath.exp, 1, 1)(values)

    def state(self, blocks: Blocks, weights: Array) -> Array:
        """`Blocks.state` in this arithmetic."""
        if self.digits is None or blocks.exact is None:
            return blocks.state(weights)
        numbers = [
            [mpmath.mpmathify(entry) for entry in each.evalf(mpmath.mp.dps)] for each in blocks.exact[0]
        ]
        return (weights / blocks.ranks @ np.array(numbers)).reshape(blocks.projectors.shape[1:])

    def function(self, expr: sp.Expr, symbols: Sequence[sp.Symbol]) -> Callable[..., Any]:
        if self.digits is None:
            return vectorise(expr, symbols)
        return np.frompyfunc(vectorise(expr, symbols, "mpmath"), len(symbols), 1)


@dataclass(frozen=True, eq=False)
class Grid:
    """An integrand on a tensor grid."""

    log_weight: Array
    """The posterior's log density with respect to the logits of the coordinates."""
    values: list[Array]
    """What is averaged, each between 0 and 1."""
    rounding: Array | float = 0.0
    """The relative rounding error of each weight × value."""
    noise: Array | float = 0.0
    """That of the prior's factor, which changes the weights but not the values."""

    @classmethod
    def added(cls, parts: Sequence["Grid"]) -> "Grid":
        """The sum of integrands on one grid, in floats."""
        logs = np.maximum([part.log_weight for part in parts], -1e100)
        total = np.logaddexp.reduce(logs)
        shares = np.exp(logs - total)
        values = (shares[:, None] * [part.values for part in parts]).sum(axis=0)
        rounding = sum(share * part.rounding for share, part in zip(shares, parts, strict=True))
        noise = sum(share * part.noise for share, part in zip(shares, parts, strict=True))
        return cls(total, list(values), rounding, noise)


@dataclass(frozen=True, eq=False)
class Integrand:
    """A posterior in a few coordinates between 0 and 1."""

    route: str
    ndim: int
    prepare: Callable[[Arithmetic], Callable[[Axes], Grid]]
    state: Callable[[list[Any], Arithmetic], Array]
    """The mean of ρ from the means of the values."""
    log_constant: float
    """What to add to the log of the integral for `Estimate.log_mass`."""
    magnitude: float
    """The size of the terms that add up to the log weight, which sets its rounding error."""
    exact: Callable[[], bool]
    """Whether the input is exact enough for mpmath."""
    cost: float = 1.0
    """The work of one point, against that of a simple integrand."""
