"""Fit a proposal in each chart to a hill, and keep the one that will reach the tolerance soonest."""

from dataclasses import dataclass

import numpy as np

from ...coordinates import Array, to_matrix
from ..sampling.charts import BlooreChart, Chart, DiagonalChart, LinearChart
from ..sampling.frame import Frame
from ..sampling.hills import Hill, gaussian_fit
from ..sampling.laplace import curvature
from ..sampling.replicates import MIN_EFFECTIVE, Stream, tail_index
from ..sampling.statistics import FunctionMean, Statistic
from ..sampling.target import Batch
from ..sampling.tempering import effective_size
from . import blend, scouts
from .proposal import Proposal
from .rays import RayChart

_MAX_ROUNDS = 10
# How much worse than the best a chart may be and stay in, after its first, second, … round.
_MARGINS = (30, 5, 2, 1)
_MAX_CELLS = 1 << 20
_SCOUTS = 1024
# Directions that the data narrow by less than this, in precision, count as free.
_FREE_STIFFNESS = 4.0
# Sobol points gain little on an integrand with a step in it.
_STEP_PENALTY = 3.0
# Where a function and not the weights makes the variance, charts tie. Sobol points then gain most in
# Bloore's, in which each entry of ρ depends on few coordinates.
_ENTRY_BONUS = 2.0


@dataclass(frozen=True, eq=False)
class Trial:
    """A proposal after a round of the pilot."""

    proposal: Proposal
    statistic: Statistic
    efficiency: float = 0.0
    """Effective points for each point drawn."""
    points: float = np.inf
    """How many plain Monte Carlo points the tolerance would take."""
    cost: float = np.inf
    """`points`, corrected for the chart's speed and smoothness."""
    rounds: int = 0


