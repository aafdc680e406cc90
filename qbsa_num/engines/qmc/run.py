"""Quasi-Monte Carlo importance sampling.

    mean ≈ Σ wᵢ f(ρᵢ) / Σ wᵢ,    wᵢ = L(ρᵢ) g(ρᵢ) / q(ρᵢ),    ρᵢ ~ q, a proposal fed with Sobol points.

The posterior is explored, a `pilot` fits q to each mode and freezes it, and scrambled replicates run with a
`defensive` mixture beside them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...coordinates import FEW_LEVELS
from ..base import Estimate, NotApplicable, Problem, Settings, Slower
from ..sampling import replicates
from ..sampling.exploration import Exploration, budget_for, explore
from ..sampling.means import statistic_for
from ..sampling.sobol import Sobol
from ..sampling.state_mean import free_entries
from ..sampling.target import Batch, Target
from ..sampling.threads import serial_blas
from ..sampling.workers import started
from . import low_rank
from .defensive import defence_of
from .direct import DirectSampler
from .pilot import Pilot, Trial
from .proposal import Proposal
from .symmetric import OrbitSampler, depends_on_the_diagonal, margin_of, orbit_sampler

# Below this share of effective points even the slowest chains are quicker.
_HOPELESS = 0.003
# From here on the chains often finish before a pilot could.
_CHAIN_LEVELS = 6
# A tolerance that takes fewer independent points is over a hundred times the rounding of single precision.
_COARSE_POINTS = 1e11


def _least_efficiency(dim: int) -> float:
    """Below this share of effective points, Hamiltonian chains are the faster and the safer choice."""
    return _HOPELESS if dim <= 4 else 0.02 if dim <= 6 else 0.3


def _several_bases(problem: Problem) -> bool:
    """Counts in one basis leave a thin sheet, which suits a chart and not the chains."""
    return int(np.count_nonzero(problem.likelihood.power_law[1])) > problem.dim


def default_budget(dim: int) -> int:
    """Time against digits. A point costs more with more levels."""
    return 1 << 26 if dim <= 4 else (1 << 29) // max(dim, FEW_LEVELS) ** 2


@dataclass(frozen=True)
class _Plan:
    """For each mode, the pilot's best trial and its fits in all the charts."""

    found: Exploration
    trials: tuple[Trial, ...]
    fits: tuple[list[Proposal], ...]
    evaluations: int

    @property
    def efficiency(self) -> float:
        return min(trial.efficiency for trial in self.trials)


