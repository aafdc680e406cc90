"""Proofs that a change of the state keeps an expression. False means "not shown", never "disproved"."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import sympy as sp

from ..quantities import INVARIANTS, coherences, off_diagonal
from .polynomials import degree, depends, multiply_out, normal_form

_EVEN = (sp.Abs, sp.cos, sp.cosh)
_OPAQUE = {symbol: sp.Dummy(symbol.name, real=True) for symbol in INVARIANTS}


def _normal(expr: sp.Expr, dim: int) -> sp.Expr | None:
    """The normal form of a polynomial, with the invariants, which no symmetry changes, left closed."""
    return normal_form(expr.xreplace(_OPAQUE), dim)


def _grouped(expr: sp.Expr, dim: int) -> list[sp.Expr]:
    """The arguments of `expr`; the polynomial ones of a sum or product as one, if that is small enough."""
    if expr.is_Add or expr.is_Mul:
        plain = [a for a in expr.args if degree(a.xreplace(_OPAQUE), dim) < float("inf")]
        if len(plain) > 1 and _normal(joined := expr.func(*plain), dim) is not None:
            return [joined, *(a for a in expr.args if a not in plain)]
    return list(expr.args)


@lru_cache(maxsize=4096)
def _key(expr: sp.Expr, dim: int) -> Any:
    """A value that is equal only for equal expressions, and is equal for most of them."""
    if not depends(expr, dim):
        return expr
    if (normal := _normal(expr, dim)) is not None:
        return normal
    if isinstance(expr, _EVEN) or (expr.is_Pow and expr.exp.is_even):
        return expr.func, frozenset({_key(expr.args[0], dim), _key(-expr.args[0], dim)}), expr.args[1:]
    keys = [_key(argument, dim) for argument in _grouped(expr, dim)]
    if expr.is_Add or expr.is_Mul or isinstance(expr, sp.Min | sp.Max):
        return expr.func, frozenset((key, keys.count(key)) for key in keys)
    return expr.func, tuple(keys)


def keeps(expr: sp.Expr, images: Mapping[sp.Symbol, sp.Expr], dim: int) -> bool:
    """Whether `expr` is shown to stay the same when the entries of ρ are replaced by `images`.

    The map must be unitary or antiunitary, because the invariants are taken to be unchanged.
    """
    moved = expr.xreplace(images)
    return bool(moved == expr or _key(moved, dim) == _key(expr, dim))


def pieces(expr: sp.Expr, dim: int) -> Iterator[sp.Expr | None]:
    """The polynomials through which `expr` depends on the off-diagonal entries; None for a huge one."""
    if expr.has(*off_diagonal(dim)):
        if (normal := _normal(expr, dim)) is not None:
            yield normal
        elif expr.is_Add and degree(expr, dim) <= 2:
            yield None
        else:
            for argument in _grouped(expr, dim):
                yield from pieces(argument, dim)


def _turned(polynomial: sp.Expr, level: int, dim: int) -> sp.Expr | None:
    """The derivative of a polynomial along the phase of one level."""
    terms = (
        (1 if level == i else -1) * (a * polynomial.diff(b) - b * polynomial.diff(a))
        for (i, j), (a, b) in coherences(dim).items()
        if level in (i, j)
    )
    return multiply_out(sp.Add(*terms))


def keeps_phases(expr: sp.Expr, dim: int) -> bool:
    """Whether `expr` is shown to be the same at UρU† for every diagonal unitary U."""
    return all(
        piece is not None and _turned(piece, level, dim) == 0
        for piece in pieces(expr, dim)
        for level in range(1, dim)
    )
