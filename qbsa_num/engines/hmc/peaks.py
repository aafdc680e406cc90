"""Tuned chains for each separate peak of a posterior.

A posterior that may have several peaks, as one of low rank has, is annealed by many independent chains. Those
that end within reach of one another form a peak, and peaks too light to matter are dropped. Each of the
others gets a `Cell` of the posterior, with chains of its own.
"""

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...coordinates import FEW_LEVELS, Array, to_matrix
from ...model.best_fit import best_factor
from ...model.operators import packed
from ..base import Estimate, NoSupport, NotApplicable, Problem, Settings
from ..diagnostics import Cause, Doubt
from ..sampling.exploration import explore
from ..sampling.modes import Mode
from .cell import Cell
from .chart import induced_factors
from .ends import Ends, clusters, slack
from .groups import layout, stream
from .target import Target, without_student
from .warm_up import Budget, OutOfBudget, Tuned, Tuner, starting_beta

# Each peak costs a warm-up and an evidence.
MAX_PEAKS = 12
# A peak is dropped if its share seems this many e-folds below the tolerance: its cost against a misjudged
# mass. The bounds allow for a share that is misjudged by the second number.
_MARGIN, _MISJUDGED = 5.0, 2.0
# The search is repeated, up to so many times, until every heavy peak has been reached by this many chains. A
# peak that is as easy to find is then missed about once in a hundred runs.
_SEARCHES, _HITS = 8, 5
# The factor between temperatures on one peak, and in a search: time against chains left on a low peak.
_QUICK, _SLOW = 4.0, 2.0
# The chains that start from the most likely state, and how much colder than the others: too cold to leave
# their peak.
_TRUNCATED, _FROZEN = 8, 64
# A wall has no valley along it if this share of the draws on both sides lie against it, or most on one side.
_CROWDED = 0.02
_IMPOSSIBLE = "the data are impossible: no state that the prior allows was found to give them"
EstimateType = TypeVar("EstimateType", bound=Estimate)


def _weighed(ends: Ends) -> tuple[list[Array], Array]:
    """The chains on each peak, and the peaks' log masses against the heaviest."""
    peaks = clusters(ends)
    masses = np.array([ends.take(members).mass for members in peaks])
    return peaks, masses - masses.max()


