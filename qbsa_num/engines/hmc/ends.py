"""Where annealed chains ended: the rough mass of each one's peak, and which of them share a peak.

A mass is the height times the volume, and two versions of Laplace's approximation give it. The squared forces
see all of the curvature, but take a wide, curved sheet for a narrow peak. The Fisher information sees the
sheet, but neither the prior nor the outcomes that were never seen. A peak counts as heavy if either says so.
The first alone is about a lower bound (Stam's inequality), and a peak may have much more.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...coordinates import Array
from ...model.operators import packed
from .cell import distances, lifted
from .target import Target
from .warm_up import Window

# Squared distances within this many variances link two chains. More cuts fewer peaks that chains can cross
# between, and leaves more on which they cannot.
_LINK = 3.0
# The most real entries of a factor for which the Fisher information is worked out. It costs half a gradient
# for each.
_MAX_FISHER = 128
# The e-folds for each coordinate by which a mass may be misjudged. The forces alone are allowed twice as
# many: they err by this much on the funnel that `student` makes around a pure state.
_SLACK = 0.15
_CHUNK_ENTRIES = 1 << 19


def _has_fisher(target: Target) -> bool:
    """Whether both approximations are made."""
    return 2 * target.density.rank * target.dim <= _MAX_FISHER and target.smooth and not target.student


def slack(target: Target) -> float:
    """The e-folds by which the rough masses may be wrong, beyond the usual few."""
    return _SLACK * target.size * (1 if _has_fisher(target) else 2)


def _fisher_volumes(target: Target, factors: Array) -> Array:
    """The log of the measure's share that the data leave around each of the `factors` `(n, rank, d)`.

    It includes the half an e-fold by which a draw lies below the top in each direction that they narrow.
    """
    (operator, powers), (rank, dim) = target.likelihood.power_law, factors.shape[1:]
    moves = np.eye(2 * rank * dim).view(complex).reshape(-1, rank, dim)
    step, volumes = max(1, _CHUNK_ENTRIES // len(moves) // max(operator.size, dim * dim)), []
    for start in range(0, len(factors), step):
        some = factors[start : start + step]
        halves = (some.conj().mT[:, None] @ moves).reshape(-1, dim, dim)
        rates = operator.apply(halves + halves.conj().mT).reshape(len(some), len(moves), operator.size)
        rates *= (np.sqrt(np.maximum(powers, 0)) / np.maximum(operator.apply(some.conj().mT @ some), 1e-14))[
            :, None
        ]
        # A direction that is left free is √e times as long on the sphere as the measure's own spread.
        stiffness = np.maximum(np.linalg.eigvalsh(rates @ rates.mT), 0) * math.e / (2 * dim * target.k)
        volumes.append((stiffness / (1 + stiffness) - np.log1p(stiffness)).sum(axis=1) / 2)
    return np.concatenate(volumes)


@dataclass(frozen=True, eq=False)
class Ends:
    """The first two axes are the chains and their last draws."""

    factors: Array
    u: Array
    states: Array
    """`lifted`."""
    estimates: Array
    """Of the log mass of each chain's peak, within a few units and the `slack`: a column for each way."""
    masses: Array
    """The most that any of them gives it, less that of the heaviest chain."""

    @classmethod
    def of(cls, target: Target, seen: Window) -> "Ends":
        from scipy.special import digamma

        factors = seen.factors.swapaxes(0, 1)
        scaled = factors / np.linalg.norm(factors, axis=(2, 3), keepdims=True)
        states = (scaled.conj().mT @ scaled).reshape(-1, target.dim, target.dim)
        # The logarithm of a mean of few squares is too low, and a chain that is often refused has fewer.
        halves = len(seen.logs) ** 2 / (seen.logs[:, None] == seen.logs).sum(axis=(0, 1)) / 2
        squares = np.log((seen.forces**2).mean(axis=0) + 1e-300) + (np.log(halves) - digamma(halves))[:, None]
        estimates = [seen.logs.mean(axis=0) - squares.sum(axis=1) / 2]
        if _has_fisher(target):
            heights = target.likelihood.smooth_part(states)[0] + target.density.log_factor(states)
            estimates.append(
                heights.reshape(len(factors), -1).mean(axis=1) + _fisher_volumes(target, scaled[:, -1])
            )
        states = lifted(packed(states), target.lift).reshape(*factors.shape[:2], -1)
        return cls(factors, seen.y[..., -1].T, states, np.transpose(estimates), np.empty(0))._ranked()

    def _ranked(self) -> "Ends":
        return replace(self, masses=(self.estimates - self.estimates.max(axis=0)).max(axis=1))

    @property
    def mass(self) -> float:
        """That of a peak on which they all are."""
        return float(np.quantile(self.masses, 0.75))

    def take(self, chains: Array) -> "Ends":
        return Ends(*(field[chains] for field in vars(self).values()))

    def __add__(self, other: "Ends") -> "Ends":
        return Ends(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )._ranked()


def _components(linked: Array) -> list[Array]:
    """The members of each connected part of a graph."""
    labels, linked = np.arange(len(linked)), linked | linked.T | np.eye(len(linked), dtype=bool)
    while not np.array_equal(labels, least := np.where(linked, labels, len(labels)).min(axis=1)):
        labels = least
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def clusters(ends: Ends) -> list[Array]:
    """Chains are linked if their means are not much further apart than their own draws are."""
    means = ends.states.mean(axis=1)
    spreads = ((ends.states - means[:, None]) ** 2).sum(axis=2).mean(axis=1)
    # A chain that has hardly moved tells nothing of its peak's width.
    spreads = np.maximum(spreads, np.median(spreads))
    groups = _components(distances(means) < _LINK * np.minimum.outer(spreads, spreads) + 1e-30)
    # A long ridge falls into one wide group and some strays, which lie within that group's reach.
    centres = np.array([means[members].mean(axis=0) for members in groups])
    reaches = np.array([means[members].var(axis=0).sum() for members in groups])
    joined = _components(distances(centres) < _LINK * reaches)
    return [np.concatenate([groups[i] for i in each]) for each in joined]
