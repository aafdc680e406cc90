"""What a report comes to, in words and for a terminal."""

from ..terminal import one_line, showable, wrap
from ..verification.results import ClaimResult, Report, Verdict, plain

MEANINGS = {
    Verdict.PROVED: "An exact symbolic argument, with a numeric cross-check.",
    Verdict.CONFIRMED: "Numerics agree within a stated tolerance, and are precise enough to have disagreed.",
    Verdict.REFUTED: "False as stated. There is a counterexample, and any correction was itself checked.",
    Verdict.INCONCLUSIVE: "The precision or the algebra did not suffice. This is not a pass.",
}


def sections(report: Report) -> dict[str, list[ClaimResult]]:
    """The claims under their headings, in order of first appearance."""
    found: dict[str, list[ClaimResult]] = {}
    for claim in report.claims:
        found.setdefault(claim.section or "Claims", []).append(claim)
    return found


def tally_sentence(report: Report) -> str:
    """Such as "3 claims checked: 2 proved, 1 refuted."."""
    total = len(report.claims)
    noun = ("" if report.complete else "selected ") + ("claim" if total == 1 else "claims")
    counts = ", ".join(f"{count} {verdict}" for verdict, count in report.tally.items() if count)
    return f"{total} {noun} checked: {counts or 'none'}."


def conclusion(report: Report) -> str:
    """What the errata mean for the paper; it claims no more than their own findings do."""
    errata = {claim.id: claim.erratum.affects_conclusions for claim in report.claims if claim.erratum}
    if report.subject != "paper" or not errata:
        return ""
    harmful = [name for name, affects in errata.items() if affects]
    unknown = [name for name, affects in errata.items() if affects is None]
    if not harmful and not unknown:
        if len(errata) == 1:
            return "The erratum does not affect the paper's conclusions."
        return f"None of the {len(errata)} errata affects the paper's conclusions."
    sentences = []
    if harmful:
        sentences.append(f"The paper's conclusions are affected by {', '.join(harmful)}.")
    if unknown:
        sentences.append(f"The effect of {', '.join(unknown)} on the conclusions was not worked out.")
    return " ".join(sentences)


def terminal_text(report: Report) -> str:
    """Each claim's verdict on a line, then why any did not hold, then the totals."""
    lines = wrap(report.title) + wrap(report.prior or "", "Prior: ")
    width = min(28, max((len(claim.id) for claim in report.claims), default=0))
    for section, claims in sections(report).items():
        lines += ["", *wrap(section)]
        for claim in claims:
            held = claim.verdict in (Verdict.PROVED, Verdict.CONFIRMED)
            verdict = claim.verdict if held else claim.verdict.upper()
            lines.append(f"  {verdict:12}  {one_line(claim.id):{width}}  {one_line(claim.source)}".rstrip())
    for claim in report.claims:
        # The whole paper has too many errata for a screen, and the written report sets them out.
        listed = claim.verdict is Verdict.REFUTED and not (report.subject == "paper" and report.complete)
        if listed or claim.verdict is Verdict.INCONCLUSIVE or not report.complete:
            lines += [
                "",
                *wrap(f"{claim.id}: {claim.verdict}"),
                *wrap(plain(claim.statement), "  claim       "),
            ]
            for index, paragraph in enumerate(claim.evidence):
                lines += wrap(plain(paragraph), "  evidence    " if index == 0 else " " * 14)
            if claim.correction:
                lines += wrap(plain(claim.correction), "  correction  ")
    lines += ["", *wrap(tally_sentence(report)), *wrap(conclusion(report))]
    return showable("\n".join(lines))
