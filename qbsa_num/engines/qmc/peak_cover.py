"""A first mixture of Gaussians for a posterior of low rank: one within reach of every annealed chain.

Chains that are annealed apart freeze onto the peaks at a temperature at which light ones still count. So they
list the peaks and ridges, but do not weigh them. Distances are in the Fisher metric, in which a direction
that the data alone decide has the variance 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...coordinates import Array, to_bloch
from ...model.operators import unpacked
from ..hmc.peaks import Ends, Search
from ..hmc.target import Target as ChainTarget
from ..hmc.warm_up import Tuner
from ..sampling.frame import Frame
from ..sampling.target import Target
from .column_chart import ColumnChart
from .gaussians import Gaussians, Moments

# The chains of one search, and the searches on a posterior of more than two groups: time against a light peak
# that none reaches.
_CHAINS, _SEARCHES = 256, 3
# A chain is dropped this many e-folds below where its peak's share would be the tolerance. Less would drop
# peaks that are low but wide.
_MARGIN = 8.0
# A group reaches this far, in squared distance for each coordinate. Each group and each chart slows every
# point.
_REACH, _MAX_GROUPS, _MAX_CHARTS = 2.0, 32, 6
# A group shares a chart in which it is at least this central, against its own.
_CENTRAL = 0.5
_TURNS = 4


def _fisher_root(target: Target, centre: Array) -> Array:
    """R with RᵀR the precision of a Bloch vector near `centre`, with about that of the measure added."""
    likelihood = target.likelihood.bloch
    p = np.maximum(likelihood.affine.positive(centre[:, None])[:, 0], 1e-14)
    rates = likelihood.affine.slope * (np.sqrt(np.maximum(likelihood.powers, 0)) / p)[:, None]
    rates = np.vstack([rates, np.sqrt(target.dim * target.k) * np.eye(len(centre))])
    return np.asarray(np.linalg.qr(rates, mode="r"))


def fisher_precision(target: Target, chart: ColumnChart, y: Array) -> Array:
    """The same for the coordinates near `y`, none of which can range further than a ball's."""
    step = 1e-8
    x = chart.forward(np.column_stack([y, y[:, None] + step * np.eye(len(y))]))[0]
    slopes = _fisher_root(target, x[:, 0]) @ (x[:, 1:] - x[:, :1]) / step
    return slopes.T @ slopes + 4 * target.dim * np.eye(len(y))


@dataclass(frozen=True, eq=False)
class Cover:
    """The `draws` `(D, chains, turns)` of the chains that matter, the highest first, and their groups."""

    target: Target
    ends: Ends
    draws: Array
    labels: Array

    @classmethod
    def found(cls, target: Target, search: Search) -> "Cover":
        chains, ends = ChainTarget.of(target.density, target.likelihood), None
        for _ in range(_SEARCHES):
            more = search.ends(chains, _CHAINS)
            assert more is not None
            ends = more if ends is None else ends + more
            cover = cls._of(target, ends, _MARGIN - np.log(min(search.settings.tol, 1e-3)))
            if cover.labels.max() < 2 or search.doubts:
                break
        return cover

    @classmethod
    def _of(cls, target: Target, ends: Ends, depth: float) -> "Cover":
        """The chain that is furthest from all groups starts the next."""
        order = np.argsort(-ends.heights)
        ends = ends.take(order[ends.heights[order] > ends.heights[order[:8]].mean() - depth])
        draws = to_bloch(unpacked(np.concatenate(ends.states), target.dim)).reshape(-1, *ends.u.shape)
        z = _fisher_root(target, draws.mean(axis=(1, 2))) @ draws.mean(axis=2)
        labels, distances = np.zeros(z.shape[1], int), ((z - z[:, :1]) ** 2).sum(axis=0)
        for label in range(1, _MAX_GROUPS):
            if distances.max() < _REACH * target.rank * (2 * target.dim - target.rank):
                break
            new = ((z - z[:, [distances.argmax()]]) ** 2).sum(axis=0)
            labels[new < distances] = label
            distances = np.minimum(new, distances)
        return cls(target, ends, draws, labels)

    def further(self, search: Search) -> Iterator[Array]:
        """More draws `(D, turns × chains)` of the same chains, a few turns at a time."""
        chains = ChainTarget.of(self.target.density, self.target.likelihood)
        tuner = Tuner(chains, self.ends.factors[:, -1], self.ends.u[:, -1], search.rng, search.budget)
        while True:
            factors = np.concatenate(tuner.window(_TURNS, follow=True).factors)
            yield to_bloch(factors.conj().mT @ factors) / (np.abs(factors) ** 2).sum(axis=(1, 2))

    def mixture(self) -> tuple[Gaussians, Moments]:
        """A component for each group, and the moments of the groups' draws."""
        target, charts, found = self.target, list[ColumnChart](), []
        for label in np.argsort(-np.bincount(self.labels), kind="stable"):
            x = self.draws[:, self.labels == label].reshape(len(self.draws), -1)
            own = ColumnChart(Frame.of_state(x.mean(axis=1)), target.k, target.rank)
            some = x[:, :: 1 + x.shape[1] // 256]
            suits = [(chart.centrality(some) / own.centrality(some)).min() for chart in charts]
            if max(suits, default=0) < _CENTRAL and len(charts) < _MAX_CHARTS:
                charts, suits = [*charts, own], [*suits, 1]
            home = int(np.argmax(suits))
            moments = Moments.of([charts[home].inverse(x)[0]], np.ones((1, x.shape[1])))
            found.append((home, fisher_precision(target, charts[home], moments.centres[0]), moments))
        homes, precisions, each = zip(*sorted(found, key=lambda item: item[0]), strict=True)
        moments = Moments(*map(np.concatenate, zip(*each, strict=True)))
        # A chain's draws are worth about half their number.
        moments, shares = moments._replace(squares=2 * moments.squares), np.sqrt(moments.masses)
        plain = Gaussians(
            target, tuple(charts), np.array(homes), shares, moments.centres, np.linalg.inv(precisions)
        )
        return plain.refitted(moments, shares / shares.sum()), moments
