"""Randomised quasi-Monte Carlo: scrambled Sobol replicates of frozen samplers, doubled until `tol` is met.

Each replicate estimates the mass Z ≈ Σ w(uᵢ)/n and the mean Σ w f / Σ w; `statistics` gives the bound from
their scatter. A sampler's heaviest points are kept out of the running sums, so that its `Defence` can weigh
them anew.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...coordinates import Array
from ..base import Estimate, Settings
from ..diagnostics import Cause, Doubt
from .sobol import BITS, Sobol
from .statistics import TAIL, Statistic, bound, doubts_about, largest
from .tally import REPLICATES, Tally, in_order, split
from .target import Batch
from .threads import serial_blas
from .witnesses import Witnesses
from .workers import mapper

# No run ends on fewer effective points. Fewer would end easy runs sooner, before rare large weights come up.
MIN_EFFECTIVE = 3000
# Points of a replicate before the first doubling: the shortest run against a first scatter that means little.
FIRST_POINTS = 256
# Numbers in a block's arrays: few enough for the cache, and enough that threads seldom wait for the GIL.
_BLOCK_CELLS = 1 << 17
# Points of a replicate in one task: the overhead of an executor against the wait for progress and for Ctrl-C.
_MAX_TASK = 1 << 19
# The most that the scatter may fall in a doubling. More would let a lucky dip end the run; less wastes
# points.
_MAX_FALL = 2.5
# A defensive proposal draws at least this many points in a replicate, and one for twice this many of the
# sampler's. More find a smaller hidden mass, at about three times the cost of the sampler's own points.
_DEFENSIVE_POINTS = 64
# The most that it draws for each of the sampler's, where the heavy weights make most of the error.
_MAX_RATIO = 1 / 4


class Sampler(Protocol):
    @property
    def size(self) -> int:
        """The dimension of the unit cube."""

    def draw(self, u: Array, gradient: bool) -> Batch:
        """The states with non-zero weight among the images of `u`, `(size, n)`.

        The sum of the weights over n estimates the mass.
        """


class Defence(Protocol):
    """Wider proposals that share with a sampler the states at which its weight exceeds a cap."""

    @property
    def count(self) -> int:
        """The number of proposals, each of which draws a state from every point."""

    def draw(self, log_cap: float, u: Array, gradient: bool) -> Batch:
        """Those of their states that the sampler would weigh above the cap."""

    def shared(self, heavy: Batch, drawn: Batch, log_cap: float, ratio: float) -> tuple[Batch, Batch, float]:
        """The sampler's heavy points and those `drawn`, reweighed for `ratio` times as many of the latter.

        The last is the largest log weight that a state known from the exploration would get.
        """


class _Task(NamedTuple):
    """Points `start` to `start + n` of some replicates."""

    rows: slice
    start: int
    n: int


@cache
def _keep_heap() -> None:
    """Once glibc has freed an array this large, it reuses the memory of smaller ones.

    Otherwise it returns each block's temporaries to the system, and page faults double the cost of a point.
    """
    np.empty(30 << 20, np.uint8)


def _block(size: int) -> int:
    return 1 << ((_BLOCK_CELLS // max(8, size)).bit_length() - 1)


def _tasks(size: int, start: int, n: int) -> list[_Task]:
    """Short replicates share a block. The split never depends on the workers, and so neither do the sums."""
    rows = max(1, _block(size) // n)
    return [_Task(slice(first, first + rows), start, n) for first in range(0, REPLICATES, rows)]


def _batches(
    draw: Callable[[Array, bool], Batch], sobol: Sobol, gradient: bool, task: _Task
) -> Iterator[Batch]:
    n = min(task.n, _block(sobol.size))
    _keep_heap()
    for start in range(task.start, task.start + task.n, n):
        batch = draw(sobol.points(task.rows, start, n), gradient)
        yield batch._replace(origins=task.rows.start + (batch.origins >> n.bit_length() - 1))


def _sample(
    sampler: Sampler, sobol: Sobol, statistic: Statistic, log_cap: float, task: _Task
) -> tuple[Tally, Batch]:
    tally, heavy = Tally(), []
    with serial_blas():
        for batch in _batches(sampler.draw, sobol, statistic.wants_gradient, task):
            light, rest = split(batch, log_cap, statistic)
            tally += light
            heavy.append(rest)
    return tally, Batch.joined(heavy)


def _defend(defence: Defence, sobol: Sobol, gradient: bool, log_cap: float, task: _Task) -> Batch:
    with serial_blas():
        return Batch.joined(list(_batches(partial(defence.draw, log_cap), sobol, gradient, task)))


@dataclass
class _Stratum:
    """One sampler's points so far: the tally of those within the cap, and the few above it."""

    sampler: Sampler
    defence: Defence | None
    statistic: Statistic
    sobols: Sequence[Sobol]
    each: Callable[..., Iterator[Any]]
    log_cap: float
    light: Tally = field(default_factory=Tally)
    heavy: list[Batch] = field(default_factory=list)
    drawn: list[Batch] = field(default_factory=list)

    def extend(self, start: int, n: int, held: int) -> None:
        work = partial(_sample, self.sampler, self.sobols[0], self.statistic, self.log_cap)
        for light, heavy in self.each(work, _tasks(self.sampler.size, start, n)):
            self.light += light
            self.heavy.append(heavy)
        heavy = in_order(*self.heavy)
        if len(heavy.origins) > held:
            self.log_cap = largest(heavy.log_weights, held + 1).min()
            light, heavy = split(heavy, self.log_cap, self.statistic)
            self.light += light
        self.heavy = [heavy]

    def defend(self, start: int, n: int) -> None:
        if self.defence is not None:
            # The cap only rises, so no state that is dropped here can matter later.
            work = partial(_defend, self.defence, self.sobols[1], self.statistic.wants_gradient, self.log_cap)
            self.drawn += self.each(work, _tasks(self.sampler.size, start, n))

    def tally(self, ratio: float) -> tuple[Tally, float]:
        """Of all the points, and the largest log weight of an explored state."""
        heavy, explored = self.heavy[0], -np.inf
        if self.defence is not None and ratio:
            self.drawn = [Batch.joined(self.drawn)]
            heavy, drawn, explored = self.defence.shared(heavy, self.drawn[0], self.log_cap, ratio)
            heavy = in_order(heavy, drawn)
        return self.light + Tally.of(heavy, self.statistic), explored

    def capped(self, log_cap: float) -> Tally:
        """Of all the points, with the heaviest cut down."""
        heavy = self.heavy[0]
        return self.light + Tally.of(
            heavy._replace(log_weights=heavy.log_weights.clip(max=log_cap)), self.statistic
        )

    def relieved(self) -> Tally:
        """Of the sampler's own points, as the fullest defence would leave their weights."""
        heavy = self.heavy[0]
        if self.defence is not None:
            heavy = self.defence.shared(heavy, heavy.take(np.arange(0)), self.log_cap, _MAX_RATIO)[0]
        return self.light + Tally.of(heavy, self.statistic)


