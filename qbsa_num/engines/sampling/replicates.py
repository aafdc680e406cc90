"""Independently scrambled Sobol replicates of a frozen sampler, doubled until the tolerance is met."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Protocol

import numpy as np

from ...coordinates import Array
from ..base import Estimate, Settings
from .statistics import Statistic, bound
from .target import Batch
from .threads import mapper, serial_blas

REPLICATES = 16
# Numbers in a block's arrays: few enough for the cache, and enough that threads seldom wait for the GIL.
_BLOCK_CELLS = 1 << 17
# No run ends on fewer effective points: below this, rare large weights may simply not have come up yet.
MIN_EFFECTIVE = 3000
_TAIL = 256
# Above 1/2 the weights have no variance. Sobol points and a finite sample leave a little room.
_MAX_TAIL_INDEX = 0.6
_MAX_TASK = 1 << 19
_SEVERAL = 3
# An entry with a smaller error is fixed by a symmetry or an identity, whatever the weights.
_IDENTITY = 1e-13
_UNCOVERED = "the proposal hardly covers a part of the posterior"


class Sampler(Protocol):
    @property
    def size(self) -> int:
        """The dimension of the unit cube."""

    def draw(self, u: Array, gradient: bool) -> Batch:
        """The states with non-zero weight among the images of `u`, `(size, n)`.

        The sum of the weights over n estimates the mass.
        """


class Stream:
    """Scrambled Sobol points, strictly inside the unit cube, as `(size, n)`."""

    def __init__(self, size: int, seed: np.random.SeedSequence) -> None:
        from scipy.stats import qmc

        self._sobol = qmc.Sobol(size, rng=np.random.default_rng(seed))

    def take(self, n: int) -> Array:
        # The points lie on a grid of 2⁻³⁰ that includes 0; these are the centres of its cells.
        return np.add(self._sobol.random(n).T, 2.0**-31, order="C")


@dataclass(frozen=True, eq=False)
class Scouts:
    """States that the samplers did not draw: the mass that each stands for, its weight and its value."""

    log_masses: Array
    log_weights: Array
    values: Array

    def missed(self, log_cap: float, log_mass: float, mean: Array) -> tuple[float, Array]:
        """The share of the mass that is lost if no weight exceeds the cap, and how far it can move `mean`."""
        beyond = (self.log_weights > log_cap) & np.isfinite(self.values).reshape(len(self.values), -1).all(1)
        shares = np.exp(np.minimum(self.log_masses[beyond] - log_mass, 0))
        shares *= -np.expm1(log_cap - self.log_weights[beyond])
        return float(shares.sum()), np.tensordot(shares, np.abs(self.values[beyond] - mean), 1)


@dataclass
class _Replicate:
    """One scramble's running sums, all scaled by exp(−shift)."""

    stream: Stream
    shift: float = -np.inf
    sums: Array = field(default_factory=lambda: np.zeros(1))
    squares: float = 0.0
    largest: Array = field(default_factory=lambda: np.zeros(_TAIL))

    def add(self, batch: Batch, statistic: Statistic) -> None:
        if not len(batch.log_weights):
            return
        top = batch.log_weights.max()
        if not top <= self.shift:
            scale, self.shift = np.exp(self.shift - top), top
            self.sums, self.largest = self.sums * scale, self.largest * scale
            self.squares *= scale**2
        weights = np.exp(batch.log_weights - self.shift)
        sums, terms = statistic.sums(batch, weights)
        self.sums = self.sums + sums
        self.squares += float(weights @ weights)
        large = terms[terms > self.largest[0]]
        if len(large):
            self.largest = np.sort(np.concatenate([self.largest, large]))[-_TAIL:]


@cache
def _keep_heap() -> None:
    """Once glibc has freed an array this large, it reuses the memory of smaller ones.

    Otherwise it returns each block's temporaries to the system, and page faults double the cost of a point.
    """
    np.empty(30 << 20, np.uint8)


