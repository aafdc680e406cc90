"""Importance sampling of states of low rank, which have many peaks and ridges on data of a higher rank.

Rounds of Sobol points weigh and refit the Gaussians of a `Cover`, by stepwise expectation–maximisation.
Between stages, the components with the most uneven weights are split. The fit aims at π(ρ)^β |ρ − ρ̂|. With β
= 1 that is the best proposal for the mean, and gives far peaks more points; a little less reaches further
along ridges.

Weighted points tell only of where the mixture already is. So the cover's chains run on beside them, and their
draws join every fit. Their last draws, which no fit has seen, are the run's witnesses of what it misses.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from ..base import Estimate, Problem, Settings
from ..hmc.peaks import Search
from ..hmc.warm_up import Budget, OutOfBudget
from ..sampling import replicates
from ..sampling.means import statistic_for
from ..sampling.sobol import Sobol
from ..sampling.state_mean import StateMean
from ..sampling.statistics import Statistic, norms
from ..sampling.target import Batch, Target
from ..sampling.tempering import effective_size
from ..sampling.witnesses import Witnesses
from .gaussians import Gaussians, Moments
from .peak_cover import Cover, fisher_precision

# With a higher rank the weights have heavy tails, and the posterior is smooth enough for chains.
_MAX_RANK = 2
_MAX_COMPONENTS = 64
# The points of each of a stage's rounds, and the share of its past that a round keeps.
_STAGES, _ROUNDS, _MEMORY = (4096, 4096, 8192, 8192, 8192, 16384, 16384, 16384), 3, 0.6
# Each of these trades the bulk for the tails: β, the power of a component's mass that its share follows, its
# least share, and the weight of the chains' draws against that of the points.
_BETA, _FLATTEN, _LEAST_SHARE, _CHAINS_WEIGHT = 0.9, 0.85, 0.002, 0.3
# The states that are kept from round to round, and the range of weights in which a state counts as their
# root.
_WORST, _STRESSED = 512, (5, 5000)
# Below this share of effective points, in the best of so many stages, the chains are the better choice.
_HOPELESS, _TRIAL = 0.05, 4
# A stage is worth its time only before a run that is this many times as long as the fit.
_LONG_RUN = 2


@dataclass(frozen=True, eq=False)
class MixtureEstimate(Estimate):
    """An estimate with the proposal that gave it."""

    proposal: Gaussians = field(kw_only=True)


class Misfit(NamedTuple):
    """What is left of an attempt that failed."""

    evaluations: int
    states: Array
    """`(D, n)`, on the peaks that the chains found, which any other proposal must cover too."""


def suits(target: Target) -> bool:
    """Whether a smooth target has a low enough rank, and no limit that pins its probabilities."""
    return target.rank <= min(_MAX_RANK, target.dim - 1) and not target.likelihood.equalities


def _aims(batch: Batch, log_densities: Array) -> Array:
    """The weights that take the points to the aim of the fit, with the mean 1 and none too large."""
    logs = _BETA * batch.log_weights - (1 - _BETA) * log_densities
    aims = np.exp(logs - logs.max())
    squares = ((batch.x - (batch.x @ aims / aims.sum())[:, None]) ** 2).sum(axis=0)
    aims *= np.sqrt(squares + squares @ aims / aims.sum()) + 1e-100
    aims = np.minimum(aims / aims.mean(), np.sqrt(len(aims)))
    return aims / aims.mean()


class _Fit:
    """A mixture while it still changes."""

    def __init__(self, cover: Cover, search: Search) -> None:
        self.proposal, self.moments = cover.mixture()
        self.worst = cover.draws[:, :0, 0]
        self.chains, self.rounds = cover.further(search), 0
        seed = np.random.SeedSequence(search.settings.seed, spawn_key=(2,))
        self.sobol = Sobol(self.proposal.size, _ROUNDS * len(_STAGES), seed)
        self.unevenness = np.zeros(len(self.proposal.shares))
        """What each component adds to the variance of the weights."""

    def round(self, n: int, gradient: bool) -> Batch:
        """Draw `n` points, and refit to them."""
        proposal, old = self.proposal, self.moments
        x = proposal.states(self.sobol.points(slice(self.rounds, self.rounds + 1), 0, n))[0]
        logs, parts, coordinates = proposal.density(x)
        batch = proposal.target.weigh(x, -logs, gradient)
        found = Moments.of(coordinates, parts * (aims := _aims(batch, logs)))
        self.unevenness = _MEMORY * self.unevenness + parts @ aims**2 - found.masses**2 / parts.sum(axis=1)
        found = found.pooled(self._from_chains(batch).scaled(_CHAINS_WEIGHT * n))
        if not self.rounds:
            # The cover's moments have no weights of their own, and count as no more than these.
            old = old.scaled(found.masses / old.masses * np.minimum(old.counts / found.counts, 1))
        self.moments, self.rounds = old.scaled(_MEMORY).pooled(found), self.rounds + 1
        shares = self.moments.masses**_FLATTEN
        self.proposal = proposal.refitted(self.moments, shares / shares.sum() + _LEAST_SHARE)
        return batch

    def _from_chains(self, batch: Batch) -> Moments:
        """Of their next draws, and of the states that the mixture has covered worst, which count for more."""
        draws, heaviest = next(self.chains), batch.x[:, np.argsort(batch.log_weights)[-8:]]
        x = np.hstack([draws, self.worst, heaviest])
        logs, parts, coordinates = self.proposal.density(x)
        logs = self.proposal.target.log(x) - logs - np.median(batch.log_weights)
        self.worst = x[:, np.argsort(logs)[-_WORST:]]
        stress = np.exp((logs.clip(*np.log(_STRESSED)) - np.log(_STRESSED[0])) / 2)
        return Moments.of(coordinates, parts * stress / draws.shape[1])

    def split(self) -> None:
        """Cut the most uneven components across their loosest axes."""
        count = len(self.unevenness)
        worst = np.argsort(-self.unevenness)[: min(_MAX_COMPONENTS - count, 2 + count // 4)]
        chosen = np.sort(np.concatenate([np.arange(count), worst]))
        parts = np.bincount(chosen)[chosen]
        proposal, moments = self.proposal.take(chosen), self.moments.take(chosen).scaled(1 / parts)
        centres, covariances = proposal.centres, proposal.covariances
        for first in np.flatnonzero(np.diff(chosen) == 0):
            pair, root = slice(first, first + 2), np.linalg.cholesky(covariances[first])
            precision = fisher_precision(
                proposal.target, proposal.charts[proposal.homes[first]], centres[first]
            )
            step = 0.7 * root @ np.linalg.eigh(root.T @ precision @ root)[1][:, -1]
            centres[pair] = moments.centres[pair] = centres[pair] + np.outer([1, -1], step)
            covariances[pair] = moments.covariances[pair] = covariances[pair] - np.outer(step, step)
        self.proposal, self.moments = replace(proposal, shares=proposal.shares / parts), moments
        self.unevenness = np.zeros(len(chosen))

    def finish(self, statistic: Statistic, settings: Settings, budget: Budget) -> Statistic | None:
        """Fit until the run will be short. Gives the tuned statistic, or `None` if no mixture fits."""
        start, best, tuned = budget.spent, 0.0, None
        for stage, n in enumerate(_STAGES, 1):
            # The chains beside the rounds take up to some ten times their points.
            if budget.spent + 10 * _ROUNDS * n > budget.limit:
                break
            if stage > 1:
                self.split()
            for turn in range(_ROUNDS):
                batch = self.round(n, statistic.wants_gradient and turn == _ROUNDS - 1)
            budget.spent += _ROUNDS * n
            (tuned, error), effective = _tuned(statistic, batch, n), effective_size(batch.log_weights)
            shortfall = min(max(error / settings.tol, effective**-0.5 / settings.mass_tol), 1e100)
            # Sobol points leave little but the scatter that comes from the weights.
            points, best = (n - effective) * (3.7 * shortfall) ** 2, max(best, effective / n)
            short = points < _LONG_RUN * (budget.spent - start) and effective > 4 * _HOPELESS * n
            if short or (best < _HOPELESS and stage >= _TRIAL):
                break
        return tuned if best >= _HOPELESS else None


def _tuned(statistic: Statistic, batch: Batch, n: int) -> tuple[Statistic, float]:
    """The statistic for this posterior, and its largest standard error on the batch of `n` points."""
    weights = np.exp(batch.log_weights - batch.log_weights.max())
    options, log_mass = [statistic], float(batch.log_weights.max() + np.log(weights.sum() / n))
    if isinstance(statistic, StateMean) and statistic.wants_gradient:
        options.append(replace(statistic, k=None))
    tuned = [each.tuned(batch, weights, log_mass) for each in options]
    errors = [float(np.nan_to_num(norms(residuals).max())) for _, residuals in tuned]
    # The gradient for the control variates makes a point half as dear again.
    best = 0 if errors[0] * 1.25 < errors[-1] else -1
    return tuned[best][0], errors[best]


def solve(problem: Problem, settings: Settings, budget: int, patience: float) -> MixtureEstimate | Misfit:
    """The mean, unless no mixture fits within half the `budget`."""
    used = Budget(0, budget / 2)
    if progress := settings.progress:
        used.report = lambda: progress(used.spent, np.inf)
    search, heavy = Search(problem, settings, used), np.empty((problem.dim**2 - 1, 0))
    try:
        cover = Cover.found(Target(problem.density, problem.likelihood), search)
        fit, heavy = (
            _Fit(cover, search),
            cover.draws[:, cover.ends.masses > np.log(min(settings.tol, 1e-3)), -1],
        )
        if (statistic := fit.finish(statistic_for(problem, settings, controls=True), settings, used)) is None:
            return Misfit(used.spent, heavy)
        witnesses = fit.proposal.weigh(next(fit.chains), statistic.wants_gradient)
    except OutOfBudget:
        return Misfit(used.spent, heavy)
    proposal = fit.proposal
    estimate = replicates.run(
        [(proposal, None)],
        statistic,
        settings,
        route=f"Sobol points in {proposal.size} dimensions, over a Gaussian mixture",
        budget=budget,
        spent=used.spent,
        patience=patience,
        witnesses=Witnesses(witnesses, len(cover.labels)),
    )
    doubts = tuple(dict.fromkeys([*search.doubts, *estimate.doubts]))
    return MixtureEstimate(**vars(search.qualified(replace(estimate, doubts=doubts))), proposal=proposal)
