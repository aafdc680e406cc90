"""Where rows are computed: in this process, in local ones, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from multiprocessing.connection import Connection

from ..errors import InputError
from .rows import Row, Task, compute

_CONNECT_SECONDS = 10
# Enough to keep a large cluster busy, and few enough that the queue stays small.
_IN_FLIGHT = 256


@contextmanager
def open_pool(workers: int, scheduler: str | None) -> Iterator[Executor | None]:
    """The executor for these options, or `None` to compute in this process."""
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield executor
    elif workers > 1:
        with _processes(workers) as executor:
            yield executor
    else:
        yield None


def finished_rows(tasks: Iterable[Task], pool: Executor | None) -> Iterator[Row]:
    """The tasks' rows, as each is finished."""
    if pool is None:
        yield from map(compute, tasks)
        return
    waiting = iter(tasks)
    running = {pool.submit(compute, task) for task in islice(waiting, _IN_FLIGHT)}
    while running:
        done, running = wait(running, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done if not future.cancelled() and not future.exception())
        try:
            for future in done:
                future.result()
            running |= {pool.submit(compute, task) for task in islice(waiting, len(done))}
        except Exception as error:  # `compute` raises nothing, so the worker itself is at fault
            raise InputError(
                f"a worker was lost or cannot run qbsa ({error!r}); "
                "the finished rows are kept, and the same command resumes the sweep"
            ) from None


@contextmanager
def _processes(workers: int) -> Iterator[Executor]:
    # Forking would copy the locks of the BLAS and progress threads in whatever state they are in.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(workers, context, _start_worker, (lifeline,)) as executor:
        try:
            with _interrupts_held():
                for _ in range(workers):  # each submission starts a process
                    executor.submit(int)
            yield executor
        except BaseException:
            held.close()  # so that leaving does not wait for rows that nobody will write
            raise


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Processes started meanwhile inherit the mask, and so print no traceback on Ctrl-C while importing."""
    if sys.platform == "win32":
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it hangs up or is killed."""

    def watch() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install the extra qbsa[dask]") from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        executor = client.get_executor(pure=False)
        try:
            yield executor
        finally:
            executor.shutdown(wait=False)
