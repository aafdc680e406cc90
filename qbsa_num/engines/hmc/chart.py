"""Unconstrained coordinates of an unnormalised state: a Cholesky factor in a chosen basis.

    W = A†A,   A = S U†,   ρ = W / tr W,

with S upper triangular, of shape (rank, d). By Bartlett's decomposition the induced measure of order k is
∏ⱼ Sⱼⱼ^(2(k − j) − 1) dS, for j from 0, times any law of the trace. The diagonal is a softplus function of its
coordinate, which gives a posterior that touches the boundary light tails and no wall.

Under `student` there is one more coordinate, u, and the small eigenvalues shrink as e⁻ᵘ. That is a funnel, so
row j of S is its coordinates times exp(−aⱼ(u − u₀)/2): a partly non-centred parametrisation.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ...coordinates import Array

# The most knots of the slopes aⱼ, and the draws for each: their detail against their noise.
_KNOTS, _DRAWS_A_KNOT = 20, 6


@cache
def _places(dim: int, rank: int) -> tuple[Array, Array]:
    """Each coordinate's place in S seen as reals, the diagonal first; and each place's coordinate, or −1."""
    rows, columns = np.triu_indices(rank, 1, dim)
    above = 2 * (rows * dim + columns)
    places = np.concatenate([2 * (dim + 1) * np.arange(rank), np.column_stack([above, above + 1]).ravel()])
    coordinates = np.full(2 * rank * dim, -1)
    coordinates[places] = np.arange(len(places))
    return places, coordinates


class Image(NamedTuple):
    """The factors A `(n, rank, d)` of some points, and what `Chart.pull_back` needs of the way to them."""

    factors: Array
    triangles: Array
    bent: Array
    soft: Array
    scales: Array | None


@dataclass(frozen=True, eq=False)
class Chart:
    """Points are rows `(n, size)`: the diagonal of S, the entries above it, and perhaps u."""

    frame: Array
    """U, unitary `(d, d)`."""
    k: float
    bends: Array
    """`(rank,)`: below about this size a diagonal entry is the exponential of its coordinate."""
    slopes: Array | None = None
    """The aⱼ `(rank,)`, if there is a coordinate u."""
    origin: float = 0.0
    """u₀."""

    @cached_property
    def _adjoint(self) -> Array:
        return np.ascontiguousarray(self.frame.conj().T)

    @cached_property
    def _powers(self) -> Array:
        return 2 * (self.k - np.arange(len(self.bends))) - 1

    @cached_property
    def _degrees(self) -> Array:
        """The power of a row's scale in the measure."""
        return self._powers + 2 * (len(self.frame) - np.arange(len(self.bends))) - 1

    def _scales(self, u: Array) -> Array:
        assert self.slopes is not None
        return np.exp(np.outer(self.origin - u, self.slopes / 2))[:, :, None]

    def forward(self, y: Array, real: type = np.float64) -> Image:
        """The image of points `(n, size)`, with its matrices in the precision of `real`."""
        n, rank, dim = len(y), len(self.bends), len(self.frame)
        bent = np.maximum(y[:, :rank] / self.bends, -200)
        soft = np.logaddexp(0, bent)
        padded: Array = np.concatenate([soft * self.bends, y[:, rank:], np.zeros((n, 1))], axis=1, dtype=real)
        triangles = padded.take(_places(dim, rank)[1], axis=1, mode="wrap").reshape(n, rank, 2 * dim)
        scales = None if self.slopes is None else self._scales(y[:, -1])
        if scales is not None:
            triangles *= scales
        kind = np.result_type(real, np.complex64)
        factors = triangles.view(kind).reshape(-1, dim) @ self._adjoint.astype(kind, copy=False)
        return Image(factors.reshape(n, rank, dim), triangles, bent, soft, scales)

    def log_measure(self, image: Image) -> Array:
        """The log density `(n,)` of the measure, up to a constant."""
        logs = np.log(image.soft * self.bends) @ self._powers + (image.bent - image.soft).sum(axis=1)
        return logs if image.scales is None else logs + np.log(image.scales[:, :, 0]) @ self._degrees

    def pull_back(self, image: Image, pulls: Array, by_u: Array | float = 0.0) -> Array:
        """The gradient `(n, size)` of `log_measure` + f, from AK for df = tr(K dW), and from ∂f/∂u."""
        n, rank, dim = pulls.shape
        turned = pulls.reshape(-1, dim) @ (2 * self.frame).astype(pulls.dtype, copy=False)
        slopes = turned.view(pulls.real.dtype).reshape(n, rank, 2 * dim)
        if image.scales is not None and self.slopes is not None:
            by_u = by_u - (np.vecdot(slopes, image.triangles) + self._degrees) @ self.slopes / 2
            slopes *= image.scales
        force = (
            slopes.reshape(n, -1).take(_places(dim, rank)[0], axis=1, mode="wrap").astype(float, copy=False)
        )
        rate = np.exp(image.bent - image.soft)
        force[:, :rank] = rate * force[:, :rank] + (rate * (self._powers / image.soft - 1) + 1) / self.bends
        return force if image.scales is None else np.column_stack([force, by_u])

    def widest_entries(self, y: Array, factors: Array, count: int) -> Array:
        """The gradients `(count, size)` at `y` of the real or imaginary parts of ρ that vary most."""
        states = factors.conj().mT @ factors
        states /= np.einsum("nii->n", states).real[:, None, None]
        dim = len(self.frame)
        spreads = np.triu(states.real.var(axis=0)) + np.tril(states.imag.var(axis=0), -1)
        rows, columns = np.divmod(np.argsort(spreads, axis=None)[-count:], dim)
        # The last of the matrices is zero, which leaves the measure's part of every gradient.
        picks = np.zeros((count + 1, dim, dim), complex)
        picks[range(count), rows, columns] = np.where(rows > columns, 1j, 1)
        picks += picks.conj().mT
        picks -= np.einsum("nij,ji->n", picks, states.mean(axis=0))[:, None, None] * np.eye(dim)
        image = self.forward(np.tile(y, (count + 1, 1)))
        gradients = self.pull_back(image, image.factors @ picks)
        return np.asarray(gradients[:-1] - gradients[-1])

    def better_slopes(self, y: Array, forces: Array) -> Array | None:
        """The aⱼ that give the force on u the least variance over these draws `(n, size)`.

        For a Gaussian they make u independent of the rows' scales. Forces tell that even while u hardly
        moves.
        """
        if self.slopes is None:
            return None
        rank, dim = len(self.bends), len(self.frame)
        bent = np.maximum(y[:, :rank] / self.bends, -200)
        soft = np.logaddexp(0, bent)
        # The force on the logarithm of each row's scale, but for a constant.
        stretch = soft * np.exp(soft - bent)
        rows = stretch * (self.bends * forces[:, :rank] - np.exp(-soft))
        above = np.cumsum(np.pad(y[:, rank:-1] * forces[:, rank:-1], ((0, 0), (1, 0))), axis=1)
        rows += np.diff(above[:, np.cumsum([0, *2 * (dim - 1 - np.arange(rank))])], axis=1)
        # The first rows each have their own slope, and the later ones share a broken line.
        knots = np.unique(np.geomspace(1, rank, int(np.clip(len(y) / _DRAWS_A_KNOT, 3, _KNOTS))).round()) - 1
        hats = np.array([np.interp(np.arange(rank), knots, each) for each in np.eye(len(knots))])
        rows, wanted = rows / 2, forces[:, -1] + rows @ self.slopes / 2
        if not np.isfinite(wanted).all():
            return self.slopes
        heights = np.linalg.lstsq((rows - rows.mean(axis=0)) @ hats.T, wanted)[0]
        return np.asarray(np.clip(heights, -1, 2) @ hats)

    def inverse(self, factors: Array, u: Array) -> Array:
        """The points of any factors A `(n, rank, d)`. `u` `(n,)` is ignored by a chart without it."""
        n, rank, dim = factors.shape
        triangles = triangular(factors @ self.frame)
        if self.slopes is not None:
            triangles /= self._scales(u)
        y = triangles.view(float).reshape(n, -1).take(_places(dim, rank)[0], axis=1)
        soft = np.maximum(y[:, :rank] / self.bends, 1e-80)
        y[:, :rank] = (soft + np.log(-np.expm1(-soft))) * self.bends
        return y if self.slopes is None else np.column_stack([y, u])


