"""Do the chains' bounds hold from 8 to 64 levels? Fails unless they do in every family.

Two families have exact answers: counts in one basis, and a few counts in several. The others draw a state
from the prior and counts from that state. The state is then one more draw of the posterior, so its rank among
the chains' draws is uniform, and its entries lie about one posterior spread from their means.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from qbsa_num import Measurement, assign
from qbsa_num.coordinates import Array
from qbsa_num.model.likelihood import Likelihood

from .calibration.runs import Run, figures, passes
from .cases import table
from .simulation import ginibre, pauli_counts, state_of

# The share of runs in which any entry may miss its bound, and the chance of a false alarm in a test of ranks.
MAX_RUNS_MISSED, ALARM = 0.01, 1e-3


def _qubits(index: int) -> int:
    """Large systems are the slow ones, and have the most entries to test."""
    return (3, 4, 3, 5, 3, 4, 3, 4, 3, 6)[index % 10]


def against_exact(kind: str, rng: np.random.Generator, qubits: int) -> list[Run]:
    """The mean of one random problem, and up to 32 levels its evidence."""
    dim = 2**qubits
    prior = str(rng.choice(["flat", "flat", "det^(-1/2)", "det^2", "pure", "induced(3)"]))
    state = state_of(ginibre(rng, dim, int(rng.choice([1, 2, dim]))))
    if kind == "one basis":
        kets = np.linalg.qr(ginibre(rng, dim))[0]
        p = np.einsum("ki,ij,kj->k", kets.conj(), state, kets).real
        data = [
            Measurement(rng.multinomial(int(dim * 10 ** rng.uniform(0, 2)), p / p.sum()).tolist(), kets=kets)
        ]
    else:
        data = pauli_counts(rng, state, 3, 3)
    # States of low rank have broad posteriors, on which the control variate gains little.
    tol = 2e-2 if prior in ("pure", "induced(3)") else float(rng.choice([1e-2, 1e-3]))
    truth = assign(data, prior, method="exact")
    found = assign(data, prior, method="mcmc", tol=tol, rng=rng, reduce=rng.random() < 0.8)
    upper = np.triu_indices(dim)
    runs = [
        Run.of(
            kind, found.converged, found.rho[upper], found.error[upper], truth.rho[upper], truth.error[upper]
        )
    ]
    if dim <= 32 and found.converged:
        runs.append(
            Run.of("log_evidence", True, found.log_evidence, found.log_evidence_error, truth.log_evidence)
        )
    return runs


def _from_prior(rng: np.random.Generator, prior: str, dim: int) -> Array:
    """By the matrix model of each prior, which shares nothing with its density."""
    factor = ginibre(rng, dim, 2 if prior == "induced(2)" else dim)
    if prior == "student":
        factor = np.linalg.solve(ginibre(rng, dim), factor)
    if prior == "bures":
        unitary, triangle = np.linalg.qr(ginibre(rng, dim))
        factor += unitary * np.sign(triangle.diagonal()) @ factor
    return state_of(factor)


def against_the_prior(complete: bool, rng: np.random.Generator, qubits: int) -> tuple[bool, list[float]]:
    """Whether the run converged; the true state's two ranks, and its mean squared distance in spreads."""
    prior = str(rng.choice(["flat", "student", "bures", "induced(2)"][: 4 if qubits <= 4 else 2]))
    truth = _from_prior(rng, prior, 2**qubits)
    data = pauli_counts(rng, truth, int(10 ** rng.uniform(1, 2.7)), None if complete else 3**qubits // 3)
    state = assign(data, prior, method="mcmc", tol=1e-2, rng=rng)
    states, weights = state.samples(512)
    states = np.concatenate([truth[None], states])
    tests = Likelihood.of(data, state.dim).smooth_part(states)[0], (np.abs(states) ** 2).sum(axis=(1, 2))
    ranks = [float(weights @ (values[1:] < values[0])) for values in tests]
    return state.converged, [*ranks, float(np.mean(np.abs((truth - state.rho) / state.std) ** 2))]


def main() -> int:
    from scipy import stats

    parser = argparse.ArgumentParser(prog="python -m benchmarks.chain_calibration", description=__doc__)
    parser.add_argument("--problems", type=int, default=40, help="in each family; default 40")
    parser.add_argument("--only", choices=["exact", "prior"], help="one of the two tables")
    parser.add_argument("--seed", type=int, default=0)
    options, verdicts = parser.parse_args(), []
    if options.problems < 3:
        parser.error("--problems must be at least 3")
    warnings.simplefilter("ignore", UserWarning)

    def problems(family: int) -> Iterator[tuple[np.random.Generator, int]]:
        return (
            (np.random.default_rng([options.seed, family, i]), _qubits(i)) for i in range(options.problems)
        )

    def verdict(holds: bool) -> str:
        verdicts.append(holds)
        return "holds" if holds else "FAILS"

    def exact_rows() -> Iterator[list[Any]]:
        kinds = ("one basis", "moment recurrence")
        runs = [
            run for i, kind in enumerate(kinds) for each in problems(i) for run in against_exact(kind, *each)
        ]
        for family in (*kinds, "log_evidence"):
            own = [run for run in runs if run.family == family]
            found, missed = figures(own), sum(run.converged and bool((run.misses > 1).any()) for run in own)
            few = missed <= stats.binom.isf(ALARM, len(own), MAX_RUNS_MISSED)
            cells = [f"{value:.4g}" for value in found.values()]
            yield [family, *cells, missed, verdict(few and passes(found | {"coverage": 1}))]

    def prior_rows() -> Iterator[list[Any]]:
        for complete in (True, False):
            runs = [against_the_prior(complete, *each) for each in problems(2 + complete)]
            found = np.array([values for converged, values in runs if converged])
            chances = [stats.kstest(ranks, "uniform").pvalue for ranks in found.T[:2]]
            squares, error = found[:, 2].mean(), stats.sem(found[:, 2])
            holds = len(found) >= 0.8 * len(runs) and min(chances) > ALARM and abs(squares - 1) < 4 * error
            name = "all settings" if complete else "a third of the settings"
            yield [name, len(runs), len(found), *chances, f"{squares:.3f} ± {error:.3f}", verdict(holds)]

    header = ["family", *figures([]), "runs with a miss", "verdict"]
    if options.only != "prior":
        table("Chains against exact answers", header, exact_rows())
    header = [
        "data",
        "runs",
        "converged",
        "p, ranks of L",
        "p, ranks of purity",
        "squared distance",
        "verdict",
    ]
    if options.only != "exact":
        table("Chains on states drawn from the prior", header, prior_rows())
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
