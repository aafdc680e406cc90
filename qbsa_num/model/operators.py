"""Effects as a linear map, ρ ↦ (tr E₁ρ, …, tr Eₘρ), and its adjoint, w ↦ Σ wⱼEⱼ.

Whatever needs effects uses these two, and so never knows how they are stored. A Hermitian matrix A is held
whole by the real matrix Re A + Im A, and tr AB is the sum of the products of those entries, so most of the
work is real matrix products.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..coordinates import FEW_LEVELS, Array
from ..errors import InputError
from .limits import MAX_DENSE_ENTRIES

# Effects of so few entries are also kept as matrices: memory against one product for a whole batch.
_SMALL_ENTRIES = 1 << 21
# Entries of kets in one product: the processor's cache against the overhead of calls.
_CHUNK_ENTRIES = 1 << 14


def packed(matrices: Array) -> Array:
    """Re A + Im A as rows `(n, d²)`, for Hermitian matrices `(n, d, d)`."""
    return (matrices.real + matrices.imag).reshape(len(matrices), matrices.shape[-1] ** 2)


def unpacked(rows: Array, dim: int) -> Array:
    """The inverse of `packed`."""
    half = rows.reshape(len(rows), dim, dim) / 2
    matrices = np.empty(half.shape, np.result_type(half, np.complex64))
    np.add(half, half.mT, out=matrices.real)
    np.subtract(half, half.mT, out=matrices.imag)
    return matrices


class Operator(ABC):
    """`size` Hermitian effects on `dim` levels.

    >>> operator = Kets.of(np.array([[1, 0], [1, 1]], complex))
    >>> operator.apply(np.array([np.diag([0.75, 0.25])]))
    array([[0.75, 0.5 ]])
    >>> operator.adjoint(np.array([[1.0, 2.0]]))[0].real
    array([[2., 1.],
           [1., 1.]])
    """

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def stored(self) -> tuple[Array, ...]:
        """The arrays that define it."""

    @abstractmethod
    def apply(self, states: Array) -> Array:
        """tr EⱼW, real `(n, size)`, for Hermitian W `(n, d, d)` of any trace."""

    @abstractmethod
    def adjoint(self, weights: Array) -> Array:
        """Σⱼ wⱼEⱼ, complex `(n, d, d)`, for real weights `(n, size)`."""

    @abstractmethod
    def take(self, rows: Array) -> "Operator":
        """The effects with these indices."""

    @abstractmethod
    def _matrices(self) -> Array: ...

    def matrices(self) -> Array:
        """The effects as complex `(size, d, d)`, unless that is past the limit of memory."""
        if self.size * self.dim**2 > MAX_DENSE_ENTRIES:
            raise InputError(
                f"{self.size:,} effects on {self.dim} levels are past the limit of "
                f"{MAX_DENSE_ENTRIES:,} entries for writing them out as matrices"
            )
        return self._matrices()

    @property
    def is_small(self) -> bool:
        """Whether the `matrices` cost little time and memory."""
        return self.size * self.dim**2 <= _SMALL_ENTRIES * (4 if self.dim <= FEW_LEVELS else 1)

    @property
    def traces(self) -> Array:
        """tr Eⱼ, `(size,)`."""
        return self.apply(np.eye(self.dim, dtype=complex)[None])[0]

    def total(self) -> Array:
        """Σ Eⱼ, `(d, d)`."""
        return self.adjoint(np.ones((1, self.size)))[0]

    def distinct(self) -> tuple["Operator", Array]:
        """An operator without repeats that holds every effect, and the index of each effect in it."""
        return self, np.arange(self.size)

    @classmethod
    def concatenated(cls, parts: Sequence["Operator"]) -> "Operator":
        """The effects of several operators of this class, in turn."""
        stack = Stack(tuple(parts))
        return Dense(stack.matrices()) if stack.is_small else stack


def joined(operators: Sequence[Operator], dim: int) -> Operator:
    """The effects of all the operators in turn, with those that are stored alike applied together."""
    kinds: dict[type[Operator], list[int]] = {}
    for index, operator in enumerate(operators):
        kinds.setdefault(type(operator), []).append(index)
    parts = [
        kind.concatenated([operators[i] for i in members]) if len(members) > 1 else operators[members[0]]
        for kind, members in kinds.items()
    ]
    whole = parts[0] if len(parts) == 1 else Dense(np.zeros((0, dim, dim), complex))
    if len(parts) > 1:
        ends = np.cumsum([operator.size for operator in operators])
        rows = [np.arange(ends[i] - operators[i].size, ends[i]) for each in kinds.values() for i in each]
        whole = Stack(tuple(parts), np.argsort(np.concatenate(rows)))
    return Dense(whole.matrices()) if dim <= FEW_LEVELS and whole.is_small else whole


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and which of them each row is."""
    found: dict[bytes, int] = {}
    which = np.array([found.setdefault(row.tobytes(), len(found)) for row in rows + 0.0], int)
    return np.unique(which, return_index=True)[1], which


