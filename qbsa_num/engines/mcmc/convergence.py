"""Rank-normalised split R-hat and effective sample sizes, as ArviZ and Stan compute them.

Every chain is cut in two, and each draw is replaced by the normal quantile of its rank among all draws. With
W the variance within the m halves of n draws, and B that of their means,

    R̂² = (n − 1)/n + B/W,      ESS = m n / (1 + 2 Σₜ ρₜ),

where the autocorrelations ρₜ are summed in pairs while those are positive and falling (Geyer's initial
monotone sequence).
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ...coordinates import Array


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    from scipy.special import ndtri

    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[which].reshape(draws.shape)


def _r_hat(halves: Array) -> float:
    within, n = halves.var(axis=1, ddof=1).mean(), halves.shape[1]
    return float(np.sqrt((n - 1) / n + halves.mean(axis=1).var(ddof=1) / max(within, 1e-300)))


def _effective(halves: Array) -> float:
    n = halves.shape[1]
    if not np.ptp(halves):
        return float(halves.size)
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * n)
    covariances = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0))[:n] / n
    total = covariances[0] + halves.mean(axis=1).var(ddof=1)
    correlations = 1 - (covariances[0] * n / (n - 1) - covariances) / total
    correlations[0] = 1
    pairs = correlations[: 2 * max(1, (n - 1) // 2)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    rest = correlations[2 * last] if correlations[2 * last] > 0 or pairs[last] >= 0 else 0
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + rest
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


class Diagnostics(NamedTuple):
    r_hat: float
    """The larger of those of the draws and of their distances from the median."""
    bulk: float
    """The effective size for the centre of the distribution."""
    tail: float
    """The smaller effective size of the 5% and the 95% quantile."""


def diagnostics(draws: Array) -> Diagnostics:
    """Of the draws `(chains, n)` of one scalar, with n ≥ 4."""
    halves = _split(draws)
    scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    tails = (_effective((halves <= level).astype(float)) for level in np.quantile(draws, [0.05, 0.95]))
    return Diagnostics(max(_r_hat(scores), _r_hat(folded)), _effective(scores), min(tails))


def parted_r_hat(draws: Sequence[Array]) -> float:
    """Plain R-hat of the later `draws` `(chains, m)`, along the direction in which the earlier differ most.

    Chains can be frozen apart in a direction that is a small part of every component's variance.
    """
    half = len(draws) // 2
    sums = reduce(add, draws[:half])
    sums = sums - sums.mean(axis=0)
    direction = np.linalg.eigh(sums @ sums.T)[1][:, -1] @ sums
    direction /= np.linalg.norm(direction) + 1e-300
    later = np.array([each @ direction for each in draws[half:]])
    return float(np.sqrt(1 + later.mean(axis=0).var() / (later.var(axis=0).mean() + 1e-28)))
