"""The compiled loops, which callers get through `engine`. They check the input, and most allocate the output.

Rows may have any strides, so row-major arrays and the columns of a table are both read without a copy.
Indices are unsigned in the hot loops: a signed index is tested for wrap-around, which stops vectorisation.
"""

from typing import Any

import numpy as np
from numba import types
from numpy import int64, uint32, uint64

from moe_stream.summaries.arrays import CODES, Floats, Integers
from moe_stream.summaries.compiling import inner, kernel, prefetch
from moe_stream.summaries.numpy_kernels import FINISH, GOLDEN, SHARE_BITS, STIR, Scanned

ROWS = types.Array(types.float64, 2, "A", readonly=True)
COLUMN = types.Array(types.float64, 1, "A", readonly=True)
INDICES = types.int64[::1]
VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]

TILE = 256
"""Rows handled at once. Transposed, they stay in the first-level cache and every loop over them vectorises."""
FEW_COLUMNS = 8


def load_commonest() -> None:
    scan_tiles.load()
    select.load()


@inner
def tile_rows(width: Any) -> Any:
    """With few columns twice as many rows fit the cache, and each loop's fixed cost counts half as much."""
    return 2 * TILE if width <= FEW_COLUMNS else TILE


@inner
def new_tile(lines: Any, rows: Any) -> Any:
    """Zeroed scratch space. Lines start on cache lines, and are padded to fall in different cache sets."""
    length = rows + 8
    space = np.zeros(lines * length + 8)
    start = -int64(space.ctypes.data) % 64 // 8
    return space[start : start + lines * length].reshape(lines, length)


@inner
def gather(rows: Any, start: Any, j: Any, size: Any, line: Any) -> None:
    """Copy a tile's worth of column j. Also ask for its share of a later tile, which is then read from memory while
    the arithmetic runs."""
    ahead = int64(rows.ctypes.data) + (start + 2 * TILE) * rows.strides[0] + j * max(rows.strides[1], 8 * int64(size))
    top, column, copied = uint64(start), uint64(j), uint64(0)
    if rows.strides[0] == 8:  # The compiler now knows the stride, and copies whole vectors.
        for i in range(size):
            line[i] = rows[top + i, column]
        for offset in range(0, 8 * int64(size), 64):
            prefetch(ahead + offset)
        return
    # Eight at a time, or the compiler would use the gather instruction, which is slower than eight loads.
    while copied + uint64(8) <= size:
        prefetch(ahead + 8 * int64(copied))
        for i in range(uint64(8)):
            line[copied + i] = rows[top + copied + i, column]
        copied += uint64(8)
    for i in range(copied, size):
        line[i] = rows[top + i, column]


@inner
def centre_and_hash(line: Any, size: Any, low: Any, high: Any, shift: Any, tile: Any, j: Any, content: Any) -> Any:
    """Put a column's values, less `shift`, in the tile, and mix them into each row's hash.

    Returns their sum, how many lie outside the range so far, and how many are NaN. Counting vectorises; a running
    minimum does not.
    """
    total, outside, gaps = 0.0, 0, 0
    for i in range(size):
        value = line[i] + 0.0  # -0.0 must hash as 0.0
        gap = np.isnan(value)
        gaps += gap
        outside += (value < low) | (value > high)
        centred = 0.0 if gap else value - shift
        tile[j, i] = centred
        total += centred
        bits = uint64(1) if gap else np.float64(value).view(uint64)
        content[i] = ((content[i] << uint64(23)) | (content[i] >> uint64(41))) + bits
    return total, outside, gaps


@inner
def widened(line: Any, size: Any, low: Any, high: Any) -> Any:
    for i in range(size):
        low = line[i] if line[i] < low else low
        high = line[i] if line[i] > high else high
    return low, high


@inner
def first_shift(line: Any, size: Any) -> Any:
    """The mean of the values present, or 0. For a constant it is exact, so that the column centres to zeros."""
    first, total, present = 0.0, 0.0, 0
    for i in range(size):
        if not np.isnan(line[i]):
            first = first if present else line[i]
            total += line[i] - first
            present += 1
    return first + total / max(present, 1)


