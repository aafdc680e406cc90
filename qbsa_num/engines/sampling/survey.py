"""Where a problem's posterior lies."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..base import NoSupport, Problem, Settings
from .hills import Hill
from .laplace import laplace
from .target import Target
from .tempering import Explorer

MIN_BUDGET = 4096
_MAX_EXPLORATION = 1 << 23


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
    return Survey(hills, explorer.evaluations, ())