def _plan(problem: Problem, settings: Settings, budget: int) -> _Plan:
    target = Target(problem.density, problem.likelihood).absorbing()
    # The exploration needs only the bulk, and its populations would stick at the pole.
    found = explore(replace(problem, density=target.density), settings, budget)
    modes = [replace(mode, target=replace(mode.target, repulsion=target.repulsion)) for mode in found.modes]
    found = replace(found, modes=modes)
    single = len(found.modes) == 1 and not found.modes[0].target.cuts and len(problem.density.split()) == 1
    statistic = statistic_for(problem, settings, controls=single)
    quantity = None if problem.observable is None else problem.observable.quantity
    reduced = single and settings.reduce
    reduced &= problem.observable is None or (quantity is not None and depends_on_the_diagonal(quantity))
    phases = not (reduced and free_entries(problem)[0].sum() == problem.dim)
    seed = np.random.SeedSequence(settings.seed, spawn_key=(2,))
    margin = None if quantity is None else margin_of(quantity)
    pilot = Pilot(seed, settings.tol, budget // (4 * len(found.modes)), margin)
    trials, fits = zip(*(pilot.fit(mode, statistic, phases=phases) for mode in found.modes), strict=True)
    return _Plan(found, trials, fits, found.evaluations + pilot.evaluations)


def _prior_mean(problem: Problem, settings: Settings, budget: int) -> Estimate | None:
    """By a sampler that needs no exploration, if one applies."""
    seed, spent, first = np.random.SeedSequence(settings.seed, spawn_key=(2,)), 0, replicates.FIRST_POINTS
    sampler: OrbitSampler | DirectSampler
    n = min(2048, 1 << (budget // 128).bit_length())
    if problem.dim > FEW_LEVELS:
        assert problem.observable is not None
        sampler, n, first = DirectSampler(problem.density, problem.observable), 128, first // 2
    elif settings.reduce and (fitted := orbit_sampler(problem, seed, n, settings.tol)) is not None:
        sampler, spent = fitted
    else:
        return None
    pilot = sampler.pilot(Sobol(sampler.size, 1, seed).points(slice(0, 1), 0, n))
    weights = np.exp(pilot.log_weights - pilot.log_weights.max())
    # Direct draws have the weight 1, so they tell nothing of a factor's mass.
    unweighed = isinstance(sampler, DirectSampler) and not problem.density.constant
    log_mass = None if unweighed else float(pilot.log_weights.max() + np.log(weights.sum() / n))
    statistic = statistic_for(problem, settings, controls=False).tuned(pilot, weights, log_mass)[0]
    estimate = replicates.run(
        [(sampler, None)],
        statistic,
        settings,
        route=sampler.route,
        budget=budget,
        spent=spent + n,
        first=first,
    )
    return replace(estimate, log_mass=None) if unweighed else estimate


def solve(problem: Problem, settings: Settings, *, insist: bool) -> Estimate:
    """Unless told to `insist`, decline a problem on which the pilot shows importance sampling to fail."""
    budget = budget_for(problem, settings, default_budget(problem.dim))
    with serial_blas(), started(settings.workers) as workers:
        settings = replace(settings, workers=workers)
        if (estimate := _prior_mean(problem, settings, budget)) is not None:
            return estimate
        target = Target(problem.density, problem.likelihood)
        # Chains cannot take a pole where eigenvalues meet, so there is nobody to hand that over to.
        insist = insist or problem.density.repulsion != 2
        patience = np.inf if insist else budget / 16
        several, spent, known = target.smooth and _several_bases(problem), 0, None
        if several and low_rank.suits(target):
            if isinstance(found := low_rank.solve(problem, settings, budget, 4 * patience), Estimate):
                return found
            spent, known = found
        if several and not insist and problem.dim >= _CHAIN_LEVELS:
            # States of low rank may have peaks that chains cannot weigh, and then a second turn is worth it.
            refusal = Slower if target.rank == target.dim else NotApplicable
            raise refusal(f"chains are quicker from {_CHAIN_LEVELS} levels on")
        plan = _plan(problem, settings, budget - spent)
        if not insist and plan.efficiency < _least_efficiency(problem.dim):
            raise NotApplicable(
                f"importance sampling kept only {plan.efficiency:.2%} of its points in effect"
            )
        single = max(trial.points for trial in plan.trials) < _COARSE_POINTS and settings.mass_tol > 1e-5
        samplers = [
            (replace(trial.proposal, single=single), defence_of(mode, trial.proposal, fits, known))
            for mode, trial, fits in zip(plan.found.modes, plan.trials, plan.fits, strict=True)
        ]
        proposals = [trial.proposal for trial in plan.trials]
        size = max(proposal.size for proposal in proposals)
        route = f"Sobol points in {size} dimensions, over "
        route += " and ".join(dict.fromkeys(proposal.name for proposal in proposals))
        if len(proposals) > 1:
            route += f", on each of {len(proposals)} separate peaks"
        estimate = replicates.run(
            samplers,
            plan.trials[0].statistic,
            settings,
            route=route,
            budget=budget,
            spent=spent + plan.evaluations,
            patience=patience,
        )
    if not all(proposal.turns or getattr(proposal.chart, "phases", True) for proposal in proposals):
        estimate = replace(estimate, covariance=None)
    return replace(estimate, doubts=plan.found.doubts + estimate.doubts)


def sample(problem: Problem, settings: Settings, n: int, found: Estimate) -> Batch:
    """`n` weighted states, from the proposal of the estimate that was `found` if it has one."""
    settings = replace(settings, reduce=False, tol=1e-4)
    budget = budget_for(problem, replace(settings, max_evaluations=None), default_budget(problem.dim))
    with serial_blas():
        proposals: Sequence[replicates.Sampler]
        if isinstance(found, low_rank.MixtureEstimate):
            proposals = [found.proposal]
        elif (plan := _plan(problem, settings, budget)).efficiency < _HOPELESS:
            raise NotApplicable("importance sampling fails on this posterior")
        else:
            proposals = [trial.proposal for trial in plan.trials]
        sobol = Sobol(max(p.size for p in proposals), 1, np.random.SeedSequence(settings.seed))
        batches, start, block = list[Batch](), 0, 4096
        while sum(len(batch.origins) for batch in batches) < n:
            u, start = sobol.points(slice(0, 1), start, block), start + block
            batches += [proposal.draw(u[: proposal.size], False) for proposal in proposals]
    batch = Batch.joined(batches)
    # The first points of one Sobol sequence are the most even ones, but they would favour the first mode.
    order = np.random.default_rng(settings.seed).permutation if len(proposals) > 1 else np.arange
    return batch.take(order(len(batch.origins))[:n])