class _Run:
    """The strata together. A replicate has `n` points of each sampler and `m` of each defensive proposal."""

    def __init__(
        self,
        strata: Sequence[_Stratum],
        witnesses: Witnesses | None,
        settings: Settings,
        route: str,
        budget: int,
        spent: int,
    ) -> None:
        self.strata, self.witnesses, self.settings, self.route = strata, witnesses, settings, route
        self.budget, self.spent = budget, spent
        self.defences = sum(stratum.defence.count for stratum in strata if stratum.defence)
        self.n = self.m = 0
        self.scatter: Array | None = None
        """The part of the bound that came from the scatter, before the last doubling."""

    def cost(self, n: int, m: int) -> int:
        return self.spent + REPLICATES * (n * len(self.strata) + m * self.defences)

    def least_defence(self, n: int) -> int:
        return max(self.m, min(n // 8, max(_DEFENSIVE_POINTS, n // (2 * _DEFENSIVE_POINTS))))

    def affords(self, n: int) -> bool:
        return n <= 1 << BITS and self.cost(n, self.least_defence(n)) <= self.budget

    def extend(self, n: int, error: float | None = None) -> None:
        # A larger defence takes on more of the tail. Otherwise the cap would rise as fast as the weights do.
        held = min(max(TAIL, 4 * self.m), _BLOCK_CELLS)
        while self.n < n:
            step = min(n - self.n, _MAX_TASK)
            for stratum in self.strata:
                stratum.extend(self.n, step, held)
            self.n += step
            if self.settings.progress and error is not None:
                self.settings.progress(self.cost(self.n, self.m), error)

    def defend(self, m: int) -> None:
        while self.m < m:
            step = self.m or m
            for stratum in self.strata:
                stratum.defend(self.m, step)
            self.m += step

    def shortfall(self, estimate: Estimate) -> float:
        """The bounds in units of their tolerances."""
        mass = estimate.log_mass_error / self.settings.mass_tol
        return float(np.maximum(float(estimate.error.max()) / self.settings.tol, mass))

    def estimate(self) -> tuple[Estimate, Array | None, bool]:
        """The estimate, its scatter, and whether it is the defence that lacks points."""
        tallies, explored = zip(*(stratum.tally(self.m / self.n) for stratum in self.strata), strict=True)
        whole = sum(tallies, Tally())
        if self.witnesses is not None and np.isfinite(whole.shift):
            log_cap = self.witnesses.log_cap(whole, REPLICATES * self.n)
            capped = sum((stratum.capped(log_cap) for stratum in self.strata), Tally())
            estimate, scatter = self._of(capped, max(self.witnesses.stray, whole.shift))
            return (
                self.witnesses.widened(estimate, capped, whole, log_cap, self.strata[0].statistic),
                scatter,
                False,
            )
        estimate, scatter = self._of(whole, max(explored))
        done = self.shortfall(estimate) <= 1 and not estimate.doubts
        if done or not 0 < 2 * self.m <= _MAX_RATIO * self.n:
            return estimate, scatter, False
        # What would be left of the error with the fullest defence, and none of that one's own noise.
        rest = self._of(sum((stratum.relieved() for stratum in self.strata), Tally()), -np.inf)[0]
        noisy = self.shortfall(estimate) > np.sqrt(2) * self.shortfall(rest)
        return estimate, scatter, bool(noisy or (estimate.doubts and not rest.doubts))

    def _of(self, tally: Tally, explored: float) -> tuple[Estimate, Array | None]:
        statistic, evaluations = self.strata[0].statistic, self.cost(self.n, self.m)
        if not np.isfinite(tally.shift):
            doubt = Doubt(Cause.NOT_FINITE, "no point had a finite, positive weight")
            value, error = np.array([np.nan]), np.array([np.inf])
            return Estimate(value, error, self.route, evaluations, doubts=(doubt,)), None
        masses = tally.table[:, 0]
        total = masses.sum()
        effective = total**2 / tally.squares
        unseen = tally.weights.sum() / total
        value, scatter = statistic.mean(tally.table)
        if self.scatter is not None and np.isfinite(self.scatter).all():
            scatter = np.maximum(scatter, self.scatter / _MAX_FALL)
        error = np.hypot(scatter, unseen * statistic.reach(tally.extremes, unseen))

        doubts = doubts_about(value, tally.terms, effective)
        if effective < MIN_EFFECTIVE:
            few = f"the points are worth only {effective:.0f} equally weighted ones"
            doubts += (Doubt(Cause.FEW_POINTS, few, effective),)
        # Were it drawn, this one state would leave the run too few effective points.
        if explored > tally.log_total - np.log(MIN_EFFECTIVE) / 2:
            doubts += (Doubt(Cause.MISSED_MASS, "the proposal hardly covers a part of the posterior"),)
        log_mass = float(tally.shift + np.log(masses.mean() / self.n))
        relative = bound(masses.std(ddof=1) / masses.mean() / np.sqrt(REPLICATES), REPLICATES)
        # The grid of the Sobol points cuts off the proposal's farthest tails.
        mass_error = float(np.hypot(relative, unseen * statistic.rough)) + 2.0**-BITS + 1e-15 * abs(log_mass)
        covariance = statistic.covariance(tally.table)
        estimate = Estimate(value, error, self.route, evaluations, log_mass, mass_error, doubts, covariance)
        return estimate, scatter


def run(
    samplers: Sequence[tuple[Sampler, Defence | None]],
    statistic: Statistic,
    settings: Settings,
    *,
    route: str,
    budget: int,
    spent: int = 0,
    patience: float = np.inf,
    first: int = FIRST_POINTS,
    witnesses: Witnesses | None = None,
) -> Estimate:
    """Integrate the sum of the samplers' targets, each with its defence if it has one.

    `spent` of the `budget` is gone already. A doubt that outlasts `patience` evaluations ends the run, so
    that another engine can try. A replicate starts with `first` points. `witnesses` stand in for a defence.
    """
    with mapper(settings.workers) as each:
        strata = []
        for index, (sampler, defence) in enumerate(samplers):
            seeds = np.random.SeedSequence(settings.seed, spawn_key=(1, index)).spawn(2 if defence else 1)
            sobols = [Sobol(sampler.size, REPLICATES, seed) for seed in seeds]
            log_cap = -np.inf if defence or witnesses else np.inf
            strata.append(_Stratum(sampler, defence, statistic, sobols, each, log_cap))
        state = _Run(strata, witnesses, settings, route, budget, spent)
        state.extend(next((first >> j for j in range(first.bit_length()) if state.affords(first >> j)), 1))
        while True:
            estimate, scatter, thin = state.estimate()
            met = state.shortfall(estimate) <= 1 and state.scatter is not None
            last = not state.affords(2 * state.n)
            # The defence waits until the run could end, needs its help, or is long enough not to feel it.
            long = state.least_defence(state.n) > _DEFENSIVE_POINTS
            due = last or met or long or (state.scatter is not None and estimate.doubts)
            if state.defences and due and state.m < state.least_defence(state.n):
                state.defend(state.least_defence(state.n))
                continue
            if met and not estimate.doubts:
                return estimate
            if estimate.doubts and estimate.evaluations - spent >= patience:
                return estimate
            if np.isnan(estimate.value).any() and estimate.log_mass is not None:
                return estimate
            if thin and state.cost(state.n, 2 * state.m) <= budget:
                state.defend(2 * state.m)
            elif last:
                return estimate
            else:
                state.extend(2 * state.n, float(estimate.error.max()))
                if state.m:
                    state.defend(state.least_defence(state.n))
            state.scatter = scatter
