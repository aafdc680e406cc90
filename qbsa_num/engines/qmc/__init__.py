"""Quasi-Monte Carlo importance sampling: survey the posterior, fit a proposal, freeze it, and replicate."""

from dataclasses import dataclass, replace

import numpy as np

from ..base import Estimate, NotApplicable, Problem, Settings
from ..sampling import replicates
from ..sampling.statistics import Statistic, free_entries, statistic_for
from ..sampling.survey import Survey, budget_for, survey
from ..sampling.target import Batch
from ..sampling.threads import serial_blas
from .pilot import Pilot, Trial

_HOPELESS = 0.003
# A tolerance that takes fewer Monte Carlo points is over a hundred times the rounding of single precision.
_COARSE_POINTS = 1e11


def _least_efficiency(dim: int) -> float:
    """Below this share of effective points, Hamiltonian chains are the faster and the safer choice."""
    return _HOPELESS if dim <= 4 else 0.02 if dim <= 6 else 0.3


def default_budget(dim: int) -> int:
    return 1 << 26 if dim <= 4 else 1 << 23


@dataclass(frozen=True)
class _Plan:
    trials: list[Trial]
    statistic: Statistic
    evaluations: int

    @property
    def efficiency(self) -> float:
        return min(trial.efficiency for trial in self.trials)


def _plan(problem: Problem, settings: Settings, found: Survey, budget: int) -> _Plan:
    single = len(found.hills) == 1 and not found.hills[0].target.cuts and len(problem.density.split()) == 1
    # A qutrit's Bures factor is a cheap polynomial, but its gradient takes an eigensystem at each point.
    tame = problem.density.tame
    statistic = statistic_for(
        problem, settings, controls=single and not (problem.dim == 3 and tame and tame.pairs)
    )
    reduced = single and settings.reduce and problem.observable is None
    phases = not (reduced and free_entries(problem)[0].sum() == problem.dim)
    seed = np.random.SeedSequence(settings.seed, spawn_key=(2,))
    pilot = Pilot(seed, settings.tol, budget // (4 * len(found.hills)))
    trials = [pilot.fit(hill, statistic, phases=phases) for hill in found.hills]
    return _Plan(trials, trials[0].statistic, pilot.evaluations)


def solve(problem: Problem, settings: Settings, *, insist: bool = True) -> Estimate:
    """Unless told to `insist`, decline a problem on which the pilot shows importance sampling to fail."""
    budget = budget_for(problem, settings, default_budget(problem.dim))
    with serial_blas():
        found = survey(problem, settings, budget)
        plan = _plan(problem, settings, found, budget)
        if not insist and plan.efficiency < _least_efficiency(problem.dim):
            raise NotApplicable(
                f"importance sampling kept only {plan.efficiency:.2%} of its points in effect"
            )
        single = max(trial.points for trial in plan.trials) < _COARSE_POINTS and settings.mass_tol > 1e-5
        proposals = [replace(trial.proposal, single=single) for trial in plan.trials]
        names = " and ".join(dict.fromkeys(proposal.chart.name for proposal in proposals))
        route = f"Sobol points in {max(proposal.size for proposal in proposals)} dimensions, over {names}"
        if len(proposals) > 1:
            route += f", on each of {len(proposals)} separate peaks"
        witnesses = [
            proposal.log_weights_at(hill.cloud).max()
            for proposal, hill in zip(proposals, found.hills, strict=True)
            if hill.cloud is not None
        ]
        estimate = replicates.run(
            proposals,
            plan.statistic,
            settings,
            route=route,
            budget=budget,
            spent=found.evaluations + plan.evaluations,
            patient=insist,
            witness=max(witnesses, default=-np.inf),
        )
    if any(not getattr(proposal.chart, "phases", True) for proposal in proposals):
        estimate = replace(estimate, covariance=None)
    return replace(estimate, doubts=found.doubts + estimate.doubts)


def solve_if_efficient(problem: Problem, settings: Settings) -> Estimate:
    return solve(problem, settings, insist=False)


def sample(problem: Problem, settings: Settings, n: int) -> Batch:
    """`n` weighted states."""
    settings = replace(settings, reduce=False, tol=1e-4)
    budget = budget_for(problem, replace(settings, max_evaluations=None), default_budget(problem.dim))
    with serial_blas():
        plan = _plan(problem, settings, survey(problem, settings, budget), budget)
        if plan.efficiency < _HOPELESS:
            raise NotApplicable("importance sampling fails on this posterior")
        proposals = [trial.proposal for trial in plan.trials]
        stream = replicates.Stream(max(p.size for p in proposals), np.random.SeedSequence(settings.seed))
        batches: list[Batch] = []
        while sum(len(batch.log_weights) for batch in batches) < n:
            u = stream.take(4096)
            batches += [proposal.draw(u[: proposal.size], False) for proposal in proposals]
    x = np.concatenate([batch.x for batch in batches], axis=1)
    log_weights = np.concatenate([batch.log_weights for batch in batches])
    # The first points of one Sobol sequence are the most even ones, but they would favour the first hill.
    order = np.random.default_rng(settings.seed).permutation if len(proposals) > 1 else np.arange
    chosen = order(len(log_weights))[:n]
    return Batch(x[:, chosen], log_weights[chosen])
