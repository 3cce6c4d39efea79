"""The compiled loops. Callers check the input and allocate the output.

Rows may have any strides, so row-major arrays and the columns of a table are both read without a copy.
Indices are unsigned in the hot loops: a signed index is tested for wrap-around, which stops vectorisation.
"""

from typing import Any

import numpy as np
from numba import types
from numpy import int64, uint32, uint64

from moe_stream.summaries.compiling import inner, kernel

ROWS = types.Array(types.float64, 2, "A", readonly=True)
VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]

TILE = 256
"""Rows handled at once. Transposed, they stay in the first-level cache and every loop over them vectorises."""

GOLDEN = uint64(0x9E3779B97F4A7C15)
MAGNITUDE = int64(2**63 - 1)
INFINITY = int64(0x7FF0000000000000)


def new_tile(lines: int) -> Any:
    """Zeroed scratch space for `scan`. Lines start on cache lines, and are padded to fall in different cache sets."""
    length = TILE + 8
    space = np.zeros(lines * length + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + lines * length].reshape(lines, length)


@inner
def ordered(bits: Any) -> Any:
    """Map a float's bits to an integer of the same order, and back. Integer minima vectorise; float minima do not."""
    return bits ^ ((bits >> 63) & MAGNITUDE)


@inner
def hash_and_range(bits: Any, j: Any, size: Any, content: Any) -> Any:
    """Stir column j into each row's hash; return the column's range as ordered bits, and its number of NaNs."""
    low, high, gaps = INFINITY, ordered(INFINITY | ~MAGNITUDE), 0
    for i in range(size):
        gap = (bits[j, i] & MAGNITUDE) > INFINITY
        gaps += gap
        value = ordered(bits[j, i])
        low = min(low, MAGNITUDE if gap else value)
        high = max(high, ~MAGNITUDE if gap else value)
        content[i] = ((content[i] << uint64(23)) | (content[i] >> uint64(41))) + uint64(1 if gap else value)
    return low, high, gaps


@inner
def tile_mean(tile: Any, j: Any, size: Any) -> Any:
    total, present = 0.0, 0
    for i in range(size):
        if not np.isnan(tile[j, i]):
            total += tile[j, i]
            present += 1
    return total / present


@inner
def add_products(tile: Any, size: Any, active: Any, count: Any, cross: Any) -> None:
    """Add the products of the tile's active lines to the upper triangle, three by three to stay in registers."""
    for p in range(0, count, 3):
        a, b, c = active[p], active[p + 1], active[p + 2]
        for q in range(p, count, 3):
            d, e, f = active[q], active[q + 1], active[q + 2]
            ad = ae = af = bd = be = bf = cd = ce = cf = 0.0
            for i in range(size):
                ad += tile[a, i] * tile[d, i]
                ae += tile[a, i] * tile[e, i]
                af += tile[a, i] * tile[f, i]
                bd += tile[b, i] * tile[d, i]
                be += tile[b, i] * tile[e, i]
                bf += tile[b, i] * tile[f, i]
                cd += tile[c, i] * tile[d, i]
                ce += tile[c, i] * tile[e, i]
                cf += tile[c, i] * tile[f, i]
            cross[a, d] += ad
            cross[a, e] += ae
            cross[a, f] += af
            cross[b, d] += bd
            cross[b, e] += be
            cross[b, f] += bf
            cross[c, d] += cd
            cross[c, e] += ce
            cross[c, f] += cf


