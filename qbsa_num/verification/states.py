"""Random states for spot checks, drawn without any of the charts that the checks test."""

import numpy as np

from ..coordinates import Array


def random_states(dim: int, size: int, rng: np.random.Generator, rank: int | None = None) -> Array:
    """`(size, d, d)` states GG†/tr GG†. At full rank, the default, they follow the flat prior."""
    factor = rng.standard_normal((size, dim, 2 * (rank or dim))).view(complex)
    products = factor @ factor.conj().swapaxes(1, 2)
    return products / np.einsum("nii->n", products).real[:, None, None]


def varied_states(dim: int, size: int, rng: np.random.Generator) -> Array:
    """States of full rank from nearly pure to nearly maximally mixed, unlike those of flat sampling."""
    weights = rng.dirichlet([0.5, 0.5, 0.25], size)[:, :, None, None]
    parts = random_states(dim, size, rng, 1), random_states(dim, size, rng), np.eye(dim) / dim
    return (1 - 1e-4) * sum(weights[:, i] * part for i, part in enumerate(parts)) + 1e-4 * parts[2]


def with_diagonal(states: Array, diagonal: Array) -> Array:
    """The states with the same z = ρᵢⱼ/√(ρᵢᵢρⱼⱼ) and another diagonal, `(d,)` or `(n, d)`."""
    scale = np.sqrt(diagonal / np.einsum("nii->ni", states).real)
    return states * scale[:, :, None] * scale[:, None, :]
