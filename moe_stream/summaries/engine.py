"""Which form of the loops runs. Loading Numba takes longer than NumPy needs for millions of values.

The two round their sums differently, so the choice for those goes by the size of the work alone. Were it to go by
whether Numba happens to be loaded, the same rows would not always give the same bits.
"""

import contextlib
import functools
import importlib
import sys
import threading
from collections.abc import Iterator
from types import ModuleType

from moe_stream.summaries import numpy_kernels

WORTH_COMPILING = 2**16
"""Values in one call. More suggest that many more will follow."""

_COMPILED = "moe_stream.summaries.kernels"
_numpy_only = 0
"""How many `without_numba` blocks are open, in all threads."""
_counting = threading.Lock()


def for_sums(values: int) -> ModuleType:
    """The loops for adding up this many values."""
    return numpy_kernels if _numpy_only or values < WORTH_COMPILING else _compiled()


def for_exact(values: int) -> ModuleType:
    """The same for work that has no rounding, where Numba serves for any size once it is there."""
    return for_sums(WORTH_COMPILING if _COMPILED in sys.modules else values)


@contextlib.contextmanager
def without_numba() -> Iterator[None]:
    """For a caller that knows all its work to be small.

    It holds for the whole process, so that the caller's worker threads follow it, until the last such block has ended.
    Blocks may nest, and those of several threads may overlap in any order.
    """
    global _numpy_only
    with _counting:
        _numpy_only += 1
    try:
        yield
    finally:
        with _counting:
            _numpy_only -= 1


def load_compiled() -> None:
    """Load the loops that every update needs."""
    _compiled().load_commonest()


@functools.cache
def _compiled() -> ModuleType:
    return importlib.import_module(_COMPILED)