class Search:
    """Finds the peaks of one problem. `doubts` collects what went wrong."""

    def __init__(self, problem: Problem, settings: Settings, budget: Budget) -> None:
        self.problem, self.settings, self.budget = problem, settings, budget
        self.rng, self.doubts = stream(settings.seed, 0), list[Doubt]()
        self.pruned = 0.0
        """About the most that the share of a peak that was dropped can be."""
        self.total, self._unfound = int(2 * budget.limit), False

    def peaks(self) -> list[Tuned]:
        """The peaks of each term of the prior. A bump that is a term of its own is not missed in silence."""
        found = [
            self._peaks(Target.of(term, self.problem.likelihood)) for term in self.problem.density.split()
        ]
        if self._unfound:
            # Not to find a support is no proof that it is empty.
            unfound = "the chains found no state that the data and a part of the prior allow"
            if not any(found):
                raise NotApplicable(unfound)
            self.doubts.append(Doubt(Cause.MISSED_MASS, unfound))
        if not any(found):
            raise NoSupport(_IMPOSSIBLE)
        return [peak for term in found for peak in term]

    def _peaks(self, target: Target) -> list[Tuned]:
        group, chains = layout(target, self.total)
        try:
            if target.unimodal:
                tuner = self._start(target, max(8, chains // 8))
                tuner.settle(tuner.anneal(_QUICK), chains)
                return self._possible([tuner.tuned(group)])
            if (ends := self.ends(target, max(chains, 2 * group))) is None:
                return []
            return self._possible(self._separate(target, ends, group, chains))
        except OutOfBudget as stop:
            self.doubts.append(Doubt(Cause.BUDGET, "the budget ended the warm-up"))
            stop.tuner.abandon(chains)
            return [stop.tuner.tuned(group)]

    def _possible(self, peaks: list[Tuned]) -> list[Tuned]:
        """Frequencies are integrated as many counts, which a state must also match."""
        offset = self.problem.likelihood.limit_offset
        return [p for p in peaks if offset(p.kernel.target.at(p.kernel.chart, p.y[:1]).states[0]) < 1e-3]

    def _induced(self, target: Target, n: int) -> Array:
        return induced_factors(self.rng, target.dim, target.k, target.density.rank, n)

    def _start(self, target: Target, n: int) -> Tuner:
        factors = self._induced(target, n)
        beta = starting_beta(target, factors)
        tuner = Tuner(replace(target, beta=beta), factors, None, self.rng, self.budget)
        if not target.smooth and not (tuner.point.rough > -np.inf).any():
            # The support may hold only purer states.
            decay = np.geomspace(0.01, 3, n)[:, None, None] * np.arange(target.density.rank)[:, None]
            factors = factors * (np.exp(-decay) + 1e-2 / target.dim)
            factors /= np.linalg.norm(factors, axis=(1, 2), keepdims=True)
            tuner = Tuner(replace(target, beta=beta), factors, None, self.rng, self.budget)
        return tuner

    @cached_property
    def _modes(self) -> list[Mode]:
        """With few levels, a tempered population finds a small support that no force leads to."""
        found = explore(self.problem, self.settings, self.total)
        self.budget.spent += found.evaluations
        self.doubts += found.doubts
        return found.modes

    def _explored(self, target: Target, n: int) -> Tuner | None:
        own = [mode for mode in self._modes if without_student(mode.target.density) == target.density]
        if not own:
            return None
        clouds = [mode.centre[:, None] if mode.particles is None else mode.particles for mode in own]
        picks = [clouds[i % len(clouds)] for i in range(n)]
        values, vectors = np.linalg.eigh(to_matrix(np.array([self.rng.choice(c, axis=1) for c in picks]).T))
        factors = (vectors * np.sqrt(np.maximum(values, 1e-30))[:, None]).conj().mT[:, ::-1]
        return Tuner(target, factors[:, : target.density.rank].copy(), None, self.rng, self.budget)

    def _truncated(self, target: Target) -> Ends:
        """Chains from the leading eigenvectors of the most likely state of any rank.

        Annealing passes over a narrow peak beside a wide one. This finds it if it is about the best of all.
        Under `student` annealing reaches the lowest rank that has a peak, and this the highest.
        """
        factors = best_factor(target.likelihood)[: target.density.rank]
        factors = factors + np.geomspace(0.01, 0.2, _TRUNCATED)[:, None, None] * self._induced(
            target, _TRUNCATED
        )
        factors /= np.linalg.norm(factors, axis=(1, 2), keepdims=True)
        # `student` falls to a lower rank at any temperature.
        beta = min(1, _FROZEN * starting_beta(target, self._induced(target, 32)) + target.student)
        tuner = Tuner(replace(target, beta=beta), factors, None, self.rng, self.budget)
        return Ends.of(target, tuner.survey(tuner.anneal(_SLOW)))

    def ends(self, target: Target, n: int, earlier: Ends | None = None) -> Ends | None:
        """The chains on the peaks that matter: `n` or more new ones, and those of an `earlier` search."""
        ends, explored = earlier, not target.smooth and target.dim <= FEW_LEVELS
        unsure = slack(target)
        for _ in range(_SEARCHES):
            if (tuner := self._explored(target, n) if explored else self._start(target, n)) is None:
                return None
            seen = tuner.anneal(_SLOW)
            if not (tuner.point.rough > -np.inf).all():
                self._unfound = True
                return None
            found = Ends.of(target, tuner.survey(seen))
            if not target.smooth:
                return found
            ends = found if ends is None else ends + found
            # Most of those far below are stragglers, which would each count as a peak.
            low = ends.masses + unsure < -2 * self.negligible - np.sqrt(target.size)
            self.drop(ends.masses[low] + unsure)
            peaks, masses = _weighed(ends := ends.take(np.flatnonzero(~low)))
            kept = [peaks[i] for i in np.flatnonzero(masses + unsure > -self.negligible)]
            heavy = [peaks[i] for i in np.flatnonzero(masses > -3)]
            # Ranks lie in a row, and the chains from the most likely state will find its other end.
            if target.convex or sum(map(len, heavy)) >= _HITS * len(heavy) or sum(map(len, kept)) >= n / 2:
                break
        else:
            self.doubts.append(
                Doubt(Cause.MISSED_MASS, "the posterior has too many peaks to be sure of the highest")
            )
        assert ends is not None
        # These are no hits of the search, and so come after it.
        if earlier is None and (target.density.rank < target.dim or target.student) and target.counts:
            ends += self._truncated(target)
        peaks, masses = _weighed(ends)
        light = masses + unsure <= -self.negligible
        self.drop(masses[light] + unsure)
        return ends.take(np.concatenate([peaks[i] for i in np.flatnonzero(~light)]))

    @property
    def negligible(self) -> float:
        """The e-folds below the heaviest peak at which another is dropped."""
        return _MARGIN - float(np.log(min(self.settings.tol, 1e-3)))

    def drop(self, masses: Array) -> None:
        """Note that peaks with these log masses, against the heaviest, are left out."""
        self.pruned = max(self.pruned, float(np.exp(masses.max(initial=-np.inf) + _MISJUDGED)))

    def qualified(self, estimate: EstimateType) -> EstimateType:
        """With room in the bounds for what was dropped. A function's has more than that for unseen sets."""
        error = np.hypot(estimate.error, self.pruned * (self.problem.observable is None))
        return replace(
            estimate, error=error, log_mass_error=float(np.hypot(estimate.log_mass_error, self.pruned))
        )

    def _separate(self, target: Target, ends: Ends, group: int, chains: int) -> list[Tuned]:
        """A chain still on its way can pass for a peak. Its cell then touches another, and joins it."""
        peaks = clusters(ends)
        known: list[Tuned | None] = [None] * len(peaks)
        while 1 < len(peaks) <= MAX_PEAKS:
            parts = [ends.take(members) for members in peaks]
            centres = np.array([each.states.mean(axis=(0, 1)) for each in parts])
            cells = [Cell(centres, own, target.lift) for own in range(len(peaks))]
            found = [
                old.within(cell) if old else self._settle(replace(target, cell=cell), each, group, chains)
                for cell, each, old in zip(cells, parts, known, strict=True)
            ]
            draws = (packed(target.at(each.kernel.chart, each.pilot).states) for each in found)
            touched = np.array([cell.touched(each) for cell, each in zip(cells, draws, strict=True)])
            touched = np.where(touched > 0.5, touched, np.minimum(touched, touched.T))
            if touched.max() < _CROWDED:
                return found
            # Only the worst pair, since such a chain may lie between two true peaks.
            pair = np.unravel_index(touched.argmax(), touched.shape)
            rest = [i for i in range(len(peaks)) if i not in pair]
            peaks = [*(peaks[i] for i in rest), np.concatenate([peaks[i] for i in pair])]
            known = [*(found[i] for i in rest), None]
        return [self._settle(target, ends, group, chains)]

    def _settle(self, target: Target, ends: Ends, group: int, chains: int) -> Tuned:
        """The chains start from the last draws of all the `ends`, so that R-hat sees if they differ."""
        picks = np.arange(min(chains, max(16, len(ends.u))))
        which = (
            picks * len(ends.u) // len(picks),
            -1 - picks % min(ends.u.shape[1], -(-len(picks) // len(ends.u))),
        )
        tuner = Tuner(target, ends.factors[which], ends.u[which], self.rng, self.budget)
        tuner.settle(tuner.anneal(_QUICK), chains)
        return tuner.tuned(group)