@inner
def add_products(tile: Any, size: Any, active: Any, count: Any, cross: Any) -> None:
    """Add the products of the tile's active lines to the upper triangle, three by three to stay in registers."""
    for p in range(0, count, 3):
        a, b, c = active[p], active[p + 1], active[p + 2]
        if p + 1 == count:  # A last line alone is not worth nine products.
            square = 0.0
            for i in range(size):
                square += tile[a, i] * tile[a, i]
            cross[a, a] += square
            return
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


def scan(left: Floats, right: Floats, hashed: int) -> Scanned:
    """One pass over rows that are those of `left`, then those of `right`. Their first `hashed` values are hashed."""
    width = left.shape[1] + right.shape[1]
    size = 2 * width + 1
    marks, sums, cross = np.zeros((3, width)), np.zeros(size), np.zeros((size, size))
    hashes = np.empty(len(right), uint32)
    scan_tiles(left, right, hashed, marks, sums, cross, hashes)
    missing = sums[width:-1].astype(np.int64)
    gaps = missing.nonzero()[0]
    lines = np.concatenate([np.arange(width), width + gaps]) if len(gaps) else slice(width)
    return Scanned(marks[0], marks[1], marks[2], missing, sums[lines], cross[lines][:, lines], hashes)


@kernel(ROWS, ROWS, types.int64, MATRIX, VECTOR, MATRIX, types.uint32[::1])
def scan_tiles(left: Any, right: Any, hashed: Any, marks: Any, sums: Any, cross: Any, hashes: Any) -> None:
    """With w columns, the tile has 2w + 1 lines: the values less the shift, a missing-flag for each, and zeros that
    pad the products. `sums` and `cross` follow that order."""
    n, width = len(right), left.shape[1] + right.shape[1]
    step = tile_rows(width)
    tile, scratch = new_tile(2 * width + 1, step), new_tile(3, step)
    line, content, spare = scratch[0], scratch[1].view(uint64), scratch[2].view(uint64)
    active = np.empty(2 * width + 2, uint64)
    for j in range(width):
        marks[1, j], marks[2, j], active[j] = np.inf, -np.inf, j
    for start in range(0, n, step):
        size, count = uint64(min(step, n - start)), width
        for i in range(size):
            content[i] = 0
        for j in range(width):
            if j < left.shape[1]:
                gather(left, start, j, size, line)
            else:
                gather(right, start, j - left.shape[1], size, line)
            low, high = marks[1, j], marks[2, j]
            if low > high:
                marks[0, j] = first_shift(line, size)
            hashed_into = content if j < hashed else spare
            total, outside, gaps = centre_and_hash(line, size, low, high, marks[0, j], tile, uint64(j), hashed_into)
            sums[j] += total
            if outside:
                marks[1, j], marks[2, j] = widened(line, size, low, high)
            if gaps:
                flag = uint64(width + j)
                active[count] = flag
                count += 1
                sums[flag] += gaps
                for i in range(size):
                    tile[flag, i] = 1.0 if np.isnan(line[i]) else 0.0
        active[count] = active[count + 1] = 2 * width
        add_products(tile, size, active, count, cross)
        for i in range(size):
            hashes[uint64(start) + i] = uint32(content[i] >> uint64(32)) + uint32(content[i])
    for j in range(2 * width):
        for k in range(j):
            cross[j, k] = cross[k, j]


def weighted_products(rows: Floats, weights: Floats, centre: Floats, gaps: Integers) -> tuple[Floats, Floats]:
    """Σ w z zᵀ and Σ w² z zᵀ. z is the values less `centre` (0 where missing), a flag for each of `gaps`, and 1."""
    size = rows.shape[1] + len(gaps) + 1
    products = np.zeros((2, size + 1, size + 1))
    weighted_tiles(rows, weights, centre.copy(), gaps, *products)
    once, twice = (np.triu(upper) + np.triu(upper, 1).T for upper in products[:, :-1, :-1])
    return once, twice


