"""Pauli tomography of up to seven qubits: time, memory, priors, hard posteriors and coverage."""

import multiprocessing
import resource
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from qbsa_num import Measurement, assign
from qbsa_num.model.experiment import as_experiment
from qbsa_sym import Prior

from .cases import OPTIONS, cases, table, timed
from .simulation import STATES, ghz, ginibre, pauli_counts, white

SHOTS = 1000


def _noisy_ghz(qubits: int, shots: int = SHOTS, settings: int | None = None, fidelity: float = 0.9) -> Any:
    return as_experiment(
        pauli_counts(np.random.default_rng(0), white(qubits, fidelity), shots, settings), None
    )


def _load(prior: str) -> None:
    """Import what a prior needs, on a problem that no table has."""
    assign(_noisy_ghz(2, 7), prior, method="mcmc", tol=0.1, rng=0)


def _one_size(qubits: int) -> list[Any]:
    warnings.simplefilter("ignore", UserWarning)
    _load("flat")
    data = _noisy_ghz(qubits)
    runs = [timed(assign, data, rng=seed) for seed in range(3 if qubits <= 4 else 1)]
    state, seconds = sorted(runs, key=lambda run: run[1])[len(runs) // 2]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [
        qubits,
        state.method,
        seconds,
        f"{peak:.0f}",
        f"{state.evaluations:,}",
        state.error.max(),
        state.converged,
    ]


def sizes() -> None:
    def rows() -> Iterator[list[Any]]:
        for qubits in range(3, 6 if OPTIONS.quick else 8):
            # A process of its own, for its peak of memory.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                yield pool.submit(_one_size, qubits).result()

    header = ["qubits", "engine", "CPU s", "peak MB", "gradients", "largest bound", "converged"]
    table(f"GHZ states of fidelity 0.9, all Pauli settings of {SHOTS:,} shots, flat prior", header, rows())


def priors() -> None:
    def rows() -> Iterator[list[Any]]:
        for qubits in range(3, 6 if OPTIONS.quick else 8):
            data = _noisy_ghz(qubits)
            runs = [timed(assign, data, prior, rng=0) for prior in names]
            ratios = [seconds / runs[0][1] for _, seconds in runs[1:]]
            yield [qubits, runs[0][1], *ratios, all(state.converged for state, _ in runs)]

    names = ("flat", "bures", "student")
    for name in names:
        _load(name)
    table(
        "Other priors' time over the flat prior's", ["qubits", "flat, CPU s", *names[1:], "converged"], rows()
    )


def _many_kets(count: int) -> Measurement:
    rng = np.random.default_rng(0)
    kets = np.linalg.qr(ginibre(rng, count * 8, 8).reshape(count, 8, 8))[0]
    chances = np.einsum("nki,ij,nkj->nk", kets.conj(), white(3), kets).real
    seen = (chances.cumsum(axis=1) < rng.random((count, 1))).sum(axis=1).clip(max=7)
    return Measurement([1] * count, kets=kets[np.arange(count), seen], model="events")


def hard() -> None:
    def rows() -> Iterator[list[Any]]:
        found = cases()
        perfect, noisy, pure = _noisy_ghz(3, 100, fidelity=1), _noisy_ghz(3), found["pure-two-bases"]
        ranks = ("bures", "pure", "induced(2)")
        problems = [
            ("pure-two-bases", pure.data, pure.prior, 1e-4),
            *(("3 qubits, perfect GHZ, 100 shots", perfect, prior, 1e-4) for prior in ranks),
            *(("3 qubits, noisy GHZ", noisy, prior, 1e-4) for prior in ranks),
            *(
                ("three-ions", found["three-ions"].data, prior, 1e-4)
                for prior in ranks
                if "three-ions" in found
            ),
            ("3 qubits, noisy GHZ", noisy, Prior.mixture([(1, "pure"), (1, "flat")]), 1e-3),
            ("4 qubits, 19 of 81 settings", _noisy_ghz(4, settings=19), "flat", 1e-4),
            ("4 qubits, 10⁶ shots", _noisy_ghz(4, 10**6), "flat", 1e-4),
        ]
        slow = [
            *(("3 qubits, noisy GHZ, 100 shots", _noisy_ghz(3, 100), prior, 1e-4) for prior in ranks),
            ("3 qubits, 9 of 27 settings, 10⁵ shots", _noisy_ghz(3, 10**5, 9), "flat", 1e-4),
            ("8 levels, 70,000 kets", _many_kets(70_000), "flat", 1e-4),
        ]
        for name, data, prior, tol in problems + slow * (not OPTIONS.quick):
            runs = [
                timed(assign, data, prior, tol=tol, rng=seed) for seed in range(1 if OPTIONS.quick else 3)
            ]
            state, seconds = sorted(runs, key=lambda run: run[1])[len(runs) // 2]
            converged = f"{sum(each.converged for each, _ in runs)} of {len(runs)}"
            yield [
                name,
                f"`{prior}`",
                tol,
                state.method,
                seconds,
                state.std.max(),
                state.error.max(),
                converged,
            ]

    _load("bures")
    header = [
        "data",
        "prior",
        "tol",
        "engine",
        "median CPU s",
        "largest spread",
        "largest bound",
        "converged",
    ]
    table("Hard posteriors", header, rows())


def coverage() -> None:
    repeats, names = 3 if OPTIONS.quick else 20, ("flat", "student")

    def case(qubits: int, kind: str, shots: int) -> np.ndarray:
        """For each prior, the share of intervals that hold the truth, and the bias."""
        rng, found = np.random.default_rng([qubits, list(STATES).index(kind), shots]), []
        for _ in range(repeats):
            state = STATES[kind](rng, qubits)
            data, truth = pauli_counts(rng, state, shots), np.vdot(ghz(qubits), state).real
            states = (assign(data, prior, method="mcmc", tol=1e-2, rng=rng) for prior in names)
            summaries = (each.summary("fidelity(ghz)", tol=1e-2) for each in states)
            found.append([[each.low <= truth <= each.high, each.mean - truth] for each in summaries])
        return np.mean(found, axis=0)

    def rows() -> Iterator[list[Any]]:
        kinds = [(kind, shots) for kind in STATES for shots in (100, 1000)]
        for qubits in (2, 3, 4):
            covered, bias = np.array([case(qubits, *kind) for kind in kinds]).T
            worst = np.abs(bias).argmax(axis=1)
            biases = (
                f"{bias[i, j]:+.3f} ({kinds[j][0]}, {kinds[j][1]:,} shots)" for i, j in enumerate(worst)
            )
            yield [qubits, *(f"{share:.0%}" for share in covered.mean(axis=1)), *biases]

    title = f"95% intervals that hold the true fidelity to GHZ, of {12 * repeats} in a cell"
    table(title, ["qubits", *names, *(f"worst bias, {name}" for name in names)], rows())
