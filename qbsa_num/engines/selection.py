"""The engines, and how `auto` picks one from what they declare."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..coordinates import Array
from ..errors import InputError
from ..model.likelihood import LIMIT_SHOTS
from .base import Capability, Engine, Estimate, NotApplicable, Problem, Settings, Slower, Solver
from .box import Box
from .cubature import Cubature
from .diagnostics import Cause, Doubt
from .exact import Exact
from .linear import at_mean_state, stacked
from .mcmc import Mcmc
from .qmc import Qmc

AUTO = "auto"
ENGINES: list[Engine] = [Exact(), Cubature(), Qmc(), Box(), Mcmc()]
"""In the order in which `auto` tries them."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """An estimate, with the engine that made it and why that one."""

    estimate: Estimate
    engine: Engine
    reason: str


def engine_named(method: str) -> Engine | None:
    """The engine that a user's `method` names, or `None` for `auto`."""
    for engine in ENGINES:
        if engine.name == method:
            return engine
    if method != AUTO:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(methods_with(Capability(0)))}")
    return None


def methods_with(capability: Capability) -> list[str]:
    """The values of `method` that have a capability, for a message."""
    return [AUTO, *(engine.name for engine in ENGINES if capability in engine.capabilities)]


def meets(estimate: Estimate, tol: float) -> bool:
    """Whether an estimate is converged. NaN never is."""
    return bool(np.isfinite(estimate.value).all() and (estimate.error <= tol).all() and not estimate.doubts)


def run(problem: Problem, engine: Engine | None, settings: Settings, *, needs_mass: bool = False) -> Outcome:
    """Solve with `engine`, or without one with the first of `ENGINES` that converges."""
    needs = Capability.EVIDENCE if needs_mass else Capability(0)
    needs |= Capability(0) if settings.digits is None else Capability.DIGITS
    if engine is None:
        return _automatically(problem, settings, needs)
    try:
        engine.check(problem, needs)
        estimate = _qualified(problem, engine, _solved(engine, engine.solve, problem, settings))
    except NotApplicable as cause:
        raise InputError(f"method {engine.name!r} cannot take this problem: {cause}") from None
    return Outcome(estimate, engine, f"{estimate.route} (the method that was asked for)")


def _automatically(problem: Problem, settings: Settings, needs: Capability) -> Outcome:
    passed: list[str] = []
    tried: list[Outcome] = []
    slower: list[Engine] = []
    spent, budget = 0, settings.max_evaluations
    for engine, solve in _steps(problem, needs):
        if budget is not None and spent > budget / 2:
            break
        if any(each.engine == engine or (each.engine.sampled and engine in slower) for each in tried):
            continue
        try:
            engine.check(problem, needs)
            left = replace(settings, max_evaluations=budget and budget - spent)
            estimate = _solved(engine, solve, problem, left)
            if Capability.EVIDENCE in needs and estimate.log_mass is None:
                raise NotApplicable("it gives no evidence here")
        except NotApplicable as cause:
            passed.append(f"Not {engine.name}: {cause}.")
            slower += [engine] * isinstance(cause, Slower)
            continue
        estimate, spent = _qualified(problem, engine, estimate), spent + estimate.evaluations
        tried.append(Outcome(estimate, engine, " ".join([f"{estimate.route}.", *dict.fromkeys(passed)])))
        if meets(estimate, settings.tol) or (not estimate.doubts and engine.is_best(problem, estimate)):
            break
        if engine.sampled and any(doubt.cause is Cause.PRIOR for doubt in estimate.doubts):
            break
        passed.append(
            f"Not {engine.name}: {'; '.join(map(str, estimate.doubts)) or 'it missed the tolerance'}."
        )
    if not tried:
        opening = "no engine can take this problem."
        if Capability.DIGITS in needs:
            opening = "digits needs a closed form or a low-dimensional integral."
        raise InputError(" ".join([opening, *dict.fromkeys(passed)]))
    best = min(tried, key=_badness)
    return replace(best, estimate=replace(best.estimate, evaluations=spent))


def _solved(engine: Engine, solve: Solver, problem: Problem, settings: Settings) -> Estimate:
    """`solve`, with what every engine of its kind needs for a formula."""
    observable = problem.observable
    if observable is not None and observable.formula is not None and engine.sampled:
        from .poles import pole_doubts

        doubts = pole_doubts(problem, settings.tol)
        estimate = solve(problem, settings)
        return replace(estimate, doubts=(*doubts, *estimate.doubts))
    if observable is None or observable.quantity is None:
        return solve(problem, settings)
    if observable.complex:
        parts = (replace(problem, observable=part) for part in observable.parts())
        return stacked([_solved(engine, solve, part, settings) for part in parts])
    try:
        return solve(problem, settings)
    except NotApplicable:
        if observable.quantity.operator is None:
            raise
    return at_mean_state(solve, problem, settings)


def _steps(problem: Problem, needs: Capability) -> Iterator[tuple[Engine, Solver]]:
    """Each engine makes an attempt, which it may decline. Then the samplers must solve, the last first."""
    able = [each for each in ENGINES if each.automatic and each.gives(problem) and needs in each.capabilities]
    samplers = [engine for engine in able if engine.sampled and problem.dim <= engine.max_levels]
    for engine in able:
        yield engine, engine.solve if engine in samplers[-1:] else engine.attempt
    for engine in samplers[:-1]:
        yield engine, engine.solve


def _badness(outcome: Outcome) -> tuple[bool, float]:
    return bool(outcome.estimate.doubts), float(np.nan_to_num(outcome.estimate.error.max(), nan=np.inf))


def _qualified(problem: Problem, engine: Engine, estimate: Estimate) -> Estimate:
    """Add what the engine cannot see: a pole of the prior, and that `LIMIT_SHOTS` is finite."""
    if engine.sampled and (pole := engine.absorbed(problem.density).sampling_doubt):
        estimate = replace(estimate, doubts=(*estimate.doubts, Doubt(Cause.PRIOR, pole)))
    likelihood = problem.likelihood
    if not likelihood.equalities or engine.reaches_limits or not np.isfinite(estimate.value).all():
        return estimate
    others = np.abs(likelihood.power_law[1]).sum() / LIMIT_SHOTS - len(likelihood.equalities)
    if problem.observable is None:
        bias = 4 * (likelihood.limit_offset(estimate.value) + abs(others))
    else:
        size = np.maximum(problem.observable.magnitude, np.abs(estimate.value))
        bias = 4 * (LIMIT_SHOTS**-0.5 + abs(others)) * size
    return replace(estimate, error=estimate.error + bias, precise=None)


def _samplers(after: Engine | None = None) -> list[Engine]:
    """The engines that give samples. Those before the one that `after` is have had their turn."""
    able = [engine for engine in ENGINES if Capability.SAMPLES in engine.capabilities]
    return able[able.index(after) :] if after in able else able


def method_after(engine: Engine) -> str:
    """The method for more means of a posterior that `engine` solved: itself, if other samplers gave way."""
    return AUTO if _samplers(engine) == _samplers() else engine.name


def sample(problem: Problem, after: Outcome, settings: Settings, n: int) -> tuple[Array, Array]:
    """`Engine.sample` by the first engine that can, of a posterior that has the outcome `after`."""
    passed = []
    for engine in _samplers(after.engine):
        try:
            engine.check(problem, Capability.SAMPLES)
            return engine.sample(problem, settings, n, after.estimate)
        except NotApplicable as cause:
            passed.append(f"Not {engine.name}: {cause}.")
    raise InputError(" ".join(["no engine can draw samples of this posterior.", *passed]))
