"""Random experiments under priors of rank 1 and 2: a few counts against the recurrence, and many peaks."""

from itertools import product

import numpy as np

from qbsa_num import Measurement, assign

from ..simulation import STATES, ginibre, pauli_counts, state_of
from .runs import Run

PRIORS = ("pure", "induced(2)")


def few_counts(rng: np.random.Generator, method: str, tol: float) -> list[Run]:
    """Dozens of counts on d + 1 random kets, which leave a broad and ragged posterior."""
    dim, prior = int(rng.integers(3, 6)), str(rng.choice(PRIORS))
    kets = ginibre(rng, dim + 1, dim)
    counts = 1 + rng.integers(int(3e4 ** (1 / len(kets))) * 2 - 2, size=len(kets))
    data = Measurement(counts.tolist(), kets=kets, model="events")
    truth = assign(data, prior, method="exact")
    found = assign(data, prior, method=method, tol=10 * tol, rng=rng, max_evaluations=1 << 21)
    upper, name = np.triu_indices(dim), "low rank, few counts"
    evidence = found.log_evidence, found.log_evidence_error, truth.log_evidence
    return [
        Run.of(name, found.converged, found.rho[upper], found.error[upper], truth.rho[upper], 1e-12),
        *([Run.of("log_evidence", True, *evidence)] if found.converged else []),
    ]


def mirrored(data: list[Measurement], qubits: int) -> list[Measurement]:
    """The counts of all Pauli settings, plus those that Z on the first two qubits would have made of them."""
    found = []
    for each, letters in zip(data, product("XYZ", repeat=qubits), strict=True):
        counts = np.reshape(each.counts, (2,) * qubits)
        flipped = np.flip(counts, [axis for axis in (0, 1) if letters[axis] != "Z"])
        found.append(Measurement((counts + flipped).ravel().tolist(), setting="".join(letters)))
    return found


def twin_peaks(rng: np.random.Generator, method: str, tol: float) -> list[Run]:
    """Noisy counts, whose posterior has many peaks. Each has a mirror image that cancels half its entries.

    The engines do not know of that symmetry, so a peak that is missed or misweighed leaves those entries.
    """
    qubits, kind = int(rng.integers(2, 4)), str(rng.choice([*STATES, "rank 3"]))
    state = state_of(ginibre(rng, 2**qubits, 3)) if kind == "rank 3" else STATES[kind](rng, qubits)
    data = mirrored(pauli_counts(rng, state, int(10 ** rng.uniform(1, 3))), qubits)
    found = assign(data, str(rng.choice(PRIORS)), method=method, tol=tol, rng=rng, max_evaluations=1 << 21)
    parities = np.bitwise_count(np.arange(2**qubits) >> qubits - 2) % 2
    odd = np.triu(parities[:, None] != parities)
    return [Run.of("low rank, twin peaks", found.converged, found.rho[odd], found.error[odd], 0)]
