"""The running sums of weighted points in independent replicates, kept in log space."""

from dataclasses import dataclass, field

import numpy as np

from ...coordinates import Array
from .statistics import NO_EXTREMES, TAIL, UNSEEN_POINTS, Statistic, largest, widest
from .target import Batch

# More replicates steady the bound. Fewer make each Sobol sequence longer, and so more even.
REPLICATES = 16


@dataclass(frozen=True, eq=False)
class Tally:
    """The `Sums` of any number of points, with every weight divided by exp(`shift`). Tallies add."""

    shift: float = -np.inf
    table: Array = field(default_factory=lambda: np.zeros((REPLICATES, 1)))
    squares: float = 0.0
    """The sum of the squared weights."""
    weights: Array = field(default_factory=lambda: np.empty(0))
    """The few largest."""
    terms: Array = field(default_factory=lambda: np.empty(0))
    """The `TAIL` largest."""
    extremes: Array = field(default_factory=lambda: NO_EXTREMES)

    @classmethod
    def of(cls, batch: Batch, statistic: Statistic) -> "Tally":
        """Of a batch whose `origins` are replicates, in rising order."""
        shift = batch.log_weights.max(initial=-np.inf)
        if not np.isfinite(shift):
            return cls(shift)
        weights = np.exp(batch.log_weights - shift)
        edges = np.searchsorted(batch.origins, np.arange(REPLICATES + 1))
        table, terms, extremes = statistic.sums(batch, weights, edges)
        heaviest = largest(weights, UNSEEN_POINTS)
        return cls(shift, table, weights @ weights, heaviest, largest(terms, TAIL), extremes)

    @property
    def log_total(self) -> float:
        """The logarithm of the sum of the weights."""
        return float(self.shift + np.log(self.table[:, 0].sum()))

    def __add__(self, other: "Tally") -> "Tally":
        if self.shift == -np.inf or other.shift == -np.inf:
            return other if self.shift == -np.inf else self
        shift = np.maximum(self.shift, other.shift)
        with np.errstate(invalid="ignore", over="ignore"):
            a, b = np.exp(self.shift - shift), np.exp(other.shift - shift)
            return Tally(
                shift,
                a * self.table + b * other.table,
                a * a * self.squares + b * b * other.squares,
                largest(np.append(a * self.weights, b * other.weights), UNSEEN_POINTS),
                largest(np.append(a * self.terms, b * other.terms), TAIL),
                widest(self.extremes, other.extremes),
            )


def split(batch: Batch, log_cap: float, statistic: Statistic) -> tuple[Tally, Batch]:
    """The tally of the points whose weight is within the cap, and the others themselves."""
    heavy = batch.log_weights > log_cap
    if not heavy.any():
        return Tally.of(batch, statistic), batch.take(np.arange(0))
    light = batch._replace(log_weights=np.where(heavy, -np.inf, batch.log_weights))
    return Tally.of(light, statistic), batch.take(np.flatnonzero(heavy))


def in_order(*batches: Batch) -> Batch:
    """The batches as one, sorted by replicate."""
    batch = Batch.joined(batches)
    return batch.take(np.argsort(batch.origins, kind="stable"))
