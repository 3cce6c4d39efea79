"""Settings of the whole process, which must be made before NumPy and pyarrow load."""

import atexit
import contextlib
import gc
import os
import sys

_M_ARENA_MAX = -8


def prepare() -> None:
    if "numpy" in sys.modules:
        return  # The command runs inside another program, whose process this is.
    # Importing Numba and SciPy makes a great many objects that stay, and searching them for cycles is wasted time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # --jobs decides the threads. BLAS's own would fight them for the cores, and they slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            _spare_address_space()


def _spare_address_space() -> None:
    """Under `ulimit -v`, what allocators reserve for each thread counts though it is never used."""
    import ctypes

    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    with contextlib.suppress(AttributeError):  # Only glibc has it.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
