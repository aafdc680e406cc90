"""Bayes' rule over the parts of a prior: its densities, and its single states.

    mean = Σ sₚ meanₚ,    sₚ ∝ weightₚ × evidenceₚ,

and the bound is Σ max(sₚ) errorₚ + Σ δsₚ |meanₚ − mean|, with δsₚ what the evidences' errors can move a share
by.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from qbsa_sym.priors import Part

from ..coordinates import FEW_LEVELS, Array, to_bloch
from ..engines.base import Capability, Engine, Estimate, NoSupport, Observable, Problem, Settings
from ..engines.diagnostics import Cause, Doubt
from ..engines.exact import Exact, finite_set
from ..engines.exact.results import made_exact
from ..engines.rounding import EPSILON
from ..engines.selection import ENGINES, Outcome, meets, run
from ..errors import InputError
from ..model.best_fit import ceiling
from ..model.experiment import Experiment
from ..model.likelihood import Likelihood
from ..model.terms import Chance
from .branch import CHEAP_LEVELS, Branch
from .clouds import Cloud

# Above `CHEAP_LEVELS` the parts of a mixture are first solved roughly: a part that matters is solved twice,
# and one that does not is spared a long run.
_ROUGH_TOL, _ROUGH_MASS_TOL = 1e-2, 0.2
# A part with less of the posterior gets no draws. It would have to be a million times wider to show.
_NO_SHARE = 1e-14
# The doubts about a part that can have no more than this share are not those of the whole.
_DISMISSED = 1e-15
# The budget of a part whose rank is too low for any such share. Its many peaks would be slow to weigh.
_GLANCE = 4096


@dataclass(frozen=True, eq=False)
class Solution:
    outcome: Outcome
    branches: tuple[Branch, ...]
    shares: Array
    """The posterior probability of each branch."""
    vanishing: bool = False
    """Whether the evidence tends to zero in a large-N limit, so that the branches hold only its ratios."""

    @cached_property
    def log_evidence(self) -> tuple[float, float] | None:
        """The log evidence of the whole prior, and its error."""
        found = [branch.log_evidence for branch in self.branches]
        if None in found or self.vanishing:
            return None
        logs, errors = np.array(found).T
        return float(np.logaddexp.reduce(logs)), float(self.shares @ errors)

    @cached_property
    def clouds(self) -> list[tuple[Problem | None, Cloud]]:
        """The draws of all the parts, each with its problem and its share of the whole."""
        errors = np.zeros(1)
        if len(self.branches) > 1:
            errors = np.array([(branch.log_evidence or (0, np.inf))[1] for branch in self.branches])
        return [
            (branch.problem, cloud.within(share, float(error + self.shares @ errors)))
            for branch, share, error in zip(self.branches, self.shares, errors, strict=True)
            if not share < _NO_SHARE
            for cloud in branch.clouds
        ]


def solve(
    parts: Sequence[Part],
    data: Experiment,
    engine: Engine | None,
    settings: Settings,
    observable: Observable | None = None,
) -> Solution:
    """The posterior mean of `observable`, by default of ρ."""
    mixed = len(parts) > 1
    densities = [part for part in parts if part.density is not None]
    if mixed and densities and engine and Capability.EVIDENCE not in engine.capabilities:
        raise InputError(
            f"method {engine.name!r} gives no evidence, which a mixture needs to weigh its parts"
        )
    likelihood = Likelihood.of(data.measurements, data.dim)
    top = cache(partial(ceiling, likelihood))

    each = replace(settings, tol=settings.tol / 2, mass_tol=1e-2) if mixed else settings
    if mixed and data.dim > CHEAP_LEVELS and settings.digits is None:
        each = replace(each, tol=max(each.tol, _ROUGH_TOL), mass_tol=_ROUGH_MASS_TOL)

    def branch(part: Part, wanted: Settings) -> Branch | None:
        assert part.density is not None
        problem = Problem(part.density, likelihood, observable)
        try:
            return Branch(part, problem, run(problem, engine, wanted, needs_mass=mixed), wanted)
        except NoSupport:
            return None

    points = [part for part in parts if part.density is None]
    possible = [(part, chance) for part in points if (chance := likelihood.chance(part.state))]
    # In a limit that leaves no volume, a state that meets it outweighs every density.
    spread = [] if possible and likelihood.equalities else densities
    solved, best = dict[int, Branch](), -np.inf
    for index, part in sorted(enumerate(spread), key=lambda item: -_rank(item[1])):
        slow = np.isfinite(best) and data.dim > max(_rank(part), CHEAP_LEVELS)
        hopeless = slow and top(_rank(part)) < best + np.log(_DISMISSED)
        if found := branch(part, replace(each, max_evaluations=_GLANCE) if hopeless else each):
            solved[index] = found
            if mixed and found.log_evidence and not found.outcome.estimate.doubts:
                best = max(best, found.log_evidence[0] - found.log_evidence[1])
    branches = [solved[index] for index in sorted(solved)]
    singles, vanishing = _single_states(possible, bool(branches), observable, each)
    branches += singles
    if not branches:
        refusal = "the data are impossible: no state that the prior allows was found to give them"
        if any(limit.frequencies for limit in likelihood.limits):
            refusal += (
                "; frequencies stands for the exact probabilities of infinitely many shots, so for observed "
                "ones give counts, which are the frequencies times the number of shots"
            )
        raise InputError(refusal)
    solution = _combined(branches, top)
    for _ in range(2):
        estimate = solution.outcome.estimate
        if (
            not mixed
            or estimate.doubts
            or not np.isfinite(estimate.value).all()
            or meets(estimate, settings.tol)
        ):
            break
        # Each mean and each evidence gets the accuracy that its share and its pull on the whole call for.
        for index, (old, share) in enumerate(zip(branches, solution.shares, strict=True)):
            own, wanted = old.outcome.estimate, old.settings
            pull = 5 * len(branches) * share * np.abs(own.value - estimate.value).max()
            if old.log_evidence and pull * old.log_evidence[1] > 2 * settings.tol:
                wanted = replace(wanted, mass_tol=min(wanted.mass_tol, settings.tol / pull))
            needed = settings.tol / 2 / min(1, 2 * len(branches) * share + 1e-300)
            if own.error.max() > needed or wanted is not old.settings:
                wanted = replace(wanted, tol=min(wanted.tol, needed))
            if old.problem and wanted != old.settings:
                branches[index] = branch(old.part, wanted) or old
        solution = _combined(branches, top)
    if observable is None and not any(branch.problem for branch in branches):
        exact = finite_set.exact_mean([branch.part for branch in branches], likelihood)
        estimate = made_exact(solution.outcome.estimate, exact, settings.digits)
        solution = replace(solution, outcome=replace(solution.outcome, estimate=estimate))
    return replace(solution, vanishing=vanishing)


def _rank(part: Part) -> int:
    assert part.density is not None
    return part.density.rank


def _single_states(
    possible: Sequence[tuple[Part, Chance]],
    densities: bool,
    observable: Observable | None,
    settings: Settings,
) -> tuple[list[Branch], bool]:
    """The branches of the states that keep a share, and whether all their chances tend to zero."""
    # A limit at a point costs every state the same, but one on a region costs only those on its walls.
    kept = [(part, chance) for part, chance in possible if not any(chance.vanishing)]
    if not kept and not densities:
        kept = list(possible)
    doubts: tuple[Doubt, ...] = ()
    unknown = "a state of the prior lies on more than three walls of the region, so its weight is unknown"
    if len({chance.vanishing for _, chance in kept}) > 1:
        doubts = (
            Doubt(
                Cause.SHARES, "the weights of states that meet the region's equalities have no large-N limit"
            ),
        )
    branches = []
    for part, chance in kept:
        state = np.array(part.state, complex)
        value = state if observable is None else observable(state[None])[0]
        estimate = Estimate(
            value,
            2 * EPSILON * np.abs(value),
            "a sum over the prior's states",
            1,
            chance.log,
            chance.error,
            doubts + (Doubt(Cause.SHARES, unknown),) * (not chance.known and (densities or len(kept) > 1)),
            covariance=np.zeros((state.size - 1,) * 2) if len(state) <= FEW_LEVELS else None,
            std=np.zeros(state.shape),
        )
        branches.append(Branch(part, None, Outcome(estimate, Exact(), estimate.route), settings))
    return branches, any(chance.vanishing for _, chance in kept)


def _combined(branches: Sequence[Branch], top: Callable[[int], float]) -> Solution:
    """`top` gives the most that the log evidence of a density of some rank can be."""
    if len(branches) == 1:
        return Solution(branches[0].outcome, tuple(branches), np.ones(1))
    estimates = [branch.outcome.estimate for branch in branches]
    logs, log_errors = np.array([branch.log_evidence or (np.nan, np.inf) for branch in branches]).T
    with np.errstate(all="ignore"):
        shares = np.exp(logs - logs.max())
        shares /= shares.sum()
        values, errors = np.array([e.value for e in estimates]), np.array([e.error for e in estimates])
        value = np.tensordot(shares, values, 1)
        # The most that each share can be, given the errors of all the evidences.
        least = np.logaddexp.reduce(logs - log_errors)
        upper = np.exp(np.minimum(logs + log_errors - least, 0))
        drift = np.fmin(
            shares * np.expm1(np.minimum(log_errors, 700)) / (shares @ np.exp(-log_errors)), upper
        )
        error = np.tensordot(upper, errors, 1) + np.tensordot(drift, np.abs(values - value), 1)
        error = error + 4 * EPSILON * np.tensordot(shares, np.abs(values), 1)
        if _shares_drift(branches):
            # Any part may win in the end.
            error = errors.max(axis=0) + np.abs(values - value).max(axis=0)
    # A part that failed may have missed its peak, so its own evidence is not enough to dismiss it.
    doubts = [
        doubt
        for branch, most in zip(branches, upper, strict=True)
        for doubt in branch.outcome.estimate.doubts
        if not (
            most < _DISMISSED and (not branch.problem or top(_rank(branch.part)) < least + np.log(_DISMISSED))
        )
    ]
    if np.isnan(logs).any():
        doubts.append(Doubt(Cause.SHARES, "a part of the mixture has no evidence to weigh it by"))
    evaluations = sum(e.evaluations for e in estimates)
    estimate = Estimate(value, error, "", evaluations, doubts=tuple(dict.fromkeys(doubts)))
    if values.ndim == 3 and all(e.covariance is not None for e in estimates):
        offsets = to_bloch(values) - to_bloch(value)[:, None]
        within = np.tensordot(shares, np.array([e.covariance for e in estimates]), 1)
        estimate = replace(estimate, covariance=within + offsets * shares @ offsets.T)
    elif values.ndim == 3 and all(e.std is not None for e in estimates):
        squares = np.array([e.std for e in estimates]) ** 2 + np.abs(values - value) ** 2
        estimate = replace(estimate, std=np.sqrt(np.tensordot(shares, squares, 1)))
    engine = max((branch.outcome.engine for branch in branches), key=ENGINES.index)
    routes = "; ".join(dict.fromkeys(e.route for e in estimates))
    reason = f"the parts of the prior, weighed by their evidence: {routes}"
    return Solution(Outcome(estimate, engine, reason), tuple(branches), shares)


def _shares_drift(branches: Sequence[Branch]) -> bool:
    """Whether the shares still change, as a power of N, at the finite N that stands for a limit.

    They do at an edge of the states, unless all the densities fall off towards it alike.
    """
    problems = [branch.problem for branch in branches if branch.problem is not None]
    if len(problems) < 2 or all(frequencies.all() for _, frequencies in problems[0].likelihood.equalities):
        return False
    falls = {
        (each.density.k, each.density.gaussian.pairs) if each.density.gaussian else None for each in problems
    }
    return None in falls or len(falls) > 1
