"""The loops of `kernels` in NumPy, under the same names and arguments, for work that is not worth loading Numba for.

Hashes and keys are the same to the bit, and sums to their rounding. The constants here serve both forms, and saved
states depend on them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64
from numpy.typing import NDArray

from moe_stream.summaries.arrays import Checks, Floats, Hashes, Integers, Mask, symmetric_product

GOLDEN, STIR, FINISH = uint64(0x9E3779B97F4A7C15), uint64(0xBF58476D1CE4E5B9), uint64(0x94D049BB133111EB)
"""The multipliers of SplitMix64."""

SHARE_BITS = 34
"""Those to which a value's place between two nodes of the grid is kept."""


_BYTES_AT_ONCE = 1 << 16
_23, _32, _41 = (np.array(count, uint64) for count in (23, 32, 41))
"""As arrays, which NumPy need not convert for each shift."""


class Scanned(NamedTuple):
    """`sums` and `cross` are the sums, and the sums of products, of each column less its `shift` (0 where missing),
    and then of a missing-flag for each column that has missing values."""

    shift: Floats
    low: Floats
    high: Floats
    missing: Integers
    sums: Floats
    cross: Floats
    hashes: Checks


def scan(left: Floats, right: Floats, hashed: int) -> Scanned:
    rows = np.hstack([left, right]) if left.size else right
    shift, low, high, missing, sums, cross, hashes = scan_segments(rows, np.array([len(rows)]), hashed)
    return Scanned(shift[:, 0], low[:, 0], high[:, 0], missing[:, 0], sums[:, 0], cross[:, :, 0], hashes)


def scan_segments(rows: Floats, sizes: Integers, hashed: int) -> Scanned:
    """Each field but `hashes` has a last axis, for the runs of rows that have these `sizes`."""
    stops = np.add.accumulate(sizes)
    starts = stops - sizes
    # A line for each column. Adding 0.0 makes -0.0 hash as 0.0.
    lines = np.add(rows.T, 0.0, order="C")
    low, high = np.minimum.reduceat(lines, starts, 1), np.maximum.reduceat(lines, starts, 1)
    bits, flags, missing = lines[:hashed].view(uint64), None, np.zeros(low.shape, np.int64)
    if np.count_nonzero(low != low):
        flags = np.isnan(lines)
        low = np.fmin(np.fmin.reduceat(lines, starts, 1), np.inf)
        high = np.fmax(np.fmax.reduceat(lines, starts, 1), -np.inf)
        missing, bits = np.add.reduceat(flags, starts, 1, np.int64), np.where(flags[:hashed], uint64(1), bits)
        lines[flags] = 0.0
    hashes = _row_hashes(bits)
    with np.errstate(invalid="ignore", over="ignore"):  # the caller finds infinite values in the range
        # The mean, but exact for a constant, which then centres to zeros.
        shift = np.where(low == high, low, np.add.reduceat(lines, starts, 1) / np.maximum(sizes - missing, 1))
        lines -= shift.repeat(sizes, 1) if len(sizes) > 1 else shift
        if flags is not None:
            lines[flags] = 0.0
            lines = np.concatenate([lines, flags[missing.any(1)]])
        cross = np.empty((len(sizes), len(lines), len(lines)))
        for j, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
            own = lines[:, start:stop]
            cross[j] = symmetric_product(own, own)
        return Scanned(shift, low, high, missing, np.add.reduceat(lines, starts, 1), cross.transpose(1, 2, 0), hashes)


def _row_hashes(bits: Hashes) -> Checks:
    """Of a line of bits for each column: rotate what there is so far, and add the next."""
    content = bits[0].copy() if len(bits) else np.zeros(bits.shape[1], uint64)
    for j in range(1, len(bits)):
        spill = content >> _41
        content <<= _23
        content |= spill
        content += bits[j]
    content += content >> _32
    return content.astype(uint32)


def weighted_products(rows: Floats, weights: Floats, centre: Floats, gaps: Integers) -> tuple[Floats, Floats]:
    flags = np.isnan(rows.T)
    z = np.concatenate([np.where(flags, 0.0, rows.T - centre[:, None]), flags[gaps], np.ones((1, len(rows)))])
    once, twice = z * np.sqrt(weights), z * weights
    return once @ once.T, twice @ twice.T


def select(
    hashes: Checks, position: uint64, run: uint64, bound: uint64, keys: Hashes, chosen: Integers
) -> tuple[int, uint64]:
    steps = np.arange(int(position) + 1, int(position) + 1 + len(hashes), dtype=uint64)
    steps *= GOLDEN
    steps ^= hashes
    steps *= STIR
    steps ^= steps >> _32
    steps[:1] += run
    runs = np.add.accumulate(steps, out=steps)
    own = runs ^ (runs >> _32)
    own *= STIR
    places = (own <= bound).nonzero()[0]
    keys[: len(places)], chosen[: len(places)] = own[places], places
    return len(places), runs[-1]


def bin_rows(rows: Floats, scale: Floats, first: Floats, mass: Floats) -> None:
    whole, nodes = float(1 << SHARE_BITS), mass.shape[1]
    for column, factor, offset, line in zip(rows.T, scale * whole, first * whole, mass, strict=True):
        place = column * factor - offset
        fixed = (place[place >= 0] if np.isnan(place.sum()) else place).astype(np.int64)
        below = fixed >> SHARE_BITS
        upper = np.bincount(below, fixed & ((1 << SHARE_BITS) - 1), nodes) / whole
        line += np.bincount(below, minlength=nodes) - upper
        line[1:] += upper[:-1]


