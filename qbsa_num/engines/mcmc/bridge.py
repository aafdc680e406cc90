"""The path π_λ ∝ q^(1 − λ) π^λ from a Gaussian q, fitted to the chains' draws, to their peak π.

A walk along λ, with a transition that keeps each π_λ, does the work w = Σ Δλ log(π/q). With Z = ∫π, the mean
of eʷ is Z over walks up from draws of q, and that of e⁻ʷ is 1/Z over walks down from draws of π.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from ..hmc.hamiltonian import Kernel, Metric
from ..hmc.warm_up import Budget

_MAX_STAGES = 2000


class Stages(NamedTuple):
    """Values of λ, the step at each, and the length of the path from λ = 1 in deviations of the work."""

    shares: Array
    steps: Array
    lengths: Array

    @property
    def ample(self) -> int:
        """The ℓ² stages that give the work on a path of length ℓ a variance of about 1."""
        return int(np.clip(np.ceil(self.lengths.max() ** 2), 1, _MAX_STAGES))

    def even(self, count: int) -> "Stages":
        """So many stages of equal length, for a walk up."""
        places = np.linspace(self.lengths[-1], 0, 1 + count)
        return Stages(*(np.interp(places, self.lengths, each) for each in self))

    def reversed(self) -> "Stages":
        return Stages(*(each[::-1] for each in self))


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

    @classmethod
    def fitted(cls, kernel: Kernel, y: Array, forces: Array, offset: float, *, dense: bool) -> "Bridge":
        metric = Metric.fitted(y, forces, dense=dense, walls=not kernel.target.smooth)
        return cls(kernel, y.mean(axis=0), metric, offset)

    @cached_property
    def _inverse(self) -> Metric:
        """Its moves take y − `centre` to z."""
        root = self.metric.root
        return Metric(1 / root if root.ndim == 1 else np.linalg.inv(root))

    @cached_property
    def constant(self) -> float:
        """What turns log Z into the log mass, against the induced measure of mass 1."""
        root = self.metric.root
        volume = np.log(root).sum() if root.ndim == 1 else np.linalg.slogdet(root)[1]
        return float(
            self.offset + len(root) / 2 * np.log(2 * np.pi) + volume - self.kernel.target.log_constant
        )

    def _from(self, y: Array) -> Walkers:
        return self.at(self._inverse.moves(y - self.centre))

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

    def _walk(self, here: Walkers, stages: Stages, rng: np.random.Generator) -> Array:
        shares, works = stages.shares, abs(stages.shares[1] - stages.shares[0]) * here.logs
        for share, after, step in zip(shares[1:-1], shares[2:], stages.steps[1:-1], strict=True):
            here = self.move(here, share, step, rng)[0]
            works = works + abs(after - share) * here.logs
        return works

    def works(self, y: Array, stages: Stages, rng: np.random.Generator) -> tuple[Array, Array]:
        """Of walks up, and of as many down from the draws `y`. Both have the sign of a walk up."""
        up = self._walk(self.at(rng.standard_normal(y.shape)), stages, rng)
        return up, self._walk(self._from(y), stages.reversed(), rng)

    def cost(self, stages: Stages) -> int:
        """The gradients of a walk each way."""
        return 2 + 2 * sum(map(self.leaps, stages.steps[1:-1]))

    def pilot(self, y: Array, work: float, rng: np.random.Generator, budget: Budget) -> Stages:
        """Walk down from the draws `y`, and tune the step. The work of a stage has the deviation `work`."""
        here, aim = self._from(y), 0.7 if self.kernel.target.smooth else 0.3
        shares, steps, lengths, step = [1.0], list[float](), [0.0], min(self.kernel.step, 0.7)
        while shares[-1] > 0:
            for _ in range(1 if steps else 4):
                budget.spent += self.leaps(step) * len(y)
                here, chance = self.move(here, shares[-1], step, rng)
                step = float(np.clip(step * np.exp(chance - aim), 0.02, 1.3))
            steps.append(step)
            spread = float(here.logs.std()) + 1e-9
            # The spread grows without bound near λ = 0, where q has draws far off the peak.
            change = min(work / spread, shares[-1] * (1 if shares[-1] * spread < work else 0.5))
            change = shares[-1] if len(steps) > _MAX_STAGES / 20 else change
            shares.append(shares[-1] - change)
            lengths.append(lengths[-1] + change * spread)
        return Stages(np.array(shares), np.array([*steps, step]), np.array(lengths))
