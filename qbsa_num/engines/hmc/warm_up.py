"""From draws of the prior's measure to tuned chains in the posterior.

1. Annealing. β rises to 1 by a constant factor, with a few trajectories at each value. The chains so start
   from all over the states, and no search for a maximum is needed. The diagonal metric follows the squared
   forces.
2. Windows. Each refits the chart, the metric and the trajectories' length to the draws of the one before.
   They go on until the length has stopped growing and the log density has stopped drifting.

The step aims at a mean chance of acceptance. The length follows the posterior's width along the directions in
which it is widest under the metric, where a Gaussian takes a quarter period, πσ/2, to forget its past.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from . import chart
from .cell import Cell
from .hamiltonian import Kernel, Metric, Stretched
from .target import Target

# Higher takes more steps to a trajectory, and diverges less.
ACCEPTANCE = 0.8
# Shorter trajectories cross fewer walls of a rough target, and go less far.
_ROUGH_ACCEPTANCE = 0.45
# Trajectories at each temperature and in each window, and the most windows: a better tuning against its cost.
_STAGE, _WINDOW, _MAX_WINDOWS = 4, 8, 10
# The most coordinates with a dense metric, at first and in a long run, and its draws for each coordinate. It
# saves steps, and costs these draws and size² operations in every step.
_MAX_DENSE, _MAX_DENSE_LATER, _DENSE_DRAWS = 80, 300, 6
# Above that size, the entries of ρ along which the metric is dense. The settings can leave a few far wider
# than any coordinate, such as the phase of a GHZ state.
_WIDEST = 8
# The length in units of the width. The control variate leaves mostly squares, for which a little less than
# π/2 is best. Chains that have not yet spread seem narrower than the least width that a posterior can have.
_LENGTH, _LEAST_WIDTH = 1.3, 0.8


class OutOfBudget(Exception):
    """The warm-up has used its share of the evaluations, and left this `tuner` unfinished."""

    def __init__(self, tuner: "Tuner") -> None:
        self.tuner = tuner


@dataclass
class Budget:
    """The gradients spent, and the most that the present step may bring them to."""

    spent: int
    limit: float
    report: Callable[..., None] = lambda error=None: None
    """Tells the user of the progress, and of the largest error if that is given."""


@dataclass(frozen=True, eq=False)
class Tuned:
    """Chains that are independent from here on, since their kernel is fixed."""

    kernel: Kernel
    y: Array
    group: int
    """The chains in one array."""
    pilot: Array
    """The last draws of the warm-up, `(n, size)`."""
    acceptance: float

    settled = 2 * _WINDOW
    """The least turns of each chain since it was a copy of another."""

    def within(self, cell: Cell | None) -> "Tuned":
        """The same chains in another cell, whose walls are as far from them."""
        return replace(self, kernel=replace(self.kernel, target=replace(self.kernel.target, cell=cell)))

    @property
    def retuning_turns(self) -> int:
        return 2 * _WINDOW + _metric_turns(self.kernel.target.size, len(self.y), _MAX_DENSE_LATER)


def _metric_turns(size: int, chains: int, most: int) -> int:
    return max(_WINDOW, 2 + -(-_DENSE_DRAWS * size // chains) * (size <= most))


class Window(NamedTuple):
    """Draws, with the shape `(turns, chains, ...)`."""

    y: Array
    forces: Array
    logs: Array
    factors: Array


def _flat(draws: Array) -> Array:
    return draws.reshape(-1, *draws.shape[2:])


def widths(z: Array, forces: Array) -> tuple[float, float]:
    """The typical and the largest standard deviation, from centred draws and forces `(turns, chains, size)`.

    The widest direction is found in one half of the chains and measured in the other, since in many
    dimensions the top of a sample's own spectrum is noise. In equilibrium the mean of −z·force is 1 along any
    direction. Chains that are still falling have more, by the factor by which their variance is too large.
    """
    typical, half = float((z * z).mean() / max(1, -(z * forces).mean())), z.shape[1] // 2
    widest, halves = typical, (slice(half), slice(half, None))
    for one, other in (halves, halves[::-1]):
        fit = _flat(z[:, one])
        direction = fit[np.vecdot(fit, fit).argmax()]
        for _ in range(4):
            direction = (fit @ direction) @ fit
            direction /= np.linalg.norm(direction) + 1e-300
        along, pulls = z[:, other] @ direction, forces[:, other] @ direction
        widest = max(widest, float((along**2).mean() / max(1, -(along * pulls).mean())))
    return float(np.sqrt(typical)), float(np.sqrt(widest))


class Tuner:
    """Chains and their kernel, while both still change."""

    def __init__(
        self, target: Target, factors: Array, u: Array | None, rng: np.random.Generator, budget: Budget
    ) -> None:
        """Start at the states with the `factors`. Under `student`, `u` is drawn if it is not given."""
        self.rng, self.budget, self.turn = rng, budget, 0
        if u is None:
            u = np.log(target.dim) + rng.normal(0, 1 / target.dim, len(factors))
        place = chart.fitted(factors, target.k, u, np.zeros(factors.shape[1]) if target.student else None)
        self.point = target.at(place, place.inverse(factors, u))
        self.kernel = Kernel(target, place, Metric(np.ones(target.size)), target.size**-0.25, 1.0)
        self.reach = 1.0
        """The share of the ideal length that the walls of a rough target allow."""
        self._ideal, self.acceptance, self.pilot = 1.5, ACCEPTANCE, self.point.y
        self._follow_forces(1.0)

    def _follow_forces(self, weight: float) -> None:
        """Move a diagonal metric towards that of `Metric.fitted`, which holds out of equilibrium too."""
        target, point = self.kernel.target, self.point
        forces, moves = np.nan_to_num(point.force, nan=0, posinf=0, neginf=0).std(axis=0), point.y.std(axis=0)
        # Chains that are copies of one another tell nothing. They get about the curvature of the measure.
        least = np.where(
            np.arange(target.size) < target.size - target.student, target.dim * target.k / 8, 0.1
        )
        found = np.maximum(forces / (moves + 1e-100), least) ** -0.5
        if weight == 1 or (moves > 1e-3 * self.kernel.metric.root).mean() > 0.5:
            self.kernel = replace(
                self.kernel, metric=Metric(found**weight * self.kernel.metric.root ** (1 - weight))
            )

    def window(self, turns: int, *, follow: bool = False, rate: float = 1.5) -> Window:
        """Run some trajectories and tune the step, and with `follow` the metric too."""
        rows, n = [], len(self.point.y)
        for turn in range(turns):
            self.turn += 1
            kernel = self.kernel = replace(self.kernel, length=self.reach * self._ideal)
            leaps = kernel.leaps(self.turn)
            if self.budget.spent + leaps * n > self.budget.limit:
                raise OutOfBudget(self)
            self.budget.spent += leaps * n
            self.budget.report()
            moved = kernel.advance(self.point, leaps, self.rng)
            self.point, smooth, gain = moved.point, moved.smooth.mean(), rate / np.sqrt(1 + turn)
            change = gain * (smooth - self.acceptance - 2 * min(moved.diverging.mean(), 0.1))
            change *= 1 if change > 0 else min(0.2 / (1 - self.acceptance), 2)
            self.kernel = replace(kernel, step=min(1.2, kernel.step * np.exp(change)))
            if not kernel.target.smooth:
                passed = (moved.whole.mean() + 1e-3) / (smooth + 1e-3)
                self.reach = min(1.0, self.reach * np.exp(2 * gain * (passed - _ROUGH_ACCEPTANCE)))
            if follow:
                self._follow_forces(n / (n + 12))
            rows.append(
                (self.point.y, self.point.force, self.point.smooth + self.point.rough, self.point.factors)
            )
        return Window(*map(np.array, zip(*rows, strict=True)))

    def _refit(self, seen: Window, target: Target) -> None:
        """Take the chart that suits the draws `seen`, and go on with `target`."""
        step = max(1, len(seen.y) * seen.y.shape[1] // 256)
        slopes = self.kernel.chart.better_slopes(_flat(seen.y), _flat(seen.forces))
        place = chart.fitted(_flat(seen.factors)[::step], target.k, _flat(seen.y)[::step, -1], slopes)
        self.point = target.at(place, place.inverse(self.point.factors, self.point.y[:, -1]))
        self.kernel = replace(self.kernel, target=target, chart=place)

    def _fit_length(self, seen: Window, *, together: bool) -> None:
        """Chains that may sit on different peaks are not `together`: each has its own mean."""
        y, forces = (each - each.mean(axis=int(together), keepdims=True) for each in (seen.y, seen.forces))
        metric = self.kernel.metric
        typical, widest = widths(metric.whitened(_flat(y)).reshape(y.shape), metric.kicks(forces))
        self._ideal = _LENGTH * max(np.sqrt(typical * widest), _LEAST_WIDTH)

    def keep(self, chains: Array) -> None:
        """Go on with these chains, which may repeat."""
        self.point = self.point.take(chains)

    def _replace(self, lost: Array) -> None:
        """Put copies of the other chains in the place of the `lost` ones."""
        if lost.any() and not lost.all():
            self.keep(np.where(lost, self.rng.choice(np.flatnonzero(~lost), len(lost)), np.arange(len(lost))))

    def _replace_stragglers(self) -> None:
        """On one peak the log density has a standard deviation of about √(size/2)."""
        logs = self.point.smooth + self.point.rough
        self._replace(~(logs > logs.max() - 5 - 6 * np.sqrt(self.kernel.target.size / 2)))

    def anneal(self, ratio: float) -> Window:
        """Raise β to 1 by factors of at most `ratio`."""
        stages = int(np.ceil(-np.log(self.kernel.target.beta) / np.log(ratio)))
        seen, together = self.window(_STAGE, follow=True), self.kernel.target.unimodal
        for beta in np.geomspace(self.kernel.target.beta, 1, stages + 1)[1:]:
            self._fit_length(Window(*(each[-2:] for each in seen)) if together else seen, together=together)
            self._ideal = min(self._ideal, 2 * self.kernel.length / self.reach)
            self._replace(self.point.rough == -np.inf)
            if together:
                self._replace_stragglers()
            self._refit(Window(*(each[-2:] for each in seen)), replace(self.kernel.target, beta=float(beta)))
            self._follow_forces(0.5)
            seen = self.window(_STAGE, follow=True)
        self._replace(self.point.rough == -np.inf)
        return seen

    def settle(self, seen: Window, chains: int) -> None:
        """Tune for the draws at β = 1, and end with so many `chains`."""
        target, before = self.kernel.target, 0.0
        for _ in range(_MAX_WINDOWS):
            self._refit(seen, target)
            self._follow_forces(0.5)
            seen = self.window(_WINDOW, follow=True)
            self._fit_length(seen, together=True)
            if target.unimodal:
                self._replace_stragglers()
            logs = np.median(seen.logs, axis=1)
            drift = abs(logs[_WINDOW // 2 :].mean() - logs[: _WINDOW // 2].mean())
            # The log density does not show a drift of u, which the chart takes out. Its mean force does.
            pulled = target.student and abs((force := seen.forces[..., -1]).mean()) > 0.3 * force.std()
            if self._ideal < 1.3 * before and drift < 0.5 * np.sqrt(target.size / 2) + 0.3 and not pulled:
                break
            before = self._ideal
        self.polish(chains, _MAX_DENSE)

    def polish(self, chains: int, most_dense: int) -> None:
        """Copy the chains up to their number, and fit the final metric, length and step."""
        target = self.kernel.target
        self.keep(np.arange(chains) % len(self.point.y))
        for _ in range(1 if target.smooth else 2):
            seen = Window(*(each[2:] for each in self.window(_metric_turns(target.size, chains, most_dense))))
            y, forces, old = _flat(seen.y), _flat(seen.forces), self.kernel.metric
            metric = Metric.fitted(y, forces, dense=target.size <= most_dense, walls=not target.smooth)
            if target.size > most_dense:
                gradients = self.kernel.chart.widest_entries(y.mean(axis=0), _flat(seen.factors), _WIDEST)
                metric = Stretched.along(metric, gradients, y, forces, walls=not target.smooth)
            before, after = (np.linalg.norm(each.kicks(forces)) for each in (old, metric))
            self.kernel = replace(self.kernel, metric=metric, step=min(self.kernel.step * before / after, 1))
            self._fit_length(seen, together=True)
        self.pilot = _flat(self.window(_WINDOW).y)

    def survey(self, seen: Window) -> Window:
        """Draws at β = 1 of chains that may sit on different peaks."""
        self._refit(seen, self.kernel.target)
        self._fit_length(self.window(_WINDOW, follow=True), together=False)
        return self.window(_WINDOW + _STAGE)

    def abandon(self, chains: int) -> None:
        """End at once, with chains that follow the right target however badly."""
        self.keep(np.arange(chains) % len(self.point.y))
        self.kernel = replace(self.kernel, target=replace(self.kernel.target, beta=1.0))
        self.pilot, self._ideal = self.point.y, min(self._ideal, 4 * self.kernel.step)

    def tuned(self, group: int) -> Tuned:
        kernel = replace(self.kernel, length=self.reach * self._ideal)
        return Tuned(kernel, self.point.y, group, self.pilot, self.acceptance)


def retuned(tuned: Tuned, rng: np.random.Generator, budget: Budget, *, cautious: bool) -> Tuned:
    """A better tuning, for a long run; if `cautious`, with a shorter step against divergences."""
    kernel = tuned.kernel
    point = kernel.target.at(kernel.chart, tuned.y)
    tuner = Tuner(kernel.target, point.factors, point.y[:, -1], rng, budget)
    tuner.kernel, tuner.point, tuner._ideal = kernel, point, max(kernel.length, _LENGTH * _LEAST_WIDTH)
    tuner.reach = kernel.length / tuner._ideal
    tuner.acceptance = 1 - (1 - tuned.acceptance) / (2.5 if cautious else 1)
    tuner.polish(len(tuned.y), _MAX_DENSE_LATER)
    return tuner.tuned(tuned.group)


def starting_beta(target: Target, factors: Array) -> float:
    """A β at which the target is about as wide as its measure, of which `factors` are draws."""
    states = factors.conj().mT @ factors
    states /= np.einsum("nii->n", states).real[:, None, None]
    logs = target.likelihood.smooth_part(states)[0] + target.likelihood.rough_part(states)
    logs += target.density.log_factor(states)
    spread = logs[np.isfinite(logs)].std() if np.isfinite(logs).any() else 0.0
    size = target.dim * target.k
    return float(min(1, 2 * size / (target.counts + 1e-9), np.sqrt(size) / (spread + 1e-9)))
