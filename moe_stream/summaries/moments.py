"""Count, means, centred cross-products and ranges of columns that may have missing values.

Summaries merge by the formula of Chan, Golub and LeVeque, since raw power sums cancel to noise far from zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from moe_stream.summaries import engine, numpy_kernels
from moe_stream.summaries.arrays import LARGEST, Floats, Integers, Record, saved_array, saved_sums


@dataclass(frozen=True, slots=True)
class Moments:
    """A missing value, or gap, is imputed as its column's mean. `cross` also has a row and a column for the
    missing-flag of each column with gaps, so that `filled` can later impute any other value.

    Where rows have weights, `count` and `missing` are sums of those. A `stack` of several groups' moments has the
    groups on the last axis of each field, and a flag for each column that has gaps in any of them.

    >>> moments, _ = scan(np.array([[1.0], [np.nan], [3.0]]))
    >>> moments.mean
    array([2.])
    >>> moments.filled(np.array([5.0]))
    (array([3.]), array([[8.]]))
    """

    count: Any
    mean: Floats
    cross: Floats
    missing: NDArray[Any]
    low: Floats
    high: Floats

    @classmethod
    def empty(cls, width: int) -> "Moments":
        low = np.full(width, np.inf)
        return cls(0, np.zeros(width), np.zeros((width, width)), np.zeros(width, np.int64), low, -low)

    @classmethod
    def stack(cls, each: Sequence["Moments"]) -> "Moments":
        def stacked(arrays: list[NDArray[Any]]) -> NDArray[Any]:
            return np.array(arrays).T.copy()

        mean, crosses = stacked([own.mean for own in each]), [own.cross for own in each]
        if max(map(len, crosses)) == len(mean):
            missing, cross = np.zeros(mean.shape, np.int64), stacked(crosses)
        else:
            missing = stacked([own.missing for own in each])
            # Each group's own lines go to their places among all the columns and flags.
            has_line = np.concatenate([np.ones(missing.shape, bool), missing[_gaps(missing)] > 0]).T
            cross = np.zeros((*has_line.shape, has_line.shape[1]))
            cross[has_line[:, :, None] & has_line[:, None]] = np.concatenate(crosses, axis=None)
            cross = cross.T.copy()
        low, high = stacked([own.low for own in each]), stacked([own.high for own in each])
        return cls(np.array([own.count for own in each]), mean, cross, missing, low, high)

    @property
    def gaps(self) -> Integers:
        """The columns that have a missing-flag."""
        return _gaps(self.missing)

    @property
    def present(self) -> Floats:
        """The count, or weight, of each column's values. Rounding cannot make it zero for a column that has some."""
        return np.where(self.low <= self.high, np.maximum(self.count - self.missing, 1e-16 * self.count), 0.0)

    def filled(self, fill: Floats) -> tuple[Floats, Floats]:
        """The means and centred cross-products with `fill` in the gaps."""
        width = len(self.mean)
        if len(self.cross) == width or (fill == self.mean).all():
            return self.mean, self.cross[:width, :width]
        mean, cross = self._restated(fill, self.gaps)
        return mean[:width], cross[:width, :width]

    def _restated(self, fill: Floats, gaps: Integers) -> tuple[Floats, Floats]:
        """Means and cross-products with `fill` in the gaps and a flag for each of the columns `gaps`."""
        if not len(gaps):
            return self.mean, self.cross
        width, own = len(self.mean), self.gaps
        flags, step = width + np.searchsorted(gaps, own), (fill - self.mean)[own]
        lines = np.concatenate([np.arange(width), flags])
        cross = np.zeros((width + len(gaps),) * 2 + self.mean.shape[1:])
        cross[lines[:, None], lines] = self.cross
        cross[own] += step[:, None] * cross[flags]
        cross[:, own] += step * cross[:, flags]
        share = self.missing / (self.count + (self.count == 0))
        return np.concatenate([self.mean + (fill - self.mean) * share, share[gaps]]), cross

    def merge(self, other: "Moments") -> "Moments":
        if self.mean.ndim == 1 and not (self.count and other.count):
            return self if self.count else other
        count, missing = self.count + other.count, self.missing + other.missing
        mean = self.mean + (other.mean - self.mean) * (other.count / count)
        gaps = _gaps(missing)
        if len(gaps):
            ours, theirs = self.present, other.present
            mean = self.mean + (other.mean - self.mean) * (theirs / np.where(ours + theirs > 0, ours + theirs, 1))
        (mean_a, cross_a), (mean_b, cross_b) = self._restated(mean, gaps), other._restated(mean, gaps)
        apart = mean_b - mean_a
        cross = cross_a + cross_b + apart[:, None] * apart * (self.count * other.count / count)
        return Moments(count, mean, cross, missing, np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def select(self, columns: Sequence[int]) -> "Moments":
        """The summary of these columns alone, in this order."""
        if list(columns) == list(range(len(self.mean))):
            return self
        if isinstance(columns, range) and len(self.cross) == len(self.mean):
            chosen: slice | Integers = slice(columns.start, columns.stop, columns.step)
            cross = self.cross[chosen, chosen]
        else:
            lines = lines_of(chosen := np.array(columns, np.int64), self.missing)
            cross = self.cross[lines[:, None], lines]
        return Moments(self.count, self.mean[chosen], cross, self.missing[chosen], self.low[chosen], self.high[chosen])

    def to_record(self) -> Record:
        return {"mean": self.mean, "cross": self.cross, "missing": self.missing, "low": self.low, "high": self.high}

    @classmethod
    def from_record(cls, record: Record, count: int, width: int) -> "Moments":
        missing = saved_array(record, "missing", np.int64, (width,))
        low, high = (saved_array(record, name, np.float64, (width,)) for name in ("low", "high"))
        ranged = np.where(missing < count, (low >= -LARGEST) & (high <= LARGEST) & (low <= high), low > high)
        if not (ranged & (missing >= 0) & (missing <= count)).all():
            raise ValueError("a column's range or count of gaps is impossible")
        sizes = _sizes(low, high, missing)
        cross = saved_sums(record, "cross", (len(sizes),) * 2, count * sizes[:, None] * sizes)
        return cls(count, saved_sums(record, "mean", (width,), sizes[:width]), cross, missing, low, high)

    @property
    def sizes(self) -> Floats:
        """More than any centred value of each column, and then of each missing-flag."""
        return _sizes(self.low, self.high, self.missing)

    def to_weighted_record(self) -> Record:
        return {"weight": np.append(self.missing, float(self.count)), "mean": self.mean, "cross": self.cross}

    def reweighted(self, record: Record) -> "Moments":
        """The saved weighted moments of the same rows."""
        weight = saved_sums(record, "weight", (len(self.mean) + 1,))
        if weight[-1] <= 0 or (np.sign(weight[:-1]) != np.sign(self.missing)).any():
            raise ValueError("the rows' weight is impossible")
        mean = saved_sums(record, "mean", self.mean.shape, 4 * LARGEST)
        cross = saved_sums(record, "cross", self.cross.shape, float(weight[-1]) * (4 * LARGEST) ** 2)
        return Moments(float(weight[-1]), mean, cross, weight[:-1], self.low, self.high)


def _gaps(missing: NDArray[Any]) -> Integers:
    return (missing if missing.ndim == 1 else missing.sum(1)).nonzero()[0]


def _sizes(low: Floats, high: Floats, missing: Integers) -> Floats:
    largest = np.where(low <= high, np.maximum(np.abs(low), np.abs(high)), 0)
    return 4 * np.concatenate([largest, [1.0] * np.count_nonzero(missing)]) + 1e-50


def lines_of(columns: Integers, missing: Integers) -> Integers:
    """Where these columns, and then their missing-flags, lie among all columns followed by all flags."""
    has_gaps = (missing if missing.ndim == 1 else missing.sum(1)) > 0
    flags = len(missing) - 1 + np.cumsum(has_gaps)
    return np.concatenate([columns, flags[columns[has_gaps[columns]]]])


def scan(rows: Floats, hashed: int = 0, leading: Floats | None = None) -> tuple[Moments, NDArray[np.uint32]]:
    """The moments of one or more rows, and a hash of each row's first `hashed` values.

    `leading` holds the rows' first columns where they come in an array of their own; joining would cost a pass.
    """
    leading = rows[:, :0] if leading is None else leading
    kernels = engine.for_sums(leading.size + rows.size)
    shift, low, high, missing, sums, cross, hashes = kernels.scan(leading, rows, hashed)
    with np.errstate(invalid="ignore", over="ignore"):  # the caller finds infinite values in the range
        return _centred(len(rows), shift, sums, cross, missing, low, high), hashes


def scan_segments(rows: Floats, sizes: Integers, hashed: int) -> tuple[Iterator[Moments], NDArray[np.uint32]]:
    """As `scan` for each run of rows, whose `sizes` are above 0, at the fixed cost of one.

    It is for runs that `scan` would give to NumPy, so a run's moments do not depend on which others come with it.

    >>> each, _ = scan_segments(np.array([[1.0], [3.0], [7.0]]), np.array([2, 1]), 0)
    >>> [moments.mean for moments in each]
    [array([2.]), array([7.])]
    """
    shift, low, high, missing, sums, cross, hashes = numpy_kernels.scan_segments(rows, sizes, hashed)
    stack = _centred(sizes, shift, sums, cross, missing, low, high)
    means, missings, lows, highs = (field.T.copy() for field in (stack.mean, stack.missing, stack.low, stack.high))
    crosses: Any = stack.cross.transpose(2, 0, 1).copy()
    if len(gaps := _gaps(stack.missing)):  # Each run keeps the flags of its own gaps alone.
        has_line = np.hstack([np.ones(missings.shape, bool), missings[:, gaps] > 0])
        crosses = [own.compress(kept, 0).compress(kept, 1) for own, kept in zip(crosses, has_line, strict=True)]
    return map(Moments, sizes.tolist(), means, crosses, missings, lows, highs), hashes


def weighted_scan(rows: Floats, weights: Floats, plain: Moments) -> tuple[Moments, Moments]:
    """The moments by these weights, and by their squares. `plain` are the rows' unweighted moments."""
    width, gaps, ones = len(plain.mean), plain.missing.nonzero()[0], len(plain.cross)
    once, twice = engine.for_sums(rows.size).weighted_products(rows, weights, plain.mean, gaps)

    def centred(whole: Floats) -> Moments:
        missing = np.zeros(width)
        missing[gaps] = whole[ones, width:ones]
        count, sums, cross = float(whole[ones, ones]), whole[ones, :ones], whole[:ones, :ones]
        return _centred(count, plain.mean, sums, cross, missing, plain.low, plain.high)

    return centred(once), centred(twice)


def _centred(
    count: Any, shift: Floats, sums: Floats, cross: Floats, missing: NDArray[Any], low: Floats, high: Floats
) -> Moments:
    """From the sums and products of the values less `shift`, which fills the gaps, and of the missing-flags.

    Each argument may have a last axis, for several runs of rows.
    """
    width, gaps = len(shift), _gaps(missing)
    cross = cross - sums[:, None] * (sums / count)
    if not len(gaps):
        return Moments(count, shift + sums / count, cross, missing, low, high)
    # Move the gaps from the shift to the mean of the values present.
    step = sums[:width] / np.maximum(count - missing, 1e-16 * count)
    cross[gaps] += step[gaps, None] * cross[width:]
    cross[:, gaps] += step[gaps] * cross[:, width:]
    return Moments(count, shift + step, cross, missing, low, high)
