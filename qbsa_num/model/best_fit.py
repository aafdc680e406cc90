"""The most likely states of a whole likelihood, of any rank and of a low one."""

import numpy as np

from ..coordinates import Array
from .cells import Cells, most_likely
from .likelihood import Likelihood
from .operators import Dense, Stack

_STEPS, _STARTS = 500, 12
# The share of its loss against full rank that a better peak of low rank, not found, is taken to win back.
_UNFOUND = 0.25


def _factor(state: Array) -> Array:
    values, vectors = np.linalg.eigh(state / state.trace())
    return np.ascontiguousarray((vectors * np.sqrt(np.abs(values))).conj().T[::-1])


def best_factor(likelihood: Likelihood) -> Array:
    """A `(d, d)` with A†A near the most likely state. Its rows are eigenvectors, the largest first."""
    (operator, powers), dim = likelihood.power_law, likelihood.dim
    # One run of counts, which an outcome that was never seen makes complete.
    total = operator.total()
    rest = Dense((1.01 * np.linalg.eigvalsh(total)[-1] * np.eye(dim) - total)[None])
    counts = np.append(np.maximum(powers, 0), 0)
    cells = Cells(Stack((operator, rest)), None, counts, np.array([len(counts)]))
    return _factor(most_likely(cells, 1 / dim**2))


def _climb(likelihood: Likelihood, start: Array) -> tuple[float, Array]:
    """The top of the smooth part that is reached from a factor `(rank, d)`, and the state there."""
    from scipy.optimize import minimize

    def loss(x: Array) -> tuple[float, Array]:
        factor = x.view(complex).reshape(start.shape)
        logs, slopes = likelihood.smooth_part((factor.conj().T @ factor)[None] / (x @ x), gradient=True)
        assert slopes is not None
        pull = (factor @ slopes[0]).view(float).ravel() / (x @ x)
        return -logs[0], -2 * (pull - x * (pull @ x) / (x @ x))

    # A symmetry of the counts can put the start on a saddle.
    x = start.view(float).ravel() + np.random.default_rng(0).normal(0, 1e-3 / start.size**0.5, 2 * start.size)
    found = minimize(loss, x, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS, "ftol": 1e-15})
    factor = found.x.view(complex).reshape(start.shape)
    return -float(found.fun), factor.conj().T @ factor


def ceiling(likelihood: Likelihood, rank: int) -> float:
    """About the most that log L is on states of this rank, and so the log evidence of any prior on them."""
    if not (likelihood.power_law[1] > 0).any():
        return 0.0
    top, state = _climb(likelihood, best_factor(likelihood))
    if rank == likelihood.dim:
        return top
    # The leading eigenvectors, and random starts within the best state's support.
    mixings = np.random.default_rng(0).normal(size=(_STARTS, rank, 2 * likelihood.dim)).view(complex)
    mixings[0] = np.eye(rank, likelihood.dim)
    peaks = np.array([_climb(likelihood, start)[0] for start in mixings @ _factor(state)])
    # A better peak than those found may lie as far above them as they lie apart.
    best = peaks.max()
    return float(min(top, best + max(_UNFOUND * (top - best), np.ptp(peaks))))
