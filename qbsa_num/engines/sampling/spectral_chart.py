"""A chart by eigenvalues and eigenvectors."""

from math import lgamma, log, pi

import numpy as np

from ...coordinates import Array, to_matrix
from .charts import break_stick, onto_disc, stick_logits
from .frame import Frame


class SpectralChart:
    """ρ = UΛU†. Best for priors that shape the spectrum, such as a bound on the purity.

    The ordered spectra are the mixtures of the flat spectra of each rank, with stick-breaking logits for
    weights. U is a product of plane rotations, whose sines are independent under Haar's measure and are
    made standard normal as in `BlooreChart`.
    """

    name = "eigenvalues and eigenvectors"

    def __init__(self, frame: Frame, k: float, rank: int) -> None:
        dim = frame.dim
        self.frame, self.rank, self._power = frame, rank, abs(k - dim) if rank < dim else k - dim
        self._planes = [(j, i) for j in range(rank) for i in range(j + 1, dim)]
        self._orders = np.array([[dim - i] for _, i in self._planes], float)
        self.size = rank - 1 + 2 * len(self._planes)
        # Selberg's integral of Δ² ∏λ^power over the ordered spectra, and the mixtures' Jacobian 1/rank!.
        selberg = sum(lgamma(j + 1) + lgamma(self._power + j + 1) for j in range(rank))
        self._constant = lgamma(dim * k) - selberg - lgamma(rank + 1) - len(self._planes) * log(2 * pi)

    def forward(self, y: Array) -> tuple[Array, Array]:
        rank, count = self.rank, len(self._planes)
        shares = break_stick(y[: rank - 1])
        steps = shares / np.arange(1, rank + 1)[:, None]
        values = np.cumsum(steps[::-1], axis=0)[::-1]
        sines, cosines, square = onto_disc(
            y[rank - 1 : rank - 1 + count], y[rank - 1 + count :], self._orders
        )
        density = np.log(shares).sum(axis=0) + self._constant - square.sum(axis=0) / 2
        if self._power:
            density += self._power * np.log(values).sum(axis=0)
        for j in range(rank - 1):
            density += 2 * np.log(np.cumsum(steps[j:-1], axis=0).prod(axis=0))
        factor = np.zeros((rank, self.frame.dim, y.shape[1]), complex)
        factor[range(rank), range(rank)] = np.sqrt(values)
        # The rotations of later columns act first, and those of one column in the order of their rows.
        for index in sorted(range(count), key=lambda index: -self._planes[index][0]):
            j, i = self._planes[index]
            _rotate(factor[j:], j, i, sines[index], cosines[index])
        return self.frame.bloch(list(factor)), density

    def inverse(self, x: Array) -> Array:
        rank, basis = self.rank, self.frame.vectors
        values, vectors = np.linalg.eigh(basis.conj().T @ to_matrix(x) @ basis)
        values, vectors = values.T[::-1][:rank], vectors.transpose(2, 1, 0)[::-1][:rank].copy()
        shares = -np.diff(values, axis=0, append=0) * np.arange(1, rank + 1)[:, None]
        points = np.empty((len(self._planes), x.shape[1]), complex)
        for index in sorted(range(len(points)), key=lambda at: (self._planes[at][0], -self._planes[at][1])):
            j, i = self._planes[index]
            top, low = vectors[j, j], vectors[j, i]
            ratio = np.abs(low) / np.maximum(np.abs(top), 1e-150)
            turn, cosine = np.exp(1j * np.angle(low * top.conj())), 1 / np.sqrt(1 + ratio**2)
            points[index] = turn * np.sqrt(2 * self._orders[index] * np.log1p(ratio**2))
            _rotate(vectors[j:], j, i, -turn * ratio * cosine, cosine)
        return np.concatenate([stick_logits(np.maximum(shares, 1e-17)), points.real, points.imag])


def _rotate(columns: Array, j: int, i: int, sine: Array, cosine: Array) -> None:
    """Turn level j towards level i, in place, in each of the `columns` `(m, d, n)`."""
    top, low = columns[:, j], columns[:, i]
    columns[:, j], columns[:, i] = cosine * top - sine.conj() * low, sine * top + cosine * low