@kernel(ROWS, COLUMN, VECTOR, INDICES, MATRIX, MATRIX)
def weighted_tiles(rows: Any, weights: Any, centre: Any, gaps: Any, once: Any, twice: Any) -> None:
    """The upper triangles alone. A line of zeros follows z, to pad the products."""
    n, width = rows.shape
    count = width + len(gaps) + 1
    tile, scratch, active = new_tile(count + 1, TILE), new_tile(2, TILE), np.empty(count + 2, uint64)
    line, root = scratch[0], scratch[1]
    for j in range(count + 2):
        active[j] = min(j, count)
    for start in range(0, n, TILE):
        size, flag = uint64(min(TILE, n - start)), width
        for i in range(size):
            root[i] = weights[uint64(start) + i]
        for i in range(size):
            root[i] = tile[count - 1, i] = np.sqrt(root[i])
        for j in range(width):
            gather(rows, start, j, size, line)
            own, middle = tile[j], centre[j]
            for i in range(size):
                own[i] = 0.0 if np.isnan(line[i]) else (line[i] - middle) * root[i]
            if flag < count - 1 and gaps[flag - width] == j:
                own, flag = tile[flag], flag + 1
                for i in range(size):
                    own[i] = root[i] if np.isnan(line[i]) else 0.0
        add_products(tile, size, active, count, once)
        for j in range(count):
            own = tile[j]
            for i in range(size):
                own[i] *= root[i]
        add_products(tile, size, active, count, twice)


@inner
def fold(z: Any) -> Any:
    return z ^ (z >> uint64(32))


@kernel(types.uint32[::1], types.uint64, types.uint64, types.uint64, types.uint64[::1], types.int64[::1])
def select(hashes: Any, position: Any, run: Any, bound: Any, keys: Any, chosen: Any) -> Any:
    """Give each row its key, and list those at or under `bound`. Returns their number and the running hash."""
    count, scratch = uint64(0), new_tile(2, TILE)
    line, is_under, any_of_eight = scratch[0].view(uint64), scratch[1].view(np.uint8), scratch[1].view(uint64)
    for start in range(uint64(0), uint64(len(hashes)), uint64(TILE)):
        size, place = min(uint64(TILE), uint64(len(hashes)) - start), (position + start) * GOLDEN
        # The running sum has a loop of its own, so that the others vectorise.
        for i in range(size):
            place += GOLDEN
            line[i] = fold((place ^ uint64(hashes[start + i])) * STIR)
        for i in range(size):
            run += line[i]
            line[i] = run
        for i in range(size):
            line[i] = fold(line[i]) * STIR
            is_under[i] = line[i] <= bound
        for first in range(uint64(0), size, uint64(8)):
            if any_of_eight[first >> uint64(3)]:
                for i in range(first, min(first + uint64(8), size)):
                    # Written either way, since a branch here would often be mispredicted.
                    keys[count], chosen[count] = line[i], start + i
                    count += uint64(is_under[i])
    return count, run


COUNT_BITS = 14
"""A node's count and its sum of shares are packed in one integer, which halves the writes. They are unpacked after
2**COUNT_BITS rows, before they could overflow."""


def bin_rows(rows: Floats, scale: Floats, first: Floats, mass: Floats) -> None:
    """Split each value between the two nodes beside it. Node k of column j lies at (first[j] + k) / scale[j]."""
    # Read as one long column, a narrow row-major array need not be transposed.
    is_flat = rows.flags.c_contiguous and rows.shape[1] <= FEW_COLUMNS
    bin_tiles(rows.reshape(-1, 1) if is_flat and rows.size else rows, scale, first, mass)


