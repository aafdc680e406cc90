"""The engines by name, and how `auto` picks one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from ..coordinates import to_bloch
from ..errors import InputError
from ..likelihood import LIMIT_SHOTS
from .base import Estimate, NotApplicable, Problem, Settings

ENGINES = ("exact", "cubature", "qmc", "box", "mcmc")
METHODS = ("auto", *ENGINES)
# What `auto` tries, in order: an engine, and its entry that declines whatever a later one does better.
_DETERMINISTIC = (("exact", "solve_cheaply"), ("cubature", "solve_reduced"))
_SAMPLING = (("qmc", "solve_if_efficient"), ("mcmc", "solve"))
_WITH_EVIDENCE = (("qmc", "solve"),)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An estimate, with the engine that made it and why that one."""

    estimate: Estimate
    method: str
    reason: str


def meets(estimate: Estimate, tol: float) -> bool:
    """Whether an estimate is converged. NaN never is."""
    return bool(np.isfinite(estimate.value).all() and (estimate.error <= tol).all() and not estimate.doubts)


def _entry(engine: str, name: str = "solve") -> Callable[[Problem, Settings], Estimate]:
    # Imported on use: a closed form should not wait for SciPy.
    return getattr(import_module(f".{engine}", __package__), name)


def run(problem: Problem, method: str, settings: Settings, *, needs_mass: bool = False) -> Outcome:
    """Solve with the named engine, or with the first of `auto`'s that converges."""
    if method != "auto":
        try:
            estimate = _entry(method)(problem, settings)
        except NotApplicable as cause:
            raise InputError(f"method {method!r} cannot take this problem: {cause}") from None
        estimate = _qualified(problem, method, estimate)
        return Outcome(estimate, method, f"{estimate.route} (the method that was asked for)")

    reducible = settings.reduce and problem.observable is None
    steps = _DETERMINISTIC if reducible else ()
    if settings.digits is None:
        steps += _WITH_EVIDENCE if needs_mass else _SAMPLING  # type: ignore[assignment]
    passed: list[str] = []
    tried: list[Outcome] = []
    for engine, name in steps:
        spent = sum(outcome.estimate.evaluations for outcome in tried)
        left = settings.max_evaluations and settings.max_evaluations - spent
        if tried and left is not None and left < settings.max_evaluations / 2:  # type: ignore[operator]
            break
        try:
            estimate = _entry(engine, name)(problem, replace(settings, max_evaluations=left))
            if needs_mass and estimate.log_mass is None:
                raise NotApplicable("it gives no evidence here")
        except NotApplicable as cause:
            passed.append(f"Not {engine}: {cause}.")
            continue
        estimate = _qualified(problem, engine, estimate)
        tried.append(Outcome(estimate, engine, " ".join([f"{estimate.route}.", *passed])))
        # A sound result that only lacks digits will not get them from a slower engine.
        if meets(estimate, settings.tol) or (not estimate.doubts and _beyond_sampling(engine, estimate)):
            break
        passed.append(f"Not {engine}: {'; '.join(estimate.doubts) or 'it missed the tolerance'}.")
    if not tried:
        raise InputError("digits needs a closed form or a low-dimensional integral. " + " ".join(passed))
    best = min(
        tried, key=lambda o: (bool(o.estimate.doubts), np.nan_to_num(o.estimate.error.max(), nan=np.inf))
    )
    total = sum(outcome.estimate.evaluations for outcome in tried)
    return replace(best, estimate=replace(best.estimate, evaluations=total))


def _beyond_sampling(engine: str, estimate: Estimate) -> bool:
    return engine == "qmc" or estimate.error.max() < 1e-7


def _qualified(problem: Problem, engine: str, estimate: Estimate) -> Estimate:
    """Add what the engine cannot see: a pole of the prior, and the `LIMIT_SHOTS` that stand in for a limit."""
    if engine not in dict(_DETERMINISTIC) and (doubt := problem.density.sampling_doubt):
        estimate = replace(estimate, doubts=(*estimate.doubts, doubt))
    likelihood = problem.likelihood
    if not likelihood.limits or engine == "exact" or not np.isfinite(estimate.value).all():
        return estimate
    others = np.abs(likelihood.powers).sum() / LIMIT_SHOTS - len(likelihood.limits)
    if problem.observable is None:
        bias = 4 * (likelihood.limit_offset(to_bloch(estimate.value)) + abs(others))
    else:
        bias = 4 * (LIMIT_SHOTS**-0.5 + abs(others)) * np.maximum(1, np.abs(estimate.value))
    return replace(estimate, error=estimate.error + bias, precise=None)
