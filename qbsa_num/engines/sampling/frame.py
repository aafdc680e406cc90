"""Batches of states as matrix entries in a chosen basis, and their Cholesky factors.

A lower-triangular matrix is a list of complex columns, the j-th with shape `(d − j, n)` and a real first row.
Packed, it is one real array: for each column its real parts, then its imaginary parts below the diagonal.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...coordinates import Array, generators, to_matrix


def packed_size(dim: int, columns: int) -> int:
    """The rows that the first `columns` columns take; also the row of the next diagonal entry."""
    return columns * (2 * dim - columns)


def unpack(packed: Array, dim: int) -> list[Array]:
    columns, start = list[Array](), 0
    while start < len(packed):
        height = dim - len(columns)
        column = packed[start : start + height].astype(complex)
        column.imag[1:] = packed[start + height : start + 2 * height - 1]
        columns.append(column)
        start += 2 * height - 1
    return columns


def pack(columns: Sequence[Array]) -> Array:
    return np.concatenate([part for column in columns for part in (column.real, column.imag[1:])])


class Frame:
    """An orthonormal basis, as the columns of `vectors`."""

    def __init__(self, vectors: Array) -> None:
        self.vectors = vectors
        self.dim = dim = len(vectors)
        turned = (vectors.conj().T @ generators(dim) @ vectors).transpose(1, 2, 0)
        self._from_bloch = pack([turned[j:, j] for j in range(dim)]) / 2
        self._diagonal = np.zeros((dim * dim, 1))
        self._diagonal[[packed_size(dim, j) for j in range(dim)]] = 1

    @classmethod
    def of_state(cls, x: Array) -> "Frame":
        """The eigenbasis of a state, by falling eigenvalue."""
        return cls(np.linalg.eigh(to_matrix(x))[1][:, ::-1])

    @cached_property
    def _to_bloch(self) -> Array:
        return np.ascontiguousarray((self._from_bloch * (4 - 2 * self._diagonal)).T)

    def entries(self, x: Array, trace: float = 1.0, columns: int | None = None) -> Array:
        """The packed lower triangle of each state, or its first `columns`; with `trace` 0, of each change."""
        rows = slice(columns and packed_size(self.dim, columns))
        packed = self._from_bloch[rows] @ x
        packed += self._diagonal[rows] * (trace / self.dim)
        return packed

    def bloch(self, factor: Sequence[Array]) -> Array:
        """The Bloch vectors of LL†, which must have unit trace. The columns of L may also be whole."""
        columns = []
        for j in range(self.dim):
            column = factor[0][j:] * factor[0][j].conj()
            for part in factor[1:]:
                if (top := j + len(part) - self.dim) >= 0:
                    column += part[top:] * part[top].conj()
            columns.append(column)
        return self._to_bloch @ pack(columns)

    def factor(self, x: Array, rank: int) -> list[Array]:
        """The first `rank` columns of each state's Cholesky factor."""
        columns = unpack(self.entries(x, columns=rank), self.dim)
        for j, column in enumerate(columns):
            for m in range(j):
                column -= columns[m][j - m :] * columns[m][j - m].conj()
            root = np.sqrt(np.maximum(column[0].real, 1e-18))
            column /= root
            column[0] = root
        return columns

    def pivots(self, x: Array) -> Array:
        """The `(d, n)` pivots of Gaussian elimination: all positive for a state, and their product is det ρ.

        Near the frame's own state they keep their relative accuracy, which the expanded determinant loses.
        """
        packed, dim = self.entries(x), self.dim
        starts = [packed_size(dim, j) for j in range(dim + 1)]
        re = [packed[starts[j] : starts[j] + dim - j] for j in range(dim)]
        im = [packed[starts[j] + dim - j : starts[j + 1]] for j in range(dim)]
        for m in range(dim - 1):
            a, b = re[m][1:], im[m]
            for i, (c, s) in enumerate(zip(a / re[m][0], b / re[m][0], strict=True)):
                re[m + 1 + i] -= a[i:] * c + b[i:] * s
                im[m + 1 + i] -= b[i + 1 :] * c - a[i + 1 :] * s
        return packed[starts[:-1]]
