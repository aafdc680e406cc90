"""A prior's factor on arrays of Bloch vectors `(d² − 1, n)`, as a sign and a logarithm."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, reduce
from math import isqrt
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from .. import bloch
from ..codegen import vectorise
from ..errors import InputError
from ..quantities import DET, ENTROPY, PAIRS, PURITY, off_diagonal, polynomial_of, populations
from .bounds import never_negative
from .sigmoids import uncancelled

Array = NDArray[Any]
Signed = tuple[Any, Array]
"""(s, l) for the value s·exp(l). The sign is ±1, a complex phase, or NaN where the value is undefined."""

_ROUNDING = 1e-17
"""Eigenvalues and populations are known only to about this, so none is taken to be smaller."""
_UNRESOLVED = 1e-15
"""Near a pure state the eigenvalues resolve a determinant below this, and its polynomial does not."""
_CANCELLED = 1e-14
"""A sum this small against its terms is zero to rounding, and has no sign."""


@cache
def generator_stack(dim: int) -> Array:
    """The generators of `bloch`, with shape `(d² − 1, d, d)`."""
    stack = np.zeros((dim * dim - 1, dim, dim), complex)
    for matrix, generator in zip(stack, bloch.generators(dim), strict=True):
        for place, entry in generator.todok().items():
            matrix[place] = complex(entry)
    stack.flags.writeable = False
    return stack


def to_matrix(x: Array, trace: float = 1.0) -> Array:
    """The matrices `(n, d, d)` of Bloch vectors `(d² − 1, n)`, or the matrix of a single one."""
    dim = isqrt(len(x) + 1)
    halves = generator_stack(dim).reshape(len(x), -1).view(float) / 2
    flat = (x.T @ halves).view(complex)
    flat[..., :: dim + 1] += trace / dim
    return flat.reshape(*x.shape[1:], dim, dim)


def _spectrum(x: Array) -> Array:
    return np.clip(np.linalg.eigvalsh(to_matrix(x)).T, _ROUNDING, 1)


class _Quantities(dict[sp.Symbol, Array]):
    """The values of the state's symbols on a batch, each computed on first use."""

    def __init__(self, x: Array, dim: int) -> None:
        super().__init__(zip(bloch.coordinates(dim), x, strict=True))
        self.x, self.dim = x, dim

    def __missing__(self, symbol: sp.Symbol) -> Array:
        x, dim = self.x, self.dim
        if symbol == PURITY:
            self[symbol] = np.minimum(1 / dim + np.einsum("jn,jn->n", x, x) / 2, 1)
        elif symbol in populations(dim):
            diagonal = 1 / dim + np.einsum("jii->ij", generator_stack(dim)).real / 2 @ x
            self.update(zip(populations(dim), np.clip(diagonal, _ROUNDING, 1), strict=True))
        elif dim <= 3 and symbol != ENTROPY:
            symbols = (*populations(dim), *off_diagonal(dim))
            value = vectorise(polynomial_of(symbol, dim), symbols)(*(self[s] for s in symbols))
            self[symbol] = np.maximum(value, _ROUNDING if symbol == PAIRS else _ROUNDING**1.5)
            if symbol == DET and dim == 3 and (lost := value < _UNRESOLVED).any():
                self[DET][lost] = _spectrum(x[:, lost]).prod(axis=0)
        else:
            spectrum = _spectrum(x)
            first, second = np.triu_indices(dim, 1)
            self[DET] = spectrum.prod(axis=0)
            self[ENTROPY] = -(spectrum * np.log(spectrum)).sum(axis=0)
            self[PAIRS] = np.maximum((spectrum[first] + spectrum[second]).prod(axis=0), 1e-300)
        return self[symbol]


def on_states(exprs: Sequence[sp.Expr], dim: int) -> Callable[[Array], list[Array]]:
    """The values of expressions in the state's symbols, as a function of Bloch vectors."""
    symbols = sorted(set().union(*(expr.free_symbols for expr in exprs)), key=str) or [PURITY]
    function = vectorise(exprs, symbols)

    def evaluate(x: Array) -> list[Array]:
        known = _Quantities(x, dim)
        return function(*(known[symbol] for symbol in symbols))

    return evaluate


def _split(value: Array) -> Signed:
    return np.sign(value), np.log(np.abs(value))


def _multiply(parts: list[Signed]) -> Signed:
    signs, logs = zip(*parts, strict=True)
    sign, log = reduce(np.multiply, signs), reduce(np.add, logs)
    if np.isnan(log).any() or np.isnan(sign).any():
        # A comparison that fails switches the product off, even where another factor is undefined.
        zero = reduce(np.logical_or, (part == -np.inf for _, part in parts))
        return np.where(zero, 1, sign), np.where(zero, -np.inf, log)
    return sign, log


def _add(parts: list[Signed]) -> Signed:
    top = np.nan_to_num(reduce(np.maximum, (log for _, log in parts)), neginf=0)
    sign, log = _settle([sign * np.exp(log - top) for sign, log in parts])
    return sign, log + top


def _settle(terms: list[Array]) -> Signed:
    total = sum(terms[1:], terms[0])
    if np.iscomplexobj(total) or not (total > 0).all():
        noise = _CANCELLED * sum(map(np.abs, terms))
        if np.iscomplexobj(total):
            total = np.where(np.abs(total.imag) < noise, total.real, total)
        total = np.where((total.real < 0) & (np.abs(total) < noise), 0, total)
    return _split(total)


