"""How the cost grows, what one point costs, what workers gain, and what whole commands take."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc, unitary_group

from qbsa_num import Measurement, assign

from .calibration import projectors, random_state, simulate
from .cases import OPTIONS, WORKLOADS, cases, table, timed

# A little over a power of two, so that the pilot leaves room for the last doubling.
LONG = 17 << 20
REPEATS = 3
_PEAK = "import resource; print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"


def workloads() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, case in cases().items():
            runs = [timed(assign, case.data, case.prior, rng=seed) for seed in range(5)]
            states, seconds = zip(*runs, strict=True)
            worst = float(max(np.abs(state.rho - case.rho).max() for state in states))
            converged = sum(state.converged for state in states)
            yield [
                name,
                states[0].method,
                float(np.median(seconds)),
                max(seconds),
                worst,
                case.accuracy,
                converged,
            ]

    header = [
        "case",
        "engine",
        "median CPU s",
        "slowest",
        "worst error",
        "reference's accuracy",
        "converged of 5",
    ]
    table("Every experiment with auto, at tol 1e-4", header, rows())


def _out_of_reach(data: Any) -> float:
    """A tolerance, but not so absurd a one that the engine would prepare for it, with double precision."""
    return float(assign(data, method="qmc", tol=1e-12, rng=0, max_evaluations=5 << 16).error.max() / 30)


def _long_run(data: Any, budget: int) -> tuple[int, float]:
    """Evaluations and CPU seconds of a run that only its budget ends."""
    state, seconds = timed(assign, data, method="qmc", tol=_out_of_reach(data), rng=0, max_evaluations=budget)
    return state.evaluations, seconds


def _bases(count: int, shots: int) -> list[Measurement]:
    rng = np.random.default_rng(0)
    state = 0.7 * random_state(rng, 3, 3) + 0.1 * np.eye(3)
    return [
        simulate(rng, state, projectors(unitary_group.rvs(3, random_state=rng)), shots) for _ in range(count)
    ]


def growth() -> None:
    found = cases()
    points = qmc.Sobol(8, rng=0)
    unit = (
        min(timed(lambda: [ndtri(points.random(4096)).size for _ in range(256)])[1] for _ in range(3)) / 2**20
    )

    def point_rows() -> Iterator[list[Any]]:
        named = {name: found[name].data for name in ("qutrit-mub", "small-mub", "two-bases")}
        for name, data in ({"4 random bases, mixed state": _bases(4, 10_000)} | named).items():
            cost = min(
                seconds / evaluations
                for evaluations, seconds in (_long_run(data, LONG) for _ in range(REPEATS))
            )
            yield [name, cost * 1e9, cost / unit]

    title = f"A long qutrit run, best of {REPEATS}; a Sobol point and its normals take {unit * 1e9:.0f} ns"
    table(title, ["data", "ns a point", "over Sobol and normals"], point_rows())

    def at_tolerance(data: Any) -> float:
        return float(np.mean([timed(assign, data, method="qmc", rng=seed)[1] for seed in range(8)]))

    def growth_rows() -> Iterator[list[Any]]:
        for shots in (100, 1000, 10_000, 10**8):
            before, after = (at_tolerance(_bases(4, n)) for n in (shots, 10 * shots))
            yield [f"counts, from {shots:,} a basis, at tol 1e-4", before, after, after / before]
        for count in (4, 40):
            before, after = (_long_run(_bases(n, 40_000 // n), 5 << 18)[1] for n in (count, 10 * count))
            yield [f"effects, from {3 * count}, at equal points", before, after, after / before]
        (few, before), (many, after) = (_long_run(_bases(4, 10_000), n) for n in (9 << 17, 17 << 20))
        yield [f"points, from {few:,} (scaled from {many / few:.0f} times)", before, after * 10 * few / many,
               after * 10 * few / many / before]  # fmt: skip

    table("Ten times the …", ["what grows", "CPU s before", "after", "ratio"], growth_rows())


def _wall(name: str, method: str, budget: int, tol: float, count: int) -> tuple[float, bytes]:
    data, start = cases()[name].data, time.perf_counter()
    state = assign(data, method=method, tol=tol, rng=0, max_evaluations=budget, workers=count)
    return time.perf_counter() - start, state.rho.tobytes()


def workers() -> None:
    def row(name: str, method: str, budget: int, tol: float) -> list[Any]:
        wall = partial(_wall, name, method, budget, tol)
        seconds, bits = zip(*map(wall, (1, 2) if OPTIONS.quick else (1, 2, 2, 1)), strict=True)
        alone, shared = min(seconds[::3]), min(seconds[1:3])
        # What the machine gains on two runs that share nothing, which no workers can beat.
        with ProcessPoolExecutor(2) as pool:
            apart = max(each for each, _ in pool.map(wall, (1, 1))) / 2
        return [
            name,
            method,
            f"{budget:,}",
            alone,
            shared,
            alone / shared,
            alone / apart,
            len(set(bits)) == 1,
        ]

    found = cases()
    runs = [
        ("ghz-4", "mcmc", 1 << 20, 1e-9),
        *(
            (name, "qmc", budget, _out_of_reach(found[name].data) / 100)
            for name, budget in (("qutrit-mub", LONG), ("qutrit-mub", 4 * LONG), ("two-bases", 2 * LONG))
        ),
    ]
    header = ["case", "engine", "budget", "wall s", "with two workers", "gain", "the machine's", "same bits"]
    table("Runs that only their budget ends", header, (row(*run) for run in runs))


def _command(*arguments: str) -> tuple[float, float]:
    """Wall seconds and peak megabytes of `qbsa` in a process of its own."""
    # A small process stands between, since a child inherits the peak of the process that starts it.
    script = f"import subprocess, sys, time; t = time.perf_counter(); subprocess.run(sys.argv[1:], capture_output=True); print(time.perf_counter() - t); {_PEAK}"  # noqa: E501
    command = [sys.executable, "-c", script, sys.executable, "-m", "qbsa_num", *arguments]
    seconds, peak = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()
    return float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def commands() -> None:
    def rows() -> Iterator[list[Any]]:
        mub, ions = str(WORKLOADS / "qutrit-mub.json"), (OPTIONS.laboratory or WORKLOADS) / "three-ions.json"
        for label, arguments in (
            ("--help", ["--help"]),
            ("assign --counts 0,7,0", ["assign", "--counts", "0,7,0"]),
            ("assign qutrit-mub.json", ["assign", mub]),
        ):
            yield [f"`qbsa {label}`", *min(_command(*arguments) for _ in range(5))]
        for budget in (5 << 18, 17 << 20):
            arguments = ["assign", mub, "--tol", "1e-12", "--max-evaluations", str(budget)]
            yield [f"the same, run to a budget of {budget:,}", *_command(*arguments)]
        if ions.exists():
            yield [
                "`qbsa assign three-ions.json --tol 1e-3`",
                *_command("assign", str(ions), "--tol", "1e-3"),
            ]
        with tempfile.TemporaryDirectory() as folder:
            yield ["`qbsa verify --out DIR`", *_command("verify", "--out", folder)]

    table("Whole commands, imports included", ["command", "wall s", "peak MB"], rows())
