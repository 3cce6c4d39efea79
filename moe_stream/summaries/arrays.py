"""Array types, limits on their values, and checked access to the plain records that summaries are saved as."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.int64]
Hashes: TypeAlias = NDArray[np.uint64]
Checks: TypeAlias = NDArray[np.uint32]
Mask: TypeAlias = NDArray[np.bool_]
Record: TypeAlias = Mapping[str, Any]

LARGEST = 1e50
"""Beyond this size the fourth powers of values, and sums of them, could overflow."""

CODES = 2**53
"""Clusters' codes are whole numbers below this, so that a float holds them exactly."""

_FEW_LINES, _LONG_LINE = 10, 10_000


def saved_array(record: Record, name: str, dtype: type, shape: tuple[int | None, ...]) -> NDArray[Any]:
    """The array `name` of a saved record, if it has this type and shape; None stands for any length."""
    array = record[name]
    if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != len(shape):
        raise ValueError(f"{name!r} is not an array of the right kind")
    if array.shape != shape and any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"{name!r} has shape {array.shape}, not {shape}")
    return array


def saved_sums(record: Record, name: str, shape: tuple[int | None, ...], most: Floats | float = np.inf) -> Floats:
    """As `saved_array`, for floats that must all be finite, and at `most` so large."""
    array = saved_array(record, name, np.float64, shape)
    if np.count_nonzero(np.isfinite(array) & (np.abs(array) <= most)) < array.size:
        raise ValueError(f"{name!r} is larger than its rows allow")
    return array


def saved_count(value: object, limit: int = 2**62) -> int:
    """A saved whole number from 0 to below `limit`."""
    if type(value) is not int or not 0 <= value < limit:
        raise ValueError("a count is out of range")
    return value


def symmetric_product(left: Floats, right: Floats) -> Floats:
    """`left @ right.T`, where that is symmetric. For a few long lines, BLAS is far faster with one at a time."""
    if len(left) > _FEW_LINES or left.shape[1] < _LONG_LINE:
        return left @ right.T
    product = np.empty((len(left), len(left)))
    for j, line in enumerate(left):
        product[j, j:] = product[j:, j] = right[j:] @ line
    return product
