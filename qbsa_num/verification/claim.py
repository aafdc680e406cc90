"""A claim is data: a statement, and a check that holds what was printed. The check finds the verdict."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from .lab import Lab
from .results import ClaimResult, Erratum, Math, Prose, Series, TableRow, Verdict


@dataclass(frozen=True)
class Finding:
    """What a check returns. The first paragraph of a refutation's evidence is its counterexample."""

    verdict: Verdict
    evidence: tuple[Prose, ...]
    correction: Prose | None = None
    printed: tuple[str | Math, ...] = ()
    corrected: tuple[str | Math, ...] = ()
    rows: tuple[TableRow, ...] = ()
    series: tuple[Series, ...] = ()
    values: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def inconclusive(cls, *reason: str | Math) -> "Finding":
        return cls(Verdict.INCONCLUSIVE, (reason,))


class Check(Protocol):
    def run(self, lab: Lab) -> Finding: ...


Impact = tuple[bool | None, Prose]
"""Whether a refutation changes the paper's conclusions, and why."""


@dataclass(frozen=True)
class Claim:
    id: str
    source: str
    section: str
    statement: Prose
    check: Check
    impact: Callable[[Finding, Lab], Impact] | None = None
    """Called only if the claim is refuted."""

    def judge(self, lab: Lab) -> ClaimResult:
        found = self.check.run(lab)
        erratum = None
        if found.verdict is Verdict.REFUTED:
            affects, why = self.impact(found, lab) if self.impact else (None, ())
            erratum = Erratum(found.printed, found.corrected, found.evidence[0], affects, why)
        return ClaimResult(
            id=self.id,
            source=self.source,
            section=self.section,
            statement=self.statement,
            verdict=found.verdict,
            evidence=found.evidence,
            correction=found.correction,
            erratum=erratum,
            rows=found.rows,
            series=found.series,
            values=found.values,
        )
