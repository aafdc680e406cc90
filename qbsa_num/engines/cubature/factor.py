"""A prior's factor on a grid: its logarithm, what rounding does to it, and whether a grid can see it all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from qbsa_sym.codegen import vectorise
from qbsa_sym.density import Density
from qbsa_sym.density.sigmoids import uncancelled

from ...coordinates import Array, generators
from ..base import NotApplicable
from ..exact.results import EPSILON
from .integrand import Arithmetic

Entries = Callable[[int], Any]

_SMOOTH = (
    *(sp.exp, sp.log, sp.gamma, sp.erf, sp.erfc),
    *(sp.sin, sp.cos, sp.tan, sp.atan, sp.sinh, sp.cosh, sp.tanh),
)
# How far the argument of an inner function may range before its features could slip between the nodes.
_STEEPEST = 100


class LogFactor:
    """The logarithm of a smooth function of a probability vector, accurate where some entries are tiny.

    On diagonal states the function is the factor of `density`, less exp(Σ slopes × entries).
    """

    def __init__(
        self, factor: sp.Expr, symbols: Sequence[sp.Symbol], density: Density, slopes: Sequence[Any]
    ) -> None:
        self.form = _logarithm(factor, tuple(symbols))
        self.density, self.slopes = density, np.array(slopes, float)

    def __call__(self, arithmetic: Arithmetic, log: Entries, entry: Entries) -> tuple[Any, Any]:
        """Its value and its rounding error; `entry` and `log` give an entry and its logarithm, as needed."""
        form, dim = self.form, self.density.dim
        arguments = [
            (entry if i < dim else log)(i % dim) if symbol in form.whole.free_symbols else 0
            for i, symbol in enumerate(form.symbols)
        ]
        logs = arithmetic.function(form.whole, form.symbols)(*arguments)
        if arithmetic.digits is not None:
            return logs, 0.0
        floored, rounding, *rest = vectorise(form.parts, form.symbols)(*arguments)
        rounding, lost = EPSILON * rounding, False
        for power, base, error in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            # A base that cancels or underflows may be as large as its error, and the data may favour it.
            noise = np.nan_to_num(EPSILON * error, posinf=0) + 1e-300
            size = np.maximum(np.abs(base), noise)
            floored, lost = floored + power * np.log(size), lost | (np.abs(base) < noise)
            rounding = rounding + np.abs(power) * noise / size
        return self._mended(np.where(lost, floored, logs), entry), np.nan_to_num(rounding, posinf=0)

    def _mended(self, logs: Array, entry: Entries) -> Array:
        """`logs`, with the density's own slower and safer value wherever they are not finite.

        The density raises `InputError` if it is really negative there.
        """
        if np.isfinite(logs).all():
            return logs
        logs, *entries = np.broadcast_arrays(logs, *map(entry, range(self.density.dim)))
        logs, bad = logs.copy(), ~np.isfinite(logs)
        diagonals = np.array([each[bad] for each in entries])
        x = np.einsum("aii->ai", generators(self.density.dim)).real @ diagonals
        logs[bad] = self.density.log_factor(x) - self.slopes @ diagonals
        return logs


@dataclass(frozen=True)
class _Form:
    """A logarithm in the entries of a probability vector, followed by symbols for their logarithms."""

    symbols: tuple[sp.Symbol, ...]
    whole: sp.Expr
    parts: tuple[sp.Expr, ...]
    """The terms that no cancellation can ruin and their `_rounding`; then for each other term
    power × log(base), the power, the base and its `_rounding`."""


@lru_cache(maxsize=64)
def _logarithm(factor: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> _Form:
    calls = (part for part in factor.atoms(sp.core.function.Application) if part.free_symbols)
    if not all(isinstance(call, _SMOOTH) for call in calls):
        raise NotApplicable("the prior has a step or a kink")
    points = np.random.default_rng(0).dirichlet(np.ones(len(symbols)), 512).T
    if is_steep(factor, lambda arguments: vectorise(arguments, symbols)(*points)):
        raise NotApplicable("the prior may have features too narrow for a grid to find")
    logs = {sp.log(symbol): sp.Symbol(f"log_{symbol}", real=True) for symbol in symbols}
    safe, terms, fragile, signed = [], [], [], sp.S.One
    for part in sp.Mul.make_args(uncancelled(factor)):
        base, power = part.as_base_exp()
        if base.is_Add and all(term.as_coeff_Mul()[1] in (1, *symbols) for term in base.args):
            # As 1 − p₁ it would lose its digits at a corner; as p₂ + p₃ it keeps them.
            constant, rest = base.as_coeff_Add()
            base = constant * sp.Add(*symbols) + rest
        if base.is_positive and base.is_polynomial(*symbols):
            safe.append((power * sp.log(base)).xreplace(logs))
            continue
        if base.is_positive or not power.is_integer:
            terms.append(power * sp.log(base))
        else:
            terms.append((power - power % 2) * sp.log(sp.Abs(base, evaluate=False)))
            signed *= base ** (power % 2)
        fragile += [power.xreplace(logs), base.xreplace(logs), _rounding(base.xreplace(logs))]
    total = sp.Add(*safe)
    whole = total + sp.Add(*terms, sp.log(signed)).xreplace(logs)
    return _Form((*symbols, *logs.values()), whole, (total, _rounding(total), *fragile))


def _rounding(expr: sp.Expr) -> sp.Expr:
    """The error of computing `expr` in floats, to first order and in units of `EPSILON`."""
    size = sp.Abs(expr, evaluate=False)
    if not expr.free_symbols:
        return sp.S.Zero if expr.is_Integer else size
    if expr.is_Symbol:
        return expr if expr.is_positive else size + 1
    if expr.is_Add:
        return sp.Add(*(abs(term) if term.is_Integer else _rounding(term) for term in expr.args))
    total = size
    for index, argument in enumerate(expr.args):
        if argument.free_symbols:
            dummy = sp.Dummy()
            slope = expr.func(*expr.args[:index], dummy, *expr.args[index + 1 :]).diff(dummy)
            # The slope of Γ has no generated code; the logarithm in it is far below this factor.
            slope = (
                100 * expr if isinstance(expr, sp.gamma) else sp.powsimp(slope).xreplace({dummy: argument})
            )
            total += sp.Abs(slope, evaluate=False) * _rounding(argument)
    return total


def is_steep(factor: sp.Expr, sample: Callable[[list[sp.Expr]], Sequence[Array]]) -> bool:
    """Whether an inner function is so steep that it may hide a bump, of which nodes would see no trace.

    `sample` gives the values of expressions at scattered states.
    """
    pairs = (part.as_base_exp() for part in sp.Mul.make_args(factor))
    nodes = (node for pair in pairs for part in pair for node in sp.preorder_traversal(part))
    arguments = []
    for node in (node for node in nodes if node.free_symbols):
        if isinstance(node, _SMOOTH) and not isinstance(node, sp.log):
            arguments.append(node.args[0])
        elif node.is_Pow and not (node.exp.is_number and 0 < node.exp < _STEEPEST / 2):
            arguments.append(20 * node.exp * sp.log(sp.Abs(node.base, evaluate=False)))
    if not arguments:
        return False
    with np.errstate(all="ignore"):
        values = np.array(sample(arguments))
        return not np.ptp([values.real, values.imag], axis=2).max() <= _STEEPEST
