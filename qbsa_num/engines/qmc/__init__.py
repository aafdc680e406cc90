"""Quasi-Monte Carlo importance sampling: survey the posterior, fit a proposal, freeze it, and replicate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..base import Estimate, NotApplicable, Problem, Settings
from ..sampling import replicates
from ..sampling.statistics import Statistic, free_entries, statistic_for
from ..sampling.survey import Survey, budget_for, survey
from ..sampling.target import Batch
from ..sampling.threads import serial_blas
from . import blend, scouts
from .pilot import Pilot, Trial
from .proposal import Proposal

_HOPELESS = 0.003
# A tolerance that takes fewer Monte Carlo points is over a hundred times the rounding of single precision.
_COARSE_POINTS = 1e11
# A doubt that outlasts this many points gives a blend of charts its turn.
_PATIENCE = 1 << 17


def _least_efficiency(dim: int) -> float:
    """Below this share of effective points, Hamiltonian chains are the faster and the safer choice."""
    return _HOPELESS if dim <= 4 else 0.02 if dim <= 6 else 0.3


def default_budget(dim: int) -> int:
    return 1 << 26 if dim <= 4 else 1 << 23


@dataclass(frozen=True)
class _Plan:
    trials: list[Trial]
    statistic: Statistic
    pilot: Pilot

    @property
    def efficiency(self) -> float:
        return min(trial.efficiency for trial in self.trials)


def _pilot(settings: Settings, budget: int, key: int) -> Pilot:
    return Pilot(np.random.SeedSequence(settings.seed, spawn_key=(key,)), settings.tol, budget // 4)


def _plan(problem: Problem, settings: Settings, found: Survey, budget: int) -> _Plan:
    single = len(found.hills) == 1 and not found.hills[0].target.cuts and len(problem.density.split()) == 1
    statistic = statistic_for(problem, settings, controls=single)
    reduced = single and settings.reduce and problem.observable is None
    phases = not (reduced and free_entries(problem)[0].sum() == problem.dim)
    pilot = _pilot(settings, budget // len(found.hills), 2)
    trials = [pilot.fit(hill, statistic, phases=phases) for hill in found.hills]
    return _Plan(trials, trials[0].statistic, pilot)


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
        scouted = [plan.pilot.scout(*pair) for pair in zip(found.hills, plan.trials, strict=True)]
        spent = found.evaluations + plan.pilot.evaluations
        last = np.inf if insist else budget / 16
        groups: list[tuple[Proposal, ...]] = [(trial.proposal,) for trial in plan.trials]
        if max(trial.points for trial in plan.trials) < _COARSE_POINTS and settings.mass_tol > 1e-5:
            groups = [(replace(trial.proposal, single=True),) for trial in plan.trials]
        again = budget >= 8 * _PATIENCE and (insist or problem.dim <= 4)
        run = partial(_run, problem, found, scouted, budget)
        estimate = run(groups, plan.statistic, settings, spent, _PATIENCE if again else last)
        if estimate.doubts and again and not found.doubts and 2 * estimate.evaluations < budget:
            # The doubtful points are dropped, and new scrambles drawn: keeping them would keep their bias.
            pilot = _pilot(settings, (budget - estimate.evaluations) // len(found.hills), 4)
            blends = [pilot.blend(*row) for row in zip(found.hills, plan.trials, scouted, strict=True)]
            groups, spent = [parts for parts, _ in blends], estimate.evaluations + pilot.evaluations
            fresh = replace(settings, seed=settings.seed + (1 << 64))
            estimate = run(groups, blends[0][1], fresh, spent, last)
    return replace(estimate, doubts=found.doubts + estimate.doubts)


def _run(
    problem: Problem,
    found: Survey,
    scouted: Sequence[Batch],
    budget: int,
    groups: Sequence[tuple[Proposal, ...]],
    statistic: Statistic,
    settings: Settings,
    spent: int,
    patience: float,
) -> Estimate:
    """Integrate each hill with its group of proposals."""
    charts = [part.chart for parts in groups for part in parts]
    names = dict.fromkeys(chart.name for chart in charts)
    route = f"Sobol points in {max(chart.size for chart in charts)} dimensions, over "
    route += " and ".join(names) if len(charts) == len(groups) else f"a blend of charts ({'; '.join(names)})"
    if len(groups) > 1:
        route += f", on each of {len(groups)} separate peaks"
    witnesses = [
        blend.log_weights_at(parts, hill.cloud).max()
        for parts, hill in zip(groups, found.hills, strict=True)
        if hill.cloud is not None
    ]
    estimate = replicates.run(
        [share for parts in groups for share in blend.shares(parts)],
        statistic,
        settings,
        route=route,
        budget=budget,
        spent=spent,
        patience=patience,
        witness=max(witnesses, default=-np.inf),
        scouts=scouts.against(groups, scouted, problem.observable),
    )
    whole = all(getattr(chart, "phases", True) for chart in charts)
    return estimate if whole else replace(estimate, covariance=None)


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