def triangular(factors: Array) -> Array:
    """The upper triangular S with a positive diagonal and S†S = A†A."""
    triangles = np.asarray(np.linalg.qr(factors, mode="r"))
    return np.ascontiguousarray(triangles * np.where(triangles.diagonal(0, 1, 2).real < 0, -1, 1)[:, :, None])


def fitted(factors: Array, k: float, u: Array, slopes: Array | None) -> Chart:
    """The chart for states like these: in the eigenbasis of their mean, with the largest eigenvalue first."""
    stacked = factors.reshape(-1, factors.shape[-1])
    frame = np.ascontiguousarray(np.linalg.eigh(stacked.conj().T @ stacked)[1][:, ::-1])
    diagonals, origin = triangular(factors @ frame).diagonal(0, 1, 2).real, float(u.mean())
    if slopes is not None:
        diagonals = diagonals * np.exp(np.outer(u - origin, slopes / 2))
    return Chart(frame, k, np.maximum(diagonals.std(axis=0), 1e-9), slopes, origin)


def induced_factors(rng: np.random.Generator, dim: int, k: float, rank: int, n: int) -> Array:
    """Factors `(n, rank, d)` of exact draws from the induced measure, with a mean trace of 1."""
    factors = np.triu(rng.normal(0, np.sqrt(0.5), (n, rank, 2 * dim)).view(complex))
    factors[:, range(rank), range(rank)] = np.sqrt(rng.gamma(k - np.arange(rank), size=(n, rank)))
    return factors / np.sqrt(dim * k)
