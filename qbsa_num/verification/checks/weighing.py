"""How a statement about all counts gets its verdict: the one rule that such checks share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...inference.display import bound
from ..claim import Finding
from ..lab import MARGIN, Lab, survey_limit
from ..means import Counts, Means
from ..results import Prose, Verdict
from ..subject import Subject
from ..typeset import bracketed

CROSS_CHECK_RESOLUTION = 0.05
"""A cross-check counts only if, at some counts, each of its comparisons would notice a slip of this size."""
CONFIRMING_RESOLUTION = 1e-3
"""Without a proof more is asked: the Gaussian prior breaks convexity by about this much."""


@dataclass(frozen=True)
class Comparison:
    """A computed number, and what the claim makes it. `error` is a 99% bound on their difference."""

    counts: Counts
    name: str
    computed: float
    claimed: float
    error: float

    @property
    def gap(self) -> float:
        return self.computed - self.claimed

    @property
    def apart(self) -> bool:
        return abs(self.gap) > MARGIN * self.error


Compare = Callable[[Means], Iterable[Comparison]]


@dataclass(frozen=True)
class Trial:
    """The comparisons on one table of means."""

    comparisons: list[Comparison]
    failures: list[Comparison]
    """Those at the simplest counts that have any, the largest first."""
    unsettled: bool = False
    """A difference was seen once, and no later integration gave those counts."""

    @property
    def resolution(self) -> float:
        """The difference that half of the comparisons would notice."""
        errors = [comparison.error for comparison in self.comparisons]
        return MARGIN * float(np.median(errors)) if errors else np.inf

    @property
    def finest(self) -> float:
        """The difference that every comparison would notice, at the best resolved counts."""
        worst: dict[Counts, float] = {}
        for comparison in self.comparisons:
            worst[comparison.counts] = max(comparison.error, worst.get(comparison.counts, 0))
        return MARGIN * min(worst.values(), default=np.inf)

    @property
    def largest(self) -> float:
        return max(abs(comparison.gap) for comparison in self.comparisons)


def trial(table: Callable[[int], Means], compare: Compare) -> Trial:
    """A difference is a failure only if an independent integration repeats it, so none arises by chance."""

    def comparisons(attempt: int) -> list[Comparison]:
        return [c for c in compare(table(attempt)) if np.isfinite([c.gap, c.error]).all()]

    first = comparisons(0)
    suspects = {(c.counts, c.name): c.gap for c in first if c.apart}
    if not suspects:
        return Trial(first, [])
    for attempt in (1, 2):
        second = comparisons(attempt)
        if repeated := [c for c in second if c.apart and c.gap * suspects.get((c.counts, c.name), 0) > 0]:
            simplest = [c for c in repeated if c.counts == repeated[0].counts]
            return Trial(second, sorted(simplest, key=lambda c: -abs(c.gap)))
        suspects = {key: suspects[key] for key in suspects.keys() - {(c.counts, c.name) for c in second}}
        if not suspects:
            return Trial(second, [])
    return Trial(first, [], unsettled=True)


def weigh(
    lab: Lab, subject: Subject, compare: Compare, proof: Prose | None, doubt: str = "", support: str = ""
) -> Finding:
    """The verdict for one prior.

    Where there is no proof, `doubt` says why agreement of the integrals would not confirm the claim, and
    `support` gives other evidence for it that is finer than they are.
    """
    fine = None if proof else trial(lambda attempt: lab.fine(subject, attempt), compare)
    if fine and fine.failures:
        return _refutation(subject, fine.failures)
    survey = trial(lambda attempt: lab.survey(subject, attempt), compare)
    if survey.failures:
        refutation = _refutation(subject, survey.failures)
        if proof:
            return Finding.inconclusive("The algebra and the numbers disagree. ", *refutation.evidence[0])
        return refutation
    if (unsettled := survey.unsettled or (fine and fine.unsettled)) or survey.finest > CROSS_CHECK_RESOLUTION:
        reason = (
            "one integration disagrees with the claim, and the others failed at those counts."
            if unsettled
            else "the integration in all coordinates gave too little to test the claim."
        )
        argument = [("The algebra alone says that ", *proof)] if proof else []
        return Finding(Verdict.INCONCLUSIVE, ((f"{subject.heading} {reason}",), *argument))

    sets = len({comparison.counts for comparison in survey.comparisons})
    cross_check = (
        f"An integration in all {subject.dim**2 - 1} coordinates that uses no symmetry agrees for {sets} "
        f"sets of counts with N ≤ {survey_limit(subject.dim)}{subject.sample_note}: the largest of "
        f"{len(survey.comparisons)} differences is {bound(survey.largest)}, and a typical comparison would "
        f"notice {bound(survey.resolution)}, the finest {bound(survey.finest)}."
    )
    values = {"largest_difference": survey.largest, "resolution": survey.resolution, "sets_of_counts": sets}
    if proof:
        return Finding(Verdict.PROVED, ((f"{subject.heading} ", *proof), (cross_check,)), values=values)
    assert fine is not None
    resolution = min(fine.resolution, survey.resolution)
    if subject.sample:
        doubt = "One value of a parameter does not speak for the others."
    elif subject.is_piecewise and not (support or doubt):
        doubt = (
            "But the prior is defined piece by piece, and larger counts may reach a piece that these miss."
        )
    elif resolution > CONFIRMING_RESOLUTION and not (support or doubt):
        doubt = f"Confirming it needs a resolution of {CONFIRMING_RESOLUTION:g}."
    found = (
        f"{subject.heading} no proof was found, and no counterexample at a resolution of {bound(resolution)}."
    )
    return Finding(
        Verdict.INCONCLUSIVE if doubt else Verdict.CONFIRMED,
        ((f"{found} {doubt or support}".strip(),), (cross_check,)),
        values=values | {"resolution": resolution},
    )


def _refutation(subject: Subject, failures: list[Comparison]) -> Finding:
    def clause(failure: Comparison) -> str:
        places = max(5, 2 - int(np.floor(np.log10(abs(failure.gap)))))
        computed, claimed = (
            f"{v:z.{places}f}".replace("-", "−") for v in (failure.computed, failure.claimed)
        )
        return f"{failure.name} is {computed} where the claim needs {claimed}"

    shown = failures[:3]
    counterexample = (
        f"{subject.heading} at counts {bracketed(shown[0].counts)}{subject.sample_note}, "
        f"{'; '.join(map(clause, shown))}. The numerical error of {'each' if shown[1:] else 'the'} "
        f"difference is at most {bound(max(failure.error for failure in shown))}."
    )
    record = {
        "prior": subject.label,
        "counts": shown[0].counts,
        "quantities": {
            c.name: {"computed": float(c.computed), "claimed": float(c.claimed), "error": float(c.error)}
            for c in failures
        },
    }
    return Finding(Verdict.REFUTED, ((counterexample,),), values={"counterexample": record})


def for_each(subjects: Sequence[Subject], find: Callable[[Subject], Finding]) -> Finding:
    """The verdict on a claim made for several priors: the first refutation, or else the weakest verdict."""
    found = []
    for subject in subjects:
        finding = find(subject)
        if finding.verdict is Verdict.REFUTED or len(subjects) == 1:
            return finding
        found.append(finding)
    order = [Verdict.INCONCLUSIVE, Verdict.CONFIRMED, Verdict.PROVED]
    return replace(
        min(found, key=lambda finding: order.index(finding.verdict)),
        evidence=tuple(paragraph for finding in found for paragraph in finding.evidence),
        series=tuple(series for finding in found for series in finding.series),
        values={subject.label: dict(f.values) for subject, f in zip(subjects, found, strict=True)},
    )


def holds(finding: Finding) -> bool:
    return finding.verdict in (Verdict.PROVED, Verdict.CONFIRMED)