@inner
def binned(value: Any, factor: Any, offset: Any) -> Any:
    """The node below a value, and the count and share that it packs there."""
    place = value * factor - offset
    is_present = place >= 0.0  # false for NaN
    fixed = uint64(int64(place if is_present else 0.0))
    packed = (fixed & uint64((1 << SHARE_BITS) - 1)) | uint64(1 << (SHARE_BITS + COUNT_BITS))
    return fixed >> uint64(SHARE_BITS), packed if is_present else uint64(0)


@kernel(ROWS, VECTOR, VECTOR, MATRIX)
def bin_tiles(rows: Any, scale: Any, first: Any, mass: Any) -> None:
    """`rows` has a column for each line of `mass`, or one column in which they take turns."""
    (n, width), nodes, whole = rows.shape, mass.shape[1], float(1 << SHARE_BITS)
    if not width:
        return
    turns = len(mass) // width
    tile = tile_rows(width) // (32 * turns) * 32
    step = tile * turns
    packed, scratch = np.zeros(mass.size, uint64), new_tile(6, step)
    line, factors, offsets = scratch[0], scratch[1], scratch[2]
    bases, below, added = scratch[3].view(uint64), scratch[4].view(uint64), scratch[5].view(uint64)
    for i in range(step):
        factors[i], offsets[i], bases[i] = scale[i % turns] * whole, first[i % turns] * whole, i % turns * nodes
    rows_packed = 0
    for start in range(0, n, step):
        size = uint64(min(step, n - start))
        for j in range(width):
            gather(rows, start, j, size, line)
            # The arithmetic has a loop of its own, which vectorises.
            if turns > 1:
                for i in range(size):
                    node, added[i] = binned(line[i], factors[i], offsets[i])
                    below[i] = bases[i] + node
            else:
                factor, offset, base = scale[j] * whole, first[j] * whole, uint64(j * nodes)
                for i in range(size):
                    node, added[i] = binned(line[i], factor, offset)
                    below[i] = base + node
            for i in range(size):
                packed[below[i]] += added[i]
        rows_packed += tile
        if rows_packed + tile > 1 << COUNT_BITS or start + step >= n:
            unpack(packed, mass)
            rows_packed = 0


@inner
def unpack(packed: Any, mass: Any) -> None:
    """Move the packed counts and shares to `mass`."""
    nodes, count_at = uint64(mass.shape[1]), uint64(SHARE_BITS + COUNT_BITS)
    for j in range(uint64(len(mass))):
        from_below = 0.0
        for node in range(nodes):
            word = packed[j * nodes + node]
            upper = int64(word & ((uint64(1) << count_at) - uint64(1))) / float(1 << SHARE_BITS)
            mass[j, node] += int64(word >> count_at) - upper + from_below
            from_below, packed[j * nodes + node] = upper, 0


@kernel(ROWS, COLUMN, VECTOR, VECTOR, MATRIX)
def bin_weighted(rows: Any, weights: Any, scale: Any, first: Any, mass: Any) -> None:
    """As `bin_rows`, with each row's weight in the place of 1."""
    (n, width), line = rows.shape, new_tile(1, TILE)[0]
    for start in range(0, n, TILE):
        size = uint64(min(TILE, n - start))
        for j in range(uint64(width)):
            gather(rows, start, int64(j), size, line)
            factor, offset = scale[j], first[j]
            for i in range(size):
                place, weight = line[i] * factor - offset, weights[uint64(start) + i]
                if place >= 0.0:  # false for NaN
                    node = int64(place)
                    upper = (place - node) * weight
                    mass[j, uint64(node)] += weight - upper
                    mass[j, uint64(node) + uint64(1)] += upper


@kernel(types.Array(types.uint64, 1, "C", readonly=True), VECTOR)
def scramble(words: Any, codes: Any) -> None:
    """The top 53 bits of each word's SplitMix64."""
    for i in range(uint64(len(words))):
        codes[i] = int64(mixed(words[i] + GOLDEN) >> uint64(11))


