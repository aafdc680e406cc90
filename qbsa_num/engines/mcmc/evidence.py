"""The mass of a peak, by annealed importance sampling in both directions between it and a Gaussian.

The Gaussian q is fitted to the chains' draws, and π_λ ∝ q^(1 − λ) π^λ leads from it to the peak π. A walk
along λ, with a transition that keeps each π_λ, does the work w = Σ Δλ log(π/q). By Crooks' relation, walks up
from draws of q and walks down from draws of π both inform on Z = ∫π, and Bennett's acceptance ratio combines
them:

    Σ_up σ(w − log Z) = Σ_down σ(log Z − w),      σ(x) = 1/(1 + e⁻ˣ).

Every term lies between 0 and 1, so no rare weight can hide, as it can in one direction alone. The bound comes
from the scatter of independent chains. Where the two sets of works hardly overlap, it spans their means
instead, between which log Z lies by Jensen's inequality.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from ..hmc.groups import stream
from ..hmc.hamiltonian import Kernel, Metric
from ..hmc.target import Point
from ..hmc.warm_up import Budget, Tuned
from ..sampling.statistics import bound
from ..sampling.threads import serial_blas
from .draws import TASK, Map

MAX_SIZE = 1100
"""The most coordinates: q has a dense covariance, without which the walks are far too long."""
# Draws for each coordinate that q is fitted to, and the least in all: their cost against longer walks.
_DRAWS, _MIN_DRAWS = 4, 2048
# The standard deviation of the work in one stage of the pilot: its cost against the evenness of the stages.
_PILOT_WORK = 0.7
_MAX_STAGES = 2000
# With fewer walks' worth of overlap, the scatter of Bennett's terms says little.
_MIN_OVERLAP = 20


class Walkers(NamedTuple):
    """Points z, in which q is standard normal, with log(π/q) and its gradient."""

    z: Array
    logs: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Bridge:
    """The path from q to a peak."""

    kernel: Kernel
    centre: Array
    metric: Metric
    offset: float
    """Subtracted from log(π/q), to keep its digits."""

    @cached_property
    def inverse(self) -> Array:
        """Takes y − `centre` to z."""
        return np.linalg.inv(self.metric.root)

    def at(self, z: Array) -> Walkers:
        point = self.kernel.target.at(self.kernel.chart, self.centre + self.metric.moves(z))
        logs = point.smooth - self.offset + point.rough + np.vecdot(z, z) / 2
        return Walkers(z, np.where(logs < np.inf, logs, -np.inf), self.metric.kicks(point.force) + z)

    def leaps(self, step: float) -> int:
        return min(int(np.ceil(self.length / step)), 64)

    @property
    def length(self) -> float:
        """Nearly a quarter turn, unless walls have shortened the chains' own trajectories."""
        return min(1.3, self.kernel.length)

    def move(
        self, here: Walkers, share: float, step: float, rng: np.random.Generator
    ) -> tuple[Walkers, float]:
        """A transition that keeps π_λ, and its mean chance of acceptance. The flow under q is exact."""
        leaps, n = self.leaps(step), len(here.z)
        steps = min(step, self.length / leaps) * rng.uniform(0.6, 1.2, (n, 1))
        cosine, sine, z, momenta = np.cos(steps), np.sin(steps), here.z, rng.standard_normal(here.z.shape)
        energy = (np.vecdot(z, z) + np.vecdot(momenta, momenta)) / 2
        with np.errstate(all="ignore"):
            momenta += share * steps / 2 * here.slopes
            for leap in range(leaps):
                z, momenta = cosine * z + sine * momenta, cosine * momenta - sine * z
                if leap < leaps - 1:
                    force = self.kernel.target.force(self.kernel.chart, self.centre + self.metric.moves(z))
                    momenta += share * steps * (self.metric.kicks(force) + z)
            end = self.at(z)
            momenta += share * steps / 2 * end.slopes
            gain = (
                share * (end.logs - here.logs) + energy - (np.vecdot(z, z) + np.vecdot(momenta, momenta)) / 2
            )
            chances = np.nan_to_num(np.exp(np.minimum(gain, 0)))
        refused = ~(rng.random(n) < chances)
        for new, old in zip(end, here, strict=True):
            new[refused] = old[refused]
        return end, float(chances.mean())

    def walk(self, here: Walkers, shares: Array, steps: Array, rng: np.random.Generator) -> Array:
        """The works `(n,)` of walks through the `shares`, with the sign of a walk up."""
        works = abs(shares[1] - shares[0]) * here.logs
        for share, after, step in zip(shares[1:-1], shares[2:], steps[1:-1], strict=True):
            here = self.move(here, share, step, rng)[0]
            works = works + abs(after - share) * here.logs
        return works