@dataclass(frozen=True, eq=False)
class Dense(Operator):
    """Effects as complex matrices `(m, d, d)`."""

    effects: Array

    @property
    def dim(self) -> int:
        return self.effects.shape[-1]

    @property
    def size(self) -> int:
        return len(self.effects)

    @property
    def stored(self) -> tuple[Array, ...]:
        return (self.effects,)

    @property
    def traces(self) -> Array:
        return np.einsum("mii->m", self.effects).real

    @cached_property
    def _packed(self) -> Array:
        return packed(self.effects)

    @cached_property
    def _single(self) -> Array:
        return self._packed.astype(np.float32)

    def _rows_for(self, other: Array) -> Array:
        return self._single if other.dtype == np.float32 else self._packed

    def apply(self, states: Array) -> Array:
        return (rows := packed(states)) @ self._rows_for(rows).T

    def adjoint(self, weights: Array) -> Array:
        return unpacked(weights @ self._rows_for(weights), self.dim)

    def total(self) -> Array:
        return self.effects.sum(axis=0)

    def take(self, rows: Array) -> "Dense":
        return Dense(self.effects[rows])

    def _matrices(self) -> Array:
        return self.effects

    def distinct(self) -> tuple[Operator, Array]:
        firsts, which = _distinct_rows(self.effects)
        return self if len(firsts) == self.size else self.take(firsts), which

    @classmethod
    def concatenated(cls, parts: Sequence[Operator]) -> "Dense":
        return cls(np.concatenate([part.matrices() for part in parts]))


@dataclass(frozen=True, eq=False)
class Kets(Operator):
    """The effects |ψⱼ⟩⟨ψⱼ| / squares[j], for kets `(m, d)`. Dividing last keeps entries such as 1/2 exact."""

    kets: Array
    squares: Array

    @classmethod
    def of(cls, kets: Array) -> "Kets":
        """The projectors on complex kets `(m, d)` of any length."""
        parts = np.ascontiguousarray(kets).view(float)
        size = np.abs(parts).max(axis=1, keepdims=True)
        if not size.all():
            raise InputError(f"ket {size.argmin() + 1} is zero, so it cannot be normalised")
        parts = parts / size
        return cls(parts.view(complex), np.einsum("mi,mi->m", parts, parts))

    @property
    def dim(self) -> int:
        return self.kets.shape[1]

    @property
    def size(self) -> int:
        return len(self.kets)

    @property
    def stored(self) -> tuple[Array, ...]:
        return self.kets, self.squares

    @property
    def traces(self) -> Array:
        return (self.kets.real**2 + self.kets.imag**2).sum(axis=1) / self.squares

    @cached_property
    def _dense(self) -> Dense:
        return Dense(self._matrices())

    def _prefers_matrices(self, batch: int) -> bool:
        """Matrices take half the arithmetic and d times the memory traffic, which a batch shares."""
        return self.is_small and batch * 1 << 18 >= self.size * self.dim**2

    @cached_property
    def _factors(self) -> list[tuple[slice, Array, Array]]:
        """Chunks of real factors `(2 × rows, d)`: for ψ = a + ib it packs to (a + b)aᵀ + (b − a)bᵀ."""
        chunks, step = [], _CHUNK_ENTRIES // self.dim
        for rows in (slice(start, start + step) for start in range(0, self.size, step)):
            a, b = self.kets[rows].real, self.kets[rows].imag
            left, right = np.hstack([a + b, b - a]) / self.squares[rows, None], np.hstack([a, b])
            chunks.append((rows, left.reshape(-1, self.dim), right.reshape(-1, self.dim)))
        return chunks

    def apply(self, states: Array) -> Array:
        if self._prefers_matrices(len(states)):
            return self._dense.apply(states)
        values, matrices, pair = np.empty((len(states), self.size)), states.real + states.imag, 2 * self.dim
        for rows, left, right in self._factors:
            for matrix, row in zip(matrices, values, strict=True):
                np.vecdot((left @ matrix).reshape(-1, pair), right.reshape(-1, pair), out=row[rows])
        return values

    def adjoint(self, weights: Array) -> Array:
        if self._prefers_matrices(len(weights)):
            return self._dense.adjoint(weights)
        sums = np.zeros((len(weights), self.dim, self.dim))
        for rows, left, right in self._factors:
            for total, row in zip(sums, weights[:, rows], strict=True):
                total += left.T @ (right.reshape(len(row), -1) * row[:, None]).reshape(right.shape)
        return unpacked(sums, self.dim)

    def total(self) -> Array:
        total = self.kets.T @ (self.kets.conj() / self.squares[:, None])
        return (total + total.conj().T) / 2

    def take(self, rows: Array) -> "Kets":
        return Kets(self.kets[rows], self.squares[rows])

    def _matrices(self) -> Array:
        re, im = self.kets.real, self.kets.imag
        effects = np.empty((self.size, self.dim, self.dim), complex)
        real = re[:, :, None] * re[:, None] + im[:, :, None] * im[:, None]
        imaginary = im[:, :, None] * re[:, None] - re[:, :, None] * im[:, None]
        # A global phase leaves dust in parts that are zero without it, which would hide symmetries.
        dust = 1e-15 * (np.abs(real) + np.abs(imaginary))
        for part, out in ((real, effects.real), (imaginary, effects.imag)):
            part[np.abs(part) < dust] = 0
            np.divide(part, self.squares[:, None, None], out=out)
        return effects

    def distinct(self) -> tuple[Operator, Array]:
        firsts, which = _distinct_rows(np.column_stack([self.kets, self.squares]))
        return self.take(firsts), which

    @classmethod
    def concatenated(cls, parts: Sequence[Operator]) -> "Kets":
        return cls(*map(np.concatenate, zip(*(part.stored for part in parts), strict=True)))