def lowest_codes(codes: Floats, count: int) -> tuple[Floats, Integers]:
    """Distinct codes, among them the lowest `count`, and each row's place among those, or -1."""
    room = min(2 * count, len(codes))
    found, places = np.empty(room), np.empty(len(codes), np.int64)
    slots = np.empty(1 << (2 * room).bit_length(), np.int64)
    # Codes are uniform, so the rows read before the room ran out show what bound would have done.
    too_low, too_high, bound = 0.0, float(CODES), float(CODES)
    while True:
        size, read = number_codes(codes, bound, slots, found, places)
        if read == len(codes) and (size >= count or bound == CODES):
            return found[:size], places
        if read == len(codes):
            too_low, guess = bound, bound * 1.5 * count / max(size, 1)
        else:
            too_high, guess = bound, bound * 0.75 * read / len(codes)
        bound = guess if too_low < guess < too_high else (too_low + too_high) / 2


@kernel(COLUMN, types.float64, INDICES, VECTOR, INDICES)
def number_codes(codes: Any, bound: Any, slots: Any, found: Any, places: Any) -> Any:
    """List the distinct codes under `bound` in `found`, and give each row its place there, or -1.

    `slots` is scratch space: a power of two, and longer than `found`. Returns the number found, and the number of
    rows read, which falls short if `found` ran out of room.
    """
    count, mask = 0, uint64(len(slots) - 1)
    slots[:] = -1
    for i in range(uint64(len(codes))):
        code, place = codes[i], -1
        if code < bound:
            slot = uint64(int64(code)) & mask
            while slots[slot] >= 0 and found[uint64(slots[slot])] != code:
                slot = (slot + uint64(1)) & mask
            if slots[slot] < 0:
                if count == len(found):
                    return count, int64(i)
                slots[slot], found[count] = count, code
                count += 1
            place = slots[slot]
        places[i] = place
    return count, len(codes)


@kernel(ROWS, INDICES, INDICES, COLUMN, MATRIX, MATRIX, MATRIX)
def add_by_cluster(rows: Any, places: Any, renumbered: Any, weights: Any, sizes: Any, sums: Any, gaps: Any) -> None:
    """Add each row to the cluster `renumbered[places[i]]`, unless that is -1. Empty `weights` stand for ones."""
    for i in range(uint64(len(rows))):
        if renumbered[places[i]] >= 0:
            cluster, weight = uint64(renumbered[places[i]]), weights[i] if len(weights) else 1.0
            sizes[cluster, 0] += 1.0
            sizes[cluster, 1] += weight
            for j in range(uint64(rows.shape[1])):
                if np.isnan(rows[i, j]):
                    gaps[cluster, j] += weight
                else:
                    sums[cluster, j] += weight * rows[i, j]


@kernel(ROWS, INDICES, INDICES, MATRIX)
def partition(rows: Any, buckets: Any, cursors: Any, out: Any) -> None:
    """A counting sort: copy each row to its bucket in `out`. The `cursors` say where the buckets start."""
    for i in range(uint64(len(rows))):
        bucket = uint64(buckets[i])
        place = uint64(cursors[bucket])
        cursors[bucket] += 1
        for j in range(uint64(rows.shape[1])):
            out[place, j] = rows[i, j]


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


HASHES, CHECKS = (types.Array(kind, 1, "C", readonly=True) for kind in (types.uint64, types.uint32))
WHOLES = types.Array(types.int64, 1, "C", readonly=True)


@inner
def mixed(z: Any) -> Any:
    """The last step of SplitMix64."""
    z = (z ^ (z >> uint64(30))) * STIR
    z = (z ^ (z >> uint64(27))) * FINISH
    return z ^ (z >> uint64(31))


@kernel(types.Array(types.uint8, 1, "C", readonly=True), WHOLES, types.int64, types.uint64[::1])
def hash_texts(data: Any, bounds: Any, seed: Any, hashes: Any) -> None:
    """The sum of a scrambled word for each byte and its place. Text i is `data[bounds[i] : bounds[i + 1]]`."""
    for i in range(uint64(len(hashes))):
        total, place = uint64(0), uint64(seed) << uint64(40)
        for k in range(uint64(bounds[i]), uint64(bounds[i + uint64(1)])):
            place += uint64(256)
            total += mixed(place + uint64(data[k]))
        hashes[i] = total


