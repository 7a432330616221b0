"""Where batches run: in this process, on local cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module

from cellcore.errors import CellError, InputError
from cellcore.transport.command import say
from relaycell.studies.runs import Batch, Record, run_batch

MAX_JOBS = 1024
DASK_PATIENCE_S = 10

Finished = Generator[list[Record], None, None]


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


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


def _on_cores(batches: list[Batch], jobs: int) -> Finished:
    # A fork spares users' scripts the `__main__` guard, but is not safe on macOS.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, context, _follow_parent) as pool:
        try:
            for future in as_completed([pool.submit(run_batch, batch) for batch in batches]):
                yield future.result()
        except BrokenProcessPool:
            raise CellError(
                "a worker process died (out of memory, or a crash in a plug-in)"
            ) from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to the study's process, and ends with it however that ends."""

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _on_dask(batches: list[Batch], address: str) -> Finished:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            "a Dask cluster needs the extra: in the checkout, pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=DASK_PATIENCE_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is no address of a Dask scheduler: {error}") from None
    except OSError:
        raise CellError(f"no Dask scheduler answered at {address} in {DASK_PATIENCE_S} s") from None
    with closing(client):
        if not client.nthreads():
            say(f"the Dask scheduler at {address} has no workers yet; waiting for them")
        futures = client.map(run_batch, batches, pure=False)
        batch_of = {future.key: batch for future, batch in zip(futures, batches, strict=True)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                records = future.result()
            except distributed.KilledWorker:
                batch, failure = batch_of[future.key], "failed: its Dask workers died"
                records = [
                    {"run": key, "draw": batch.draw, "failure": failure} for key in batch.scenarios
                ]
            except Exception as error:
                raise CellError(
                    f"the Dask cluster failed: {type(error).__name__}: {error}"
                ) from None
            yield records