@dataclass(frozen=True, eq=False)
class _Task:
    bridge: Bridge
    shares: Array
    steps: Array
    y: Array
    walks: int
    key: tuple[int, ...]


def _walks(task: _Task) -> tuple[Array, Array]:
    """The new points of a group of chains, and the works `(2, walks, n)` up and down."""
    bridge, kernel, rng, works = task.bridge, task.bridge.kernel, stream(*task.key), []
    with serial_blas():
        point = kernel.target.at(kernel.chart, task.y)
        for turn in range(task.walks):
            point = kernel.advance(point, kernel.leaps(turn), rng).point
            up = bridge.walk(bridge.at(rng.standard_normal(point.y.shape)), task.shares, task.steps, rng)
            start = bridge.at((point.y - bridge.centre) @ bridge.inverse)
            works.append([up, bridge.walk(start, task.shares[::-1], task.steps[::-1], rng)])
    return point.y, np.swapaxes(works, 0, 1)


def bennett(up: Array, down: Array) -> tuple[float, float]:
    """log Z and its 99% bound, from the works `(walks, chains)` of independent chains."""
    from scipy.special import expit

    finite = np.concatenate([up[np.isfinite(up)], down.ravel()])
    low, high = finite.min() - 30, finite.max() + 30
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if expit(up - middle).sum() > expit(middle - down).sum() else (low, middle)
    ups, downs, chains = expit(up - low), expit(low - down), up.shape[1]
    if ups.sum() < _MIN_OVERLAP:
        ends = [
            each.mean() + sign * bound(each.mean(axis=0).std() / np.sqrt(chains - 1), chains)
            for each, sign in ((up, -1), (down, 1))
        ]
        return low, float(np.nan_to_num(max(low - ends[0], ends[1] - low), nan=np.inf, posinf=np.inf))
    slope = (ups * (1 - ups) + downs * (1 - downs)).mean()
    return low, float(bound((ups - downs).mean(axis=0).std() / np.sqrt(chains - 1) / slope, chains))


