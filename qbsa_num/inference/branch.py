"""One part of a prior after the data: its estimate, and its draws and evidence when they are asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import fsum, lgamma
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from qbsa_sym.density import Density
from qbsa_sym.priors import Part
from qbsa_sym.quantities import STUDENT

from ..coordinates import FEW_LEVELS, Array, to_matrix
from ..engines.base import Estimate, Problem, Settings
from ..engines.mcmc import Mcmc
from ..engines.rounding import EPSILON
from ..engines.selection import Outcome, run, sample
from .clouds import Cloud
from .direct import OneBasis

if TYPE_CHECKING:
    from ..engines.mcmc.posterior import Chains

# Time against the digits of `log_evidence`, where a prior's own mass must be sampled.
_NORMALISER_TOL = 1e-4
_NORMALISER_BUDGET = 1 << 21
# With more levels a mass is too slow for more digits than the mass that it goes beside has.
CHEAP_LEVELS = 4
# Seconds against the bound of an evidence from chains. This one is a tenth of a Bayes factor.
_CHAINS_MASS_TOL = 0.1
# Time against the spreads' accuracy, here about 1%; and the most numbers held for them.
_FEWEST_POINTS, _FIRST_POINTS, _WANTED_EFFECTIVE, _MAX_CELLS = 512, 1 << 15, 20_000, 1 << 22


@dataclass(frozen=True, eq=False)
class Branch:
    """One part of the prior, after the data. `problem` is `None` for a single state."""

    part: Part
    problem: Problem | None
    outcome: Outcome
    settings: Settings

    def detached(self) -> "Branch":
        """Without the caller's executor and callback, but with the evidence if that is already known."""
        copy = replace(self, settings=replace(self.settings, workers=1, progress=None))
        if "log_evidence" in vars(self):
            vars(copy)["log_evidence"] = self.log_evidence
        return copy

    @property
    def has_chains(self) -> bool:
        """Whether its draws come from Markov chains."""
        large = self.problem is not None and self.problem.dim > FEW_LEVELS
        return isinstance(self.outcome.engine, Mcmc) or (large and self._one_basis is None)

    @cached_property
    def _one_basis(self) -> OneBasis | None:
        return OneBasis.of(self.problem) if self.problem and self.problem.dim > FEW_LEVELS else None

    @cached_property
    def chains(self) -> "Chains":
        """Those that gave the estimate, or else new ones."""
        assert self.problem is not None
        return Mcmc().chains(self.problem, self.settings, self.outcome.estimate)

    def draw(self, n: int) -> tuple[Array, Array]:
        """`n` states `(n, d, d)`, and weights in proportion."""
        if self.problem is None:
            return np.tile(np.array(self.part.state, complex), (n, 1, 1)), np.ones(n)
        if self.has_chains:
            return self.chains.draws(n, self.settings.seed)
        if self._one_basis is not None:
            return self._one_basis.draw(n, self.settings.seed), np.ones(n)
        x, log_weights = sample(self.problem, self.outcome, self.settings, n)
        return to_matrix(x), np.exp(log_weights - log_weights.max())

    @cached_property
    def clouds(self) -> list[Cloud]:
        """The record of the chains on each peak, or points worth about 20,000 equally weighted ones."""
        if self.has_chains:
            return [
                Cloud(
                    states,
                    np.full(len(states), 1 / len(states)),
                    rows,
                    unseen,
                    share,
                    error,
                    self.chains.doubts,
                )
                for states, rows, unseen, share, error in self.chains.records()
            ]
        if self._one_basis is not None:
            return [
                Cloud.weighted(*self.draw(max(_FEWEST_POINTS, _MAX_CELLS // len(self._one_basis.kets) ** 2)))
            ]
        states, weights = self.draw(1 if self.problem is None else _FIRST_POINTS)
        missing = _WANTED_EFFECTIVE * (weights @ weights) / weights.sum() ** 2
        if missing > 1 and self.problem is not None:
            more = _FIRST_POINTS * 2 ** np.ceil(np.log2(missing))
            states, weights = self.draw(int(min(more, _MAX_CELLS // (self.problem.dim**2 - 1))))
        return [Cloud.weighted(states, weights)]

    @property
    def evidence_is_known(self) -> bool:
        """Whether `log_evidence` starts no chains."""
        if "log_evidence" in vars(self) or not self.has_chains or not self.outcome.engine.sampled:
            return True
        assert self.problem is not None
        return self.outcome.estimate.log_mass is not None and self.problem.density.constant

    @cached_property
    def log_evidence(self) -> tuple[float, float] | None:
        """log(weight × the evidence of the normalised part) and its error, if the engines give them."""
        estimate, density = self.outcome.estimate, self.part.density
        if estimate.log_mass is None and isinstance(self.outcome.engine, Mcmc):
            mass, error = self.chains.log_mass(_CHAINS_MASS_TOL, self.settings.seed) or (None, 0.0)
            estimate = replace(estimate, log_mass=mass, log_mass_error=error)
        if estimate.log_mass is None:
            return None
        log_weight = float(sp.log(self.part.weight))
        rounding = EPSILON * (1 + abs(log_weight) + abs(estimate.log_mass))
        if density is None or density.constant:
            return log_weight + estimate.log_mass, estimate.log_mass_error + rounding
        if self.problem is not None and not self.problem.likelihood.terms:
            return log_weight, EPSILON * abs(log_weight)
        whole = _normaliser(density, self.settings, estimate.log_mass_error)
        if whole.log_mass is None or whole.doubts:
            return None
        error = estimate.log_mass_error + whole.log_mass_error + rounding
        return log_weight + estimate.log_mass - whole.log_mass, error


def _normaliser(density: Density, settings: Settings, beside: float) -> Estimate:
    """The prior's own mass, to go `beside` a posterior's mass with that error."""
    dim = density.dim
    if density.factor == STUDENT and density.k == dim:
        # The matrix beta integral: ∫ det(1 + S)^(−2d) dS over S > 0 is Γ_d(d)² / Γ_d(2d).
        terms = [lgamma(dim * dim), *(lgamma(dim - j) - lgamma(2 * dim - j) for j in range(dim))]
        nothing = np.zeros(())
        return Estimate(nothing, nothing, "", log_mass=fsum(terms), log_mass_error=8 * EPSILON * terms[0])
    urgent = np.isfinite(settings.mass_tol) or dim > FEW_LEVELS
    least = (
        _NORMALISER_TOL
        if dim <= CHEAP_LEVELS
        else max(_NORMALISER_TOL, beside / 2, 0.02 * (dim > FEW_LEVELS))
    )
    wanted = Settings(
        tol=1e-2,
        mass_tol=settings.mass_tol if np.isfinite(settings.mass_tol) else least,
        max_evaluations=None if urgent else _NORMALISER_BUDGET * (1 if density.gaussian else 4),
        seed=settings.seed + 1,
        workers=settings.workers,
    )
    return run(Problem.of(density), None, wanted, needs_mass=True).estimate
