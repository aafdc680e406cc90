"""What the exact routes share: their budget, their logarithms of masses, and their answers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import sympy as sp

from qbsa_sym.moments import MAX_DIGITS

from ..base import Estimate

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Budget:
    """How much work a route may do."""

    moments: float
    """Count vectors in floats, for a qutrit with eight outcomes; other problems are weighed against that."""
    products: float
    """Multiplications of whole numbers."""


def evaluated(number: sp.Expr, digits: int) -> sp.Expr:
    """`number` to so many digits, however much its square roots cancel."""
    return number.evalf(digits, maxn=2 * MAX_DIGITS + digits)


def log_gamma_ratio(
    above: Iterable[sp.Expr | int], below: Iterable[sp.Expr | int], plus: float = 0.0
) -> float:
    """`plus` + log(∏Γ(above) / ∏Γ(below)). In floats the terms of 10⁹ counts would leave five decimals."""
    with mpmath.workdps(40):
        top, bottom = (
            mpmath.fsum(mpmath.loggamma(mpmath.mpf(sp.N(a, 40))) for a in side) for side in (above, below)
        )
        return float(top - bottom + plus)


def made_exact(estimate: Estimate, state: sp.ImmutableMatrix | None, digits: int | None) -> Estimate:
    """`estimate` with the exact `state`, if there is one, in place of its floats."""
    if state is None or state.has(sp.Float):
        return estimate
    value = [float(entry) if entry.is_Rational else complex(evaluated(entry, 20)) for entry in state]
    precise = None
    if digits is not None:
        with mpmath.workdps(digits + 10):
            # Each part by itself, as a part far smaller than the other would have no digits of its own.
            parts = [[evaluated(part, digits + 10) for part in entry.as_real_imag()] for entry in state]
            precise = mpmath.matrix(np.reshape([mpmath.mpc(*pair) for pair in parts], state.shape).tolist())
    return replace(
        estimate,
        value=np.array(value, complex).reshape(state.shape),
        error=np.zeros(state.shape),
        exact=state,
        precise=precise,
    )