def _fitting_turns(tuned: Tuned) -> int:
    return -(-max(_DRAWS * tuned.kernel.target.size, _MIN_DRAWS) // len(tuned.y))


def least_cost(tuned: Tuned) -> float:
    """About the gradients of a first, rough mass."""
    return 3 * _fitting_turns(tuned) * len(tuned.y) * tuned.kernel.mean_leaps


class Weighing:
    """The log mass of one peak, against the induced measure of mass 1. `refine` lowers its `error`."""

    def __init__(self, tuned: Tuned, key: tuple[int, ...], budget: Budget) -> None:
        self.group, self.key, self.budget, kernel = tuned.group, key, budget, tuned.kernel
        rng, point, seen = stream(*key), kernel.target.at(kernel.chart, tuned.y), list[tuple[Array, Array]]()
        for turn in range(_fitting_turns(tuned)):
            point = kernel.advance(point, kernel.leaps(turn), rng).point
            budget.spent += kernel.leaps(turn) * len(tuned.y)
            seen.append((point.y, point.force))
        y, forces = map(np.concatenate, zip(*seen, strict=True))
        metric = Metric.fitted(y, forces, dense=True, walls=not kernel.target.smooth)
        self.bridge = Bridge(kernel, y.mean(axis=0), metric, float(point.smooth.mean()))
        self.y, self.works = point.y, np.empty((2, 0, len(point.y)))
        self._plan(point, rng)
        log_q = -y.shape[1] / 2 * np.log(2 * np.pi) - np.linalg.slogdet(metric.root)[1]
        self._constant = self.bridge.offset - log_q - kernel.target.log_constant
        self.value, self.error = np.nan, np.inf

    def _plan(self, point: Point, rng: np.random.Generator) -> None:
        """Walk down once in stages of equal work, tuning the step. A path of length ℓ then gets ℓ² stages."""
        bridge = self.bridge
        here = bridge.at((point.y[:64] - bridge.centre) @ bridge.inverse)
        shares, steps, lengths, step = [1.0], list[float](), [0.0], min(self.bridge.kernel.step, 0.7)
        while True:
            for _ in range(1 if steps else 4):
                self.budget.spent += bridge.leaps(step) * len(here.z)
                here, chance = bridge.move(here, shares[-1], step, rng)
                step = float(
                    np.clip(step * np.exp(chance - (0.7 if bridge.kernel.target.smooth else 0.3)), 0.02, 1.3)
                )
            steps.append(step)
            spread = float(here.logs.std()) + 1e-9
            # The spread grows without bound near λ = 0, where q has draws far off the peak.
            change = min(_PILOT_WORK / spread, shares[-1] * (1 if shares[-1] * spread < _PILOT_WORK else 0.5))
            change = shares[-1] if len(steps) > _MAX_STAGES / 20 else change
            shares.append(shares[-1] - change)
            lengths.append(lengths[-1] + change * spread)
            if shares[-1] <= 0:
                break
        places = np.linspace(lengths[-1], 0, 1 + int(np.clip(np.ceil(lengths[-1] ** 2), 1, _MAX_STAGES)))
        self.shares, self.steps = (
            np.interp(places, lengths, shares),
            np.interp(places, lengths, [*steps, step]),
        )
        self.cost = self.bridge.kernel.mean_leaps + 2 + 2 * sum(map(bridge.leaps, self.steps[1:-1]))
        """Gradients for a walk each way."""

    def refine(self, tol: float, each: Map, *, patient: bool = True) -> None:
        """Add walks until the bound is within `tol` or the budget ends, but at least enough for a bound.

        If not `patient`, stop once the budget is plainly too small.
        """
        chains, target = len(self.y), self.bridge.kernel.target
        at_once = max(1, int(TASK / (self.group * self.cost * target.cost)))
        while not self.error <= tol:
            done = self.works.shape[1]
            room = int((self.budget.limit - self.budget.spent) / (chains * self.cost))
            walks = int(
                np.clip(done * (min(self.error / tol, 9) ** 2 * 1.15 - 1), 1 + done // 4, 3 * done + 1)
            )
            hopeless = done > 16 and done * min(self.error / tol, 1e6) ** 2 > 2 * (done + room)
            if done and (room < 1 or (hopeless and not patient)):
                return
            walks = min(walks, room) if done else -(-128 // chains)
            for start in range(0, walks, at_once):
                some, groups = min(at_once, walks - start), np.split(self.y, chains // self.group)
                tasks = [
                    _Task(self.bridge, self.shares, self.steps, y, some, (*self.key, index, done + start))
                    for index, y in enumerate(groups)
                ]
                points, works = zip(*each(_walks, tasks), strict=True)
                self.y = np.concatenate(points)
                self.works = np.concatenate([self.works, np.concatenate(works, axis=2)], axis=1)
                self.budget.spent += int(some * chains * self.cost)
                self.budget.report()
            value, self.error = bennett(*self.works)
            self.value = float(value + self._constant)
