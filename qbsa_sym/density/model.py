"""The measure factor × det^(k − d) dρ, and what the engines ask of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..bloch import coordinates
from ..language import Step
from ..quantities import INVARIANTS, PAIRS, PURITY, coherences, in_eigenvalues, off_diagonal, populations
from ..reduction import populations as diagonal_symbols
from . import evaluation, invariance
from .bounds import never_negative
from .closed_form import exact_mean
from .evaluation import Array, Signed
from .polynomials import degree, multiply_out

_MAX_BUMPS = 16


@cache
def eigenvalue_symbols(dim: int) -> tuple[sp.Symbol, ...]:
    """l1 … ld, the eigenvalues of ρ."""
    return sp.symbols(f"l1:{dim + 1}", positive=True)


@dataclass(frozen=True, eq=False)
class Tame:
    """log factor = constant + linear @ x + x @ quadratic @ x / 2 + pairs × log ∏ᵢ<ⱼ (λᵢ + λⱼ)."""

    linear: Array
    quadratic: Array
    """Negative semidefinite."""
    pairs: float


@dataclass(frozen=True)
class Density:
    """The measure factor × det^(k − d) dρ; for whole k < d, factor × the induced measure of rank k."""

    dim: int
    k: sp.Expr
    factor: sp.Expr | Callable[[Array], Any] = sp.S.One
    """An expression as `canonical.factorise` leaves it, or a user's function of states `(n, d, d)`."""
    sampling_doubt: str | None = field(default=None, compare=False)
    """Set when the factor has a pole so strong that a sampler's error estimate cannot be trusted."""

    @classmethod
    def induced(cls, dim: int, k: Any) -> "Density":
        """The induced measure of order k: flat for k = d, the pure states for k = 1."""
        return cls(dim, sp.sympify(k, strict=True))

    @property
    def expression(self) -> sp.Expr | None:
        """The factor, unless it is a function that cannot be looked into."""
        return self.factor if isinstance(self.factor, sp.Expr) else None

    @property
    def constant(self) -> bool:
        return self.factor is sp.S.One

    @property
    def rank(self) -> int:
        """The rank of almost every state."""
        return int(self.k) if self.k.is_Integer and self.k < self.dim else self.dim

    def signed_log(self, x: Array) -> Signed:
        """The factor at Bloch vectors `(d² − 1, n)`, whatever its sign."""
        if self.expression is None:
            return evaluation.call(self.factor, x)
        return evaluation.signed_log(self.factor, self.dim)(x)

    def log_factor(self, x: Array) -> Array:
        """log factor `(n,)` at Bloch vectors `(d² − 1, n)`: −∞ where it is zero, a refusal where negative."""
        if self.constant:
            return np.zeros(x.shape[1])
        sign, log = self.signed_log(x)
        if (bad := evaluation.faults(sign, log)).any():
            # Rounding puts boundary states just outside, and grids hit poles exactly. Only a fault that
            # survives a nudge towards a generic interior state is the prior's own.
            nudged = evaluation.nudge(x[:, bad], 1e-11)
            sign, again = self.signed_log(nudged)
            if (lost := ~(again < np.inf)).any():
                # A multiplied-out square is zero to rounding as far as 1e-8 from its root.
                nudged[:, lost] = evaluation.nudge(nudged[:, lost], 1e-6)
                sign, again = self.signed_log(nudged)
            if evaluation.faults(sign, again).any():
                raise evaluation.refusal(nudged, sign, again)
            log[bad] = again
        return log

    def _exponent(self) -> tuple[sp.Expr, sp.Expr]:
        """(a, b) with factor = exp(a) × b."""
        parts = sp.Mul.make_args(self.expression)
        return (
            sp.Add(*(part.args[0] for part in parts if isinstance(part, sp.exp))),
            sp.Mul(*(part for part in parts if not isinstance(part, sp.exp))),
        )

    @cached_property
    def tame(self) -> Tame | None:
        """The factor's coefficients, if it is a Gaussian times a power of the Bures denominator."""
        if self.expression is None:
            return None
        (exponent, rest), dim = self._exponent(), self.dim
        base, pairs = (
            rest.as_base_exp() if rest.has(PAIRS) else (PAIRS if rest.is_number else rest, sp.S.Zero)
        )
        if base != PAIRS or not pairs.is_number or degree(exponent, dim) > 2 or exponent.has(sp.I):
            return None
        linear, quadratic = np.zeros(dim * dim - 1), np.zeros((dim * dim - 1,) * 2)
        if exponent != 0:
            if (expanded := multiply_out(exponent)) is None:
                return None
            linear, quadratic = _quadratic_form(expanded, dim)
        if np.linalg.eigvalsh(quadratic)[-1] > 1e-12 * np.abs(quadratic).max():
            return None
        return Tame(linear, quadratic, float(pairs))

    @cached_property
    def unitary_invariant(self) -> bool:
        return self.expression is not None and not self.expression.has(
            *populations(self.dim), *off_diagonal(self.dim)
        )

    @cached_property
    def phase_invariant(self) -> bool:
        """Whether every diagonal unitary is proved to keep the factor."""
        return self.expression is not None and invariance.keeps_phases(self.expression, self.dim)

    @cached_property
    def conjugation_invariant(self) -> bool:
        flips = {imaginary: -imaginary for _, imaginary in coherences(self.dim).values()}
        return self.expression is not None and invariance.keeps(self.expression, flips, self.dim)

    @cached_property
    def diagonal_form(self) -> sp.Expr | None:
        """The factor in `diagonal_symbols`, if it depends on the diagonal alone."""
        if self.expression is None or self.expression.has(*INVARIANTS, *off_diagonal(self.dim)):
            return None
        return self.expression.xreplace(
            dict(zip(populations(self.dim), diagonal_symbols(self.dim), strict=True))
        )

    @cached_property
    def spectral_form(self) -> tuple[sp.Expr, tuple[sp.Expr, ...]] | None:
        """(f in `eigenvalue_symbols`, c), if the factor is f × exp(Σ cᵢρᵢᵢ)."""
        if self.expression is None or self.expression.has(*off_diagonal(self.dim)):
            return None
        (exponent, rest), p = self._exponent(), populations(self.dim)
        slopes = tuple(exponent.diff(population) for population in p)
        if rest.has(*p) or any(slope.has(*p, *INVARIANTS, sp.DiracDelta) for slope in slopes):
            return None
        spectral = rest * sp.exp(exponent.xreplace(dict.fromkeys(p, sp.S.Zero)))
        return in_eigenvalues(spectral, eigenvalue_symbols(self.dim)), slopes

    def split(self) -> tuple["Density", ...]:
        """Densities whose measures add up to this one, one for each bump that a sampler could miss."""
        if self.expression is None:
            return (self,)
        terms = _bumps(self.expression, self.dim)
        return tuple(replace(self, factor=term) for term in terms) if len(terms) > 1 else (self,)

    def exact_mean(self, counts: tuple[int, ...]) -> tuple[sp.ImmutableMatrix, sp.Expr] | None:
        """The mean of ρ and the mass ∫ ∏ρᵢᵢ^Nᵢ factor dμₖ, for counts in the standard basis.

        None unless the factor is a polynomial of moderate size; powers of the populations and of the
        determinant may be fractional.
        """
        return None if self.expression is None else exact_mean(self.expression, self.k, counts)


