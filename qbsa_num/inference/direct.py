"""Exact draws of a posterior that has counts in at most one basis, under an induced prior.

In any basis a Wishart matrix is √Wᵢᵢ Cᵢⱼ √Wⱼⱼ, with a correlation matrix C that is independent of the
diagonal. Counts in that basis change only the diagonal, which becomes Dirichlet with the parameters k + Nᵢ.
"""

from dataclasses import dataclass

import numpy as np

from ..coordinates import Array
from ..engines.base import Problem
from ..engines.hmc.chart import induced_factors

_CHUNK_ENTRIES = 1 << 19


@dataclass(frozen=True, eq=False)
class OneBasis:
    """The kets of the basis, as columns, with the count of each."""

    kets: Array
    counts: Array
    k: float
    rank: int

    @classmethod
    def of(cls, problem: Problem) -> "OneBasis | None":
        """`None` for any other prior or data."""
        density, likelihood = problem.density, problem.likelihood
        if not density.constant or not likelihood.is_smooth or likelihood.others:
            return None
        operator, powers = likelihood.power_law
        if (powers < 0).any() or np.count_nonzero(powers) > problem.dim:
            return None
        operator, powers = operator.take(np.flatnonzero(powers)), powers[powers > 0]
        if not len(powers):
            return cls(np.eye(problem.dim), np.zeros(problem.dim), float(density.k), density.rank)
        traces = operator.traces
        kets = np.linalg.eigh(operator.adjoint(np.arange(1.0, len(powers) + 1)[None] / traces)[0])[1]
        overlaps = operator.apply(np.einsum("in,jn->nij", kets, kets.conj())) / traces
        if (overlaps.max(axis=0) < 1 - 1e-13).any():
            return None
        counts = np.bincount(overlaps.argmax(axis=0), powers, problem.dim)
        return cls(kets, counts, float(density.k), density.rank)

    def draw(self, n: int, seed: int) -> Array:
        """States `(n, d, d)`."""
        rng, dim = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(5,))), len(self.kets)
        states, step = np.empty((n, dim, dim), complex), max(1, _CHUNK_ENTRIES // dim**2)
        for part in (states[start : start + step] for start in range(0, n, step)):
            factors = induced_factors(rng, dim, self.k, self.rank, len(part))
            populations = rng.dirichlet(self.k + self.counts, len(part))
            factors *= (np.sqrt(populations) / np.linalg.norm(factors, axis=1))[:, None]
            factors = factors @ self.kets.conj().T
            np.matmul(factors.conj().mT, factors, out=part)
        return states
