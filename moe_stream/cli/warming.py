"""What a command loads while it reads, by how much there is to read."""

import contextlib
import importlib
import threading
from collections.abc import Callable
from functools import partial

from moe_stream.reading.limits import BLOCK_BYTES, MIB
from moe_stream.summaries import engine

WORTH_COMPILING_BYTES = 256 * MIB
"""On this much input, the compiled loops save about the time that it takes to load them."""

ID_WORK = 5
"""Hashing and matching ids in NumPy loses so many times as much on each byte."""


def warmed_up(size: int, *, for_asking: bool, matching_ids: bool) -> contextlib.AbstractContextManager[None]:
    """Numba, if it will pay, and SciPy load while the first blocks of these bytes are parsed."""
    compiled = size * (ID_WORK if matching_ids else 1) >= WORTH_COMPILING_BYTES
    loaders: list[Callable[[], object]] = [engine.load_compiled] if compiled else []
    if for_asking and size > BLOCK_BYTES:
        loaders.append(partial(importlib.import_module, "scipy.special"))
    if loaders:
        threading.Thread(target=_load, args=(loaders,)).start()
    return contextlib.nullcontext() if compiled else engine.without_numba()


def _load(loaders: list[Callable[[], object]]) -> None:
    with contextlib.suppress(Exception):  # A failure comes again, and is reported, where the work is done.
        for loader in loaders:
            loader()