def _quadratic_form(exponent: sp.Expr, dim: int) -> tuple[Array, Array]:
    """The gradient at x = 0 and the Hessian of a multiplied-out quadratic."""
    size = dim * dim - 1
    # Each linear symbol is a row against (1, x).
    rows = dict(zip(coordinates(dim), np.eye(size + 1)[1:], strict=True))
    for i, population in enumerate(populations(dim)):
        rows[population] = np.append(1 / dim, evaluation.generator_stack(dim)[:, i, i].real / 2)
    form, one = np.zeros((size + 1, size + 1)), np.eye(size + 1)[0]
    for term in sp.Add.make_args(exponent):
        coefficient, monomial = term.as_independent(*term.free_symbols, as_Add=False)
        if monomial in INVARIANTS:
            # The only other invariant of degree two is a qubit's determinant, (1 − purity)/2.
            form[1:, 1:] += float(coefficient) * np.eye(size) * (0.5 if monomial == PURITY else -0.25)
        elif term.free_symbols:
            vectors = [rows[s] for s, times in monomial.as_powers_dict().items() for _ in range(times)]
            form += float(coefficient) * np.outer(*[*vectors, one][:2])
    form = form + form.T
    return form[0, 1:], form[1:, 1:]


def _bumps(expr: sp.Expr, dim: int) -> list[sp.Expr]:
    """Terms that add up to `expr`, split wherever all are non-negative and some are peaked."""
    if not expr.has(sp.exp, Step):
        return [expr]
    terms = [expr]
    if expr.is_Add and all(never_negative(term, dim) for term in expr.args):
        smooth = sp.Add(*(term for term in expr.args if not term.has(sp.exp, Step)))
        terms = [bump for term in expr.args if term.has(sp.exp, Step) for bump in _bumps(term, dim)]
        terms += [smooth] * (smooth != 0)
    elif expr.is_Add and (1 - expr).is_Mul and all(isinstance(1 - part, Step) for part in (1 - expr).args):
        # `a or b` is 1 − (1 − a)(1 − b): the first island, then what the second adds to it.
        outside = (1 - expr).args
        terms = [(1 - part) * sp.Mul(*outside[:i]) for i, part in enumerate(outside)]
    elif expr.is_Mul:
        terms = [sp.S.One]
        for part in expr.args:
            terms = [term * bump for term in terms[: _MAX_BUMPS + 1] for bump in _bumps(part, dim)]
    return terms if len(terms) <= _MAX_BUMPS else [expr]
