"""A column of times as the periods that they fall in. Chunks, files and campaigns all come through `periods_in`."""

import contextlib
import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from moe_stream.chunks.frames import Frame, bad_cell, cells, codes, first_rows, index_levels, length
from moe_stream.chunks.periods import BLANK_TIME, FIRST_YEAR, LAST_YEAR, Periods, ticks_in_a_second
from moe_stream.errors import InputError
from moe_stream.summaries.arrays import Integers, Mask

FEW_ROWS = 64
"""Up to so many times are read one by one, which is quicker than a call to Arrow."""

_EPOCH = dt.datetime(1970, 1, 1)
_SECONDS = [(dt.datetime(year, 1, 1) - _EPOCH).total_seconds() for year in (FIRST_YEAR + 1, LAST_YEAR)]
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class PeriodColumn(NamedTuple):
    """Each row's place among the periods' `names`. A blank time has the name None."""

    names: list[str | None]
    places: Integers

    def where(self, test: Callable[[str | None], bool]) -> Mask:
        return np.array(list(map(test, self.names)), bool)[self.places]

    def to_list(self) -> list[str | None]:
        return [self.names[place] for place in self.places.tolist()]


def periods_in(column: Any, periods: Periods, refusal: Callable[[int, str], InputError]) -> PeriodColumn:
    """`refusal` makes the error for a row whose value is no time.

    >>> periods_in(["2026-02-01 23:59", None, 1770000000], Periods(), InputError).to_list()
    ['2026-02-01', None, '2026-02-02']
    """
    size = length(column)
    if size > FEW_ROWS and (counted := _as_seconds(column, periods)):
        return _periods_at(*counted, periods)
    places = codes(column) if size > FEW_ROWS else np.arange(size)
    firsts, names = first_rows(places), dict[str | None, int]()
    renumbered = np.zeros(places.max(initial=0) + 1, np.int64)
    for row, time in zip(firsts.tolist(), cells(column, firsts), strict=True):
        try:
            renumbered[places[row]] = names.setdefault(periods.name_of(time), len(names))
        except InputError as error:
            raise refusal(row, str(error)) from None
    return PeriodColumn(list(names), renumbered[places])


def _as_seconds(column: Any, periods: Periods) -> tuple[Integers, bool] | None:
    """The seconds since 1970, and whether they are on the local clock. None unless all the times have one form."""
    import pyarrow as pa

    is_objects = isinstance(column, list | tuple) or str(getattr(column, "dtype", "")) == "object"
    if is_objects and not any(all(type(time) is kind for time in column) for kind in (str, int, float)):
        return None  # Arrow would put times that have a zone and times that have none in one zone.
    with contextlib.suppress(pa.ArrowException, ValueError, TypeError, OverflowError):
        is_arrow = isinstance(column, pa.ChunkedArray) or hasattr(column, "to_arrow")
        array = pa.chunked_array(column) if is_arrow else pa.array(column, from_pandas=True)
        if pa.types.is_string_view(array.type) or pa.types.is_dictionary(array.type):
            array = array.cast(getattr(array.type, "value_type", pa.large_string()))
        if array.null_count:
            return None
        if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
            first = periods.moment_of(text := array[0].as_py())
            if "-" in text:
                array = array.cast(pa.timestamp("ns", "UTC" if first and first.tzinfo else None))
            else:
                array = array.cast(pa.int64() if text.isdecimal() else pa.float64())
        if pa.types.is_date(array.type):
            array = array.cast(pa.timestamp("s"))
        if pa.types.is_timestamp(array.type):
            seconds = np.asarray(array.cast(pa.int64())) // _TICKS[array.type.unit]
            is_usual = _SECONDS[0] <= seconds.min() and seconds.max() < _SECONDS[1]
            return (seconds, array.type.tz is None) if is_usual else None
        if pa.types.is_integer(array.type) or pa.types.is_float64(array.type):
            counts = np.asarray(array)
            if (ticks := ticks_in_a_second(counts.min())) and ticks == ticks_in_a_second(counts.max()):
                return (counts // ticks).astype(np.int64), False
    return None


def _periods_at(seconds: Integers, are_local: bool, periods: Periods) -> PeriodColumn:
    """A later time is never in an earlier period. So bisection finds where each period begins among the times."""
    ordered = np.sort(seconds)

    def name_at(place: int) -> str:
        moment = _EPOCH + dt.timedelta(seconds=int(ordered[place]))
        return periods.name_at(periods.start_of(moment if are_local else moment.replace(tzinfo=dt.UTC)))

    # Every zone's offset is now a multiple of a quarter of an hour, so the times in one quarter share their period.
    ordered = ordered[np.flatnonzero(np.diff(ordered // 900, prepend=ordered[0] // 900 - 1))]
    firsts, names = [0], [name_at(0)]

    def find_changes(low: int, high: int, last: str) -> None:
        """`low` is in the latest of the `names`, and `high` in the period `last`."""
        if names[-1] != last and high == low + 1:
            firsts.append(high)
            names.append(last)
        elif names[-1] != last:
            middle = (low + high) // 2
            find_changes(low, middle, name_at(middle))
            find_changes(middle, high, last)

    find_changes(0, len(ordered) - 1, name_at(-1))
    return PeriodColumn([*names], np.searchsorted(ordered[firsts], seconds, "right") - 1)


class WithPeriods(Mapping[str, Any]):
    """A chunk's table, whose column of times gives each row's period. Other columns are taken only when asked for."""

    def __init__(self, table: Frame, time: str, column: PeriodColumn, rows: Integers | None = None) -> None:
        """With `rows`, it has only those."""
        self._table, self._time, self.column, self._rows = table, time, column, rows
        self._names = dict.fromkeys([*table.names, *index_levels(table.data)])

    @classmethod
    def of(cls, table: Frame, time: str, periods: Periods, *, seen: bool) -> "WithPeriods":
        """Of `seen` rows only the labeled ones need a time, which is checked with their groups."""
        column = periods_in(table.column(time, "the time"), periods, lambda row, problem: bad_cell(row, time, problem))
        if None in column.names and not seen:
            row = int(column.where(lambda name: name is None).argmax())
            raise bad_cell(row, time, f"{BLANK_TIME}. Fill it in, or leave the row out.")
        return cls(table, time, column)

    def only(self, rows: Mask) -> "WithPeriods":
        column = PeriodColumn(self.column.names, self.column.places[rows])
        return WithPeriods(self._table, self._time, column, np.flatnonzero(rows))

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        if name == self._time:
            return self._periods()
        column = self._table.column(name, "a column")
        return column if self._rows is None else cells(column, self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def _periods(self) -> Any:
        names, places = self.column
        if len(places) <= FEW_ROWS:
            return self.column.to_list()
        import pyarrow as pa

        return pa.DictionaryArray.from_arrays(places, pa.array([name or "" for name in names], pa.string()))
