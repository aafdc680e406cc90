"""Printed numbers with uncertainties, against computed ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from itertools import permutations

import numpy as np

from ...errors import InputError
from ...experiments.entries import shown
from ...inference.assignment import Assignment
from ...inference.display import bound
from ..claim import Finding
from ..lab import FINE, MARGIN, Lab
from ..means import Counts
from ..results import Prose, TableEntry, TableRow, Verdict
from ..subject import Subject
from ..typeset import bracketed, indexed, listed, measured

_DECIMAL = r"(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_PRINTED = re.compile(
    rf"(?:(?P<fraction>[+-]?\d{{1,30}}/[1-9]\d{{0,29}})|(?P<decimal>[+-]?{_DECIMAL}))"
    rf"\s*(?:(?:±|\+-|\+/-)\s*(?P<uncertainty>{_DECIMAL})|\((?P<last>\d{{1,3}})\))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Number:
    """A printed number: all values within its uncertainty plus half a unit of its last digit."""

    text: str
    value: Fraction
    allowed: Fraction

    @classmethod
    def read(cls, text: str) -> "Number":
        """From "0.453 ± 0.001" (or +-), "0.453(1)" or "0.453". Fractions and whole numbers are exact."""
        text = " ".join(text.split())
        match = _PRINTED.fullmatch(re.sub(r" ?/ ?", "/", text.replace("−", "-")))
        if not match or (match["fraction"] and match["last"]):
            raise InputError(f'{shown(text)} is not a value such as "0.453 ± 0.001", "0.453(1)" or "5/11"')
        allowed = Fraction(match["uncertainty"] or 0)
        if match["decimal"]:
            unit = Fraction(10) ** int(Decimal(match["decimal"]).as_tuple().exponent)
            allowed += unit * int(match["last"] or 0) + (unit / 2 if unit < 1 else 0)
        return cls(text, Fraction(match["fraction"] or match["decimal"]), allowed)

    def admits(self, computed: float | Fraction, error: float) -> bool | None:
        """Whether the true value is among them; `None` if `error`, a 99% bound, is too large to tell."""
        if not np.isfinite([float(computed), error]).all():
            return None
        excess, doubt = abs(Fraction(computed) - self.value) - self.allowed, MARGIN * error
        if excess > doubt:
            return False
        # No floating-point result can fall inside an interval of no width.
        return True if excess + doubt <= 0 or (not self.allowed and error <= 10 * FINE) else None


@dataclass(frozen=True)
class Row:
    counts: Counts
    diagonal: tuple[Number, ...]


@dataclass(frozen=True)
class Table:
    """The diagonals of the states that a prior assigns."""

    subject: Subject
    rows: tuple[Row, ...]

    def run(self, lab: Lab) -> Finding:
        states = [self._state(lab, row) for row in self.rows]
        rows = tuple(self._beside(row, state) for row, state in zip(self.rows, states, strict=True))
        wrong = [i for i, row in enumerate(rows) if False in (entry.agrees for entry in row.entries)]
        if wrong:
            found = [self._refutation(lab, self.rows[i], rows[i], states[i]) for i in wrong]
            return replace(_joined(found), rows=rows)
        unsure = [row for row in rows if None in (entry.agrees for entry in row.entries)]
        if unsure:
            counts = listed(bracketed(row.counts) for row in unsure)
            reason = f"At counts {counts} the computed state is not precise enough to agree or to disagree."
            return Finding(Verdict.INCONCLUSIVE, ((reason,),), rows=rows)
        evidence = tuple(
            (f"Counts {bracketed(row.counts)} give ", _diagonal(state), f", {_route(state)}. {_slack(row)}")
            for row, state in zip(rows, states, strict=True)
        )
        return Finding(Verdict.CONFIRMED, evidence, rows=rows)

    def _state(self, lab: Lab, row: Row) -> Assignment:
        """The state, refined for as long as it is too near a limit to tell."""
        tol = max(float(min(number.allowed for number in row.diagonal)) / 20, 1e-5)
        state = lab.best(row.counts, self.subject, min(tol, 1e-3))
        while None in _verdicts(row.diagonal, state) and state.converged and state.tol > 1e-5:
            finer = lab.assign(row.counts, self.subject, tol=state.tol / 5)
            if not finer.converged:
                break
            state = finer
        return state

    def _beside(self, row: Row, state: Assignment) -> TableRow:
        entries = (
            TableEntry(
                label=indexed("ρ", i + 1, i + 1),
                printed=number.text,
                value=float(number.value),
                allowed=float(number.allowed),
                computed=float(state.rho[i, i].real),
                error=float(state.error[i, i]),
                exact=None if state.exact is None else str(state.exact[i, i]),
                agrees=agrees,
            )
            for i, (number, agrees) in enumerate(
                zip(row.diagonal, _verdicts(row.diagonal, state), strict=True)
            )
        )
        return TableRow(self.subject.label, row.counts, tuple(entries))

    def _refutation(self, lab: Lab, row: Row, beside: TableRow, state: Assignment) -> Finding:
        counts = bracketed(row.counts)
        check = self._independent(lab, row.counts, state)
        if check is None:
            return Finding.inconclusive(
                f"At counts {counts} the computed state disagrees with the printed one, but an integration "
                "in all coordinates did not bear it out."
            )
        misses = "; ".join(
            f"{entry.label} is {f'{entry.exact} ≈ ' if entry.exact else ''}"
            f"{measured(entry.computed, entry.error)}, not {entry.printed}"
            for entry in beside.entries
            if entry.agrees is False
        )
        slip, kind = self._diagnosis(lab, row, beside, state)
        return Finding(
            Verdict.REFUTED,
            (
                (f"At counts {counts}, {misses}. {slip}".strip(),),
                (
                    f"The state was found {_route(state)}. An integration in all coordinates that uses no "
                    f"symmetry agrees with it within {bound(MARGIN * check.error.max())}.",
                ),
            ),
            correction=(f"Counts {counts} give ", _diagonal(state), "."),
            printed=(f"counts {counts}: diag{bracketed(number.text for number in row.diagonal)}",),
            corrected=(f"counts {counts}: diag{_entries(state, 6)}",),
            values={"slip": kind},
        )

    def _independent(self, lab: Lab, counts: Counts, state: Assignment) -> Assignment | None:
        """An integration that uses no symmetry and agrees with `state`, with a second try against chance."""
        for attempt in (1, 2):
            check = lab.assign(counts, self.subject, attempt=attempt, method="qmc", reduce=False, tol=1e-4)
            if (
                check.converged
                and (abs(check.rho - state.rho) <= MARGIN * (check.error + state.error) + FINE).all()
            ):
                return check
        return None

    def _diagnosis(self, lab: Lab, row: Row, beside: TableRow, state: Assignment) -> tuple[str, str | None]:
        """What kind of slip would explain the row, as a sentence and as a word."""
        for order in list(permutations(range(self.subject.dim)))[1:]:
            if all(_verdicts([row.diagonal[i] for i in order], state)):
                moved = listed(beside.entries[i].label for i, j in enumerate(order) if i != j)
                sentence = f"The printed values fit once {moved} are exchanged"
                other = tuple(row.counts[order.index(i)] for i in range(len(order)))
                if self.subject.keeps_order(tuple(i + 1 for i in order)):
                    sentence += f": they belong to counts {bracketed(other)}"
                return f"{sentence}.", "exchanged"
        excess = max(abs(entry.computed - entry.value) - entry.allowed for entry in beside.entries)
        if all(abs(entry.computed - entry.value) <= 2 * entry.allowed for entry in beside.entries):
            return f"It misses the printed range, with half a last digit added, by {excess:.1e}.", "narrow"
        return "", None


def _verdicts(numbers: Sequence[Number], state: Assignment) -> Iterator[bool | None]:
    for i, number in enumerate(numbers):
        if state.exact is not None and state.exact[i, i].is_Rational:
            yield number.admits(Fraction(state.exact[i, i].p, state.exact[i, i].q), 0)
        elif state.converged:
            yield number.admits(state.rho[i, i].real, max(state.error[i, i], FINE))
        else:
            yield None


def _joined(found: list[Finding]) -> Finding:
    """One finding from those of the rows that disagree."""
    refuted = [finding for finding in found if finding.verdict is Verdict.REFUTED]
    if len(refuted) < 2:
        return (refuted or found)[0]

    def sentences(paragraphs: list[Prose]) -> Prose:
        return tuple(piece for paragraph in paragraphs for piece in (" ", *paragraph))[1:]

    return Finding(
        Verdict.REFUTED,
        (sentences([f.evidence[0] for f in refuted]), *(f.evidence[1] for f in refuted)),
        correction=sentences([f.correction or () for f in refuted]),
        printed=tuple(line for f in refuted for line in f.printed),
        corrected=tuple(line for f in refuted for line in f.corrected),
    )


def _diagonal(state: Assignment) -> str:
    return f"ρ̂ = diag{_entries(state, 10)}"


def _entries(state: Assignment, decimals: int) -> str:
    if state.exact is not None:
        return bracketed(state.exact.diagonal())
    return bracketed(measured(state.rho[i, i].real, state.error[i, i], decimals) for i in range(state.dim))


def _route(state: Assignment) -> str:
    return "exactly" if state.exact is not None else f"by {state.method}, to {bound(state.error.max())}"


def _slack(row: TableRow) -> str:
    """How near the row comes to failing."""
    ranged = [entry for entry in row.entries if entry.allowed]
    if not ranged:
        return "That is what is printed."
    worst = max(ranged, key=lambda entry: abs(entry.computed - entry.value) / entry.allowed)
    return (
        f"The printed entry nearest its limit is {worst.label} = {worst.printed}: it is off by "
        f"{abs(worst.computed - worst.value):.2g} where {worst.allowed:.2g} is allowed."
    )
