"""What the low-dimensional routes hand to the rules, written once for floats and for mpmath."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from qbsa_sym.codegen import vectorise
from qbsa_sym.density import Density

from ...coordinates import Array, generators
from ..base import NotApplicable
from ..exact.blocks import Blocks

Axes = Sequence[tuple[Array, Array]]
"""log t and log(1 − t) for each coordinate t, shaped to broadcast into a tensor grid."""

_SMOOTH = (
    sp.exp,
    sp.log,
    sp.sin,
    sp.cos,
    sp.tan,
    sp.sinh,
    sp.cosh,
    sp.tanh,
    sp.atan,
    sp.erf,
    sp.erfc,
    sp.gamma,
)
# How far the argument of an inner function may range before its features could slip between the nodes.
_STEEPEST = 100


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

    @classmethod
    def added(cls, parts: Sequence["Grid"]) -> "Grid":
        """The sum of integrands on one grid, in floats."""
        logs = np.maximum([part.log_weight for part in parts], -1e100)
        total = np.logaddexp.reduce(logs)
        shares = np.exp(logs - total)
        values = (shares[:, None] * [part.values for part in parts]).sum(axis=0)
        return cls(total, list(values), (shares * [part.rounding for part in parts]).sum(axis=0))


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


def mended(logs: Array, entries: Callable[[int], Any], density: Density, slopes: Array) -> Array:
    """`logs`, with the density's own slower and safer value wherever they are not finite.

    The points are the diagonal states with these `entries`, and Σ slopes × entries is left out of `logs`.
    The density raises `InputError` if it is really negative there.
    """
    bad = ~np.isfinite(logs)
    if not bad.any():
        return logs
    diagonals = np.array([np.broadcast_to(entries(i), logs.shape)[bad] for i in range(density.dim)])
    logs = logs.copy()
    logs[bad] = (
        density.log_factor(np.einsum("aii->ai", generators(density.dim)).real @ diagonals)
        - slopes @ diagonals
    )
    return logs


class LogFactor:
    """The logarithm of a smooth function of a probability vector, accurate where some entries are tiny."""

    def __init__(self, factor: sp.Expr, symbols: Sequence[sp.Symbol]) -> None:
        self.symbols = tuple(symbols)
        self.expr, self.logs = _logarithm(factor, self.symbols)

    def __call__(self, arithmetic: Arithmetic, log: Callable[[int], Any], entry: Callable[[int], Any]) -> Any:
        """Its value; `entry` and `log` give an entry and its logarithm, and are called only as needed."""
        used = self.expr.free_symbols
        arguments = [entry(i) if symbol in used else 0 for i, symbol in enumerate(self.symbols)]
        arguments += [log(i) if symbol in used else 0 for i, symbol in enumerate(self.logs)]
        return arithmetic.function(self.expr, (*self.symbols, *self.logs))(*arguments)


def require_smooth(factor: sp.Expr) -> None:
    """Refuse steps and kinks, which fool the error estimates of adaptive rules."""
    if not all(
        isinstance(part, _SMOOTH) for part in factor.atoms(sp.core.function.Application) if part.free_symbols
    ):
        raise NotApplicable("the prior has a step or a kink")


@lru_cache(maxsize=64)
def _logarithm(factor: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, tuple[sp.Symbol, ...]]:
    """log `factor` in the symbols and in new symbols for their logarithms."""
    require_smooth(factor)
    logs = tuple(sp.Symbol(f"log_{symbol}", real=True) for symbol in symbols)
    terms, signed = [], sp.S.One
    for part in sp.Mul.make_args(factor):
        base, power = part.as_base_exp()
        _require_gentle([power] if base is sp.E else [base, power], symbols)
        if base.is_Add and all(term.as_coeff_Mul()[1] in (1, *symbols) for term in base.args):
            # As 1 − p₁ it would lose its digits at a corner; as p₂ + p₃ it keeps them.
            constant, rest = base.as_coeff_Add()
            base = constant * sp.Add(*symbols) + rest
        if base.is_positive or not power.is_integer:
            terms.append(power * sp.log(base))
        else:
            terms.append((power - power % 2) * sp.log(sp.Abs(base, evaluate=False)))
            signed *= base ** (power % 2)
    total = sp.Add(*terms, sp.log(signed))
    return total.xreplace({sp.log(symbol): log for symbol, log in zip(symbols, logs, strict=True)}), logs


def _require_gentle(parts: list[sp.Expr], symbols: tuple[sp.Symbol, ...]) -> None:
    """Refuse an inner function so steep that it may hide a bump, of which the nodes would see no trace."""
    arguments = []
    for node in (node for part in parts for node in sp.preorder_traversal(part) if node.free_symbols):
        if isinstance(node, _SMOOTH) and not isinstance(node, sp.log):
            arguments.append(node.args[0])
        elif node.is_Pow and not (node.exp.is_number and 0 < node.exp < _STEEPEST / 2):
            arguments.append(20 * node.exp * sp.log(sp.Abs(node.base, evaluate=False)))
    if arguments:
        points = np.random.default_rng(0).dirichlet(np.ones(len(symbols)), 512).T
        with np.errstate(all="ignore"):
            if not np.ptp(vectorise(arguments, symbols)(*points), axis=1).max() <= _STEEPEST:
                raise NotApplicable("the prior may have features too narrow for a grid to find")
