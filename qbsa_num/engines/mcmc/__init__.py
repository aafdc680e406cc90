"""Markov chain Monte Carlo: means from the tuned chains of `hmc`.

`run` draws to the tolerance, with the `control` variate, the `bounds` and the tests of `convergence`.
`sifting` and `evidence` weigh a peak along a `bridge`, `sharing` runs them all, and `posterior` sums them.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qbsa_sym.density import Density

from ...coordinates import Array, to_bloch
from ...model.limits import MAX_LEVELS
from ..base import Capability, Engine, Estimate, Problem, Settings

if TYPE_CHECKING:
    from .posterior import Chains


class Mcmc(Engine):
    """Hamiltonian chains, for many levels and for posteriors on which importance sampling fails."""

    name = "mcmc"
    capabilities = Capability.MEAN_STATE | Capability.FUNCTIONS | Capability.SAMPLES | Capability.EVIDENCE
    max_levels = MAX_LEVELS

    def solve(self, problem: Problem, settings: Settings) -> Estimate:
        from . import posterior

        return posterior.solve(problem, settings)

    def absorbed(self, density: Density) -> Density:
        from ..hmc.target import without_student

        return without_student(density)

    def chains(self, problem: Problem, settings: Settings, found: Estimate | None = None) -> "Chains":
        """The chains behind an estimate that was `found`, or new ones that run until they have mixed."""
        from . import posterior

        if not isinstance(found, posterior.ChainEstimate):
            loose = Settings(tol=1.0, seed=settings.seed, reduce=False)
            found = posterior.solve(replace(problem, observable=None), loose)
        return found.chains

    def sample(self, problem: Problem, settings: Settings, n: int, found: Estimate) -> tuple[Array, Array]:
        states, weights = self.chains(problem, settings, found).draws(n, settings.seed)
        return to_bloch(states), np.log(weights)
