"""The only module that touches the `cubature` package, which is under the GPL and has traps of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...coordinates import Array
from ..base import NotApplicable

Rule = Literal["h", "p"]
_BLOCK = 1 << 15
_LARGEST_COMPONENT = 4
# With more intervals on an axis, rule "p" settles on a wrong value and reports a tiny error.
_MAX_INTERVALS = 1 << 15
_NEAREST_NODE = 0.9 * np.sin(np.pi / (2 * _MAX_INTERVALS)) ** 2


@dataclass(frozen=True, eq=False)
class Integrals:
    """Integrals over the unit box, with the rule's estimate of their errors."""

    value: Array
    error: Array
    evaluations: int
    finished: bool
    """False if the budget ended the work."""


def _least_budget(ndim: int, rule: Rule) -> int:
    """The evaluations that the rule's first steps take."""
    return 3 * (3**ndim if rule == "p" else max(15, 2**ndim + 2 * ndim * (ndim + 1) + 1))


def integrate(
    function: Callable[[Array], Array],
    ndim: int,
    size: int,
    rule: Rule,
    *,
    tol: float,
    budget: int,
    nodes: Array | int = 0,
) -> Integrals:
    """Integrate `function`, from points `(ndim, n)` to values `(size, n)`, in at most `budget` evaluations.

    `tol` is absolute and shared by all components, so scale the integrand to about 1. Rule "h" halves
    the worst region; rule "p" doubles a tensor grid of Clenshaw–Curtis nodes, which include the faces.
    Either takes about so many `nodes` on each axis at least.
    """
    if budget < _least_budget(ndim, rule):
        raise NotApplicable("the budget is too small for the first step of the rule")
    try:
        from cubature import cubature
    except ImportError:
        raise NotApplicable("the cubature package is not installed") from None

    failures: list[BaseException] = []
    evaluations, probed = 0, False
    # The package stops at once, with 0 ± 0, if its first nodes all miss the peak. One more component,
    # Runge's function, keeps it going.
    steepness = 1.5 * np.reshape(nodes, (-1, 1)) / max(-np.log(tol), 1)

    def callback(points: Array) -> Array:
        nonlocal evaluations, probed
        # The package turns an exception into a SystemError, but stops soon after it meets NaN.
        values = np.full((len(points), size + 1), np.nan)
        try:
            # Its first call only checks the shape.
            for start in range(0, len(points) if probed and not failures else 0, _BLOCK):
                t = np.ascontiguousarray(points[start : start + _BLOCK].T)
                if rule == "p" and np.any((t > 0) & (t < _NEAREST_NODE)):
                    raise NotApplicable("the rule ran out of nodes")
                block = np.vstack([function(t), (1 / (1 + (steepness * (2 * t - 1)) ** 2)).sum(axis=0)])
                if not np.isfinite(block).all():
                    raise NotApplicable("the integrand is not finite everywhere")
                values[start : start + _BLOCK] = block.T
                evaluations += block.shape[1]
        except BaseException as failure:
            failures.append(failure)
            values[:] = np.nan
        probed = True
        return values

    # The package checks its limit only after a step, and a step of rule "p" doubles the points.
    limit = budget // 2 if rule == "p" else budget - 2 * _least_budget(ndim, rule) // 3
    if rule == "p" and ndim == 1:
        limit = min(limit, _MAX_INTERVALS // 2)
    try:
        value, error = cubature(
            callback,
            ndim,
            size + 1,
            np.zeros(ndim),
            np.ones(ndim),
            abserr=tol,
            relerr=0,
            norm=_LARGEST_COMPONENT,
            maxEval=limit,
            adaptive=rule,
            vectorized=True,
        )
    except RuntimeError:
        raise NotApplicable("the rule ran out of nodes or of memory") from None
    except SystemError as wrapper:
        # Ctrl-C can arrive as the callback is entered, before its own handler.
        raise wrapper.__cause__ or wrapper from None
    if failures:
        raise failures[0]
    if not np.isfinite([value, error]).all():
        raise NotApplicable("the integral is not finite")
    return Integrals(value[:-1], error[:-1], evaluations, bool(error.max() <= tol))