def bin_weighted(rows: Floats, weights: Floats, scale: Floats, first: Floats, mass: Floats) -> None:
    for column, factor, offset, line in zip(rows.T, scale, first, mass, strict=True):
        present = ~np.isnan(column)
        place, own = column[present] * factor - offset, weights[present]
        below = place.astype(np.int64)
        upper = (place - below) * own
        line += np.bincount(below, own - upper, len(line)) + np.bincount(below + 1, upper, len(line))


def mixed(z: Hashes) -> Hashes:
    """Scramble 64-bit words: the last step of SplitMix64."""
    z = (z ^ (z >> uint64(30))) * STIR
    z = (z ^ (z >> uint64(27))) * FINISH
    return z ^ (z >> uint64(31))


def scramble(words: Hashes, codes: Floats) -> None:
    codes[:] = mixed(words + GOLDEN) >> 11


def lowest_codes(codes: Floats, count: int) -> tuple[Floats, Integers]:
    return np.unique(codes, return_inverse=True)


def add_by_cluster(
    rows: Floats, places: Integers, renumbered: Integers, weights: Floats, sizes: Floats, sums: Floats, gaps: Floats
) -> None:
    # The rows of no cluster go to one before the first, which is left out.
    clusters, weights = renumbered[places] + 1, weights if len(weights) else np.ones(len(rows))

    def totals(values: Floats | None) -> NDArray[Any]:
        return np.bincount(clusters, values, len(sizes) + 1)[1:]

    sizes += np.column_stack([totals(None), totals(weights)])
    for j, column in enumerate(rows.T):
        if (flags := np.isnan(column)).any():
            gaps[:, j] += totals(weights * flags)
            column = np.where(flags, 0.0, column)
        sums[:, j] += totals(weights * column)


def partition(rows: Floats, buckets: Integers, cursors: Integers, out: Floats) -> None:
    out[:] = rows[np.argsort(buckets.astype(np.min_scalar_type(len(cursors))), kind="stable")]  # short ones sort fast


def pair_products(rows: Floats, pairs: Floats) -> None:
    left, right = np.triu_indices(rows.shape[1])
    np.multiply(rows[:, left], rows[:, right], out=pairs)


def hash_texts(data: NDArray[np.uint8], bounds: Integers, seed: int, hashes: Hashes) -> None:
    if len(hashes) == 1 and bounds[1] - bounds[0] <= _BYTES_AT_ONCE:  # The loop's fixed cost is several times this.
        text = data[bounds[0] : bounds[1]]
        hashes[0] = mixed(((np.arange(1, len(text) + 1) << 8) + text + (seed << 40)).astype(uint64)).sum()
        return
    row = 0
    while row < len(hashes):
        stop = max(row + 1, int(np.searchsorted(bounds, bounds[row] + _BYTES_AT_ONCE, "right")) - 1)
        edges = bounds[row : stop + 1] - bounds[row]
        positions = np.arange(1, edges[-1] + 1) - np.repeat(edges[:-1], np.diff(edges))
        terms = mixed(((positions << 8) + data[bounds[row] : bounds[stop]] + (seed << 40)).astype(uint64))
        sums = np.concatenate([np.zeros(1, uint64), np.cumsum(terms)])
        hashes[row:stop], row = np.diff(sums[edges]), stop


def hash_integers(values: Integers, hashes: Hashes) -> None:
    written = values.astype("S20")
    padded = written.view(np.uint8)
    bounds = np.concatenate([[0], np.cumsum(np.strings.str_len(written))])
    hash_texts(padded[padded != 0], bounds, 0, hashes)


def add_checks(values: Floats, salt: uint64, rounded: bool, checks: Checks) -> None:
    if rounded:
        with np.errstate(over="ignore"):
            bits = ((values.astype(np.float32) + np.float32(0)).view(uint32).astype(uint64) + 64) >> 7
    else:
        bits = (values + 0.0).view(uint64)
    checks += (mixed(np.where(np.isnan(values), uint64(1), bits) + salt) >> 32).astype(uint32)


def merge_runs(a: Hashes, a_checks: Checks, b: Hashes, b_checks: Checks, hashes: Hashes, checks: Checks) -> None:
    from_b = np.zeros(len(hashes), bool)
    from_b[_first_from(a, a_checks, b, b_checks) + np.arange(len(b))] = True
    hashes[from_b], checks[from_b] = b, b_checks
    hashes[~from_b], checks[~from_b] = a, a_checks


def match_ids(
    run: Hashes, run_checks: Checks, hashes: Hashes, checks: Checks, order: Integers, counts: Integers, agrees: Mask
) -> None:
    hashes, checks = hashes[order], checks[order]
    stops, places = np.searchsorted(run, hashes, "right"), _first_from(run, run_checks, hashes, checks)
    counts[order] += stops - np.searchsorted(run, hashes)
    agrees[order] |= (places < stops) & (run_checks.take(places, mode="clip") == checks)


def _first_from(run: Hashes, run_checks: Checks, hashes: Hashes, checks: Checks) -> Integers:
    """The first place in the run whose entry is not below each of these: by hash, then by bisecting its checks."""
    low, high = np.searchsorted(run, hashes), np.searchsorted(run, hashes, "right")
    while len(unsettled := (low < high).nonzero()[0]):
        middle = (low[unsettled] + high[unsettled]) // 2
        below = run_checks[middle] < checks[unsettled]
        low[unsettled[below]], high[unsettled[~below]] = middle[below] + 1, middle[~below]
    return low