@kernel(ROWS, types.int64, MATRIX, VECTOR, VECTOR, MATRIX, types.int64[:, ::1], types.uint32[::1])
def scan(rows: Any, hashed: Any, tile: Any, shift: Any, sums: Any, cross: Any, marks: Any, hashes: Any) -> None:
    """One pass for the moments, the ranges and a hash of each row's first `hashed` values.

    With w columns, the tile has 2w + 1 lines: the values less `shift` (0 where missing), a missing-flag for each,
    and zeros that pad the products. `sums` and `cross` follow that order. `marks` gets three lines: the bits of
    each column's least and greatest value, and its number of NaNs.
    """
    n, width = rows.shape
    bits = tile.view(int64)
    content, spare = np.empty(TILE, uint64), np.empty(TILE, uint64)
    active = np.empty(2 * width + 2, uint64)
    for j in range(width):
        marks[0, j], marks[1, j] = INFINITY, ordered(INFINITY | ~MAGNITUDE)
        active[j] = j
    for start in range(0, n, TILE):
        size = uint64(min(TILE, n - start))
        count = width
        for i in range(size):
            content[i] = 0
        for j in range(uint64(width)):
            for i in range(size):
                tile[j, i] = rows[uint64(start) + i, j] + 0.0  # -0.0 must hash as 0.0
            low, high, gaps = hash_and_range(bits, j, size, content if j < uint64(hashed) else spare)
            if marks[2, j] == start and gaps < int64(size):
                # The first values set the shift. A constant column must centre to exact zeros.
                marks[0, j] = ordered(low)
                shift[j] = marks.view(np.float64)[0, j] if low == high else tile_mean(tile, j, size)
                marks[0, j] = low
            marks[0, j], marks[1, j] = min(marks[0, j], low), max(marks[1, j], high)
            marks[2, j] += gaps
            centre, total = shift[j], 0.0
            if gaps:
                flag = uint64(width) + j
                active[count] = flag
                count += 1
                for i in range(size):
                    tile[flag, i] = 1.0 if np.isnan(tile[j, i]) else 0.0
                for i in range(size):
                    tile[j, i] = centre if np.isnan(tile[j, i]) else tile[j, i]
                sums[flag] += gaps
            # Two loops, or reassociation could sum the raw values and subtract afterwards.
            for i in range(size):
                tile[j, i] -= centre
            for i in range(size):
                total += tile[j, i]
            sums[j] += total
        active[count] = active[count + 1] = 2 * width
        add_products(tile, size, active, count, cross)
        for i in range(size):
            hashes[uint64(start) + i] = uint32(((content[i] ^ (content[i] >> uint64(32))) * GOLDEN) >> uint64(32))
    for j in range(width):
        marks[0, j], marks[1, j] = ordered(marks[0, j]), ordered(marks[1, j])


@inner
def mix(z: Any) -> Any:
    """The finaliser of SplitMix64."""
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@kernel(types.uint32[::1], types.uint64, types.uint64, types.uint64, types.uint64[::1], types.int64[::1])
def select(hashes: Any, position: Any, run: Any, bound: Any, keys: Any, chosen: Any) -> Any:
    """Give each row its key, and list those at or under `bound`. Returns their number and the running hash."""
    count = uint64(0)
    place = position * GOLDEN
    for i in range(uint64(len(hashes))):
        place += GOLDEN
        run += mix(place + uint64(hashes[i]))
        key = mix(run)
        if key <= bound:
            keys[count], chosen[count] = key, i
            count += uint64(1)
    return count, run


@kernel(ROWS, VECTOR, VECTOR, MATRIX)
def bin_rows(rows: Any, scale: Any, first: Any, mass: Any) -> None:
    """Split each value between the two nodes beside it. Node k of column j lies at (first[j] + k) / scale[j]."""
    n, width = rows.shape
    for i in range(uint64(n)):
        for j in range(uint64(width)):
            place = rows[i, j] * scale[j] - first[j]
            if place >= 0.0:  # false for NaN
                node = int64(place)
                upper = place - node
                mass[j, uint64(node)] += 1.0 - upper
                mass[j, uint64(node) + uint64(1)] += upper


@kernel(ROWS, MATRIX)
def pair_products(rows: Any, pairs: Any) -> None:
    """Each row's products z[k] * z[l] for k <= l, in the order of `numpy.triu_indices`."""
    n, width = rows.shape
    for i in range(n):
        place = 0
        for k in range(width):
            for m in range(k, width):
                pairs[i, place] = rows[i, k] * rows[i, m]
                place += 1
