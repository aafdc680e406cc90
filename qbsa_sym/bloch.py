"""The Bloch chart (eq:rhoexp to eq:bv), derived from the generators alone."""

from collections.abc import Sequence
from functools import cache

import sympy as sp

from .errors import InputError

MAX_DIM = 8


def check_dim(dim: object) -> int:
    """`dim` as an int, if it is a supported number of levels."""
    if isinstance(dim, bool) or not hasattr(dim, "__index__") or not 2 <= dim.__index__() <= MAX_DIM:
        raise InputError(f"dim must be a whole number from 2 to {MAX_DIM}, not {dim!r}")
    return int(dim.__index__())


@cache
def generators(dim: int) -> tuple[sp.ImmutableMatrix, ...]:
    """The matrices λ₁ … λ_{d²−1}, with tr λᵢλⱼ = 2δᵢⱼ.

    They are the generalised Gell-Mann matrices, level by level: for each level k, the symmetric and
    antisymmetric matrix of every pair j < k, then one diagonal matrix. That gives Pauli's X, Y, Z for
    d = 2. For d = 3 the two diagonal ones are the paper's (eq:lambdaop), not the textbook's.
    """
    found = []
    for k in range(1, check_dim(dim)):
        for j in range(k):
            for upper in (sp.S.One, -sp.I):
                matrix = sp.zeros(dim)
                matrix[j, k], matrix[k, j] = upper, sp.conjugate(upper)
                found.append(matrix)
        diagonal = [1] * k + [-k] + [0] * (dim - k - 1)
        if dim == 3:
            diagonal[1], diagonal[2] = diagonal[2], diagonal[1]
        scale = sp.sqrt(sp.Rational(2, k * (k + 1)))
        found.append(sp.diag(*(scale * entry for entry in diagonal)))
    return tuple(sp.ImmutableMatrix(matrix) for matrix in found)


@cache
def coordinates(dim: int) -> tuple[sp.Symbol, ...]:
    """The real symbols x1 … x_{d²−1}."""
    return sp.symbols(f"x1:{check_dim(dim) ** 2}", real=True)


def state_of(x: Sequence[sp.Expr], dim: int) -> sp.ImmutableMatrix:
    """ρ = 1/d + Σ xⱼλⱼ/2 (eq:rhoexp)."""
    terms = (xj * generator / 2 for xj, generator in zip(x, generators(dim), strict=True))
    return sp.ImmutableMatrix(sum(terms, sp.eye(dim) / dim))


@cache
def state(dim: int) -> sp.ImmutableMatrix:
    """ρ(x) in the symbols of `coordinates` (eq:rhomatrix)."""
    return state_of(coordinates(dim), dim)


def bloch_vector(rho: sp.MatrixBase) -> tuple[sp.Expr, ...]:
    """xⱼ = tr λⱼρ (eq:x_of_rho), the inverse of `state_of`."""
    return tuple(
        sp.expand(sum(entry * rho[j, i] for (i, j), entry in generator.todok().items()))
        for generator in generators(rho.rows)
    )


@cache
def positivity_polynomials(dim: int) -> tuple[sp.Expr, ...]:
    """e₂ … e_d, the elementary symmetric polynomials of the eigenvalues of ρ(x); the last is det ρ.

    A Hermitian matrix is positive exactly when none of them is negative (Descartes' rule of signs on
    its characteristic polynomial). They come from the traces of powers by Newton's identities.
    """
    rho = state(dim)
    power, traces, elementary = sp.eye(dim), [], [sp.S.One]
    for order in range(1, dim + 1):
        traces.append(sp.expand(sum(power[i, j] * rho[j, i] for i in range(dim) for j in range(dim))))
        if order < dim:
            power = (power * rho).expand()
        terms = ((-1) ** i * elementary[order - 1 - i] * traces[i] for i in range(order))
        elementary.append(sp.expand(sum(terms) / order))
    return tuple(elementary[2:])
