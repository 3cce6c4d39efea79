"""What a time is, and which period it falls in. It imports no NumPy, so that `--help` can read it."""

import datetime as dt
import numbers
import re
import zoneinfo
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from moe_stream.errors import InputError, UsageError
from moe_stream.ids import NO_VALUE_FOLDED, plain
from moe_stream.text import listed, suggestion

EVERY = ("hour", "day", "week", "month")
FIRST_YEAR, LAST_YEAR = 1900, 2299
EPOCH_SECONDS = 315_532_800, 10**10
"""From 1980 to 2286. No count of seconds in this range can be taken for one of milliseconds, or for 202602011430."""
TICKS = 1, 10**3, 10**6, 10**9
SPREADSHEET_DAYS = 36_526, 73_051
"""From 2000 to 2099, as a spreadsheet counts them."""
BLANK_TIME = "the time is blank, so the row is in no period"

_EPOCH, _SPREADSHEET_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC), dt.datetime(1899, 12, 30)
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})(?![0-9])")
_YEAR_LAST = re.compile(r"[0-9]{1,2}[-/. ]+[0-9]{1,2}[-/. ]+([0-9]{4}|[0-9]{2})(?![0-9])")
_MONTH = re.compile(r"[0-9]{4}-[0-9]{2}")
_FORMS = "Write it as 2026-02-01 or 2026-02-01T14:30:00Z, or as seconds or milliseconds since 1970."


