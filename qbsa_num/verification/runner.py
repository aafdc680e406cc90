"""`verify`: choose the claims, judge each, and gather the report."""

import platform
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from importlib import metadata
from os import PathLike
from typing import Any

from qbsa_sym.language.parser import unknown_name

from ..errors import InputError
from ..experiments.entries import shown
from ..inference.options import Seed, settings_of
from .claim import Claim
from .lab import Lab
from .own import read_claims
from .paper.claims import paper_claims, prior_claims
from .paper.printed import CITATION
from .results import Report
from .subject import Subject


def verify(
    claims: str | PathLike[str] | Iterable[Mapping[str, Any]] | None = None,
    *,
    prior: Any = None,
    params: Mapping[str, Any] | None = None,
    only: str | Iterable[str] | None = None,
    out: str | PathLike[str] | None = None,
    rng: Seed = None,
    workers: int | Executor = 1,
    progress: Callable[[int, int, str], None] | None = None,
) -> Report:
    """Compute a verdict for each of the paper's claims, or for each of your own.

    `claims` is a TOML file, or a list of dictionaries with the keys of its `[[claim]]` tables. Without
    `claims`, a `prior` has the paper's five prior-dependent claims put to it; with them, it serves those
    that name no prior. `only` picks claims by id, and `out` is a folder for the report. `progress` is called
    with the number of claims done, their total, and the id of the next one.
    """
    settings = settings_of("auto", 1e-4, rng, workers, None)
    about: dict[str, Any]
    if claims is not None:
        title, listed = read_claims(claims, prior, params)
        about = {"title": title, "subject": "claims"}
    elif prior is not None:
        subject = Subject.of(prior, 3, params)
        listed = prior_claims(subject)
        about = {
            "title": "The paper's claims, put to another prior",
            "subject": "prior",
            "prior": subject.label,
            "tested_prior": subject.numeric,
            "citation": CITATION,
        }
    elif params:
        raise InputError("the paper's claims have no parameters; give a prior or a claims file with them")
    else:
        listed = paper_claims()
        about = {"title": "Verification of the paper", "subject": "paper", "citation": CITATION}
    chosen = _choose(listed, only)
    if out is not None:
        from ..report import check_writable

        check_writable(out)

    lab, results = Lab(settings.seed, settings.workers), []
    for done, claim in enumerate(chosen):
        if progress:
            progress(done, len(chosen), claim.id)
        try:
            results.append(claim.judge(lab))
        except InputError as error:
            raise InputError(f"claim {shown(claim.id)}: {error}") from None
    report = Report(
        claims=tuple(results),
        seed=lab.seed,
        versions=_versions(),
        complete=len(chosen) == len(listed),
        **about,
    )
    if out is not None:
        report.write(out)
    return report


def _choose(claims: list[Claim], only: str | Iterable[str] | None) -> list[Claim]:
    if only is None:
        return claims
    ids = [claim.id for claim in claims]
    wanted = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    if not wanted:
        raise InputError("only must name at least one claim")
    for name in wanted:
        if name not in ids:
            raise unknown_name(str(name), ids, "claim id")
    return [claim for claim in claims if claim.id in wanted]


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("qbsa", "sympy", "mpmath", "numpy", "scipy", "cubature"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found