class Pilot:
    def __init__(self, stream_seed: np.random.SeedSequence, tol: float, budget: int) -> None:
        self.seed, self.tol, self.budget = stream_seed, tol, budget
        self.evaluations = 0

    def fit(self, hill: Hill, statistic: Statistic, *, phases: bool) -> Trial:
        """The best proposal. Without `phases`, the integrand does not depend on the diagonal phases."""
        size = len(hill.centre)
        stream, budget = Stream(size, self.seed), self.evaluations + self.budget
        n = 1 << (min(64 * size, max(32, self.budget // 16)) - 1).bit_length()
        proposals = _gaussians(hill)
        u = stream.take(n)
        if not phases:
            proposals = [p for p in proposals if not isinstance(p.chart, BlooreChart)]
            # Fewer dimensions gain Sobol points more than a pilot's variances can show.
            proposals = _phase_free(hill, u) + ([] if _on_diagonal(hill, phases) else proposals)
        trials = [Trial(proposal, statistic) for proposal in proposals]
        for turn in range(_MAX_ROUNDS):
            trials = sorted((self._round(hill, trial, u, statistic, turn > 0) for trial in trials), key=_rank)
            best = trials[0]
            reliable = best.efficiency * n > 10 * size
            if reliable:
                trials = [
                    t for t in trials if t.cost <= _MARGINS[min(t.rounds, len(_MARGINS)) - 1] * best.cost
                ]
            if (
                turn == 1
                and not _on_diagonal(hill, phases)
                and (best.efficiency < 0.6 or isinstance(best.proposal.chart, LinearChart))
            ):
                trials += [Trial(proposal, statistic) for proposal in _rays(hill) if best.points > 100 * n]
            n = n * 2 if 2 * n * size <= _MAX_CELLS and turn != 0 else n
            settled = turn >= 3 and best.efficiency > 0.8 and len(trials) == 1
            enough = turn > 0 and reliable and (best.points < 30 * n or turn >= 6 or settled)
            if enough or self.evaluations + n * len(trials) > budget:
                break
            u = stream.take(n)
        return best

    def scout(self, hill: Hill, best: Trial) -> Batch:
        """States that test the best proposal. In Bloch coordinates its tails hold any single smooth hill."""
        safe = hill.cloud is None and isinstance(best.proposal.chart, LinearChart)
        if safe or hill.target.dim > scouts.MAX_DIM:
            return Batch(np.empty((len(hill.centre), 0)), np.empty(0))
        candidates = _gaussians(hill)
        n = 1 << (min(_SCOUTS, max(8, self.budget // 32)).bit_length() - 1)
        self.evaluations += n * len(candidates)
        return scouts.send(candidates, np.random.SeedSequence(self.seed.entropy, spawn_key=(5,)), n)

    def blend(self, hill: Hill, best: Trial, scouted: Batch) -> tuple[tuple[Proposal, ...], Statistic]:
        """The best blend of several charts, for a hill on which the best single one has failed."""
        candidates = _gaussians(hill) + _rays(hill)
        if best.proposal.size == candidates[0].size:
            candidates.append(best.proposal)
        stream = Stream(candidates[0].size, self.seed)
        parts, statistic, spent = blend.fitted(candidates, best.statistic, stream, self.budget, scouted)
        self.evaluations += spent
        return parts, statistic

    def _round(self, hill: Hill, trial: Trial, u: Array, statistic: Statistic, tune: bool) -> Trial:
        proposal, n = trial.proposal, u.shape[1]
        self.evaluations += n
        batch, z, kept = proposal.draw_with_coordinates(u[: proposal.size], tune and statistic.wants_gradient)
        if len(kept) < 4 or not np.isfinite(batch.log_weights).all():
            return Trial(proposal, statistic, rounds=trial.rounds + 1)
        weights = np.exp(batch.log_weights - batch.log_weights.max())
        count = effective_size(batch.log_weights)
        points = least = MIN_EFFECTIVE * n / count
        if tune:
            statistic, variance = statistic.tuned(batch, weights)
            # Too few effective points say nothing of the variance; NaN is left for the run to report.
            if count > 30 and np.isfinite(variance):
                points += variance * n / len(kept) * (3 / self.tol) ** 2
            elif np.isfinite(variance):
                points += n / count / self.tol**2
        shape = tail_index(np.sort(weights)[-int(3 * np.sqrt(len(kept))) :])
        step = (_STEP_PENALTY - 1) * min(1, 20 * (1 - len(kept) / n))
        # Few effective points also mean that the variance is underestimated.
        cost = (points + step * (points - least)) * (1 + (shape / 0.4) ** 2) * np.sqrt(len(kept) / count)
        if tune and hill.cloud is not None:
            # The weights at states from the posterior show what the proposal's own points rarely do.
            self.evaluations += hill.cloud.shape[1]
            excess = blend.log_weights_at([proposal], hill.cloud) - batch.log_weights.max()
            cost *= max(1, np.exp(np.minimum(excess, 20)).mean() * weights.sum() / (weights @ weights))
        if isinstance(proposal.chart, RayChart):
            cost *= 2.5 if proposal.target.dim <= 3 else 4
        if (
            isinstance(statistic, FunctionMean)
            and isinstance(proposal.chart, BlooreChart)
            and count > 0.8 * n
        ):
            cost /= _ENTRY_BONUS
        proposal = proposal.refitted(z[:, kept], batch.log_weights)
        return Trial(proposal, statistic, count / n, points, cost, trial.rounds + 1)


def _rank(trial: Trial) -> float:
    return trial.cost


def _on_diagonal(hill: Hill, phases: bool) -> bool:
    return not phases and hill.target.density.diagonal_form is not None


def _gaussians(hill: Hill) -> list[Proposal]:
    return [Proposal.gaussian(hill.target, chart, *hill.gaussian(chart)) for chart in hill.charts()]


def _phase_free(hill: Hill, u: Array) -> list[Proposal]:
    """The chart of the standard basis without its d − 1 phases, or with no more than its diagonal."""
    target = hill.target
    frame = Frame(np.eye(target.dim, dtype=complex))
    cloud = hill.cloud
    if cloud is None:
        # The Gaussian picture is centred where the moduli vanish, so it cannot be linearised in them.
        full = hill.bloore_chart(frame)
        cloud = Proposal.gaussian(target, full, *hill.gaussian(full)).draw(u, False).x
    chart: Chart = hill.bloore_chart(frame, phases=False)
    if target.density.diagonal_form is not None:
        p = np.clip(np.einsum("nii->in", to_matrix(cloud)).real, 1e-16, 1 - 1e-16)
        chart = DiagonalChart(target.dim, target.k, np.argsort(p.var(axis=1) / (p * (1 - p)).mean(axis=1)))
    return [Proposal.gaussian(target, chart, *gaussian_fit(chart.inverse(cloud)))]


def _rays(hill: Hill) -> list[Proposal]:
    target = hill.target
    if target.rank < target.dim:
        return []
    shape = curvature(target, hill.centre)
    size, measured = len(hill.centre), int((shape.stiffness > _FREE_STIFFNESS).sum())
    if not 0 < measured < size:
        return []
    chart = RayChart(hill.frame, target.k, shape, measured)
    start = (np.zeros(size), np.eye(size)) if hill.cloud is None else hill.gaussian(chart)
    return [Proposal.gaussian(target, chart, *start)]
