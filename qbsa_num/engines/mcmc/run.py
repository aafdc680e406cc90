"""The chains on one peak between rounds: their sums, their mean with its bound, and their diagnostics."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from ..diagnostics import Cause, Doubt
from ..hmc.groups import stream
from ..hmc.hamiltonian import Kernel
from ..hmc.warm_up import Budget, Tuned, retuned
from ..sampling.function_mean import FunctionMean
from ..sampling.statistics import ROUNDING, UNSEEN_POINTS, doubts_about
from . import convergence
from .bounds import bound_of_entries, widening
from .control import Control, may_miss_a_pole
from .draws import TASK, Map, Record, Task, Totals, advance, batch_of

# A lower limit catches slower mixing, and keeps sound runs going. This one asks for about 20 effective draws
# of every chain; the bound comes from the chains' scatter, and so needs no more.
MAX_R_HAT = 1.05
# The same for the worst of all d² entries and of their sums, which chance lifts well above a single one's.
MAX_ENTRY_R_HAT = 1.15
MIN_EFFECTIVE = 200
# The share of diverging trajectories that may hide a part of the posterior, if a shorter step leaves it.
MAX_DIVERGENCES = 0.01
# The numbers in the record, which gives diagnostics, spreads and summaries: their accuracy against memory.
_RECORD_ENTRIES, _RECORD_STATES = 1 << 23, (2048, 32768)
# The groups of a long run: the workers that it can use, against the cost of warming them up.
_LONG_GROUPS = 8


class Mixing(NamedTuple):
    """The worst diagnostics of the log density, the purity and the entries of ρ that vary most."""

    r_hat: float
    effective: float
    """The least bulk or tail effective size, of the recorded draws."""
    divergences: float
    """Their share of the trajectories."""
    entry_r_hat: float

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        found = []
        if not (self.r_hat <= MAX_R_HAT and self.entry_r_hat <= MAX_ENTRY_R_HAT):
            worst = max(self.r_hat, self.entry_r_hat)
            found.append(Doubt(Cause.MIXING, f"the chains disagree (R-hat {worst:.4g})", worst))
        elif not self.effective >= MIN_EFFECTIVE:
            message = f"the chains have only {self.effective:.0f} effective draws"
            found.append(Doubt(Cause.FEW_POINTS, message, self.effective))
        if self.divergences > MAX_DIVERGENCES:
            message = f"{self.divergences:.1%} of the trajectories diverge"
            found.append(Doubt(Cause.MISSED_MASS, message, self.divergences))
        return tuple(found)


@dataclass(frozen=True, eq=False)
class Goal:
    """What a run is for."""

    tol: float
    statistic: FunctionMean | None = None
    """For the mean of a function; `None` for that of ρ."""
    free: Array | None = None
    """As `free_entries` gives it."""
    reduce: bool = False
    states: int = 0
    """The least number of draws to record."""
    patient: bool = False
    """Whether to use the whole budget, even when it is plainly too small."""


class Mean(NamedTuple):
    value: Array
    error: Array
    allowance: Array
    """The part of the `error` that is for sets that no draw fell in."""
    doubts: tuple[Doubt, ...]


@dataclass(frozen=True, eq=False)
class Finished:
    """A mean on one peak, and the chains that gave it."""

    value: Array
    error: Array
    doubts: tuple[Doubt, ...]
    mixing: Mixing
    std: Array
    centre: Array
    """The mean of the draws. It keeps the entries that a symmetry cancels between peaks."""
    tuned: Tuned
    """With the chains where they ended."""
    states: Array
    """The record, `packed`: `(chains, n, d²)`."""
    effective: float
    needed: float
    """The gradients that the tolerance would take, if the run ended early because they are too many."""


class Run:
    """The state of the chains between rounds."""

    def __init__(self, tuned: Tuned, goal: Goal, key: tuple[int, ...], budget: Budget, each: Map) -> None:
        self.goal, self.key, self.budget, self.each = goal, key, budget, each
        self.turn, self.tunings = 0, 0
        self._start(tuned)

    def _start(self, tuned: Tuned) -> None:
        self.tuned, self.y, goal, target = tuned, tuned.y, self.goal, tuned.kernel.target
        self._forget()
        self.statistic, self.control, self.dropped = goal.statistic, None, 0
        self.hidden = not target.convex
        """Whether a part of the posterior may escape both the draws and their scatter."""
        pilot = target.at(tuned.kernel.chart, tuned.pilot)
        self.origin = pilot.states.mean(axis=0)
        if self.statistic is not None:
            self.statistic = self.statistic.tuned(*batch_of(pilot.states))[0]
        elif goal.reduce and target.smooth and np.isfinite(self.origin).all():
            self.control = Control.fitted(target, pilot)
            self.hidden = self.hidden or may_miss_a_pole(target, pilot.states)

    def _forget(self) -> None:
        self.rounds, self.records, self.stride = list[Totals](), list[Record](), 1
        self.turn += -self.turn % (1 << 20)  # So that the first draw is recorded under any stride.

    @property
    def kernel(self) -> Kernel:
        return self.tuned.kernel

    @property
    def turns(self) -> int:
        return sum(totals.turns for totals in self.rounds)

    @property
    def room(self) -> float:
        """About the turns that the rest of the budget buys."""
        return (self.budget.limit - self.budget.spent) / len(self.y) / self.kernel.mean_leaps

    @property
    def divergences(self) -> float:
        """Their share of the trajectories."""
        return float(sum(totals.divergences.mean() for totals in self.rounds) / self.turns)

    def work(self, turns: float) -> float:
        """About the microseconds of so many turns."""
        return turns * len(self.y) * self.kernel.mean_leaps * self.kernel.target.cost

    def affordable(self, turns: int) -> int:
        """As many of these turns as the budget allows."""
        left = min(self.budget.limit - self.budget.spent, 1e15) / len(self.y)
        costs = np.cumsum([self.kernel.leaps(self.turn + i) for i in range(min(turns, int(left)))])
        return int(np.searchsorted(costs + np.arange(len(costs)) // self._task_turns + 1, left, "right"))

    @property
    def _task_turns(self) -> int:
        return max(4, int(TASK / (self.tuned.group * self.kernel.target.cost * (self.kernel.mean_leaps + 1))))

    def advance(self, turns: int) -> None:
        """One round."""
        most = np.clip(_RECORD_ENTRIES // self.origin.size, *_RECORD_STATES)
        most = max(int(most), 2 * self.goal.states, 64 * len(self.y))
        while (self.turns + turns) // self.stride * len(self.y) > most:
            self.stride *= 2
        self.records = [record for record in self.records if record.turn % self.stride == 0]
        end, total = self.turn + turns, None
        while self.turn < end:
            span = range(self.turn, min(end, self.turn + self._task_turns))
            shared = self.stride, self.origin, self.control.shift if self.control else None, self.statistic
            groups = enumerate(np.split(self.y, len(self.y) // self.tuned.group))
            tasks = [Task(self.kernel, y, span, (*self.key, index), *shared) for index, y in groups]
            points, totals, records = zip(*self.each(advance, tasks), strict=True)
            self.y, self.turn = np.concatenate(points), span.stop
            total = Totals.beside(totals) if total is None else total + Totals.beside(totals)
            for parts in zip(*records, strict=True):
                turn, states, logs = zip(*parts, strict=True)
                self.records.append(Record(turn[0], np.concatenate(states), np.concatenate(logs)))
            self.budget.spent += len(self.y) * (1 + sum(map(self.kernel.leaps, span)))
            self.budget.report()
        assert total is not None
        self.rounds.append(total)

    def drop_transient(self, mixing: Mixing) -> bool:
        """Discard the rounds within two autocorrelation times of the warm-up's end, but at most half."""
        before, slowest = self.turns, self.turns * len(self.y) / max(mixing.effective, 1)
        # A thinned record cannot show a time below its stride.
        transient = 2 * (slowest - self.stride) - self.tuned.settled - self.dropped
        while transient > before - self.turns and self.turns - self.rounds[0].turns >= before / 2:
            self.rounds.pop(0)
        first = self.turn - self.turns
        self.records = [record for record in self.records if record.turn >= first]
        self.dropped += before - self.turns
        return self.turns < before

    def retune(self, *, long: bool, cautious: bool) -> None:
        """Tune again from where the chains are, and start the sums afresh."""
        self.tunings += 1
        chains = max(len(self.y), (_LONG_GROUPS if long else 2) * self.tuned.group)
        rng = stream(*self.key, 1 << 20, self.tunings)
        tuned = retuned(replace(self.tuned, y=self.y), rng, self.budget, cautious=cautious)
        self._start(replace(tuned, y=tuned.y[np.arange(chains) % len(tuned.y)]))
        if chains > len(tuned.y):
            # The copies part here, and not in the tuning, which workers cannot share.
            self.advance(max(1, self.affordable(tuned.settled)))
            self._forget()

    def _variances(self, total: Totals) -> tuple[Array, Array]:
        """Of each entry: over all draws, and of the chains' means."""
        means = total.offsets / total.turns
        whole = total.squares.mean(axis=0) / total.turns - np.abs(means.mean(axis=0)) ** 2
        return np.maximum(whole, 0), means.var(axis=0, ddof=1)

    def mixing(self) -> Mixing:
        total = reduce(add, self.rounds)
        whole, between = self._variances(total)
        if len(self.records) < 8:
            return Mixing(np.inf, 0.0, self.divergences, np.inf)
        widest = np.argsort(np.triu(whole).ravel())[-3:]
        scalars = np.array(
            [[r.logs, np.vecdot(r.states, r.states), *r.states.T[widest]] for r in self.records]
        )
        # The purity of pure states is rounding, and a chain outside the support has no log density.
        watched = [
            each for each in np.nan_to_num(scalars.transpose(1, 2, 0)) if each.max() > each.min() + 1e-13
        ]
        found = np.array(
            [convergence.diagnostics(each) for each in watched] or [convergence.Diagnostics(np.inf, 0, 0)]
        )
        within = np.maximum(whole - between * (1 - 1 / len(self.y)), 0) + 1e-28
        parted = convergence.parted_r_hat([record.states for record in self.records])
        entries = max(float(np.sqrt(1 + (between / within).max())), parted)
        return Mixing(float(found[:, 0].max()), float(found[:, 1:].min()), self.divergences, entries)

    def effective(self, total: Totals) -> float:
        """The draws that the run is worth for the slowest entry. Rejections repeat draws in any case."""
        whole, between = self._variances(total)
        return max(1, len(self.y) * min(total.turns / 2, float(((whole + 1e-28) / (between + 1e-300)).min())))

    @np.errstate(over="ignore", invalid="ignore")
    def mean(self) -> Mean:
        """A control that was fitted to stuck chains may overflow. The plain mean is then taken."""
        total = reduce(add, self.rounds)
        effective = self.effective(total)
        unseen = min(1, UNSEEN_POINTS / effective)
        if self.statistic is not None and (sums := total.function) is not None:
            value, error = self.statistic.mean(sums.table)
            allowance = unseen * self.statistic.reach(sums.extremes, unseen)
            error = np.hypot(error * widening(len(self.y), value.size), allowance)
            return Mean(value, error, allowance, doubts_about(value, sums.terms, effective))
        options = [self.origin + total.offsets / total.turns]
        if self.control is not None:
            options.append(options[0] + self.control(total.controls / total.turns))
        if (free := self.goal.free) is not None:
            options = [free[0] * each.real + 1j * free[1] * each.imag for each in options]
        variances = self._variances(total)[0]
        errors = [bound_of_entries(each, variances) for each in options]
        # Taking whichever looks better would favour a lucky dip.
        best = -1 if errors[-1].max() < 1.5 * errors[0].max() else 0
        # The posterior may have a step, a pole or a light lobe that no chain met. An entry's range is about 8
        # of its spreads.
        allowance = unseen * 8 * np.sqrt(variances) * self.hidden
        value = options[best].mean(axis=0)
        return Mean((value + value.conj().T) / 2, np.hypot(errors[best], allowance) + ROUNDING, allowance, ())

    def finished(self, mean: Mean, mixing: Mixing, needed: float = 0) -> Finished:
        """`needed` is the turns that the tolerance would take, if the run gave up on them."""
        total, states = reduce(add, self.rounds), np.stack([record.states for record in self.records], axis=1)
        std, tuned = np.sqrt(self._variances(total)[0]), replace(self.tuned, y=self.y)
        centre = self.origin + total.offsets.mean(axis=0) / total.turns
        doubts, needed = mixing.doubts + mean.doubts, needed * len(self.y) * self.kernel.mean_leaps
        return Finished(
            mean.value, mean.error, doubts, mixing, std, centre, tuned, states, self.effective(total), needed
        )
