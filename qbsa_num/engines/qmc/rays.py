"""A chart for data that fix some directions and leave others free."""

from math import lgamma, log

import numpy as np
from scipy.special import gammainc, gammaincinv

from ...coordinates import Array
from ..sampling.charts import LinearChart
from ..sampling.frame import Frame, unpack
from ..sampling.laplace import Laplace


class RayChart:
    """Linear in the measured directions; the free ones are mapped along rays onto their exact range.

    The first `measured` coordinates move a hub. The others choose a ray from the hub, and their length says
    how far to go towards the boundary, so that standard normal ones fill the section nearly evenly. Where
    the hub is no state, the chart is linear, with an indicator.
    """

    name = "measured directions and rays to the boundary"

    def __init__(self, frame: Frame, k: float, shape: Laplace, measured: int) -> None:
        self.frame, self.measured, self.size = frame, measured, len(shape.centre)
        self._linear = LinearChart(frame, k)
        self._centre, self._axes = shape.centre[:, None], shape.axes
        self._free = free = self.size - measured
        # Going 1 − (1 − s)^bend of the way absorbs a negative power of det ρ.
        self._bend = 1 / min(1.0, k - frame.dim + 1)
        self._constant = np.linalg.slogdet(shape.axes)[1]
        self._radial = -log(free) - (free / 2 - 1) * log(2) - lgamma(free / 2)

    def forward(self, y: Array) -> tuple[Array, Array]:
        free = y[self.measured :]
        hub, ray = self._hub_and_ray(y)
        square = np.einsum("in,in->n", free, free)
        reach, inside = self._reach(hub, ray)
        s = np.clip(gammainc(self._free / 2, square / 2), 1e-300, 1 - 1e-15) ** (1 / self._free)
        part, jacobian = s, self._radial + square * -0.5 + self._free / 2 * np.log(square * reach**2)
        if self._bend != 1:
            rest = np.maximum(1 - s, 1e-16)
            part = -np.expm1(self._bend * np.log(rest))
            jacobian += (
                (self._free - 1) * np.log(part / s) + log(self._bend) + (self._bend - 1) * np.log(rest)
            )
        x, density = self._linear.forward(hub + ray * np.where(inside, part * reach, 1))
        return x, density + self._constant + np.where(inside, jacobian, 0)

    def inverse(self, x: Array) -> Array:
        y = np.linalg.solve(self._axes, x - self._centre)
        reach, inside = self._reach(*self._hub_and_ray(y))
        s = 1 - np.maximum(1 - 1 / reach, 1e-15) ** (1 / self._bend)
        square = 2 * gammaincinv(self._free / 2, s**self._free)
        free = y[self.measured :]
        free *= np.where(inside, np.sqrt(square / (free**2).sum(axis=0)), 1)
        return y

    def _hub_and_ray(self, y: Array) -> tuple[Array, Array]:
        m = self.measured
        return self._centre + self._axes[:, :m] @ y[:m], self._axes[:, m:] @ y[m:]

    def _reach(self, hub: Array, ray: Array) -> tuple[Array, Array]:
        """The t at which hub + t ray meets the boundary, and whether the hub is inside the body."""
        dim = self.frame.dim
        with np.errstate(all="ignore"):
            factor = self.frame.factor(hub, dim)
            inside = np.min([column[0].real for column in factor], axis=0) > 1e-8
            matrix = np.empty((dim, dim, hub.shape[1]), complex)
            for j, column in enumerate(unpack(self.frame.entries(-ray, trace=0), dim)):
                matrix[j:, j], matrix[j, j + 1 :] = column, column[1:].conj()
            # With hub = LL†, 1/t is the largest eigenvalue of −L⁻¹ ray L⁻†.
            for j, column in enumerate(factor):
                matrix[j] *= 1 / column[0].real
                matrix[j + 1 :] -= column[1:, None] * matrix[j]
            for j, column in enumerate(factor):
                matrix[j:, j] *= 1 / column[0].real
                for i in range(j + 1, dim):
                    matrix[i:, i] -= column[i - j].conj() * matrix[i:, j]
            if not inside.all():
                matrix[:, :, ~inside] = np.diag(np.arange(1.0, dim + 1))[:, :, None]
            return 1 / _largest_eigenvalue(matrix), inside


def _largest_eigenvalue(matrix: Array) -> Array:
    """Of Hermitian matrices `(d, d, n)`, read from their lower triangles."""
    if len(matrix) != 3:
        return np.linalg.eigvalsh(matrix.transpose(2, 0, 1))[:, -1]
    # Viète's solution of the characteristic cubic is twenty times faster than LAPACK here.
    diagonal = matrix[[0, 1, 2], [0, 1, 2]].real
    mean = diagonal.mean(axis=0)
    diagonal -= mean
    off = matrix[[2, 2, 1], [1, 0, 0]]
    squares = off.real**2 + off.imag**2
    radius = np.sqrt(((diagonal**2).sum(axis=0) + 2 * squares.sum(axis=0)) / 6)
    det = (
        diagonal.prod(axis=0) - (diagonal * squares).sum(axis=0) + 2 * (off[0] * off[2] * off[1].conj()).real
    )
    return mean + 2 * radius * np.cos(np.arccos(np.clip(det / (2 * radius * radius * radius), -1, 1)) / 3)
