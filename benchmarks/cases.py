"""The experiments with reference answers, and the stopwatch and tables that all benchmarks share."""

import json
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qbsa_num import Experiment, load
from qbsa_num.coordinates import Array

WORKLOADS = Path(__file__).parent / "workloads"
# Other people's counts, which the project cannot ship. They are used when they lie beside the checkout.
LABORATORY = Path(__file__).resolve().parents[2] / "shared" / "data"

T = TypeVar("T")


@dataclass(frozen=True)
class Case:
    name: str
    data: Experiment
    prior: str
    rho: Array
    accuracy: float
    """The largest error of an entry of `rho`."""

    def rms(self, estimates: Iterable[Array]) -> float:
        """The root-mean-square true error over the entries of several estimates."""
        return float(np.sqrt(np.mean([np.abs(estimate - self.rho) ** 2 for estimate in estimates])))


def cases(folders: Sequence[Path] = (WORKLOADS, LABORATORY)) -> dict[str, Case]:
    found = {}
    for path in (path for folder in folders for path in sorted(folder.glob("*.expected.json"))):
        name, expected = path.name.removesuffix(".expected.json"), json.loads(path.read_text())
        rho = np.array(expected["rho"]["re"]) + 1j * np.array(expected["rho"]["im"])
        found[name] = Case(
            name, load(path.with_name(f"{name}.json")), expected["prior"], rho, expected["accuracy"]
        )
    return found


def timed(function: Callable[..., T], *args: Any, **options: Any) -> tuple[T, float]:
    """A call's result and its CPU seconds."""
    start = time.process_time()
    result = function(*args, **options)
    return result, time.process_time() - start


def figure(value: float) -> str:
    """Two significant digits: the machine is too noisy for more."""
    return f"{float(f'{value:.2g}'):,g}" if 1e-3 <= abs(value) < 1e6 else f"{value:.1e}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row at a time."""
    print(f"\n### {title}\n\n| " + " | ".join(header) + " |\n" + "| --- " * len(header) + "|")
    for row in rows:
        print(
            "| " + " | ".join(figure(c) if isinstance(c, float) else str(c) for c in row) + " |", flush=True
        )
