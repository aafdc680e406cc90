"""States of low rank by the lengths and directions of the columns of their Cholesky factor.

    ρ = Σⱼ lⱼ lⱼ†,      lⱼ = Rⱼ (√(1 − |uⱼ|²), uⱼ),      Σ Rⱼ² = 1,

where column j starts in row j of a frame. Under the induced measure the Rⱼ² are Dirichlet, with the shapes
k + d − 1 − 2j, and uⱼ has the density (1 − |uⱼ|²)^(k − j − 1) on its ball. Data often fix a small column's
length and leave its direction loose, which is a curved shell in the entries themselves, and flat here.
"""

from itertools import pairwise
from math import lgamma, log, pi

import numpy as np

from ...coordinates import Array
from ..sampling.frame import Frame, pack, packed_size, unpack


class ColumnChart:
    """The coordinates are the packed columns with Rⱼ on the diagonal and uⱼ below it, less R₀."""

    def __init__(self, frame: Frame, k: float, rank: int) -> None:
        self.frame, self.rank, dim, j = frame, rank, frame.dim, np.arange(rank)
        self._edges = [packed_size(dim, j) for j in range(rank + 1)]
        self.size = self._edges[-1] - 1
        self._powers = np.concatenate([k + dim - 2 - 2 * j + (j > 0) / 2, k - j - 1])
        balls = sum(lgamma(k - j) + (dim - 1 - j) * log(pi) for j in range(rank))
        self._constant = lgamma(dim * k) + (rank - 1) * log(2) - balls

    def forward(self, y: Array) -> tuple[Array, Array]:
        """The Bloch vectors at `y` `(size, n)`, and whether each is a state at all."""
        v = np.concatenate([np.empty((1, y.shape[1])), y])
        v[0] = np.sqrt(np.maximum(1 - (v[self._edges[1:-1]] ** 2).sum(axis=0), 0))
        inside = np.ones(y.shape[1], bool)
        for start, end in pairwise(self._edges):
            length, rest = v[start].copy(), v[start + 1 : end]
            top = 1 - np.einsum("in,in->n", rest, rest)
            inside &= (top > 0) & (length > 0)
            v[start] = np.sqrt(np.abs(top))
            v[start:end] *= length
        return self.frame.bloch(unpack(v, self.frame.dim)), inside

    def inverse(self, x: Array) -> tuple[Array, Array]:
        """The coordinates of states `(D, n)`, and the log density of the measure there."""
        v, squares, tops = self._columns(x)
        return v[1:], self._powers @ np.log(np.concatenate([squares, tops])) + self._constant

    def centrality(self, x: Array) -> Array:
        """The mean of 1 − |uⱼ|² for each column. The chart is singular where it is zero."""
        return self._columns(x)[2].mean(axis=1)

    def _columns(self, x: Array) -> tuple[Array, Array, Array]:
        v, squares = pack(self.frame.factor(x, self.rank)), np.empty((self.rank, x.shape[1]))
        for square, (start, end) in zip(squares, pairwise(self._edges), strict=True):
            np.einsum("in,in->n", v[start:end], v[start:end], out=square)
            v[start:end] /= np.sqrt(square)
        tops = v[self._edges[:-1]] ** 2
        v[self._edges[:-1]] = np.sqrt(squares)
        return v, squares, tops
