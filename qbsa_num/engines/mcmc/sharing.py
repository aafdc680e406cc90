"""Runs on the separate peaks of a posterior, and their masses, within one tolerance and one budget."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...coordinates import Array
from ..base import Settings
from ..diagnostics import Cause, Doubt
from ..hmc.peaks import Search
from ..hmc.warm_up import Budget, Tuned
from . import evidence, sifting
from .draws import Map
from .run import Finished, Goal, Run
from .stopping import finish

# The bound of a log mass that only sorts the peaks, and the share, in tolerances, that is too light for a
# run.
_ROUGH_MASS, _LIGHT = 1.0, 0.25


class Shared(NamedTuple):
    peaks: tuple[Finished, ...]
    shares: Array
    share_errors: Array
    """The bounds of the logarithms of the peaks' masses."""
    doubts: tuple[Doubt, ...]


def total_mass(masses: Sequence[evidence.Weighing]) -> tuple[float, float]:
    total = float(np.logaddexp.reduce([mass.value for mass in masses]))
    return total, float(np.logaddexp.reduce([mass.value + mass.error for mass in masses]) - total)


def _shares(masses: Sequence[evidence.Weighing]) -> Array:
    return np.exp(np.array([mass.value for mass in masses]) - total_mass(masses)[0])


def sifted(peaks: list[Tuned], search: Search) -> tuple[list[Tuned], Array]:
    """The peaks that may matter, and the bounds `(2, n)` below and above on their log masses."""
    if len(peaks) == 1 or search.doubts:
        return peaks, np.full((2, len(peaks)), [[-np.inf], [np.inf]])
    bounds = np.array(sifting.brackets(peaks, search.negligible, search.settings.seed, search.budget))
    search.drop(bounds[1, light := bounds[1] < -search.negligible])
    peaks = [peaks[i] for i in np.flatnonzero(~light)]
    return peaks if len(peaks) > 1 else [peaks[0].within(None)], bounds[:, ~light]


class Peaks:
    """Shares the tolerance and the budget out among the peaks and their masses."""

    def __init__(self, tuned: list[Tuned], goal: Goal, settings: Settings, budget: Budget, each: Map) -> None:
        self.tuned, self.goal, self.settings, self.budget, self.each = tuned, goal, settings, budget, each
        self.masses = list[evidence.Weighing]()

    def _weigh(self) -> bool:
        """Start on the peaks' masses, if the budget and the size allow."""
        size, left = self.tuned[0].kernel.target.size, self.budget.limit - self.budget.spent
        if size > evidence.MAX_SIZE or left < sum(evidence.least_cost(peak) for peak in self.tuned):
            return False
        seed, budget = self.settings.seed, self.budget
        masses = [evidence.Weighing(peak, (seed, 2, index), budget) for index, peak in enumerate(self.tuned)]
        if budget.spent + sum(mass.first_cost for mass in masses) > budget.limit:
            return False
        self.masses = masses
        # Every peak gets its first walks, which the budget was checked for, before any gets more.
        for tol in (1e100, _ROUGH_MASS):
            for mass in masses:
                mass.refine(tol, self.each)
        return True

    def _run(self, index: int, tol: float, part: float) -> Finished:
        """The mean on one peak, with a `part` of the budget that is left."""
        budget, whole = self.budget, self.budget.limit
        budget.limit = budget.spent + part * (whole - budget.spent)
        goal = replace(self.goal, tol=tol)
        found = finish(Run(self.tuned[index], goal, (self.settings.seed, 1, index), budget, self.each))
        budget.limit = whole
        return found

    def single(self) -> Shared:
        mass_tol = self.settings.mass_tol
        peak = self._run(0, self.goal.tol, 0.7 if mass_tol < np.inf else 1)
        self.tuned = [peak.tuned]
        if mass_tol < np.inf and not peak.doubts and self._weigh():
            self.masses[0].refine(mass_tol, self.each)
        return Shared((peak,), np.ones(1), np.zeros(1), ())

    def several(self, low: Array, high: Array) -> Shared:
        """`low` and `high` bound the log masses. That is enough if all peaks but one are light."""
        tol, count = self.goal.tol, len(self.tuned)
        most, rough = np.exp(np.minimum(high + _ROUGH_MASS, 0)), np.exp(np.maximum(low, -50))
        shares, errors = rough / rough.sum(), high - low + _ROUGH_MASS
        # No two states' values differ by more than this, whatever the chains did.
        span = self.goal.statistic.function.span if self.goal.statistic else 1.0
        if (most * span >= _LIGHT * tol).sum() > 1 or self.settings.mass_tol < np.inf:
            if not self._weigh():
                message = f"the chains disagree: they could not weigh the {count} peaks found"
                peaks = [self._run(i, np.inf, 1 / (count - i)) for i in range(count)]
                return Shared(tuple(peaks), shares, np.full(count, np.inf), (Doubt(Cause.SHARES, message),))
            most = np.minimum(_shares(self.masses) * np.exp([min(m.error, 50) for m in self.masses]), 1)
        # Half of the squared tolerance goes to the peaks' own means, and half to their shares.
        roots, scale = np.sqrt(most) + 1e-100, tol / np.sqrt(2.2 * most.sum())
        peaks, leaks = [], np.zeros(count)
        for index in range(count):
            light = most[index] * span < _LIGHT * tol and most[index] < most.max()
            part = max(0.6 * roots[index] / roots[index:].sum(), 0.05)
            peak = self._run(index, scale / roots[index], 0 if light else part)
            peaks.append(replace(peak, error=np.full_like(peak.error, span), doubts=()) if light else peak)
            leaks[index] = 0 if light else _leak(peak)
        if self.masses:
            if not any(peak.doubts for peak in peaks):
                self._refine(np.array([peak.value for peak in peaks]).reshape(count, -1))
            shares, errors = _shares(self.masses), np.array([mass.error for mass in self.masses])
        return Shared(tuple(peaks), shares, errors + leaks, ())

    def _refine(self, values: Array) -> None:
        """Give each mass the accuracy that its pull on the mean calls for, unless that is out of reach."""
        for _ in range(2):
            shares = _shares(self.masses)
            pulls = shares * np.abs(values - shares @ values).max(axis=1)
            for mass, pull, share in zip(self.masses, pulls, shares, strict=True):
                wanted = np.log1p(self.goal.tol / np.sqrt(2.2 * pull * pulls.sum() + 1e-300))
                wanted = min(wanted, self.settings.mass_tol / np.sqrt(len(shares) * share + 1e-300))
                mass.refine(wanted, self.each, patient=self.goal.patient)


def _leak(peak: Finished) -> float:
    """The share of a peak that lies in the cells of others, whose chains may never come to it."""
    cell = peak.tuned.kernel.target.cell
    return 0.0 if cell is None else float(np.expm1(-cell.log(np.concatenate(peak.states))[0]).mean())
