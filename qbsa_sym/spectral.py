"""The unitary part of the integral in closed form, which leaves an integral over the eigenvalues λ.

By Schur–Weyl duality, the mean over unitaries of ∏ᵢ ρᵢᵢ^mᵢ is

    ∏ᵢ (i − 1)! mᵢ!  Σ_μ K(μ, m) s_μ(λ) / ∏ᵢ lᵢ!,      lᵢ = μᵢ + d − i,

over the partitions μ of |m|, with K the Kostka numbers and s_μ the Schur polynomials. Every term is positive.
Partitions have up to three rows here, and arrays over them are indexed by (μ₂, μ₃).
"""

from collections.abc import Sequence
from itertools import combinations, permutations
from math import comb
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

Array = NDArray[Any]
MAX_DIM = 3


def eigenvalue_integral(rank: int, power: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """(a, b) with ∏Γ(a)/∏Γ(b) = ∫ ∏λᵢ^power ∏ᵢ<ⱼ(λᵢ − λⱼ)² over the ordered probability vectors λ."""
    steps = [sp.Integer(j) for j in range(1, rank + 1)]
    return [*(power + j for j in steps), *steps], [rank * (power + rank)]


def partitions(degree: int, rank: int) -> tuple[Array, Array]:
    """The rows `(3, ·, ·)` of the partitions into at most `rank` parts, and the cells that hold one."""
    second, third = np.indices([degree // rows + 1 if rank >= rows else 1 for rows in (2, 3)])
    first = degree - second - third
    return np.array([first, second, third]), (first >= second) & (second >= third)


def kostka(shape: Array, content: Array) -> Array:
    """K(μ, m) for μ `(3, …)` and m `(2 or 3, …)`, broadcast.

    A Gelfand–Tsetlin pattern with these three rows has one free entry, so K is the length of its range.
    """
    pair = content[0] + content[1]
    lowest = np.maximum(np.maximum(shape[1], pair - shape[1]), np.maximum(content[0], content[1]))
    return np.maximum(np.minimum(shape[0], pair - shape[2]) - lowest + 1, 0)


def unitary_mean(terms: Sequence[tuple[Array, Array]], rank: int) -> Array:
    """The mean over unitaries of a polynomial in the diagonal of ρ, times ∏ᵢ<ⱼ(λᵢ − λⱼ), on states of a rank.

    `terms` holds, for consecutive degrees, exponents m `(n, d)` and weights `(n,)`: each monomial's
    coefficient times ∏(i − 1)! mᵢ! / |l|!. They are floats, or Python integers in fixed point.

    Returns the coefficient of λ₁^· λ₂^b λ₃^c at `[b + c, c]`, in a polynomial that is homogeneous of the
    last degree plus rank (rank − 1)/2. At λ = (1, x, xy) it is then a matrix between the powers of x and y.
    """
    dim, kind = terms[0][0].shape[1], terms[0][1].dtype
    staircase = np.maximum(dim - np.arange(1, 4), 0)[:, None, None]
    # `scaled` is the coefficient of s_μ over the multinomial coefficient of l.
    scaled = np.zeros((0, 0), kind)
    for exponents, weights in terms:
        degree = int(exponents[0].sum())
        shape, valid = partitions(degree, rank)
        lengths = (shape + staircase).astype(kind)
        padded = np.zeros(np.add(valid.shape, 1), kind)
        padded[1 : len(scaled) + 1, 1 : scaled.shape[1] + 1] = scaled
        # Pieri's rule multiplies the lower degrees by Σλ = 1.
        scaled = lengths[0] * padded[1:, 1:] + lengths[1] * padded[:-1, 1:] + lengths[2] * padded[1:, :-1]
        total = degree + int(staircase.sum())
        scaled = scaled / max(total, 1) if kind.kind == "f" else scaled // max(total, 1)
        cells = shape[:, valid, None].astype(np.int16)
        scaled[valid] += kostka(cells, exponents.T.astype(np.int16)).astype(kind) @ weights
        scaled[~valid] = 0
    lengths = (shape + staircase)[:, valid]
    multinomials = [comb(total, c) * comb(total - c, b) for _, b, c in lengths.T.tolist()]
    coefficients = scaled[valid] * np.array(multinomials, object).astype(kind)

    # s_μ times the product of differences is the alternant det(λᵢ^lⱼ), in the non-zero eigenvalues.
    powers = shape[:rank, valid] + np.arange(rank)[::-1, None]
    size = degree + rank * (rank - 1) // 2 + 1
    table = np.zeros((size if rank > 1 else 1, size if rank > 2 else 1), kind)
    for order in permutations(range(rank)):
        sign = (-1) ** sum(a > b for a, b in combinations(order, 2))
        table[powers[list(order[1:])].sum(axis=0), powers[list(order[2:])].sum(axis=0)] = sign * coefficients
    return table