@kernel(WHOLES, types.uint64[::1])
def hash_integers(values: Any, hashes: Any) -> None:
    """`hash_texts` of the numbers as they are written."""
    digits = np.empty(20, uint64)
    for i in range(len(values)):
        rest, count = uint64(0) - uint64(values[i]) if values[i] < 0 else uint64(values[i]), 0
        while rest or not count:
            digits[count], rest, count = uint64(48) + rest % uint64(10), rest // uint64(10), count + 1
        if values[i] < 0:
            digits[count], count = 45, count + 1
        total = uint64(0)
        for k in range(count):
            total += mixed(uint64(256 * (count - k)) + digits[k])
        hashes[i] = total


@kernel(COLUMN, types.uint64, types.boolean, types.uint32[::1])
def add_checks(values: Any, salt: Any, rounded: Any, checks: Any) -> None:
    """Add a column to each row's check. `rounded` keeps five digits or so, since formats differ in the last ones."""
    for i in range(uint64(len(values))):
        bits = np.float64(values[i] + 0.0).view(uint64)
        if rounded:
            bits = (uint64(np.float32(np.float32(values[i]) + np.float32(0)).view(uint32)) + uint64(64)) >> uint64(7)
        checks[i] += uint32(mixed((uint64(1) if np.isnan(values[i]) else bits) + salt) >> uint64(32))


@kernel(HASHES, CHECKS, HASHES, CHECKS, types.uint64[::1], types.uint32[::1])
def merge_runs(a: Any, a_checks: Any, b: Any, b_checks: Any, hashes: Any, checks: Any) -> None:
    """Two runs that are sorted by hash and then by check, as one."""
    i = j = uint64(0)
    while i < uint64(len(a)) and j < uint64(len(b)):
        # Either run is as likely to be next, so a branch would be mispredicted half the time.
        first = (a[i] < b[j]) | ((a[i] == b[j]) & (a_checks[i] <= b_checks[j]))
        hashes[i + j] = min(a[i], b[j])
        checks[i + j] = a_checks[i] * uint32(first) + b_checks[j] * uint32(not first)
        i, j = i + uint64(first), j + uint64(not first)
    for k in range(i, uint64(len(a))):
        hashes[k + j], checks[k + j] = a[k], a_checks[k]
    for k in range(j, uint64(len(b))):
        hashes[i + k], checks[i + k] = b[k], b_checks[k]


@inner
def first_from(run: Any, run_checks: Any, start: Any, wanted: Any, check: Any, step: Any) -> Any:
    """The first place from `start` whose entry is not below this one. It gallops, as that place is about `step` on."""
    low, high = start, len(run)
    while low < high:
        middle = min(low + step - 1, (low + high) // 2)
        if run[middle] < wanted or (run[middle] == wanted and int64(run_checks[middle]) < check):
            low, step = middle + 1, min(2 * step, len(run))
        else:
            high = middle
    return low


@kernel(HASHES, CHECKS, HASHES, CHECKS, WHOLES, INDICES, types.boolean[::1])
def match_ids(run: Any, run_checks: Any, hashes: Any, checks: Any, order: Any, counts: Any, agrees: Any) -> None:
    """Count each hash's entries in a sorted run, and mark where one has the check. `order` sorts the hashes."""
    start, stride = 0, 1 + len(run) // max(len(order), 1)
    for i in order:
        start = first_from(run, run_checks, start, hashes[i], 0, stride)
        if start < len(run) and run[start] == hashes[i]:
            place = first_from(run, run_checks, start, hashes[i], int64(checks[i]), 1)
            stop = first_from(run, run_checks, place, hashes[i], 1 << 32, 1)
            counts[i] += stop - start
            agrees[i] |= place < stop and run_checks[place] == checks[i]