class _Derived(Operator):
    """Effects that are made of those of a `base`."""

    base: Operator

    @property
    def dim(self) -> int:
        return self.base.dim


@dataclass(frozen=True, eq=False)
class Scaled(_Derived):
    """The effects scales[j] Eⱼ + shares[j] C, for one `common` effect C."""

    base: Operator
    scales: Array
    shares: Array
    common: Dense

    @classmethod
    def of(cls, base: Operator, scales: Array) -> "Scaled":
        """Without a common effect."""
        return cls(base, scales, np.zeros(base.size), Dense(np.zeros((1, base.dim, base.dim), complex)))

    @property
    def size(self) -> int:
        return self.base.size

    @property
    def stored(self) -> tuple[Array, ...]:
        return *self.base.stored, self.scales, self.shares, self.common.effects

    def apply(self, states: Array) -> Array:
        return self.base.apply(states) * self.scales + self.common.apply(states) * self.shares

    def adjoint(self, weights: Array) -> Array:
        return self.base.adjoint(weights * self.scales) + self.common.adjoint(weights @ self.shares[:, None])

    def take(self, rows: Array) -> "Scaled":
        return Scaled(self.base.take(rows), self.scales[rows], self.shares[rows], self.common)

    def _matrices(self) -> Array:
        scales, shares = self.scales[:, None, None], self.shares[:, None, None]
        return scales * self.base.matrices() + shares * self.common.effects


@dataclass(frozen=True, eq=False)
class Mixed(_Derived):
    """The effects Σ_μ mixing[j, μ] E_μ, as behind a detector."""

    base: Operator
    mixing: Array

    @property
    def size(self) -> int:
        return len(self.mixing)

    @property
    def stored(self) -> tuple[Array, ...]:
        return *self.base.stored, self.mixing

    @property
    def traces(self) -> Array:
        return self.mixing @ self.base.traces

    def apply(self, states: Array) -> Array:
        return self.base.apply(states) @ self.mixing.T

    def adjoint(self, weights: Array) -> Array:
        return self.base.adjoint(weights @ self.mixing)

    def take(self, rows: Array) -> "Mixed":
        return Mixed(self.base, self.mixing[rows])

    def _matrices(self) -> Array:
        return np.tensordot(self.mixing, self.base.matrices(), 1)


@dataclass(frozen=True, eq=False)
class Stack(Operator):
    """The effects of several operators. Effect j is the one at `order[j]` when they stand in turn."""

    parts: tuple[Operator, ...]
    order: Array | None = None

    @property
    def dim(self) -> int:
        return self.parts[0].dim

    @cached_property
    def _ends(self) -> Array:
        return np.cumsum([part.size for part in self.parts])

    @property
    def size(self) -> int:
        return int(self._ends[-1])

    @property
    def stored(self) -> tuple[Array, ...]:
        return *(array for part in self.parts for array in part.stored), self._ordered(np.arange(self.size))

    def _ordered(self, values: Array, axis: int = 0) -> Array:
        return values if self.order is None else values.take(self.order, axis)

    def apply(self, states: Array) -> Array:
        return self._ordered(np.concatenate([part.apply(states) for part in self.parts], axis=1), 1)

    def adjoint(self, weights: Array) -> Array:
        if self.order is not None:
            given, weights = weights, np.empty_like(weights)
            weights[:, self.order] = given
        pieces = zip(self.parts, np.split(weights, self._ends[:-1], axis=1), strict=True)
        return sum((part.adjoint(piece) for part, piece in pieces), np.zeros(1))

    def take(self, rows: Array) -> Operator:
        places = self._ordered(np.arange(self.size))[rows]
        rising = np.argsort(places)
        pieces = np.split(places[rising], np.searchsorted(places[rising], self._ends[:-1]))
        chosen = zip(self.parts, pieces, self._ends, strict=True)
        parts = tuple(part.take(piece - end + part.size) for part, piece, end in chosen if len(piece))
        return Stack(parts, np.argsort(rising)) if parts else self.parts[0].take(places)

    def _matrices(self) -> Array:
        return self._ordered(np.concatenate([part.matrices() for part in self.parts]))

    def distinct(self) -> tuple[Operator, Array]:
        parts, indices = zip(*(part.distinct() for part in self.parts), strict=True)
        starts = np.cumsum([0, *(part.size for part in parts)])
        which = np.concatenate([index + start for index, start in zip(indices, starts, strict=False)])
        return Stack(parts), self._ordered(which)
