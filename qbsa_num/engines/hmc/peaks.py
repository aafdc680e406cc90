"""Tuned chains for each separate peak of a posterior.

A posterior that may have several peaks, as one of low rank has, is annealed by many independent chains. Those
that end within reach of one another form a peak, and peaks too light to matter are dropped. The others, with
centres cᵢ and masses mᵢ, split the posterior π into the parts πφᵢ, where

    φᵢ ∝ mᵢ exp(−|ρ − cᵢ|² / 2s²),      Σ φᵢ = 1.

Each part is smooth, has one peak, and gets chains of its own. Their sum is π however the peaks were cut.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...coordinates import FEW_LEVELS, Array, to_matrix
from ...model.operators import packed
from ..base import NoSupport, NotApplicable, Problem, Settings
from ..diagnostics import Cause, Doubt
from ..sampling.exploration import explore
from ..sampling.modes import Mode
from .chart import induced_factors
from .groups import layout, stream
from .target import Cell, Target, without_student
from .warm_up import Budget, OutOfBudget, Tuned, Tuner, Window, starting_beta

# Each peak costs a warm-up and an evidence.
MAX_PEAKS = 12
# A peak is dropped if its share seems this many e-folds below the tolerance: its cost against a misjudged
# mass.
_MARGIN = 5.0
# The search is repeated, up to so many times, until every heavy peak has been reached by this many chains. A
# peak that is as easy to find is then missed about once in a hundred runs.
_SEARCHES, _HITS = 8, 5
# The factor between temperatures on one peak, and in a search: time against chains left on a low peak.
_QUICK, _SLOW = 4.0, 2.0
# Squared distances within this many variances link two chains. More cuts fewer peaks that chains can cross
# between, and leaves more on which they cannot.
_LINK = 3.0
# The e-folds that a cell falls by from one centre to the nearest other: its leak against its steepness.
_CELL_DEPTH = 20.0
_IMPOSSIBLE = "the data are impossible: no state that the prior allows was found to give them"


@dataclass(frozen=True, eq=False)
class Ends:
    """Where annealed chains ended. The first two axes are the chains and their last draws."""

    factors: Array
    u: Array
    states: Array
    """`packed`."""
    masses: Array
    """The log mass of the chain's peak, to within a few units."""
    heights: Array
    """Its mean log density."""

    @classmethod
    def of(cls, seen: Window) -> "Ends":
        factors = seen.factors.swapaxes(0, 1)
        stacked = factors.reshape(-1, *factors.shape[2:])
        states = packed(stacked.conj().mT @ stacked) / (np.abs(stacked) ** 2).sum(axis=(1, 2))[:, None]
        # Laplace's approximation, with the squared forces for the curvature.
        heights = seen.logs.mean(axis=0)
        masses = heights - np.log((seen.forces**2).mean(axis=0) + 1e-300).sum(axis=1) / 2
        return cls(factors, seen.y[..., -1].T, states.reshape(*factors.shape[:2], -1), masses, heights)

    @property
    def mass(self) -> float:
        """That of a peak on which they all are."""
        return float(np.quantile(self.masses, 0.75))

    def take(self, chains: Array) -> "Ends":
        return Ends(*(field[chains] for field in vars(self).values()))

    def __add__(self, other: "Ends") -> "Ends":
        return Ends(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


def _components(linked: Array) -> list[Array]:
    """The members of each connected part of a graph."""
    labels, linked = np.arange(len(linked)), linked | linked.T | np.eye(len(linked), dtype=bool)
    while not np.array_equal(labels, least := np.where(linked, labels, len(labels)).min(axis=1)):
        labels = least
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _distances(points: Array) -> Array:
    """The squared distances between rows."""
    points = points - points.mean(axis=0)
    squares = np.vecdot(points, points)
    return squares[:, None] + squares - 2 * points @ points.T


def _clusters(ends: Ends) -> list[Array]:
    """Chains are linked if their means are not much further apart than their own draws are."""
    means = ends.states.mean(axis=1)
    spreads = ((ends.states - means[:, None]) ** 2).sum(axis=2).mean(axis=1)
    # A chain that has hardly moved tells nothing of its peak's width.
    spreads = np.maximum(spreads, np.median(spreads))
    groups = _components(_distances(means) < _LINK * np.minimum.outer(spreads, spreads) + 1e-30)
    # A long ridge falls into one wide group and some strays, which lie within that group's reach.
    centres = np.array([means[members].mean(axis=0) for members in groups])
    reaches = np.array([means[members].var(axis=0).sum() for members in groups])
    joined = _components(_distances(centres) < _LINK * reaches)
    return [np.concatenate([groups[i] for i in each]) for each in joined]


class Search:
    """Finds the peaks of one problem. `doubts` collects what went wrong."""

    def __init__(self, problem: Problem, settings: Settings, budget: Budget) -> None:
        self.problem, self.settings, self.budget = problem, settings, budget
        self.rng, self.doubts = stream(settings.seed, 0), list[Doubt]()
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
        tuner = None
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

    def _start(self, target: Target, n: int) -> Tuner:
        factors = induced_factors(self.rng, target.dim, target.k, target.density.rank, n)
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

    def ends(self, target: Target, n: int) -> Ends | None:
        """The chains on the peaks that matter, the heaviest first."""
        ends, explored = None, not target.smooth and target.dim <= FEW_LEVELS
        negligible = _MARGIN - np.log(min(self.settings.tol, 1e-3))
        for _ in range(_SEARCHES):
            if (tuner := self._explored(target, n) if explored else self._start(target, n)) is None:
                return None
            seen = tuner.anneal(_SLOW)
            if not (tuner.point.rough > -np.inf).all():
                self._unfound = True
                return None
            found = Ends.of(tuner.survey(seen))
            ends = found if ends is None else ends + found
            if target.smooth:
                ends = ends.take(np.flatnonzero(ends.masses > ends.masses.max() - 2 * negligible))
            clusters = _clusters(ends)
            masses = np.array([ends.take(members).mass for members in clusters])
            if not target.smooth:
                return ends
            kept = [
                members for members, m in zip(clusters, masses, strict=True) if m > masses.max() - negligible
            ]
            heavy = [members for members, m in zip(clusters, masses, strict=True) if m > masses.max() - 3]
            rare = sum(map(len, heavy)) < _HITS * len(heavy) and sum(map(len, kept)) < n / 2
            if not rare:
                break
        else:
            self.doubts.append(
                Doubt(Cause.MISSED_MASS, "the posterior has too many peaks to be sure of the highest")
            )
        assert ends is not None
        return ends.take(np.concatenate(kept))

    def _separate(self, target: Target, ends: Ends, group: int, chains: int) -> list[Tuned]:
        clusters = [ends.take(members) for members in _clusters(ends)]
        if not 1 < len(clusters) <= MAX_PEAKS:
            return [self._settle(target, ends, group, chains)]
        centres = np.array([each.states.mean(axis=(0, 1)) for each in clusters])
        gaps = _distances(centres) + np.diag(np.full(len(centres), np.inf))
        sharpness = 2 * _CELL_DEPTH / gaps.min()
        levels = np.array([each.mass for each in clusters]) * target.smooth
        levels -= sharpness / 2 * np.vecdot(centres, centres)
        cells = (Cell(sharpness * centres, levels - levels.max(), own) for own in range(len(clusters)))
        return [
            self._settle(replace(target, cell=cell), each, group, chains)
            for cell, each in zip(cells, clusters, strict=True)
        ]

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
