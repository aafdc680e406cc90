"""Which peaks are too light to matter, from brackets on their masses that any number of coordinates allows.

The q of each `Bridge` is diagonal, and the walks are few and short. The mean of eʷ over the walks up then
lies far below Z, and that over the walks down far above. But by Markov's inequality neither errs by b e-folds
on its other side, except with the chance e⁻ᵇ. More stages narrow a bracket for as long as that may decide a
peak.
"""

import numpy as np

from ...coordinates import Array
from ..hmc.groups import stream
from ..hmc.warm_up import Budget, Tuned
from .bridge import Bridge

_WALKS = 8
# The turns before the walks down. From the very draws that q was fitted to, they would do too little work.
_FRESH = 8
# The deviation of the work in a stage of the pilot, which is also that in a stage of the first walks.
_PILOT_WORK = 3.0
# The stages grow by this factor until the works have a variance of about 1, or two brackets in a row lie
# within so many e-folds. One alone can be narrow by chance.
_GROWTH, _NARROW = 3, 3.0


class _Bracket:
    """The log mass of one peak lies between `low` and `high`."""

    def __init__(self, tuned: Tuned, key: tuple[int, ...], budget: Budget) -> None:
        self.rng, self.budget, kernel = stream(*key), budget, tuned.kernel
        draws = tuned.pilot[np.linspace(0, len(tuned.pilot) - 1, min(len(tuned.pilot), 256)).astype(int)]
        point = kernel.target.at(kernel.chart, draws)
        self.bridge = Bridge.fitted(kernel, draws, point.force, float(point.smooth.mean()), dense=False)
        point = kernel.target.at(kernel.chart, tuned.y[:: max(1, len(tuned.y) // _WALKS)])
        for turn in range(_FRESH):
            point = kernel.advance(point, kernel.leaps(turn), self.rng).point
            budget.spent += kernel.leaps(turn) * len(point.y)
        self.y = point.y
        self.pilot = self.bridge.pilot(self.y, _PILOT_WORK, self.rng, budget)
        self.count, self.low, self.high = len(self.pilot.shares), -np.inf, np.inf
        self.done = False

    def narrow(self) -> bool:
        """Walk with more stages than before, unless that is of no use or beyond the budget."""
        stages = self.pilot.even(self.count)
        cost = len(self.y) * self.bridge.cost(stages)
        if self.done or self.budget.spent + cost > self.budget.limit:
            return False
        up, down = self.bridge.works(self.y, stages, self.rng)
        low = self.bridge.constant + np.logaddexp.reduce(up) - np.log(len(up))
        high = self.bridge.constant - np.logaddexp.reduce(-down) + np.log(len(down))
        # They cross by chance, or if the walks up reach mass that the chains have not.
        crossed = max(low - high, 0)
        low, high = low - crossed, high + 2 * crossed
        self.done = (
            np.ptp([low, high, self.low, self.high]) < _NARROW or self.count > self.pilot.ample / _GROWTH
        )
        self.low, self.high, self.count = low, high, self.count * _GROWTH
        self.budget.spent += cost
        self.budget.report()
        return True


def brackets(peaks: list[Tuned], negligible: float, seed: int, budget: Budget) -> tuple[Array, Array]:
    """Bounds below and above on the log masses, against the highest bound below.

    They are narrowed until all peaks but one are `negligible` e-folds below it, or as far as they can be.
    """
    found = [_Bracket(peak, (seed, 5, index), budget) for index, peak in enumerate(peaks)]
    unfinished = np.array([each.narrow() for each in found])
    while True:
        low, high = np.array([(each.low, each.high) for each in found]).T
        heavy = high > low.max() - negligible
        if heavy.sum() == 1 or not (heavy & unfinished).any():
            break
        widest = np.where(heavy & unfinished, high - low, -np.inf).argmax()
        unfinished[widest] = found[widest].narrow()
    if not np.isfinite(low.max()):
        # No walk up met a support, or the budget allowed none.
        return np.full_like(low, -np.inf), np.full_like(high, np.inf)
    return low - low.max(), np.where(np.isnan(high), np.inf, high - low.max())
