"""Advance groups of tuned chains, and keep the sums and a thinned record of their draws.

The groups and the cuts between tasks depend on the problem alone, so any number of workers gives the same
bits.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...coordinates import Array, to_bloch
from ...model.operators import packed
from ..hmc.groups import stream
from ..hmc.hamiltonian import Kernel
from ..sampling.function_mean import FunctionMean
from ..sampling.statistics import TAIL, Sums, largest, widest
from ..sampling.target import Batch
from ..sampling.threads import serial_blas
from .control import controls

Map = Callable[..., Iterator[Any]]
TASK = 5e5
"""Microseconds of one task: the cost of sending it against the delay of progress reports."""
# Entries of the states that a function gets at once: overhead against memory.
_CHUNK_ENTRIES = 1 << 18


def batch_of(states: Array) -> tuple[Batch, Array]:
    """States `(n, d, d)` as a `Statistic` takes them, and their equal weights."""
    return Batch(to_bloch(states), np.zeros(len(states)), np.arange(len(states))), np.ones(len(states))


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over `turns` consecutive draws. Every array has the chains along its first axis."""

    turns: int
    offsets: Array
    """Σ (ρ − origin), `(chains, d, d)`."""
    squares: Array
    """Σ |ρ − origin|², entry by entry."""
    controls: Array
    divergences: Array
    function: Sums | None

    def __add__(self, later: "Totals") -> "Totals":
        return Totals(
            self.turns + later.turns,
            self.offsets + later.offsets,
            self.squares + later.squares,
            self.controls + later.controls,
            self.divergences + later.divergences,
            _joined([self.function, later.function], sum),
        )

    @staticmethod
    def beside(groups: Sequence["Totals"]) -> "Totals":
        """Those of several groups, as of one."""
        names = ("offsets", "squares", "controls", "divergences")
        offsets, squares, controls, divergences = (
            np.concatenate([getattr(group, name) for group in groups]) for name in names
        )
        function = _joined([group.function for group in groups], np.concatenate)
        return Totals(groups[0].turns, offsets, squares, controls, divergences, function)


def _joined(parts: Sequence[Sums | None], tables: Callable[[list[Array]], Any]) -> Sums | None:
    if not (found := [part for part in parts if part is not None]):
        return None
    terms = largest(np.concatenate([part.terms for part in found]), TAIL)
    return Sums(tables([part.table for part in found]), terms, reduce(widest, (p.extremes for p in found)))


class Record(NamedTuple):
    """One draw of all chains."""

    turn: int
    states: Array
    """`packed`, `(chains, d²)`."""
    logs: Array


@dataclass(frozen=True, eq=False)
class Task:
    """Some turns of one group."""

    kernel: Kernel
    y: Array
    turns: range
    key: tuple[int, ...]
    stride: int
    """The draws of every so many turns are recorded."""
    origin: Array
    shift: float | None
    """That of the control variate, if there is one."""
    statistic: FunctionMean | None


def advance(task: Task) -> tuple[Array, Totals, list[Record]]:
    """The group's new points, and what it drew on the way."""
    kernel, rng, n = task.kernel, stream(*task.key, task.turns.start), len(task.y)
    offsets, sums = (np.zeros((*rows, *task.origin.shape), complex) for rows in ((n,), (n, 2)))
    squares, divergences = np.zeros(offsets.view(float).shape), np.zeros(n)
    records, waiting, function = [], [], None
    with serial_blas():
        point = kernel.target.at(kernel.chart, task.y)
        for turn in task.turns:
            point, _, _, diverging = kernel.advance(point, kernel.leaps(turn), rng)
            offset = point.states - task.origin
            offsets += offset
            squares += np.square(offset.view(float), out=offset.view(float))
            divergences += diverging
            if task.shift is not None:
                sums += controls(kernel.target, point, task.shift)
            if turn % task.stride == 0:
                records.append(Record(turn, packed(point.states), point.smooth + point.rough))
            if task.statistic is not None:
                waiting.append(point.states)
                if len(waiting) * offsets.size >= _CHUNK_ENTRIES or turn == task.turns[-1]:
                    function = _joined([function, _sums_of(task.statistic, np.stack(waiting, axis=1))], sum)
                    waiting = []
    squares = squares[..., ::2] + squares[..., 1::2]
    return point.y, Totals(len(task.turns), offsets, squares, sums, divergences, function), records


def _sums_of(statistic: FunctionMean, states: Array) -> Sums:
    """A row for each chain, of the draws `(chains, n, d, d)`."""
    chains, n, dim = states.shape[:3]
    values, ones = statistic.function(states.reshape(-1, dim, dim)).T, np.ones(chains * n)
    batch = Batch(np.empty((0, chains * n)), 0 * ones, np.arange(chains).repeat(n), values=values)
    return statistic.sums(batch, ones, np.arange(chains + 1) * n)
