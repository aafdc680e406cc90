"""The chains on all the peaks of a posterior: their mean, and what more can be asked of them.

    mean = Σ sₚ meanₚ,      bound² = Σ (sₚ errorₚ)² + Σ (sₚ δₚ |meanₚ − mean|)²,

for shares sₚ in proportion to the peaks' masses, whose logarithms have the bounds δₚ.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...coordinates import FEW_LEVELS, Array
from ...model.operators import unpacked
from ..base import Estimate, Problem, Settings
from ..diagnostics import Doubt
from ..hmc.peaks import Search
from ..hmc.target import Target
from ..hmc.warm_up import Budget, Tuned
from ..sampling.exploration import budget_for
from ..sampling.function_mean import FunctionMean
from ..sampling.state_mean import free_entries
from ..sampling.statistics import UNSEEN_POINTS
from ..sampling.threads import serial_blas
from ..sampling.workers import mapper
from . import evidence
from .run import Finished, Goal, Run
from .sharing import Peaks, sifted, total_mass

# Gradients, and microseconds by `Target.cost`: time against digits.
DEFAULT_BUDGET, _DEFAULT_TIME = 1 << 24, 1e8
# The least default budget, which 128 levels need for the diagnostics under `student`.
_MIN_DEFAULT = 1 << 17
# Microseconds for an evidence that is asked for later.
_EVIDENCE_TIME = 3e6


def default_budget(problem: Problem, settings: Settings) -> int:
    cost = Target.of(problem.density, problem.likelihood).cost
    return budget_for(problem, settings, int(np.clip(_DEFAULT_TIME / cost, _MIN_DEFAULT, DEFAULT_BUDGET)))


@dataclass(frozen=True, eq=False)
class Chains:
    """Finished chains. Nothing here changes them, so the order of asking does not matter."""

    peaks: tuple[Finished, ...]
    shares: Array
    share_errors: Array
    """The bounds of the logarithms of the peaks' masses."""
    doubts: tuple[Doubt, ...]

    def log_mass(self, tol: float, seed: int) -> tuple[float, float] | None:
        """`Estimate.log_mass` and its bound, as near to `tol` as a few seconds allow."""
        target = self.peaks[0].tuned.kernel.target
        if self.doubts or target.size > evidence.MAX_SIZE:
            return None
        with serial_blas():
            limit = _EVIDENCE_TIME / target.cost / len(self.peaks)
            masses = [
                evidence.Weighing(p.tuned, (seed, 2, i), Budget(0, limit)) for i, p in enumerate(self.peaks)
            ]
            for mass in masses:
                mass.refine(tol, map)
        return total_mass(masses)

    def draws(self, n: int, seed: int) -> tuple[Array, Array]:
        """`n` states `(n, d, d)` and their weights: from the record, or if that is short from more turns."""
        sizes = np.diff(np.round(np.cumsum(np.sqrt(self.shares)) / np.sqrt(self.shares).sum() * n), prepend=0)
        states, weights = [], []
        for index, (peak, share, size) in enumerate(
            zip(self.peaks, self.shares, sizes.astype(int), strict=True)
        ):
            if size > peak.states[..., 0].size:
                with serial_blas():
                    run = Run(peak.tuned, Goal(np.inf, states=size), (seed, 4, index), Budget(0, np.inf), map)
                    run.advance(-(-size // len(run.y)))
                rows = np.concatenate([record.states for record in run.records])
            else:
                rows = peak.states.swapaxes(0, 1).reshape(-1, peak.states.shape[2])
            # Whole turns, evenly spaced, so that every chain has its part.
            chains = len(peak.states)
            turns = np.linspace(0, len(rows) // chains - 1, -(-size // chains)).round().astype(int)
            states.append(
                unpacked(rows[(turns[:, None] * chains + np.arange(chains)).ravel()[:size]], len(peak.std))
            )
            weights.append(np.full(size, share / max(size, 1)))
        return np.concatenate(states), np.concatenate(weights)

    def records(self) -> Iterator[tuple[Array, int, float, float, float]]:
        """For each peak: its `packed` draws, chain by chain; the chains; the most probability of a set that
        has none of those draws; and its share, with the bound of that share's logarithm."""
        for peak, share, error in zip(self.peaks, self.shares, self.share_errors, strict=True):
            states = peak.states.reshape(-1, peak.states.shape[2])
            unseen = min(1, UNSEEN_POINTS / min(peak.effective, len(states) / 2))
            yield states, len(peak.states), unseen, share, error + self.shares @ self.share_errors

    def mean(self, problem: Problem, settings: Settings) -> Estimate:
        """The mean of another function under the same posterior, with no new warm-up."""
        return solve(problem, settings, [peak.tuned for peak in self.peaks])


@dataclass(frozen=True, eq=False)
class ChainEstimate(Estimate):
    """An estimate with the chains that gave it."""

    chains: Chains = field(kw_only=True)


def _estimate(chains: Chains, evaluations: int) -> ChainEstimate:
    peaks, shares = chains.peaks, chains.shares
    values, errors = np.array([peak.value for peak in peaks]), np.array([peak.error for peak in peaks])
    value, error, std = values[0], errors[0], peaks[0].std
    if len(peaks) > 1:
        value = np.tensordot(shares, values, 1)
        gaps, drifts = (
            np.abs(values - value),
            np.minimum(shares * np.expm1(chains.share_errors.clip(max=50)), 1),
        )
        error = np.hypot.reduce([*(errors.T * shares).T, *(gaps.T * drifts).T])
        if value.ndim == 2:
            gaps = np.abs(np.array([peak.centre for peak in peaks]) - value)
            std = np.sqrt(np.tensordot(shares, np.array([peak.std for peak in peaks]) ** 2 + gaps**2, 1))
    mixing = [peak.mixing for peak in peaks if peak.mixing.effective] or [peaks[0].mixing]
    route = f"Hamiltonian Monte Carlo in {sum(len(peak.states) for peak in peaks)} chains"
    route += f" on {len(peaks)} separate peaks" * (len(peaks) > 1)
    route += f", R-hat {max(each.r_hat for each in mixing):.4g}"
    route += f", at least {min(each.effective for each in mixing):,.0f} effective draws"
    if divergences := max(each.divergences for each in mixing):
        route += f", {100 * divergences:.3g}% divergences"
    if needed := sum(peak.needed for peak in peaks):
        route += f", ended early since the tolerance would take a max_evaluations of {needed:.0e} or more"
    doubts = tuple(dict.fromkeys([*chains.doubts, *(doubt for peak in peaks for doubt in peak.doubts)]))
    if value.ndim == 2:
        chains = replace(chains, doubts=doubts)
    return ChainEstimate(
        value, error, route, evaluations, doubts=doubts, std=std if value.ndim == 2 else None, chains=chains
    )


def _goal(problem: Problem, settings: Settings) -> Goal:
    goal = Goal(settings.tol, reduce=settings.reduce, patient=bool(settings.max_evaluations))
    if problem.observable is not None:
        return replace(goal, statistic=FunctionMean(problem, settings.tol))
    return (
        replace(goal, free=free_entries(problem)) if settings.reduce and problem.dim <= FEW_LEVELS else goal
    )


def solve(problem: Problem, settings: Settings, tuned: list[Tuned] | None = None) -> ChainEstimate:
    """The mean, from `tuned` chains on each peak if there are some."""
    total, worst = default_budget(problem, settings), np.inf

    def report(error: float | None = None) -> None:
        nonlocal worst
        worst = worst if error is None else error
        if settings.progress:
            settings.progress(budget.spent, worst)

    budget = Budget(0, total / 2, report)
    search = Search(problem, settings, budget)
    with serial_blas(), mapper(settings.workers) as each:
        tuned = tuned or search.peaks()
        budget.limit = (budget.spent + total) / 2
        tuned, bounds = sifted(tuned, search)
        budget.limit = total
        found = Peaks(tuned, _goal(problem, settings), settings, budget, each)
        peaks, shares, errors, doubts = found.single() if len(tuned) == 1 else found.several(*bounds)
    chains = Chains(peaks, shares, errors, (*search.doubts, *doubts))
    estimate = search.qualified(_estimate(chains, budget.spent))
    if settings.mass_tol == np.inf:
        return estimate
    log_mass, error = (
        total_mass(found.masses) if found.masses and not estimate.doubts else _mass_range(problem, chains)
    )
    return replace(estimate, log_mass=log_mass, log_mass_error=error)


def _mass_range(problem: Problem, chains: Chains) -> tuple[float, float]:
    """The middle and the half width of a wide range for the log mass, from the height of the draws.

    The mass is at most the highest value of L g, and a peak takes at least 1/N of each coordinate. The
    chains may have failed before they reached the top, so a mixture dismisses no part on this alone.
    """
    states = unpacked(np.concatenate([peak.states[:, -1] for peak in chains.peaks]), problem.dim)
    logs = problem.likelihood.smooth_part(states)[0] + problem.likelihood.rough_part(states)
    top, target = (logs + problem.density.log_factor(states)).max(), chains.peaks[0].tuned.kernel.target
    low, high = (
        top - target.size * np.log(math.e + target.counts),
        top + 2 * target.size + np.sqrt(target.counts),
    )
    return float(low + high) / 2, float(high - low) / 2
