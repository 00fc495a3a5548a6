"""Who draws the batches: this thread, a pool of threads, or the user's executor.

A number of workers means threads. NumPy releases the interpreter's lock while it works on a
batch, and threads start at once, copy nothing, and need no ``__main__`` guard. Only the grouping
of batches into jobs depends on the clock; their content and their order never do.
"""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from outagelib.limits import Deadline, OutOfReachError
from outagelib.numerics.logs import quiet
from outagelib.tally import Tally

Batch = tuple[int, int]  # its index and its size
Draw = Callable[[Batch, Deadline], Tally]
Drawn = Tally | OutOfReachError  # an error says why the run ends here

# Jobs of this length hide the cost of handing them over, and leave no worker idle for long.
_THREAD_JOB_SECONDS = 0.02
_REMOTE_JOB_SECONDS = 0.2
_GRACE_SECONDS = 5.0  # how long after the deadline a worker may still answer
_MOST_PENDING = 4096


@dataclass(frozen=True)
class _Revocable(Deadline):
    """A deadline that can be brought forward, to stop threads in the middle of a batch."""

    revoked: threading.Event = field(default_factory=threading.Event)

    @property
    def remaining(self) -> float:
        """The seconds left; none once it is revoked."""
        return -math.inf if self.revoked.is_set() else super().remaining


def _keep_heap_warm() -> None:
    """Stop glibc from handing a batch's arrays back to the system, only to fault them in again.

    That took two fifths of a run. glibc keeps twice the largest block that it has seen freed,
    so one large block, never touched, is enough. Other allocators take no notice.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


@quiet
def _job(draw: Draw, batches: list[Batch], deadline: Deadline) -> tuple[list[Drawn], float]:
    """Draw some batches, and time them. The deadline may cut the job short after its first."""
    _keep_heap_warm()
    started = time.perf_counter()
    drawn: list[Drawn] = []
    try:
        for batch in batches:
            if drawn:
                deadline.check("sampling")
            drawn.append(draw(batch, deadline))
    except OutOfReachError as error:
        drawn.append(error)
    return drawn, time.perf_counter() - started


def _farm_out(
    draw: Draw, batches: Iterator[Batch], deadline: Deadline, pool: Executor, least_ahead: int
) -> Generator[Drawn, None, None]:
    """Yield the batches in order, while `pool` draws a bounded number of them ahead."""
    pending: deque[Future[tuple[list[Drawn], float]]] = deque()
    revocable = _Revocable(deadline.at, deadline.max_seconds)
    if isinstance(pool, ThreadPoolExecutor):
        theirs: Deadline = revocable
        job_seconds = _THREAD_JOB_SECONDS
    else:
        theirs, job_seconds = deadline, _REMOTE_JOB_SECONDS
    started, busy, size, ahead = time.perf_counter(), 0.0, 1, least_ahead
    try:
        while True:
            while len(pending) < ahead and (job := list(islice(batches, size))):
                pending.append(pool.submit(partial(_job, draw, job, theirs)))
            if not pending:
                return
            # Short waits, since Ctrl-C cannot break into a wait on every system.
            while not wait([pending[0]], 0.2).done and not pending[0].cancelled():
                if deadline.remaining < -_GRACE_SECONDS:
                    limit = deadline.max_seconds
                    yield OutOfReachError(f"the workers did not answer by max_seconds={limit:g}")
                    return
            drawn, seconds = pending.popleft().result()
            yield from drawn
            size = max(min(int(job_seconds * len(drawn) / (seconds + 1e-6)), 2 * size), 1)
            # An executor does not say how many workers it has, but their busy time does.
            busy += seconds
            at_work = busy / (time.perf_counter() - started)
            ahead = min(max(least_ahead, math.ceil(4 * at_work)), _MOST_PENDING)
    finally:
        revocable.revoked.set()
        for future in pending:
            future.cancel()


def draw_in_order(
    draw: Draw,
    batches: Iterator[Batch],
    deadline: Deadline,
    workers: int | Executor,
    *,
    open_ended: bool,
) -> Generator[Drawn, None, None]:
    """Yield `draw` of each batch, in order. Closing the generator calls the workers off.

    The first batch of an `open_ended` run is drawn here, since it is often all that is needed.
    So is the first for an executor, so that there is an answer even if it gives none.
    """
    threads = min(workers, os.cpu_count() or workers) if isinstance(workers, int) else 0
    for batch in islice(batches, None if threads == 1 else int(open_ended or not threads)):
        yield from _job(draw, [batch], deadline)[0]
    if threads != 1:
        with ExitStack() as stack:
            if isinstance(workers, int):
                workers = stack.enter_context(ThreadPoolExecutor(threads, "outagelib"))
            yield from _farm_out(draw, batches, deadline, workers, 4 * max(threads, 2))
