"""How a statement about all counts gets its verdict: the one rule that such checks share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...display import bound
from ..claim import Finding
from ..lab import MARGIN, Lab, survey_limit
from ..means import Counts, Means
from ..results import Prose, Verdict
from ..subject import Subject
from ..typeset import bracketed, measured

CROSS_CHECK_RESOLUTION = 0.02
"""A cross-check counts only if it would notice a slip of this size in most of its comparisons."""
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
    failure: Comparison | None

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
        return MARGIN * min(worst.values())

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
        return Trial(first, None)
    second = comparisons(1)
    repeated = [c for c in second if c.apart and c.gap * suspects.get((c.counts, c.name), 0) > 0]
    simplest = [c for c in repeated if c.counts == repeated[0].counts]
    return Trial(second, max(simplest, key=lambda c: abs(c.gap), default=None))


def weigh(lab: Lab, subject: Subject, compare: Compare, proof: Prose | None, doubt: str = "") -> Finding:
    """The verdict for one prior. `doubt` says why agreement of the numbers alone would not confirm it."""
    fine = None if proof else trial(lambda attempt: lab.fine(subject, attempt), compare)
    if fine and fine.failure:
        return _refutation(subject, fine.failure)
    survey = trial(lambda attempt: lab.survey(subject, attempt), compare)
    if survey.failure:
        refutation = _refutation(subject, survey.failure)
        if proof:
            return Finding.inconclusive("The algebra and the numbers disagree. ", *refutation.evidence[0])
        return refutation
    if survey.resolution > CROSS_CHECK_RESOLUTION:
        reason = f"{subject.heading} the integration in all coordinates gave too little to test the claim."
        return Finding(Verdict.INCONCLUSIVE, ((reason,), *([proof] if proof else [])))

    sets = len({comparison.counts for comparison in survey.comparisons})
    cross_check = (
        f"An integration in all {subject.dim**2 - 1} coordinates that uses no symmetry agrees for {sets} sets "
        f"of counts with N ≤ {survey_limit(subject.dim)}{subject.sample_note}: the largest of "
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
    elif resolution > CONFIRMING_RESOLUTION:
        doubt = f"Confirming it needs a resolution of {CONFIRMING_RESOLUTION:g}."
    found = (
        f"{subject.heading} no proof was found, and no counterexample at a resolution of {bound(resolution)}."
    )
    return Finding(
        Verdict.INCONCLUSIVE if doubt else Verdict.CONFIRMED,
        ((f"{found} {doubt}".strip(),), (cross_check,)),
        values=values | {"resolution": resolution},
    )


def _refutation(subject: Subject, failure: Comparison) -> Finding:
    places = max(5, 2 - int(np.floor(np.log10(abs(failure.gap)))))
    computed, claimed = (
        f"{value:z.{places}f}".replace("-", "−") for value in (failure.computed, failure.claimed)
    )
    counterexample = (
        f"{subject.heading} at counts {bracketed(failure.counts)}{subject.sample_note}, {failure.name} is "
        f"{computed} where the claim needs {claimed}. The difference is "
        f"{measured(failure.gap, 0, places)} ± {bound(failure.error)}."
    )
    record = {
        "prior": subject.label,
        "counts": failure.counts,
        "quantity": failure.name,
        "computed": float(failure.computed),
        "claimed": float(failure.claimed),
        "error": float(failure.error),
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
