"""Where a problem's posterior lies."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from ...errors import InputError
from ..base import ROUNDED, NoSupport, Problem, Settings
from .hills import Hill
from .laplace import laplace
from .target import Target
from .tempering import Explorer

MIN_BUDGET = 4096
_MAX_EXPLORATION = 1 << 23
# In e-folds below the prior's peak: what is left of a difference of floats has about four digits here.
_LOST_DIGITS = 27
_STEPS = (sp.Heaviside, sp.Max, sp.Min, sp.sign)


@dataclass(frozen=True)
class Survey:
    hills: list[Hill]
    """Their targets add up to the problem's."""
    evaluations: int
    doubts: tuple[str, ...]


def budget_for(problem: Problem, settings: Settings, default: int) -> int:
    """The evaluations that a sampler may use. A sum over a large region shrinks the default."""
    if settings.max_evaluations is None:
        cost = sum(region.cost for region in problem.likelihood.regions)
        return max(4 * MIN_BUDGET, default // (1 + cost // 32))
    if settings.max_evaluations < MIN_BUDGET:
        raise InputError(f"a sampling engine needs max_evaluations of at least {MIN_BUDGET}")
    return settings.max_evaluations


def survey(problem: Problem, settings: Settings, budget: int) -> Survey:
    rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=(0,)))
    explorer = Explorer(rng, min(budget // 3, _MAX_EXPLORATION))
    hills = []
    for density in problem.density.split():
        target = Target(density, problem.likelihood)
        hills += [Hill(target, laplace(target))] if target.unimodal else explorer.hills(target)
    if not explorer.finished:
        return Survey(hills, explorer.evaluations, ("the budget ended the search for the posterior's peaks",))
    hills = [hill for hill in hills if problem.likelihood.limit_offset(hill.centre) < 1e-3]
    if not hills:
        raise NoSupport("the data are impossible: no state that the prior allows was found to give them")
    if any(_ends_in_rounding(hill, explorer) for hill in hills):
        return Survey(hills, explorer.evaluations, (ROUNDED,))
    return Survey(hills, explorer.evaluations, ())


def _ends_in_rounding(hill: Hill, explorer: Explorer) -> bool:
    """Whether the hill leans on a place where a prior with no step falls from next to nothing to zero."""
    density, cloud = hill.target.density, hill.cloud
    if cloud is None or density.tame or (density.expression is not None and density.expression.has(*_STEPS)):
        return False
    peak = density.log_factor(explorer.induced(hill.target, 512)).max()
    if np.median(density.log_factor(cloud)) > peak - _LOST_DIGITS:
        return False
    chart = hill.cholesky_chart()
    y = chart.inverse(cloud)
    reach = np.geomspace(1e-3, 3, y.shape[1]) * explorer.rng.choice([-1, 1], y.shape[1])
    around = chart.forward(y + reach * (y - explorer.rng.permutation(y, axis=1)))[0]
    return bool((density.log_factor(around) == -np.inf).any())
