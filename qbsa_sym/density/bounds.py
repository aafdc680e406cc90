"""Interval bounds over all states, which settle most questions of sign without a search."""

import math
from functools import lru_cache, reduce

import numpy as np
import sympy as sp

from ..language import Step
from ..quantities import DET, ENTROPY, PAIRS, PURITY, off_diagonal, populations

Interval = tuple[float, float]
_ANY = (-math.inf, math.inf)
_TINY, _HUGE = 5e-324, 1e300
"""Underflow must not pass for zero, nor overflow for a lower bound of infinity."""
_INCREASING = {sp.sinh: np.sinh, sp.tanh: np.tanh, sp.atan: np.arctan, sp.erf: math.erf}
_LIMITED = {sp.sin: (-1, 1), sp.cos: (-1, 1), sp.erfc: (0, 2), Step: (0, 1), sp.atan2: (-math.pi, math.pi)}


def _of_symbol(symbol: sp.Symbol, dim: int) -> Interval:
    if symbol in populations(dim) or symbol == PAIRS:
        return 0, 1
    if symbol in off_diagonal(dim):
        return -1, 1
    return {PURITY: (1 / dim, 1), DET: (0, dim**-dim), ENTROPY: (0, math.log(dim))}.get(symbol, _ANY)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [u * v or math.copysign(_TINY, u * v) if u and v else 0.0 for u in a for v in b]
    return min(corners), max(corners)


def _modulus(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


def _power(base: Interval, exponent: sp.Expr, span: Interval) -> Interval | None:
    if exponent.is_Integer and exponent.is_even:
        base = _modulus(base)
    elif base[0] < 0 and not exponent.is_Integer:
        return None
    elif base[0] < 0 <= base[1] and exponent < 0:
        return _ANY
    corners = [
        float(np.float64(b + 0.0) ** e) or _TINY * (b > 0 and math.isfinite(b + e))
        for b in base
        for e in span
    ]
    return min(corners), max(corners)


def _combine(expr: sp.Expr, parts: list[Interval]) -> Interval | None:
    lows, highs = zip(*parts, strict=True)
    if expr.is_Add:
        return sum(lows), sum(highs)
    if expr.is_Mul:
        return reduce(_product, parts)
    if expr.is_Pow:
        return _power(parts[0], expr.exp, parts[1])
    if isinstance(expr, sp.Min | sp.Max):
        pick = min if isinstance(expr, sp.Min) else max
        return pick(lows), pick(highs)
    low, high = parts[0]
    if expr.func in _INCREASING:
        function = _INCREASING[expr.func]
        return function(low), function(high)  # type: ignore[operator]
    if isinstance(expr, sp.exp):
        return max(np.exp(low), _TINY * math.isfinite(low)), max(np.exp(high), _TINY)
    if isinstance(expr, sp.log) and low >= 0:
        return np.log(low), np.log(high)
    if isinstance(expr, sp.Abs):
        return _modulus(parts[0])
    if isinstance(expr, sp.cosh):
        return 1, np.cosh(_modulus(parts[0])[1])
    return _LIMITED.get(expr.func)


@lru_cache(maxsize=4096)
def bounds(expr: sp.Expr, dim: int) -> Interval | None:
    """An interval that holds every value of `expr`, or None if it may be complex or undefined."""
    if expr.is_Symbol:
        return _of_symbol(expr, dim)
    if not expr.free_symbols:
        value = expr.evalf()
        if not value.is_Number:
            return None
        number = float(value) or _TINY * float(sp.sign(value))
        return min(number, _HUGE), max(number, -_HUGE)
    parts = [part for argument in expr.args if (part := bounds(argument, dim))]
    if len(parts) < len(expr.args):
        return None
    with np.errstate(all="ignore"):
        found = _combine(expr, parts)
    if found is None or math.isnan(found[0]) or math.isnan(found[1]):
        return found and _ANY
    return min(float(found[0]), _HUGE), max(float(found[1]), -_HUGE)


def never_negative(expr: sp.Expr, dim: int) -> bool:
    """Whether the bounds show that `expr` is real and at least zero on every state."""
    found = bounds(expr, dim)
    return found is not None and bool(found[0] >= 0)


def never_zero(expr: sp.Expr, dim: int) -> bool:
    """Whether the bounds keep `expr` away from zero."""
    found = bounds(expr, dim)
    return found is not None and not found[0] <= 0 <= found[1]