def _plan(expr: sp.Expr, dim: int, leaves: list[sp.Expr]) -> Callable[[list[Array]], Signed]:
    """How to get `expr` from the values of `leaves`, to which this adds what is safe to compute directly."""
    at = len(leaves)
    if expr.is_number and not expr.is_zero:
        size = sp.Abs(expr.evalf(20))
        phase, constant = complex(expr.evalf(20) / size), float(sp.log(size))
        return lambda values: (phase if phase.imag else phase.real, np.float64(constant))  # type: ignore[return-value]
    if isinstance(expr, sp.cosh | sp.sinh):
        return _plan(expr.rewrite(sp.exp, deep=False), dim, leaves)
    if isinstance(expr, sp.exp):
        leaves.append(expr.args[0])
        return lambda values: (
            np.exp(1j * values[at].imag) if np.iscomplexobj(values[at]) else 1.0,
            values[at].real,
        )
    if isinstance(expr, sp.erfc) and not expr.has(sp.I):
        from scipy.special import log_ndtr

        leaves.append(expr.args[0])
        return lambda values: (1.0, np.log(2) + log_ndtr(-np.sqrt(2) * values[at]))
    if expr.is_Pow and not expr.exp.has(sp.I):
        leaves.append(expr.exp)
        base, unsigned = _plan(expr.base, dim, leaves), never_negative(expr.base, dim)

        def raised(values: list[Array]) -> Signed:
            sign, log = base(values)
            return 1.0 if unsigned else np.where(sign == 0, 1, sign) ** values[at], log * values[at]

        return raised
    steep = expr.has(sp.exp, sp.cosh, sp.sinh, sp.erfc) or any(
        not p.exp.is_Rational or abs(p.exp) > 12 for p in expr.atoms(sp.Pow)
    )
    if expr.is_Mul or (expr.is_Add and steep):
        plans, join = [_plan(a, dim, leaves) for a in expr.args], _multiply if expr.is_Mul else _add
        return lambda values: join([plan(values) for plan in plans])
    terms = [expr] if never_negative(expr, dim) else sp.Add.make_args(expr)
    if len(terms) > 1 and expr.has(sp.Heaviside):
        plans = [_plan(term, dim, leaves) for term in terms]
        return lambda values: _add([plan(values) for plan in plans])
    leaves.extend(terms)
    return lambda values: _settle(values[at : at + len(terms)])


@lru_cache(maxsize=256)
def signed_log(factor: sp.Expr, dim: int) -> Callable[[Array], Signed]:
    """`factor` as a function of Bloch vectors. Exponentials and powers never leave log space."""
    leaves: list[sp.Expr] = []
    plan = _plan(uncancelled(factor), dim, leaves)
    values = on_states(leaves, dim)

    def evaluate(x: Array) -> Signed:
        with np.errstate(all="ignore"):
            sign, log = plan(values(x))
        return sign, log + np.zeros(x.shape[1])

    return evaluate


def call(function: Callable[[Array], Any], x: Array) -> Signed:
    """A user's vectorised function of states, on Bloch vectors."""
    states = to_matrix(x)
    expected = f"a prior given as a function must map states of shape {states.shape} to {len(states)} numbers"
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(states))
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"{expected}, but it raised {type(error).__name__}: {error}") from error
        if values.shape != (len(states),) or values.dtype.kind not in "biufc":
            raise InputError(f"{expected}, but it gave shape {values.shape} of type {values.dtype}")
        # The function's own rounding, as in a complex determinant near the boundary, is not a fault.
        real = np.where((values.real < 0) & (values.real > -1e-15), 0.0, values.real.astype(float))
        stray = np.abs(values.imag) > _CANCELLED + 1e-4 * np.abs(real)
        return _split(np.where(stray, values, real) if stray.any() else real)


def nudge(x: Array, share: float) -> Array:
    """The states mixed with a share of one interior state that has no symmetry."""
    inside = np.sin(np.arange(1, len(x) + 1) ** 2)[:, None] / (len(x) + 1)
    return x + share * (inside - x)


def faults(sign: Any, log: Array) -> Array:
    """Where a value is negative, complex, undefined or infinite."""
    return ~((np.abs(sign - 1) < 1e-9) & (log < np.inf) | (log == -np.inf))


def refusal(x: Array, sign: Any, log: Array) -> InputError:
    """The message for the largest fault among the values at Bloch vectors `x`."""
    at = np.where(faults(sign, log), np.nan_to_num(log, nan=0), -np.inf).argmax()
    phase = np.broadcast_to(sign, log.shape)[at]
    if np.isnan(phase) or np.isnan(log[at]):
        cause = "complex or undefined"
    elif abs(phase.imag) > 1e-9:
        cause = "complex"
    else:
        cause = "negative" if phase.real < 0 else "infinite, or too large for a float,"
    return InputError(f"the prior is {cause} at {describe(x[:, at])}")


def describe(x: Array) -> str:
    """One Bloch vector as a matrix, for a message."""
    rho = to_matrix(x).round(5) + 0
    rows = (", ".join(f"{z:g}" if z.imag else f"{z.real:g}" for z in row) for row in rho)
    return f"the state rho = [[{'], ['.join(rows)}]]"
