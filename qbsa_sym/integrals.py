"""The paper's priors, likelihood and integrals Lⱼ and Z (sec:prior, eq:integralsz)."""

from collections.abc import Sequence

import sympy as sp

from . import bloch
from .body import orthotope

FLAT = sp.S.One
"""The constant density (eq:first_prior_coo)."""


def gaussian_exponent(center: sp.MatrixBase, breadth: sp.Expr) -> sp.Expr:
    """−tr[(ρ(x) − center)²]/s², the logarithm of the Gaussian-like density (eq:second_prior_coo)."""
    difference = bloch.state(center.rows) - center
    return sp.expand(-(difference * difference).trace() / breadth**2)


def likelihood(counts: Sequence[sp.Expr | int]) -> sp.Expr:
    """∏ ρᵢᵢ(x)^Nᵢ, for counts in the standard basis. They may be symbols."""
    rho = bloch.state(len(counts))
    return sp.Mul(*(rho[i, i] ** count for i, count in enumerate(counts)))


def indicator(dim: int) -> sp.Expr:
    """χ(x): 1 on the body and 0 outside it (eq:char_func_B)."""
    inside = sp.And(*(polynomial >= 0 for polynomial in bloch.positivity_polynomials(dim)))
    return sp.Piecewise((1, inside), (0, True))


def integral(j: int, counts: Sequence[sp.Expr | int], density: sp.Expr = FLAT) -> sp.Integral:
    """Lⱼ (eq:integrals), or Z for j = 0 (eq:integralz), unevaluated. The assigned state has xⱼ = Lⱼ/Z."""
    dim = len(counts)
    x = bloch.coordinates(dim)
    limits = ((xi, *ends) for xi, ends in zip(x, orthotope(dim), strict=True))
    return sp.Integral((1, *x)[j] * likelihood(counts) * density * indicator(dim), *limits)
