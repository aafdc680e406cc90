"""Bayes' rule over the parts of a prior: its densities, and its single states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from qbsa_sym.density import Density
from qbsa_sym.priors import Part

from .coordinates import Array, to_bloch
from .engines.base import Estimate, NoSupport, Problem, Settings
from .engines.selection import Outcome, meets, run
from .errors import InputError
from .experiment import Experiment
from .likelihood import Likelihood

_NORMALISER_TOL = 1e-4
_NORMALISER_BUDGET = 1 << 21
_MAX_EXACT_COUNTS = 200


@dataclass(frozen=True, eq=False)
class Branch:
    """One part of the prior, after the data. `problem` is `None` for a single state."""

    part: Part
    problem: Problem | None
    outcome: Outcome
    settings: Settings

    def detached(self) -> "Branch":
        """Without the caller's executor and callback, but with the evidence if that is already known."""
        copy = replace(self, settings=replace(self.settings, workers=1, progress=None))
        if "log_evidence" in vars(self):
            vars(copy)["log_evidence"] = self.log_evidence
        return copy

    @cached_property
    def log_evidence(self) -> tuple[float, float] | None:
        """log(weight × the evidence of the normalised part) and its error, if the engines give them."""
        estimate, density = self.outcome.estimate, self.part.density
        if estimate.log_mass is None:
            return None
        log_weight = float(sp.log(self.part.weight))
        if density is None or density.constant:
            return log_weight + estimate.log_mass, estimate.log_mass_error
        if self.problem is not None and not self.problem.measurements:
            return log_weight, 0.0
        whole = _normaliser(density, self.settings)
        if whole.log_mass is None or whole.doubts:
            return None
        return log_weight + estimate.log_mass - whole.log_mass, estimate.log_mass_error + whole.log_mass_error


def _normaliser(density: Density, settings: Settings) -> Estimate:
    urgent = np.isfinite(settings.mass_tol)
    wanted = Settings(
        tol=1e-2,
        mass_tol=settings.mass_tol if urgent else _NORMALISER_TOL,
        max_evaluations=None if urgent else _NORMALISER_BUDGET * (1 if density.tame else 4),
        seed=settings.seed + 1,
        workers=settings.workers,
    )
    return run(Problem(density), "auto", wanted, needs_mass=True).estimate


@dataclass(frozen=True, eq=False)
class Solution:
    outcome: Outcome
    branches: tuple[Branch, ...]
    shares: Array
    """The posterior probability of each branch."""

    @cached_property
    def log_evidence(self) -> tuple[float, float] | None:
        """The log evidence of the whole prior, and its error."""
        found = [branch.log_evidence for branch in self.branches]
        if None in found:
            return None
        logs, errors = np.array(found).T
        return float(np.logaddexp.reduce(logs)), float(self.shares @ errors)


def solve(
    parts: Sequence[Part],
    data: Experiment,
    method: str,
    settings: Settings,
    observable: Callable[[Array], Array] | None = None,
) -> Solution:
    """The posterior mean of `observable`, by default of ρ."""
    mixed = len(parts) > 1
    likelihood = Likelihood.of(data.measurements, data.dim) if any(p.density is None for p in parts) else None
    if mixed and method == "mcmc" and any(part.density is not None for part in parts):
        raise InputError("method 'mcmc' gives no evidence, which a mixture needs to weigh its parts")

    def branch(part: Part, wanted: Settings) -> Branch | None:
        if part.density is None:
            assert likelihood is not None
            outcome = _single_state(part, likelihood, observable)
            return Branch(part, None, outcome, wanted) if outcome else None
        problem = Problem(part.density, data.measurements, observable)
        try:
            return Branch(part, problem, run(problem, method, wanted, needs_mass=mixed), wanted)
        except NoSupport:
            return None

    each = replace(settings, tol=settings.tol / 2, mass_tol=1e-2) if mixed else settings
    branches = [found for part in parts if (found := branch(part, each))]
    if not branches:
        raise InputError("the data are impossible: no state that the prior allows was found to give them")
    solution = _combined(branches)
    estimate = solution.outcome.estimate
    if len(branches) > 1 and not estimate.doubts and not meets(estimate, settings.tol):
        # The shares were too rough. Each evidence gets the accuracy that its pull on the mean calls for.
        for index, (old, share) in enumerate(zip(branches, solution.shares, strict=True)):
            pull = 5 * len(branches) * share * np.abs(old.outcome.estimate.value - estimate.value).max()
            if old.log_evidence and pull * old.log_evidence[1] > 2 * settings.tol:
                branches[index] = branch(old.part, replace(each, mass_tol=settings.tol / pull)) or old
        solution = _combined(branches)
    if observable is None and all(part.density is None for part in parts):
        return _made_exact(solution, data)
    return solution


