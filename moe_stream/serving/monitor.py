"""Keeps the answer up to date in another process, so that no labeler waits for it.

A thread would not do: while it computed, each of a request's many calls into SQLite would wait its turn for the GIL.
"""

import asyncio
import contextlib
import functools
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from typing import Any, Concatenate, ParamSpec, TypeVar

from moe_stream.errors import MoeStreamError
from moe_stream.serving.results import Results
from moe_stream.text import printable

POLL_SECONDS = 0.25
"""How often it looks for what other processes have written."""
LEAST_REST_SECONDS, RETRY_SECONDS = 0.05, 2.0
CONFIRM_SECONDS = 2.0
"""How long a labeler waits to hear that a campaign is still done."""

_P = ParamSpec("_P")
_T = TypeVar("_T")


class Monitor:
    """One worker holds the campaign's `Results`, and takes calls in turn."""

    def __init__(self, path: str, new_worker: Callable[[], Executor]) -> None:
        self._path, self._new_worker, self._worker = path, new_worker, new_worker()
        self._is_done, self._trouble = False, ""
        self._woken = asyncio.Event()

    async def ask(self, method: Callable[Concatenate[Results, _P], _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
        worker, call = self._worker, functools.partial(_call, self._path, method, *args, **kwargs)
        try:
            return await asyncio.wrap_future(worker.submit(call))
        except BrokenExecutor:
            if worker is self._worker:
                self._worker = self._new_worker()
            raise MoeStreamError("The process that computes the results has ended. Another is starting.") from None

    async def is_done(self) -> bool:
        """As of the latest look. A yes is checked again first: a labeler who is thanked may not come back."""
        if self._is_done:
            await asyncio.wait([asyncio.create_task(self._look())], timeout=CONFIRM_SECONDS)
        return self._is_done

    def wake(self) -> None:
        """Say that a label has come."""
        self._woken.set()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """The first look comes first, so that a campaign which is done offers nothing after a restart."""
        await self._look()
        watching = asyncio.create_task(self._watch())
        try:
            yield
        finally:
            watching.cancel()

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    async def _watch(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._woken.wait(), POLL_SECONDS)
            self._woken.clear()
            start = time.monotonic()
            await self._look()
            # Resting as long as the look took leaves a small machine's time to the labelers.
            rest = min(max(time.monotonic() - start, LEAST_REST_SECONDS), POLL_SECONDS)
            await asyncio.sleep(RETRY_SECONDS if self._trouble else rest)

    async def _look(self) -> None:
        """If it fails, labeling goes on as it was, and the terminal is told once."""
        try:
            self._is_done, self._trouble = await self.ask(Results.look), ""
        except Exception as error:
            if self._trouble != (trouble := f"The results cannot be updated. {error}"):
                logging.getLogger(__name__).error(printable(trouble), exc_info=not isinstance(error, MoeStreamError))
            self._trouble = trouble


def new_process() -> Executor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _follow_parent)


def _follow_parent() -> None:
    """The worker leaves Ctrl-C to the server, and ends with it even if that is killed."""

    def exit_after_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_after_parent, daemon=True).start()


_results_of = functools.lru_cache(1)(Results)


def _call(path: str, method: Callable[..., _T], *args: Any, **kwargs: Any) -> _T:
    return method(_results_of(path), *args, **kwargs)
