"""The heavy tail of importance sampling, bounded by draws of Markov chains.

Where the proposal is thin, the weights w are so large that a run draws none of them, or one by chance, and
its scatter says nothing either way. M draws of the posterior itself see such a place better than n points do
once w exceeds c = n/M times the mean. So the scatter is taken with the weights capped at c. The posterior's
part above the cap shifts the mean, which the points and the draws each estimate, and both shifts join the
bound:

    error² = (the bound of the capped sums)² + (|the points' shift| + |the draws' shift|)².

The mean itself is that of the points with their whole weights, so it does not rest on the chains' mixing.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..base import Estimate
from .statistics import Statistic
from .tally import REPLICATES, Tally
from .target import Batch

# A lower cap would make a short run wait for the draws' shift to fall.
_LEAST_CAP = 100


@dataclass(frozen=True, eq=False)
class Witnesses:
    """The draws of so many `chains`, turn by turn, each weighed as if the proposal had drawn it."""

    batch: Batch
    chains: int

    @property
    def stray(self) -> float:
        """The largest log weight that a chain never fell below. Its peak may have any mass."""
        return float(self.batch.log_weights.reshape(-1, self.chains).min(axis=0).max())

    def log_cap(self, whole: Tally, points: int) -> float:
        return whole.log_total - np.log(min(len(self.batch.origins), points / _LEAST_CAP))

    def widened(
        self, found: Estimate, capped: Tally, whole: Tally, log_cap: float, statistic: Statistic
    ) -> Estimate:
        """The estimate of the `whole` weights, from the one that was `found` with the `capped` ones."""
        above = self.batch.take(np.flatnonzero(self.batch.log_weights > log_cap))
        excess = np.log(-np.expm1(log_cap - above.log_weights) / len(self.batch.origins)) + capped.log_total
        rows = np.arange(len(excess)) * REPLICATES // max(1, len(excess))
        drawn = capped + Tally.of(above._replace(log_weights=excess, origins=rows), statistic)
        value, other = (statistic.mean(each.table)[0] for each in (whole, drawn))
        gains = [each.log_total - capped.log_total for each in (whole, drawn)]
        assert found.log_mass is not None
        return replace(
            found,
            value=value,
            error=np.hypot(found.error, np.abs(value - found.value) + np.abs(other - found.value)),
            log_mass=found.log_mass + gains[0],
            log_mass_error=float(np.hypot(found.log_mass_error, sum(gains))),
        )
