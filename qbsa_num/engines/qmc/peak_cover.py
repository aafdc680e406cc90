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
from ..hmc.ends import Ends
from ..hmc.peaks import Search
from ..hmc.target import Target as ChainTarget
from ..hmc.warm_up import Tuner
from ..sampling.frame import Frame
from ..sampling.target import Target
from .column_chart import ColumnChart
from .gaussians import Gaussians, Moments

# The chains of one search, and the searches on a posterior of more than two groups: time against a light peak
# that none reaches.
_CHAINS, _SEARCHES = 256, 3
# One chain's mass is rougher than a peak's, so it is dropped only this many e-folds lower.
_POCKETS = 3.0
# A group reaches this far, in squared distance for each coordinate. Each group and each chart slows every
# point.
_REACH, _MAX_GROUPS, _MAX_CHARTS = 2.0, 32, 6
# A group shares a chart in which it is at least this central, against its own.
_CENTRAL = 0.5
# Of each chain, in one yield: fresh draws against their cost.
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
    """The `draws` `(D, chains, turns)` of the chains that matter, the heaviest first, and their groups."""

    target: Target
    ends: Ends
    draws: Array
    labels: Array

    @classmethod
    def found(cls, target: Target, search: Search) -> "Cover":
        chains, ends = ChainTarget.of(target.density, target.likelihood), None
        for _ in range(_SEARCHES):
            ends = search.ends(chains, _CHAINS, ends)
            assert ends is not None
            # A peak that is kept may have pockets far below it, in which chains are stuck.
            low = ends.masses < np.sort(ends.masses)[-8:].mean() - search.negligible - _POCKETS
            search.drop(ends.masses[low])
            ends = ends.take(np.flatnonzero(~low))
            cover = cls._of(target, ends.take(np.argsort(-ends.masses)))
            if cover.labels.max() < 2 or search.doubts:
                break
        return cover

    @classmethod
    def _of(cls, target: Target, ends: Ends) -> "Cover":
        """The chain that is furthest from all groups starts the next."""
        draws = to_bloch(unpacked(np.concatenate(ends.states)[:, :-1], target.dim))
        draws = draws.reshape(-1, *ends.u.shape)
        means, reach = draws.mean(axis=2), _REACH * target.rank * (2 * target.dim - target.rank)
        # Peaks that give the same probabilities are told apart by their distance, in spreads of a chain.
        spread = np.sqrt(np.median(draws.var(axis=2).sum(axis=0))) + 1e-14
        z = np.vstack(
            [_fisher_root(target, means.mean(axis=1)) @ means / np.sqrt(reach), means / (4 * spread)]
        )
        labels, distances = np.zeros(z.shape[1], int), ((z - z[:, :1]) ** 2).sum(axis=0)
        for label in range(1, _MAX_GROUPS):
            if distances.max() < 1:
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