def _advance(samplers: Sequence[Sampler], statistic: Statistic, n: int, replicate: _Replicate) -> _Replicate:
    block = 1 << ((_BLOCK_CELLS // max(8, *(sampler.size for sampler in samplers))).bit_length() - 1)
    _keep_heap()
    with serial_blas():
        for _ in range(0, n, block):
            u = replicate.stream.take(min(n, block))
            for sampler in samplers:
                replicate.add(sampler.draw(u[: sampler.size], statistic.wants_gradient), statistic)
    return replicate


def tail_index(largest: Array) -> float:
    """Hill's estimate of the Pareto shape k̂ from the largest terms, in rising order."""
    logs = np.log(largest[(largest > 0) & (largest < np.inf)])
    return float(logs[1:].mean() - logs[0]) if len(logs) > 1 else 0.0


def run(
    samplers: Sequence[Sampler],
    statistic: Statistic,
    settings: Settings,
    *,
    route: str,
    budget: int,
    spent: int = 0,
    witness: float = -np.inf,
    scouts: Scouts | None = None,
    patience: float = np.inf,
) -> Estimate:
    """Integrate the sum of the samplers' targets. `spent` of the `budget` is gone already.

    `witness` is the largest log weight known to occur at a typical state of the posterior. The result is in
    doubt while one such point would outweigh a hundredth of all the others. What the `scouts` show to be
    missed is added to the errors. A doubt that outlasts `patience` evaluations ends the run, so that another
    proposal or engine can try.
    """
    seeds = np.random.SeedSequence(settings.seed, spawn_key=(1,)).spawn(REPLICATES)
    size = max(sampler.size for sampler in samplers)
    replicates = [_Replicate(Stream(size, seed)) for seed in seeds]
    cost = REPLICATES * len(samplers)
    most = 1 << min(30, max(1, (budget - spent) // cost).bit_length() - 1)
    done, goal, earlier = 0, min(256, most), None
    with mapper(settings.workers) as each:
        while True:
            while done < goal:
                step = min(goal - done, _MAX_TASK)
                replicates = list(each(partial(_advance, samplers, statistic, step), replicates))
                done += step
                if settings.progress and earlier is not None:
                    settings.progress(spent + done * cost, float(earlier.max()))
            estimate = _estimate(replicates, statistic, done, earlier, witness, route, spent + done * cost)
            if scouts is not None:
                estimate = _with_missed(estimate, scouts, replicates, settings.tol)
            met = estimate.error.max() <= settings.tol and estimate.log_mass_error <= settings.mass_tol
            if (met and earlier is not None and not estimate.doubts) or done == most:
                return estimate
            if estimate.doubts and done * cost >= patience:
                return estimate
            if np.isnan(estimate.value).any() and estimate.log_mass is not None:
                return estimate
            earlier, goal = estimate.error, 2 * done


def _with_missed(
    estimate: Estimate, scouts: Scouts, replicates: Sequence[_Replicate], tol: float
) -> Estimate:
    if estimate.log_mass is None or not np.isfinite(estimate.value).all():
        return estimate
    # The scatter of the replicates accounts for a weight only once several of them have met its like.
    cap = np.sort([replicate.shift for replicate in replicates])[-_SEVERAL]
    share, shift = scouts.missed(cap, estimate.log_mass, estimate.value)
    shift = np.where(estimate.error > _IDENTITY, shift, 0)
    # It falls more slowly than the scatter, so once it is a large part of the error a blend is quicker.
    grave = shift.max() > max(tol / 2, estimate.error.max() / 4) and _UNCOVERED not in estimate.doubts
    return replace(
        estimate,
        error=estimate.error + shift,
        log_mass_error=estimate.log_mass_error + share,
        doubts=(*estimate.doubts, _UNCOVERED) if grave else estimate.doubts,
    )


def _estimate(
    replicates: Sequence[_Replicate],
    statistic: Statistic,
    points: int,
    earlier: Array | None,
    witness: float,
    route: str,
    evaluations: int,
) -> Estimate:
    shift = np.max([replicate.shift for replicate in replicates])
    if not np.isfinite(shift):
        doubt = "no point had a finite, positive weight"
        return Estimate(np.array([np.nan]), np.array([np.inf]), route, evaluations, doubts=(doubt,))
    scales = np.exp(np.array([replicate.shift for replicate in replicates]) - shift)
    table = np.stack(np.broadcast_arrays(*(replicate.sums for replicate in replicates))) * scales[:, None]
    masses = table[:, 0]
    effective = masses.sum() ** 2 / (scales**2 @ [replicate.squares for replicate in replicates])
    value, error = statistic.mean(table, effective)
    if earlier is not None and np.isfinite(earlier).all():
        # Stopping when an estimate happens to dip would bias it low, so it may fall only so fast.
        error = np.maximum(error, earlier / 2.5)

    doubts = []
    if not np.isfinite(value).all():
        doubts.append("the integrand is not finite everywhere")
    if effective < MIN_EFFECTIVE:
        doubts.append(f"the points are worth only {effective:.0f} equally weighted ones")
    largest = np.sort((np.array([replicate.largest for replicate in replicates]) * scales[:, None]).ravel())
    shape = tail_index(largest[-min(_TAIL, max(2, int(3 * np.sqrt(effective)))) :])
    if shape > _MAX_TAIL_INDEX:
        doubts.append(f"the weighted integrand has a heavy tail (Pareto k = {shape:.2f})")
    if witness > shift + np.log(masses.sum() / 100):
        doubts.append(_UNCOVERED)
    mass_error = float(bound(masses.var(ddof=1) / REPLICATES, REPLICATES) / masses.mean())
    log_mass = float(shift + np.log(masses.mean() / points))
    mass_error += 1e-9 + 1e-15 * abs(log_mass)
    covariance = statistic.covariance(table)
    return Estimate(value, error, route, evaluations, log_mass, mass_error, tuple(doubts), covariance)