def _single_state(
    part: Part, likelihood: Likelihood, observable: Callable[[Array], Array] | None
) -> Outcome | None:
    state = np.array(part.state, complex)
    x = to_bloch(state[None])
    p, log_mass = likelihood.probabilities(x)[:, 0], float(likelihood.log(x, walls=False)[0])
    if (p < 1e-15).any() or likelihood.violation(x)[0] > 1e-15 or likelihood.limit_offset(x[:, 0]) > 1e-9:
        return None
    value = state if observable is None else observable(state[None])[0]
    rounding = 4e-16 * float(np.abs(likelihood.powers) @ (1 / p) + abs(log_mass))
    estimate = Estimate(
        value,
        4e-16 * np.abs(value),
        "a sum over the prior's states",
        1,
        log_mass,
        rounding,
        covariance=np.zeros((len(x), len(x))),
    )
    return Outcome(estimate, "exact", estimate.route)


def _combined(branches: Sequence[Branch]) -> Solution:
    if len(branches) == 1:
        return Solution(branches[0].outcome, tuple(branches), np.ones(1))
    estimates = [branch.outcome.estimate for branch in branches]
    logs, log_errors = np.array([branch.log_evidence or (np.nan, np.inf) for branch in branches]).T
    with np.errstate(invalid="ignore", over="ignore"):
        shares = np.exp(logs - logs.max())
        shares /= shares.sum()
        values, errors = np.array([e.value for e in estimates]), np.array([e.error for e in estimates])
        value = np.tensordot(shares, values, 1)
        # The most that each share can be, given the errors of all the evidences.
        upper = np.exp(np.minimum(logs + log_errors - np.logaddexp.reduce(logs - log_errors), 0))
        drift = np.minimum(
            shares * np.expm1(np.minimum(log_errors, 700)) / (shares @ np.exp(-log_errors)), upper
        )
        error = np.tensordot(upper, errors, 1) + np.tensordot(drift, np.abs(values - value), 1)
    doubts = [
        doubt for e, most in zip(estimates, upper, strict=True) if not most < 1e-15 for doubt in e.doubts
    ]
    if np.isnan(logs).any():
        doubts.append("a part of the mixture has no evidence to weigh it by")
    evaluations = sum(e.evaluations for e in estimates)
    estimate = Estimate(value, error, "", evaluations, doubts=tuple(dict.fromkeys(doubts)))
    sampled = [branch.outcome.method for branch in branches if branch.outcome.method != "exact"]
    routes = "; ".join(dict.fromkeys(e.route for e in estimates))
    reason = f"the parts of the prior, weighed by their evidence: {routes}"
    return Solution(Outcome(estimate, max(sampled, default="exact"), reason), tuple(branches), shares)


def _made_exact(solution: Solution, data: Experiment) -> Solution:
    """A finite set's mean in exact arithmetic, where the states and a few counts allow it."""
    factors = []
    for measurement in data.measurements:
        if measurement.counts is None or measurement.model == "poisson" or measurement.exact_effects is None:
            return solution
        factors += [
            pair for pair in zip(measurement.exact_effects, measurement.counts, strict=True) if pair[1]
        ]
    parts = [branch.part for branch in solution.branches]
    if sum(n for _, n in factors) > _MAX_EXACT_COUNTS or len(parts) * len(factors) > 1000:
        return solution
    if any(sp.Tuple(part.weight, part.state).has(sp.Float) for part in parts):
        return solution
    weights = [
        sp.expand(
            part.weight * sp.prod(sp.expand((effect * part.state).trace()) ** n for effect, n in factors)
        )
        for part in parts
    ]
    total = sum((w * part.state for w, part in zip(weights, parts, strict=True)), sp.zeros(data.dim))
    exact = sp.ImmutableMatrix(total * sp.radsimp(1 / sum(weights))).expand()
    old = solution.outcome.estimate
    estimate = replace(old, value=np.array(exact.evalf(30), complex), error=0 * old.error, exact=exact)
    return replace(solution, outcome=replace(solution.outcome, estimate=estimate))
