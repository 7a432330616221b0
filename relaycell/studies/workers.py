"""Where batches run: in this process, on local cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from cellcore.config.errors import CellError, InputError
from cellcore.host.command import say
from cellcore.host.signals import stop_signals
from relaycell.inputs.classes import portable
from relaycell.studies.runs import Batch, Record, run_batch
from relaycell.studies.watchdog import PATIENCE_S

MAX_JOBS = 61 if sys.platform == "win32" else 1024  # the most that a pool takes there
DASK_PATIENCE_S = 10
_LOOK_EVERY_S = 1.0

Finished = Generator[list[Record], None, None]


def local_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_JOBS)


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    dask: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.jobs, int) and 1 <= self.jobs <= MAX_JOBS):
            raise InputError(
                f"jobs = {self.jobs!r}: it must be a whole number from 1 to {MAX_JOBS}"
            )
        if self.dask is not None and self.jobs > 1:
            raise InputError("give jobs or a Dask address, not both")

    def run(self, batches: list[Batch]) -> Finished:
        """Each batch's records as it ends. Closing the generator stops the work."""
        if self.dask is not None and batches:
            yield from _on_dask(batches, self.dask)
        elif min(self.jobs, len(batches)) > 1:
            yield from _on_cores(batches, min(self.jobs, len(batches)))
        else:
            yield from map(run_batch, batches)


def _as_they_end(
    batch_of: Mapping[Any, Batch], have_workers: Callable[[], bool] = lambda: True
) -> Iterator[Any]:
    """The futures of a pool or a cluster. A long silence is named here too, as a worker's own word
    goes to its own log, and a library that never returns to Python can keep it from speaking."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    left = dict(batch_of)
    for future in batch_of:
        future.add_done_callback(ended.put)
    since, due_s = time.monotonic(), 2 * PATIENCE_S
    while left:
        try:
            future = ended.get(timeout=_LOOK_EVERY_S)
        except queue.Empty:
            if not have_workers():
                since = time.monotonic()
            elif time.monotonic() - since >= due_s:
                names = ", ".join(next(iter(left.values())).allocators)
                say(f"relaycell: the workers have returned nothing for {due_s:g} s; due: {names}")
                due_s *= 2
        else:
            del left[future]
            yield future
            since, due_s = time.monotonic(), 2 * PATIENCE_S


def _with_classes(batches: list[Batch]) -> Callable[[Batch], list[Record]]:
    scenarios = [task.point.scenario for batch in batches for task in batch.tasks]
    return portable(run_batch, {n for s in scenarios for n in (s.allocator, s.scheduler) if n})


def _on_cores(batches: list[Batch], jobs: int) -> Finished:
    # A fork spares users' scripts the `__main__` guard, but is not safe on macOS.
    forks = sys.platform == "linux" and hasattr(os, "fork")
    context = multiprocessing.get_context("fork" if forks else "spawn")
    run = run_batch if forks else _with_classes(batches)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, context, _follow_parent) as pool:
        try:
            for future in _as_they_end({pool.submit(run, batch): batch for batch in batches}):
                yield future.result()
        except BrokenProcessPool:
            raise CellError(
                "a worker process died (out of memory, or a crash in a plug-in)"
            ) from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                (worker.kill if hasattr(signal, "SIGKILL") else worker.terminate)()


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to the study's process, and ends with it however that ends."""

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    for number in stop_signals():
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _on_dask(batches: list[Batch], address: str) -> Finished:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            "a Dask cluster needs the extra: in the checkout, pip install '.[cluster]'"
        ) from None
    run = _with_classes(batches)
    try:
        client = distributed.Client(address, timeout=DASK_PATIENCE_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is no address of a Dask scheduler: {error}") from None
    except OSError:
        raise CellError(f"no Dask scheduler answered at {address} in {DASK_PATIENCE_S} s") from None
    had_workers = True

    def have_workers(absence: str = "has lost its last worker; waiting for another") -> bool:
        nonlocal had_workers
        have = bool(client.nthreads())
        if had_workers and not have:
            say(f"relaycell: the Dask scheduler at {address} {absence}")
        had_workers = have
        return have

    with _without_tracebacks(), closing(client):
        try:
            have_workers("has no workers yet; waiting for them")
            batch_of = dict(zip(client.map(run, batches, pure=False), batches, strict=True))
            for future in _as_they_end(batch_of, have_workers):
                try:
                    yield future.result()
                except distributed.KilledWorker:
                    yield batch_of[future].failed("failed: its Dask workers died")
        except Exception as error:
            raise CellError(f"the Dask cluster failed: {type(error).__name__}: {error}") from None


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """A client that has lost its scheduler logs one as it closes, beside the error we raise."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)
