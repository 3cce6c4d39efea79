"""Running work on several threads, with the results in order and few of them in memory at once."""

import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from moe_stream.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 16
"""One thread reads and commits for all the others, so more threads than this would only hold more blocks in memory."""


class Lock:
    """A lock that can be pickled, so that its owner can be sent to another process. There it gets a new lock."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type["Lock"], tuple[()]]:
        return Lock, ()


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(function: Callable[[T], R], items: Iterable[T], jobs: int | None) -> Iterator[R]:
    """Like `map`. Of several errors, that of the earliest item is raised, however many threads run."""
    jobs = min(jobs or all_cores(), _MOST_THREADS)
    remaining, first = iter(items), list[T]()
    try:
        first.extend(itertools.islice(remaining, 2 if jobs > 1 else 0))
    except InputError:
        deque(map(function, first), maxlen=0)
        raise
    remaining = itertools.chain(iter(first), remaining)
    if len(first) < 2:  # A small file is one block, which is not worth a thread.
        yield from map(function, remaining)
        return
    del first
    pool = ThreadPoolExecutor(jobs)
    pending: deque[Future[R]] = deque()
    try:
        while True:
            try:
                pending.append(pool.submit(function, next(remaining)))
            except StopIteration:
                break
            except InputError:
                for earlier in pending:
                    earlier.result()
                raise
            if len(pending) > jobs + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
