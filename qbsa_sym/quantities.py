"""The quantities of a state that expressions may name, and how they follow from the Bloch vector.

Purity, determinant and entropy stay opaque symbols: that keeps their unitary invariance in plain sight,
and at d = 8 the determinant is far too large to spell out.
"""

from functools import cache
from itertools import combinations, permutations

import sympy as sp

from . import bloch

# Only `real`: given a sign, SymPy answers questions about polynomials by isolating their roots, without
# any bound on the work. `density.bounds` knows the ranges instead.
PURITY, DET, ENTROPY = sp.symbols("purity det entropy", real=True)
PAIRS = sp.Symbol("pairs", real=True)
"""∏ᵢ<ⱼ (λᵢ + λⱼ), the denominator of the Bures prior."""
INVARIANTS = frozenset({PURITY, DET, ENTROPY, PAIRS})
MAX_SPELLED_DIM = 4
"""The determinant is written out in coordinates up to this many levels."""


@cache
def populations(dim: int) -> tuple[sp.Symbol, ...]:
    """The symbols rho11 … of the diagonal entries."""
    return tuple(sp.Symbol(f"rho{i}{i}", real=True) for i in range(1, dim + 1))


@cache
def coherences(dim: int) -> dict[tuple[int, int], tuple[sp.Symbol, sp.Symbol]]:
    """For each i < j, counted from 0, the coordinates (a, b) with ρᵢⱼ = (a − ib)/2."""
    x = bloch.coordinates(dim)
    return {(i, j): (x[j * j - 1 + 2 * i], x[j * j + 2 * i]) for j in range(dim) for i in range(j)}


@cache
def off_diagonal(dim: int) -> tuple[sp.Symbol, ...]:
    """The Bloch coordinates that make up the off-diagonal entries."""
    return tuple(x for pair in coherences(dim).values() for x in pair)


@cache
def state_symbols(dim: int) -> frozenset[sp.Symbol]:
    """Every symbol that depends on the state. Any other is a parameter."""
    return INVARIANTS.union(bloch.coordinates(dim), populations(dim))


@cache
def entries(dim: int) -> sp.ImmutableMatrix:
    """ρ in the populations and the off-diagonal coordinates."""
    rho = sp.diag(*populations(dim))
    for (i, j), (a, b) in coherences(dim).items():
        rho[i, j], rho[j, i] = a / 2 - sp.I * b / 2, a / 2 + sp.I * b / 2
    return sp.ImmutableMatrix(rho)


@cache
def entry_symbols(dim: int) -> tuple[dict[sp.Symbol, tuple[int, int]], dict[sp.Symbol, sp.Expr]]:
    """A symbol for each off-diagonal ρᵢⱼ, with its place; and the off-diagonal coordinates in them."""
    entry = {place: sp.Dummy() for place in permutations(range(dim), 2)}
    images: dict[sp.Symbol, sp.Expr] = {}
    for (i, j), (a, b) in coherences(dim).items():
        images |= {a: entry[i, j] + entry[j, i], b: sp.I * (entry[i, j] - entry[j, i])}
    return {symbol: place for place, symbol in entry.items()}, images


@cache
def diagonal_coordinates(dim: int) -> dict[sp.Symbol, sp.Expr]:
    """The remaining Bloch coordinates (x3 and x8 for a qutrit) in the populations."""
    values = bloch.bloch_vector(sp.diag(*populations(dim)))
    return {x: value for x, value in zip(bloch.coordinates(dim), values, strict=True) if value != 0}


def _determinant(dim: int) -> sp.Expr:
    rho = entries(dim)
    terms = (
        (-1) ** sum(a > b for a, b in combinations(order, 2))
        * sp.Mul(*map(rho.__getitem__, enumerate(order)))
        for order in permutations(range(dim))
    )
    return sp.expand(sp.Add(*terms))


@cache
def polynomial_of(invariant: sp.Symbol, dim: int) -> sp.Expr | None:
    """An invariant as a polynomial in the symbols of `entries`; None if it is none, or too large."""
    if invariant == PURITY:
        return sp.Add(*(p**2 for p in populations(dim)), *(x**2 / 2 for x in off_diagonal(dim)))
    if invariant == DET and dim <= MAX_SPELLED_DIM:
        return _determinant(dim)
    if invariant == PAIRS and dim == 3:
        # Each λᵢ + λⱼ is one minus the third eigenvalue, so this is the characteristic polynomial at 1.
        return in_entries((1 - PURITY) / 2 - DET, dim)
    return None


def in_entries(expr: sp.Expr, dim: int) -> sp.Expr:
    """`expr` with those invariants spelled out that `polynomial_of` can."""
    spelled = {symbol: polynomial_of(symbol, dim) for symbol in expr.free_symbols & INVARIANTS}
    return expr.xreplace({symbol: value for symbol, value in spelled.items() if value is not None})


@cache
def _in_coordinates(symbol: sp.Symbol, dim: int) -> sp.Expr:
    diagonal = dict(zip(populations(dim), bloch.state(dim).diagonal(), strict=True))
    return sp.expand(in_entries(symbol, dim).xreplace(diagonal))


def in_coordinates(expr: sp.Expr, dim: int) -> sp.Expr:
    """`expr` in x1, x2, …. The entropy stays a symbol, and so does the determinant above four levels."""
    return expr.xreplace({s: _in_coordinates(s, dim) for s in expr.free_symbols & state_symbols(dim)})


def in_eigenvalues(expr: sp.Expr, eigenvalues: tuple[sp.Symbol, ...]) -> sp.Expr:
    """`expr` with the invariants written in the eigenvalues."""
    return expr.xreplace(
        {
            PURITY: sp.Add(*(value**2 for value in eigenvalues)),
            DET: sp.Mul(*eigenvalues),
            ENTROPY: -sp.Add(*(value * sp.log(value) for value in eigenvalues)),
            PAIRS: sp.Mul(*(a + b for a, b in combinations(eigenvalues, 2))),
        }
    )
