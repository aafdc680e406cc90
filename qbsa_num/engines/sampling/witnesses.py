"""What importance sampling has missed, as draws of Markov chains show it.

Of M draws from the posterior, let the j heaviest have the weights wᵢ, in units of the mean, if the proposal had
drawn them. They stand for a set of mass j/M, in which n points of the proposal have n Σ 1/(M wᵢ) hits due. Where
those are few, the set is absent from the mean and from its scatter alike. So each draw is added to the sums with
its mass 1/M times the chance of so few hits, and the shift of the mean joins the bound.
"""

from dataclasses import dataclass

import numpy as np

from .statistics import UNSEEN_POINTS, Statistic
from .tally import REPLICATES, Tally
from .target import Batch


@dataclass(frozen=True, eq=False)
class Witnesses:
    """The draws of so many `chains`, turn by turn, each weighed as if the proposal had drawn it."""

    batch: Batch
    chains: int

    @property
    def stray(self) -> float:
        """The largest log weight that a chain never fell below. Its peak may have any mass."""
        return float(self.batch.log_weights.reshape(-1, self.chains).min(axis=0).max())

    def missed(self, log_mass: float, points: int, statistic: Statistic) -> Tally:
        """What so many `points`, with the mean weight exp(`log_mass`), may lack."""
        count = len(self.batch.origins)
        batch = self.batch.take(np.argsort(-self.batch.log_weights)[: max(REPLICATES, count // 8)])
        hits = points / count * np.cumsum(np.exp(np.minimum(log_mass - batch.log_weights, 50)))
        log_weights = log_mass + np.log(points / count) - hits * 2 / UNSEEN_POINTS
        rows = np.arange(len(hits)) * REPLICATES // len(hits)
        return Tally.of(batch._replace(log_weights=log_weights, origins=rows), statistic)
