"""The mass of a peak, by annealed importance sampling in both directions between it and a Gaussian.

By Crooks' relation, the works w of walks up and down a `Bridge` both inform on the peak's integral Z, and
Bennett's acceptance ratio combines them:

    Σ_up σ(w − log Z) = Σ_down σ(log Z − w),      σ(x) = 1/(1 + e⁻ˣ).

Every term lies between 0 and 1, so no rare weight can hide, as it can in one direction alone. The bound comes
from the scatter of independent chains. Where the two sets of works hardly overlap, it spans their means
instead, between which log Z lies by Jensen's inequality.
"""

from dataclasses import dataclass

import numpy as np

from ...coordinates import Array
from ..hmc.groups import stream
from ..hmc.warm_up import Budget, Tuned
from ..sampling.statistics import bound
from ..sampling.threads import serial_blas
from .bridge import Bridge, Stages
from .draws import TASK, Map

MAX_SIZE = 1100
"""The most coordinates: q has a dense covariance, without which the walks are far too long."""
# Draws for each coordinate that q is fitted to, and the least in all: their cost against longer walks.
_DRAWS, _MIN_DRAWS = 4, 2048
# The standard deviation of the work in one stage of the pilot: its cost against the evenness of the stages.
_PILOT_WORK = 0.7
# With fewer walks' worth of overlap, the scatter of Bennett's terms says little.
_MIN_OVERLAP, _MIN_WALKS = 20, 128


@dataclass(frozen=True, eq=False)
class _Task:
    bridge: Bridge
    stages: Stages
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
            works.append(bridge.works(point.y, task.stages, rng))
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
        self.bridge = Bridge.fitted(kernel, y, forces, float(point.smooth.mean()), dense=True)
        self.y, self.works = point.y, np.empty((2, 0, len(point.y)))
        pilot = self.bridge.pilot(point.y[:64], _PILOT_WORK, rng, budget)
        self.stages = pilot.even(pilot.ample)
        self.cost = kernel.mean_leaps + self.bridge.cost(self.stages)
        """Gradients for a walk each way."""
        self.value, self.error = np.nan, np.inf

    @property
    def first_cost(self) -> float:
        """The gradients that `refine` spends whatever the budget is."""
        return max(_MIN_WALKS, len(self.y)) * self.cost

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
            walks = min(walks, room) if done else -(-_MIN_WALKS // chains)
            for start in range(0, walks, at_once):
                some, groups = min(at_once, walks - start), np.split(self.y, chains // self.group)
                tasks = [
                    _Task(self.bridge, self.stages, y, some, (*self.key, index, done + start))
                    for index, y in enumerate(groups)
                ]
                points, works = zip(*each(_walks, tasks), strict=True)
                self.y = np.concatenate(points)
                self.works = np.concatenate([self.works, np.concatenate(works, axis=2)], axis=1)
                self.budget.spent += int(some * chains * self.cost)
                self.budget.report()
            value, self.error = bennett(*self.works)
            self.value = float(value + self.bridge.constant)
