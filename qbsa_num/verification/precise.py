"""Expressions at exact points, to enough digits that any difference between them is no rounding."""

from collections.abc import Collection
from itertools import combinations
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from qbsa_sym import bloch, quantities
from qbsa_sym.codegen import vectorise
from qbsa_sym.density.polynomials import multiply_out
from qbsa_sym.language import Step

DIGITS = 40
Point = dict[sp.Symbol, Any]


def is_piecewise(expr: sp.Expr) -> bool:
    """Whether agreement at some points says nothing about the points between them."""
    return bool(expr.has(Step, sp.Abs, sp.Min, sp.Max, sp.sign))


class Sides(NamedTuple):
    claimed: Any
    actual: Any
    gap: Any
    """`claimed` − `actual`, or 0 where that is only rounding."""


class Evaluator:
    """Pairs of sides at several precisions: a true difference stays the same, and rounding does not."""

    def __init__(self, pairs: list[tuple[sp.Expr, sp.Expr]]) -> None:
        # The terms that the sides share cancel in the formula, so they cannot swallow a tiny one.
        sides = [side for a, b in pairs for side in (a, b, multiply_out(a - b) or a - b)]
        margins = {step.args[0] for side in sides for step in side.atoms(Step, sp.sign)}
        self.count = len(sides)
        self.symbols = sorted(set().union(*(side.free_symbols for side in sides)), key=str)
        self.rough = vectorise([side for pair in pairs for side in pair], self.symbols)
        self.precise = vectorise([*sides, *margins], self.symbols, "mpmath")

    def __call__(self, point: Point) -> list[Sides] | None:
        """The values of each pair; `None` where a side has no sure value."""
        arguments = [_digits(point[symbol]) for symbol in self.symbols]
        try:
            # mpmath would follow a tower of exponentials until the memory ran out.
            with np.errstate(all="raise", under="ignore"):
                self.rough(*map(np.float64, arguments))
            # The last is for sums that swallow a small term whole, at both of the lower precisions.
            runs = [self._values(arguments, digits) for digits in (DIGITS + 5, 2 * DIGITS, 800)]
        except (ArithmeticError, ValueError, TypeError):
            return None
        best = runs[-1]
        if not all(mpmath.isfinite(value) for run in runs for value in run):
            return None
        if any(abs(margin) < 10.0**-DIGITS for margin in best[self.count :]):
            return None
        return [
            Sides(
                best[i],
                best[i + 1],
                _steady([run[i] - run[i + 1] for run in runs]) or _steady([run[i + 2] for run in runs]),
            )
            for i in range(0, self.count, 3)
        ]

    def _values(self, arguments: list[Any], digits: int) -> list[Any]:
        with mpmath.workdps(digits):
            values = self.precise(*(+mpmath.mpmathify(argument) for argument in arguments))
            return [mpmath.mpmathify(value) for value in values]


def value_at(expr: sp.Expr, point: Point) -> complex | None:
    """The value to a float's full precision; `None` where it is undefined or overflows."""
    symbols, arguments = list(point), list(point.values())
    try:
        with np.errstate(all="ignore", over="raise"):
            vectorise(expr, symbols)(*map(np.float64, arguments))
        with mpmath.workdps(DIGITS):
            value = complex(vectorise(expr, symbols, "mpmath")(*map(mpmath.mpf, arguments)))
    except (ArithmeticError, ValueError, TypeError):
        return None
    return value if np.isfinite(value) else None


def _steady(values: list[Any]) -> Any:
    """The last of the values, if the others agree with it; else 0."""
    *others, best = values
    return best if all(abs(best - other) < 1e-6 * abs(best) for other in others) else 0


def _digits(value: Any) -> Any:
    return value.evalf(2 * DIGITS) if isinstance(value, sp.Expr) else value


def state_values(rho: sp.ImmutableMatrix, wanted: Collection[sp.Symbol]) -> Point:
    """The values of the state's symbols, from the matrix itself; the costly ones only if `wanted`."""
    values = dict(zip(bloch.coordinates(rho.rows), bloch.bloch_vector(rho), strict=True))
    values.update(zip(quantities.populations(rho.rows), rho.diagonal(), strict=True))
    if not quantities.INVARIANTS.isdisjoint(wanted):
        with mpmath.workdps(3 * DIGITS):
            spectrum = mpmath.eighe(mpmath.matrix(rho.evalf(3 * DIGITS).tolist()), eigvals_only=True)
            # Zeros and ones must be exact, or rounding would pass for a small entropy or determinant.
            spectrum = [mpmath.nint(v) if abs(v - mpmath.nint(v)) < 1e-100 else v for v in spectrum]
            values[quantities.PURITY] = mpmath.fsum(v**2 for v in spectrum)
            values[quantities.DET] = mpmath.fprod(spectrum)
            values[quantities.ENTROPY] = -mpmath.fsum(v * mpmath.log(v) for v in spectrum if v)
            values[quantities.PAIRS] = mpmath.fprod(a + b for a, b in combinations(spectrum, 2))
    return values
