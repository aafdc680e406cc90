"""Do the error bounds hold? Random problems with exact answers, solved by a sampling engine.

python -m benchmarks.calibration [--problems 1200] [--method qmc] [--seed 0]
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import unitary_group

from qbsa_num import Measurement, assign
from qbsa_num.coordinates import Array

KINDS = (
    "several bases",
    "edge state",
    "random POVM",
    "two effects, many counts",
    "rotated basis",
    "prior as a function",
)
TOLERANCES = (1e-3, 3e-4, 1e-4)
# The exact recurrence takes ∏(n + 1) steps.
MAX_STEPS = 20_000
# Below this a bound is only the allowance for rounding: the entry is exact by a symmetry or an identity.
EXACT = 1e-11


@dataclass(frozen=True)
class Run:
    kind: str
    tol: float
    converged: bool
    errors: Array
    bounds: Array


def random_state(rng: np.random.Generator, dim: int, rank: int) -> Array:
    factor = rng.normal(size=(dim, 2 * rank)).view(complex)
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def simulate(rng: np.random.Generator, state: Array, effects: Array, shots: int) -> Measurement:
    p = np.maximum(np.einsum("mij,ji->m", effects, state).real, 0)
    return Measurement(rng.multinomial(shots, p / p.sum()).tolist(), effects=effects)


def projectors(kets: Array) -> Array:
    return kets[:, :, None] * kets[:, None, :].conj()


def as_function(measurement: Measurement) -> Callable[[Array], Array]:
    """The likelihood as a prior whose structure no engine can see."""
    counts = np.array(measurement.counts)
    usual = (counts + 1) / (counts + 1).sum()

    def prior(rho: Array) -> Array:
        p = np.einsum("mij,nji->nm", measurement.effects, rho).real
        return np.exp(np.log(np.maximum(p, 1e-300) / usual) @ counts)

    return prior


def random_problem(rng: np.random.Generator, kind: str) -> tuple[list[Measurement], str]:
    """Data of the given kind, and a prior under which they have an exact answer."""
    dim = int(rng.integers(2, 5))
    prior = str(rng.choice(["flat"] * 6 + ["det^(-1/2)", "det^2", "pure", f"induced({dim - 1})"]))
    bases = [projectors(unitary_group.rvs(dim, random_state=rng)) for _ in range(rng.integers(2, 5))]
    state = random_state(rng, dim, int(rng.integers(1, dim + 1)))
    if kind == "edge state" or (kind == "rotated basis" and rng.random() < 0.4):
        state = bases[0][: rng.integers(1, dim)].mean(axis=0)
    if kind == "rotated basis":
        return [simulate(rng, state, bases[0], int(10 ** rng.uniform(0, 9)))], prior
    if kind == "prior as a function":
        shots = 10 ** rng.uniform([1, 0], np.array([4.6, 2.6]) / dim + [0.1, 0.1])
        return [simulate(rng, state, bases[i], int(shots[i])) for i in range(2)], "flat"
    if kind == "random POVM":
        bases = [np.concatenate(bases) / len(bases)]
    if kind == "two effects, many counts":
        bases = [np.array([basis[0], np.eye(dim) - basis[0]]) for basis in bases[:2]]
    shots = 10 ** rng.uniform(0.5, 3, len(bases))
    shots[0] *= 10 if kind == "edge state" else 1
    while True:
        data = [simulate(rng, state, basis, int(n) + 1) for basis, n in zip(bases, shots, strict=True)]
        if np.prod([n + 1.0 for m in data for n in m.counts]) <= MAX_STEPS:
            return data, prior
        shots *= np.where(np.arange(len(shots)) == 0, 0.9, 0.7)


def run(index: int, method: str = "qmc", seed: int = 0, tolerances: Sequence[float] = TOLERANCES) -> Run:
    rng = np.random.default_rng([seed, index])
    kind, tol = KINDS[index % len(KINDS)], float(rng.choice(tolerances))
    data, prior = random_problem(rng, kind)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        truth = assign(data, prior, method="exact")
        data, given = (data[1:], as_function(data[0])) if kind == "prior as a function" else (data, prior)
        state = assign(data, given, method=method, tol=tol, rng=rng, max_evaluations=1 << 23)
    upper = np.triu_indices(state.dim)
    errors = np.maximum(np.abs(state.rho - truth.rho) - truth.error, 0)
    return Run(kind, tol, state.converged, errors[upper], state.error[upper])


def figures(runs: Sequence[Run]) -> dict[str, float]:
    """Errors and bounds are in units of each run's tolerance."""
    errors = np.concatenate([run.errors / run.tol for run in runs if run.converged])
    bounds = np.concatenate([run.bounds / run.tol for run in runs if run.converged])
    sampled = np.concatenate([run.bounds > EXACT for run in runs if run.converged])
    return {
        "runs": len(runs),
        "converged": sum(run.converged for run in runs),
        "coverage": float((errors <= bounds)[sampled].mean()),
        "median bound / RMS error": float(
            np.median(bounds[sampled]) / np.sqrt((errors[sampled] ** 2).mean())
        ),
        "1 / RMS(error / bound)": float(((errors / bounds)[sampled] ** 2).mean() ** -0.5),
        "worst error / tol": float(errors.max()),
    }


def passes(found: dict[str, float]) -> bool:
    return (
        found["coverage"] >= 0.98
        and found["median bound / RMS error"] < 6
        and found["worst error / tol"] <= 3
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1200)
    parser.add_argument("--method", default="qmc", choices=["qmc", "mcmc"])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    tolerances = TOLERANCES if options.method == "qmc" else (3e-3, 1e-3)
    solve = partial(run, method=options.method, seed=options.seed, tolerances=tolerances)
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(solve, range(options.problems), chunksize=5))
    rows = {kind: figures([run for run in runs if run.kind == kind]) for kind in KINDS} | {
        "all": figures(runs)
    }
    print("| problems | " + " | ".join(rows["all"]) + " |\n" + "| --- " * (len(rows["all"]) + 1) + "|")
    for kind, found in rows.items():
        print(f"| {kind} | " + " | ".join(f"{value:.4g}" for value in found.values()) + " |")
    return 0 if passes(rows["all"]) else 1


if __name__ == "__main__":
    sys.exit(main())
