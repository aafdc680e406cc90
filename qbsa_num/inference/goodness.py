"""Whether any state explains the counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import mpmath
import numpy as np

from qbsa_sym.density import Density

from ..coordinates import Array, affine_form, to_matrix
from ..engines.sampling.laplace import summit
from ..engines.sampling.target import Target
from ..experiments.likelihood import Likelihood
from ..experiments.measurement import Measurement

BAD_FIT = 1e-4
# Just enough of a barrier to keep Newton's method inside the body.
_BARRIER = 1e-3


@dataclass(frozen=True)
class Fit:
    """Pearson's χ² of the counts at the most likely state, and the chance of one as large."""

    chi2: float
    dof: int
    p_value: float


def fit_of(measurements: Sequence[Measurement], near: Array | None = None) -> Fit | None:
    """The fit of the counted data, or `None` if they leave nothing to test.

    `near` is a Bloch vector to use in place of the most likely state: a quick bound on how bad the fit is.
    """
    counted = [m for m in measurements if m.counts is not None and any(m.counts)]
    if not counted:
        return None
    dim = counted[0].dim
    x = near
    if x is None:
        x = summit(Target(Density.induced(dim, dim), Likelihood.of(counted, dim)), _BARRIER)
    chi2, free, excess, directions = 0.0, 0, 0.0, []
    for measurement in counted:
        counts = np.array(measurement.counts, float)
        offset, slope = affine_form(measurement.effects)
        if measurement.model == "poisson":
            exposure = np.array(measurement.exposure, float)
            offset, slope = offset * exposure, slope * exposure[:, None]
        possible = offset > 0
        counts, offset, slope, shots = counts[possible], offset[possible], slope[possible], counts.sum()
        rates = np.maximum(offset + slope @ x, 1e-300)
        expected = shots * rates / rates.sum()
        chi2 += ((counts - expected) ** 2 / expected).sum()
        free += len(counts) - 1
        # Outcomes that are seldom expected widen the distribution of χ² beyond the textbook's.
        excess += (1 / np.maximum(expected, 1e-3))[counts > 0].sum()
        directions.append(slope - np.outer(expected / shots, slope.sum(axis=0)))
    fitted = int(np.linalg.matrix_rank(np.concatenate(directions), tol=1e-7))
    total = sum(sum(m.counts or ()) for m in counted)
    dof = free - fitted
    if near is None and chi2 > 0.1:
        dof += min(fitted, _held_back(np.linalg.eigvalsh(to_matrix(x)), total))
    if near is not None:
        dof = max(dof, 1)
    if dof <= 0:
        return None
    scale = 1 + excess / (2 * dof)
    return Fit(float(chi2), dof, _upper_tail(chi2 / scale, dof / scale))


def _held_back(values: Array, total: int) -> int:
    """How many directions positivity keeps a fit with this spectrum from using.

    A state with m vanishing eigenvalues lacks m² directions. Eigenvalues within their noise of zero bend
    the boundary so sharply that they hold a part of theirs back too.
    """
    zero, small = ((values < level / np.sqrt(total)).sum() for level in (0.01, len(values) / 2))
    return round((zero**2 + small**2) / 2) if zero else 0


def _upper_tail(chi2: float, dof: float) -> float:
    if dof > 1000:
        # Wilson and Hilferty's cube root is ample here, and mpmath's series is slow.
        z = ((chi2 / dof) ** (1 / 3) - 1 + 2 / (9 * dof)) / np.sqrt(2 / (9 * dof))
        return float(mpmath.ncdf(-z))
    return float(mpmath.gammainc(dof / 2, chi2 / 2, regularized=True))
