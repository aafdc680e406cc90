"""Share tasks among workers: threads in a short run, and processes in a long one.

Threads start at once, but NumPy on small blocks holds the GIL too often for them to gain much. So in a run
that lasts, each helper thread starts a fresh interpreter and passes its tasks on, while the calling thread
goes on computing. That interpreter never imports the user's script, which therefore needs no main guard, and
`cloudpickle` carries the functions of a notebook. A task that cannot travel, or fails there, is done in the
thread, so the results and the exceptions are those of one worker.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import IO, Any

from .threads import serial_blas

# A process takes about a second to start. Waiting longer spares more short runs that, and delays the gain.
_SECONDS_IN_THREADS = 0.25
# The replies get a descriptor of their own before anything is imported that might print.
_START = (
    "import os, pickle, sys; replies = os.fdopen(os.dup(1), 'wb'); os.dup2(2, 1); "
    "sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve(replies)"
)
_Item = tuple[Callable[[], Any], Future[Any]]


@contextmanager
def started(workers: int | Executor) -> Iterator[int | Executor]:
    """The `workers` for all the steps of a run, so that a process can start during the serial ones.

    Leaving the block ends every process that it started. A user's executor is left running.
    """
    if isinstance(workers, Executor) or workers == 1:
        yield workers
        return
    pool = _Pool(min(workers, max(2, os.cpu_count() or 2)) - 1)
    try:
        yield pool
    finally:
        pool.close()


@contextmanager
def mapper(workers: int | Executor) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map(function, tasks)` over the workers, for a function without side effects.

    >>> with mapper(2) as each:
    ...     list(each(abs, [-1, 2, -3]))
    [1, 2, 3]
    """
    with started(workers) as pool:
        yield pool.map if isinstance(pool, Executor) else map


class _Pool(Executor):
    """The calling thread and up to so many helpers, which all take the tasks of a `map` from one queue."""

    def __init__(self, helpers: int) -> None:
        self._most, self._helpers = helpers, 0
        self._queue = SimpleQueue[_Item | None]()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._lock, self._closed = threading.Lock(), False
        self._due = time.monotonic() + _SECONDS_IN_THREADS
        self._hire(1)

    def _hire(self, helpers: int) -> None:
        while self._helpers < min(self._most, helpers):
            self._helpers += 1
            threading.Thread(target=self._help, daemon=True).start()

    def map(
        self,
        fn: Callable[..., Any],
        *iterables: Iterable[Any],
        timeout: float | None = None,
        chunksize: int = 1,
    ) -> Iterator[Any]:
        items = [(partial(fn, *task), Future[Any]()) for task in zip(*iterables, strict=True)]
        for item in items:
            self._queue.put(item)
        self._hire(len(items) - 1)
        while (own := self._next()) is not None:
            own[1].set_result(own[0]())
        return iter([future.result() for _, future in items])

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes:
                process.kill()
        while self._next() is not None:
            pass
        for _ in range(self._helpers):
            self._queue.put(None)
        for process in self._processes:
            process.wait()

    def _next(self) -> _Item | None:
        try:
            return self._queue.get_nowait()
        except Empty:
            return None

    def _help(self) -> None:
        with suppress(Empty):
            while (left := self._due - time.monotonic()) > 0:
                if (item := self._queue.get(timeout=left)) is None:
                    return
                self._do(item)
        # Whatever goes wrong with the process, the thread takes over, beginning with the task in hand.
        item = None
        with suppress(Exception), self._process() as ask:
            while (item := self._queue.get()) is not None:
                item[1].set_result(ask(item[0]))
        while not self._closed and (item := item or self._queue.get()) is not None:
            self._do(item)
            item = None

    @staticmethod
    def _do(item: _Item) -> None:
        try:
            item[1].set_result(item[0]())
        except BaseException as error:
            item[1].set_exception(error)

    @contextmanager
    def _process(self) -> Iterator[Callable[[Callable[[], Any]], Any]]:
        """A function that has a call made in a new process, once that is ready."""
        import cloudpickle

        with self._lock:
            if self._closed or getattr(sys, "frozen", False):
                raise OSError("no interpreter can be started")
            # In a group of its own it does not hear Ctrl-C, which is left to the caller.
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._processes.append(process)

        def exchange(message: Any) -> Any:
            assert process.stdin is not None and process.stdout is not None
            process.stdin.write(pickle.dumps(message))
            process.stdin.flush()
            return pickle.load(process.stdout)

        with process:
            try:
                exchange(sys.path)
                # The caller would wait for a first task that had to import all this.
                exchange(pickle.dumps(partial(_load, [name for name in [*sys.modules] if _is_slow(name)])))
                yield lambda call: exchange(cloudpickle.dumps(call))
            finally:
                process.kill()


def _is_slow(module: str) -> bool:
    return module.startswith(("qbsa_sym", "qbsa_num.engines")) or module in (
        "scipy.special",
        "scipy.stats.qmc",
    )


def _load(modules: list[str]) -> None:
    for name in modules:
        import_module(name)


def serve(replies: IO[bytes]) -> None:
    """The life of a worker process: make the calls that come in, and end at once when its parent does."""
    calls = SimpleQueue[bytes]()

    def listen() -> None:
        with suppress(Exception):
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    result = None
    try:
        with serial_blas():
            while True:
                replies.write(pickle.dumps(result))
                replies.flush()
                result = pickle.loads(calls.get())()
    finally:
        os._exit(1)
