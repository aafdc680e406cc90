"""Do the error bounds hold? Random problems with exact answers, solved by the sampling engines."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from . import formulas, functions, low_rank, named, states
from .runs import Run, figures, passes
from .states import as_function, projectors, random_state, simulate

__all__ = [
    "FAMILIES",
    "SHARP",
    "Run",
    "as_function",
    "figures",
    "passes",
    "projectors",
    "random_state",
    "run",
    "simulate",
]

TOLERANCES = {"qmc": (1e-3, 3e-4, 1e-4), "mcmc": (1e-2, 5e-3), "box": (3e-3, 1e-3)}


@dataclass(frozen=True)
class Family:
    """A source of random problems: `solve(rng, method, tol)` gives the runs of one."""

    solve: Callable[[np.random.Generator, str, float], list[Run]]
    problems: int
    methods: tuple[str, ...]
    """The engines that can take them, the default first."""
    looser: float = 1.0
    """Sobol points gain little on an indicator, so its tolerances are this much looser."""


def _any_function(rng: np.random.Generator, method: str, tol: float) -> list[Run]:
    runs = functions.mean(str(rng.choice(list(functions.SHAPES))), rng, method, tol)
    return [replace(found, family=f"functions by {method}") for found in runs]


FAMILIES = {
    **{kind: Family(partial(states.solve, kind), 80, ("qmc", "mcmc")) for kind in states.KINDS},
    **{
        shape: Family(
            partial(functions.mean, shape), 150, ("qmc", "mcmc", "box"), 10 if shape == "histogram" else 3
        )
        for shape in functions.SHAPES
    },
    "summary": Family(functions.summary, 150, ("qmc", "mcmc"), 3),
    "mixture": Family(functions.mixture, 150, ("qmc", "box"), 10),
    "prior with a rare step": Family(functions.stepped_prior, 150, ("qmc", "mcmc", "box")),
    "formula": Family(formulas.formula, 150, ("qmc",), 10),
    "probability": Family(formulas.probability, 100, ("qmc",), 5),
    "prior above 8 levels": Family(formulas.many_levels, 50, ("qmc",), 10),
    "named priors": Family(named.solve, 80, ("qmc",), 5),
    "low rank, few counts": Family(low_rank.few_counts, 60, ("qmc",)),
    "low rank, twin peaks": Family(low_rank.twin_peaks, 60, ("qmc",), 3),
    "functions by box": Family(_any_function, 100, ("box",)),
    "functions by mcmc": Family(_any_function, 40, ("mcmc",)),
}
SHARP = {*states.KINDS, "log_evidence", "named priors", "prior above 8 levels"}
"""The families whose bounds under qmc are the scatter's, and not an allowance that is wide by design."""


def run(
    name: str, index: int, method: str | None = None, seed: int = 0, tol: float | None = None
) -> list[Run]:
    """Solve problem `index` of a family, by default with its own engine and a random tolerance."""
    family, rng = FAMILIES[name], np.random.default_rng([seed, zlib.crc32(name.encode()), index])
    method = method or family.methods[0]
    usual = float(rng.choice(TOLERANCES[method])) * (family.looser if method == "qmc" else 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return family.solve(rng, method, tol or usual)
