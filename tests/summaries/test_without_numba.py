"""`without_numba` in a process that has other threads."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from moe_stream.summaries import engine, kernels, numpy_kernels

LARGE = 10**9


@pytest.mark.parametrize("first_to_end", [0, 1], ids=["overlapping", "nested"])
def test_it_holds_until_the_last_block_has_ended(first_to_end):
    blocks = [engine.without_numba(), engine.without_numba()]
    with ThreadPoolExecutor(1) as other_thread:
        blocks[0].__enter__()
        other_thread.submit(blocks[1].__enter__).result()
        blocks.pop(first_to_end).__exit__(None, None, None)
        meanwhile = engine.for_sums(LARGE), other_thread.submit(engine.for_sums, LARGE).result()
        blocks.pop().__exit__(None, None, None)
    assert meanwhile == (numpy_kernels, numpy_kernels)
    assert engine.for_sums(LARGE) is kernels


def test_an_error_ends_it():
    with pytest.raises(KeyError), engine.without_numba():
        raise KeyError
    assert engine.for_sums(LARGE) is kernels
