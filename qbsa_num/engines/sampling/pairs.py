"""The gradient of log ∏ᵢ<ⱼ (λᵢ + λⱼ), the factor that makes the Bures prior of a power of det ρ."""

from math import isqrt

import numpy as np

from ...coordinates import Array, generators, to_bloch, to_matrix

# Below this the polynomial has lost half of its digits to cancellation.
_SMALL = 1e-8


def pair_slopes(x: Array) -> Array:
    """For states `(D, n)`."""
    dim = isqrt(len(x) + 1)
    if dim == 2:
        return np.zeros_like(x)
    if dim > 4:
        return _from_spectra(x)
    product, slopes = _from_traces(x, dim)
    slopes /= np.maximum(product, _SMALL)
    if (small := product < _SMALL).any():
        slopes[:, small] = _from_spectra(x[:, small])
    return slopes


def _from_spectra(x: Array) -> Array:
    values, vectors = np.linalg.eigh(to_matrix(x))
    sums = np.maximum(values[:, :, None] + values[:, None, :], 1e-15)
    rates = ((1 - np.eye(values.shape[1])) / sums).sum(axis=2)
    return to_bloch(vectors * rates[:, None, :] @ vectors.conj().mT) / 2


def _from_traces(x: Array, dim: int) -> tuple[Array, Array]:
    """The product and its gradient, ten times faster than from eigenvectors.

    By Orlando's formula it is e₂ − e₃ for three levels and e₂e₃ − e₃² − e₄ for four, where the e are the
    elementary symmetric functions of the spectrum. Newton's identities give them from the pₘ = tr ρᵐ.
    """
    basis = generators(dim).reshape(len(x), -1)
    rho = np.ascontiguousarray(to_matrix(x).transpose(1, 2, 0))

    def times_rho(matrix: Array) -> tuple[Array, Array]:
        """The product, and its Bloch vector."""
        product = matrix[:, 0, None] * rho[0]
        for j in range(1, dim):
            product += matrix[:, j, None] * rho[j]
        return product, (basis.conj() @ product.reshape(dim * dim, -1)).real

    square, second = times_rho(rho)
    p2 = 1 / dim + np.einsum("in,in->n", x, x) / 2
    p3 = p2 / dim + np.einsum("in,in->n", x, second) / 2
    e2, e3 = (1 - p2) / 2, (1 - 3 * p2 + 2 * p3) / 6
    if dim == 3:
        return e2 - e3, -second / 2
    p4 = p2 * p2 / dim + np.einsum("in,in->n", second, second) / 2
    e4 = (1 - 6 * p2 + 3 * p2 * p2 + 8 * p3 - 6 * p4) / 24
    slopes = (e2 - 2 * e3 - 1) * second + times_rho(square)[1] + e3 * x
    return e2 * e3 - e3 * e3 - e4, slopes / 2
