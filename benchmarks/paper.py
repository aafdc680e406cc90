"""The engines on the paper's own cases, and the analysis of new priors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qbsa_num import assign
from qbsa_sym import derive

from .cases import cases, figure, table, timed

FLAT_ROWS = ("000", "010", "020", "101", "030", "021", "111", "040", "050", "060", "070")
GAUSSIAN_ROWS = ("000", "010", "100", "001")
PRIORS = (
    "flat", "gaussian", "gaussian(center=1, s=1/2)", "bures", "induced(2)", "induced(5)", "pure",
    "bures * exp(4*rho22)", "det^beta", "(purity > 0.8)", "exp(-8*(purity - 2*rho22))", "1 + x1",
)  # fmt: skip
SEEDS = 4


def table_rows() -> None:
    rows = [(row, "flat") for row in FLAT_ROWS] + [(row, "gaussian") for row in GAUSSIAN_ROWS]
    states, seconds = timed(lambda: [assign([int(n) for n in row], prior, tol=1e-10) for row, prior in rows])
    assert all(state.converged for state in states)
    worst = float(max(state.error.max() for state in states))
    table("The paper's table", ["rows", "CPU s", "largest bound"], [[len(states), seconds, worst]])


def engines() -> None:
    def rows() -> Iterator[list[Any]]:
        for name in ("few-counts", "gaussian-prior"):
            case = cases()[name]

            def measure(seeds: int, **options: Any) -> tuple[float, float]:
                runs = [timed(assign, case.data, case.prior, rng=seed, **options) for seed in range(seeds)]  # noqa: B023
                return float(np.mean([t for _, t in runs])), case.rms(s.rho for s, _ in runs)  # noqa: B023

            for budget in (1 << 22, 1 << 24, 1 << 26):
                box = measure(SEEDS, method="box", tol=1e-9, max_evaluations=budget)
                yield [name, f"box, {budget:,} points", *box, ""]
            for label, options in (
                ("qmc, tol 1e-3", {"method": "qmc", "tol": 1e-3}),
                ("qmc, tol 1e-4", {"method": "qmc"}),
                ("qmc, tol 1e-4, reduce=False", {"method": "qmc", "reduce": False}),
                ("cubature", {"method": "cubature"}),
            ):
                seconds, error = measure(SEEDS, **options)
                # The indicator holds the box to the Monte Carlo rate; below 1e-5 it is let off.
                yield [
                    name,
                    label,
                    seconds,
                    error,
                    figure(box[0] * (box[1] / max(error, 1e-5)) ** 2 / seconds),
                ]

    header = ["case", "engine", "CPU s", "RMS true error", "box's time over this (extrapolated)"]
    table("Engines on the paper's cases", header, rows())


def priors() -> None:
    def derived(prior: str) -> str:
        return derive(prior).render("text")

    table("derive", ["prior", "CPU s"], ([f"`{prior}`", timed(derived, prior)[1]] for prior in PRIORS))

    def rows() -> Iterator[list[Any]]:
        for prior in ("bures", "gaussian"):
            for counts in ([0, 2, 1], [10, 15, 5], [33, 34, 33], [100, 0, 0], [60, 1, 39]):
                state, seconds = timed(assign, counts, prior, tol=1e-10)
                yield [prior, counts, seconds, float(state.error.max()), state.converged]

    table("Two-dimensional routes at tol 1e-10", ["prior", "counts", "CPU s", "bound", "converged"], rows())
