"""The computations that checks share: seeded, cached, and silent about a missed tolerance."""

import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from ..coordinates import Array
from ..errors import ConvergenceWarning, FitWarning, InputError
from ..inference.assignment import Assignment, assign
from ..inference.integration import Integral, integrate
from .means import Counts, Integrands, Mean, Means, counts_up_to
from .subject import Subject

MARGIN = 3
"""A difference counts only past this many 99% bounds, since a run compares thousands of numbers."""
FINE = 1e-10
BUDGET = 2**22


def survey_limit(dim: int) -> int:
    """The largest N of a survey: the paper's 7, or less where there are too many sets of counts."""
    return 7 if dim <= 3 else 4


@dataclass(frozen=True, eq=False)
class Lab:
    """Each computation has its own seed, so a claim gets the same numbers alone as in a full run."""

    seed: int = 0
    workers: int | Executor = 1
    _tables: dict[Any, Means] = field(default_factory=dict)

    def rng(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(repr(purpose).encode())])

    def assign(self, data: Any, subject: Subject, *, attempt: int = 0, **options: Any) -> Assignment:
        with _quietly():
            return assign(data, subject.numeric, dim=subject.dim, **self._options(attempt, options))

    def integrate(
        self, f: Callable[[Array], Array], subject: Subject, *, attempt: int = 0, **options: Any
    ) -> Integral:
        with _quietly():
            return integrate(f, subject.dim, subject.numeric, **self._options(attempt, options))

    def best(self, data: Any, subject: Subject, tol: float) -> Assignment:
        """The assigned state to `FINE` where a reduced route makes that cheap, and otherwise to `tol`."""
        state = self.assign(data, subject, tol=tol)
        if state.method in ("exact", "cubature") and state.error.max() > FINE:
            finer = self.assign(data, subject, method=state.method, tol=FINE)
            return finer if finer.converged else state
        return state

    def survey(self, subject: Subject, attempt: int) -> Means:
        """All counts up to `survey_limit`, integrated in all coordinates with no symmetry and no identity."""
        key = ("survey", subject, attempt)
        if key not in self._tables:
            found = dict(self._few(subject, attempt))
            rest = [n for n in counts_up_to(survey_limit(subject.dim), subject.dim) if sum(n) > 2]
            # In groups, to bound the memory of a block of values. Larger counts only get harder.
            for start in range(0, len(rest), size := 256 // subject.dim**2):
                if not (
                    group := found and self._sample(subject, rest[start : start + size], 120_000, attempt)
                ):
                    break
                found |= group
            self._tables[key] = found
        return self._tables[key]

    def fine(self, subject: Subject, attempt: int) -> Means:
        """A few counts to the best precision at hand, by any route: where to look for a narrow failure."""
        return self._reduced(subject) or self._few(subject, attempt)

    def _few(self, subject: Subject, attempt: int) -> Means:
        key = ("few", subject, attempt)
        if key not in self._tables:
            self._tables[key] = self._sample(subject, list(counts_up_to(2, subject.dim)), 2_000_000, attempt)
        return self._tables[key]

    def _options(self, attempt: int, given: dict[str, Any]) -> dict[str, Any]:
        seed = int(self.rng(attempt).integers(2**32))
        return {"rng": seed, "workers": self.workers, "max_evaluations": BUDGET} | given

    def _reduced(self, subject: Subject) -> Means:
        """The states to `FINE`, or nothing if the prior has no route that gets there."""
        if ("reduced", subject) not in self._tables:
            found: Means = {}
            for counts in _probes(subject.dim):
                try:
                    state = self.best(counts, subject, 1e-2)
                except InputError:  # the prior makes these counts impossible
                    continue
                if not (state.converged and state.error.max() <= FINE):
                    found = found if sum(counts) > 2 else {}
                    break
                found[counts] = Mean.of(state, FINE)
            self._tables["reduced", subject] = found
        return self._tables["reduced", subject]

    def _sample(self, subject: Subject, counts: list[Counts], points: int, attempt: int) -> Means:
        """The states, to the precision that about `points` points give, or nothing if a diagnostic fails.

        A rough pass centres the integrands and scales them by their errors. Unlikely counts have noisy
        integrands, and asking the same precision of them as of the others would waste the points.
        """
        table = np.array(counts)
        plain = Integrands(table, np.zeros((len(table), subject.dim**2)), np.ones(len(table)))
        rough = self.integrate(plain, subject, attempt=-1 - attempt, method="qmc", tol=0.02)
        seen = rough.value[:, 0] > 1e-100
        if not (rough.converged and seen.any()):
            return {}
        mass = rough.value[seen, 0]
        shift = rough.value[seen] / mass[:, None]
        shift[:, 0] = 0
        centred = Integrands(table[seen], shift, 1 / np.maximum(rough.error[seen].max(axis=1), 1e-6 * mass))
        run = partial(self.integrate, centred, subject, attempt=attempt, method="qmc")
        found = run(tol=(tol := min(1.0, (rough.evaluations / points) ** 0.5)))
        if tol < found.error.max() < np.inf:
            # Asked only for the precision that it reached, the run says whether its diagnostics pass.
            found = run(tol=1.01 * found.error.max())
        return centred.means(found.value, found.error) if found.converged else {}


def _probes(dim: int) -> Iterator[Counts]:
    """Small counts, then large ones, in sets that every permutation keeps."""
    yield from counts_up_to(2, dim)
    for counts in ((8, 3, 1, 0), (12, 0, 0, 0)):
        padded = (*counts[: dim - 1], sum(counts[dim - 1 :]))
        yield from sorted(set(permutations(padded)), reverse=True)


@contextmanager
def _quietly() -> Iterator[None]:
    """Checks read `converged` and turn it into a verdict, so a warning would only repeat them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", FitWarning)
        yield