@dataclass(frozen=True)
class Periods:
    """How times are cut into periods. A period's name is its start, as ISO text. Those before `since` are not kept.

    >>> weeks = Periods.of("week", "Asia/Tokyo")
    >>> weeks.name_of("2026-02-01T14:00:00Z"), weeks.name_of("2026-02-01T15:00:00Z")
    ('2026-01-26', '2026-02-02')
    """

    every: str = "day"
    timezone: str = "UTC"
    since: str | None = None

    @classmethod
    def of(cls, every: Any = None, timezone: Any = None) -> "Periods":
        if every is not None and (not isinstance(every, str) or every not in EVERY):
            raise UsageError(f"expected one of {listed(EVERY)}, but found {every!r:.80}.", "--every")
        return cls(every or "day", "UTC" if timezone is None else _zone_name(timezone))

    @cached_property
    def zone(self) -> dt.tzinfo:
        return dt.UTC if self.timezone == "UTC" else zoneinfo.ZoneInfo(self.timezone)

    def start_of(self, moment: dt.datetime) -> dt.datetime:
        """The start of the period that holds this moment. One with no zone is a time on the local clock."""
        local = moment.astimezone(self.zone) if moment.tzinfo else moment.replace(tzinfo=self.zone)
        start = local.replace(minute=0, second=0, microsecond=0)
        if self.every == "hour":
            # Clocks that go forward skip some times, and the way through UTC gives one that exists.
            return start.astimezone(dt.UTC).astimezone(self.zone)
        days_back = {"day": 0, "week": local.weekday(), "month": local.day - 1}[self.every]
        return start.replace(hour=0, fold=0) - dt.timedelta(days_back)

    def name_at(self, start: dt.datetime) -> str:
        """An hour outside UTC has its offset, since a clock that goes back shows one hour twice."""
        if self.every != "hour":
            return start.date().isoformat()
        return (start.replace(tzinfo=None) if self.timezone == "UTC" else start).isoformat(timespec="minutes")

    def name_of(self, time: Any) -> str | None:
        """The name of the period that holds a time, or None for a blank."""
        moment = self.moment_of(time)
        return None if moment is None else self.name_at(self.start_of(moment))

    def moment_of(self, time: Any) -> dt.datetime | None:
        """As the function, but a month may be written without its day."""
        is_month = self.every == "month" and isinstance(time, str) and _MONTH.fullmatch(time.strip())
        return moment_of(f"{time.strip()}-01" if is_month else time)

    def number_of(self, name: str) -> int:
        """A count in which each period is one more than the last."""
        start = dt.datetime.fromisoformat(name)
        if self.every == "hour":
            return int(start.replace(tzinfo=start.tzinfo or dt.UTC).timestamp() // 3600)
        if self.every == "month":
            return 12 * start.year + start.month
        return start.toordinal() // (7 if self.every == "week" else 1)

    def starting(self, since: Any) -> "Periods":
        """From the period that holds this time, unless they start later already."""
        try:
            name = self.name_of(since)
        except InputError as error:
            raise UsageError(str(error), "--since") from None
        if name is None:
            raise UsageError(f"expected a date, as in 2026-02-01, but found {since!r:.80}.", "--since")
        return self if self.is_dropped(name) else replace(self, since=name)

    def is_dropped(self, name: str) -> bool:
        return self.since is not None and self.number_of(name) < self.number_of(self.since)


def periods_for(time: Any, every: Any, timezone: Any) -> Periods | None:
    """Those that these arguments of a new state ask for."""
    if time is None and (every is not None or timezone is not None):
        raise UsageError(f"{'--timezone' if every is None else '--every'} needs --time, to name the column of times.")
    return None if time is None else Periods.of(every, timezone)


def _zone_name(timezone: Any) -> str:
    name = timezone.strip() if isinstance(timezone, str) else str(timezone)
    if name.upper() in ("UTC", "ETC/UTC", "Z"):
        return "UTC"
    try:
        return zoneinfo.ZoneInfo(name).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        near = suggestion(name, sorted(zoneinfo.available_timezones()))
        raise UsageError(
            f"expected a time zone's name, such as UTC or Europe/Paris, but found {name[:80]!r}.{near}", "--timezone"
        ) from None


def moment_of(time: Any) -> dt.datetime | None:
    """The moment that a value stands for, or None for a blank. It has no zone if the value names none.

    >>> for time in "2026/2/1 9:30", 1769938200, "1769938200000", 46054.5:
    ...     print(moment_of(time))
    2026-02-01 09:30:00
    2026-02-01 09:30:00+00:00
    2026-02-01 09:30:00+00:00
    2026-02-01 12:00:00
    """
    value = time if type(time) is str else plain(getattr(time, "start_time", time))  # as a Period of pandas has
    if isinstance(value, numbers.Number):
        value = str(value)
    if isinstance(value, str) and value.strip().casefold() in (*NO_VALUE_FOLDED, "nat"):
        value = None
    if value is None:
        return None
    moment = None
    if isinstance(value, str):
        moment = _of_text(value.strip())
    elif isinstance(value, dt.date):  # By way of text, so that the subclass of pandas becomes a plain one.
        moment = dt.datetime.fromisoformat(value.isoformat())
    if moment is None or not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(f"expected a time, found {str(value)[:80]!r}. {_FORMS}")
    return moment


def ticks_in_a_second(count: float) -> int | None:
    """The unit of a count since 1970, told from its size."""
    return next((ticks for ticks in TICKS if EPOCH_SECONDS[0] <= count / ticks < EPOCH_SECONDS[1]), None)


def _of_text(text: str) -> dt.datetime | None:
    if _YEAR_LAST.match(text):
        raise InputError(
            f"{text[:80]!r} is in a form that could be day-first or month-first, so it is not read. {_FORMS}"
        )
    if date := _YEAR_FIRST.match(text):
        clock = re.sub(r"^[T ]+([0-9]):", r"T0\1:", text[date.end() :].upper())
        clock = re.sub(r"(?<=[+-][0-9]{4}) [A-Z]+$| (?=[+-])", "", clock)
        return _of_iso("{}-{:0>2}-{:0>2}".format(*date.groups()) + re.sub(r" ?(UTC|GMT)$", "Z", clock))
    try:
        number = float(text)
    except ValueError:
        return _of_iso(text)
    if ticks := ticks_in_a_second(number):
        # A float cannot hold every count of nanoseconds.
        return _EPOCH + dt.timedelta(seconds=(int(text.lstrip("0")) if text.isdecimal() else number) // ticks)
    if SPREADSHEET_DAYS[0] <= number < SPREADSHEET_DAYS[1]:
        return _SPREADSHEET_EPOCH + dt.timedelta(seconds=round(number * 86_400))
    return _of_iso(f"{number:.0f}") if 1e7 <= number < 1e8 and number.is_integer() else None


def _of_iso(text: str) -> dt.datetime | None:
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        return None
