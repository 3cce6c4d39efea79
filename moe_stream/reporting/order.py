"""The order of groups that have one of their own: numbers, dates, and names such as "week 9"."""

import contextlib
import datetime
import re
from collections.abc import Hashable, Sequence
from typing import Any

from moe_stream.ids import fields_of

_DATE_FORMS = (
    *("%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%d.%m.%Y", "%d-%m-%Y", "%m/%Y"),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%b", "%B"),
)
"""Those that do not start with the year, and so do not sort by their numbers."""
_DIGITS = re.compile("[0-9]{1,30}")


def own_order(groups: Sequence[Hashable]) -> list[int] | None:
    """The places of the groups in that order, or None if they are only names.

    >>> own_order(["week 10", "week 9"]), own_order(["2/1/2026", "12/30/2025"]), own_order(["red", "blue"])
    ([1, 0], [1, 0], None)
    """
    rows = [fields_of(group) for group in groups]
    columns = [list(map(str, column)) for column in zip(*rows, strict=True)]
    values = [_values(column) for column in columns]
    if not any(values):
        return None
    keys = list(zip(*(own or column for own, column in zip(values, columns, strict=True)), strict=True))
    return sorted(range(len(keys)), key=keys.__getitem__)


def _values(texts: Sequence[str]) -> list[Any] | None:
    """What a column sorts by. One name among them that fits no pattern, such as "unknown", goes last."""
    distinct = list(dict.fromkeys(texts))
    odd = [text for text in distinct if not _DIGITS.search(text)]
    known = [text for text in distinct if text not in odd] if len(odd) == 1 else distinct
    if len(known) < 2 or not (values := _numbers(known) or _dates(known) or _numbered(known)):
        return None
    by_text = dict(zip(known, values, strict=True))
    return [(0, by_text[text]) if text in by_text else (1,) for text in texts]


def _numbers(texts: Sequence[str]) -> list[Any] | None:
    with contextlib.suppress(ValueError):
        return list(map(float, texts))
    return None


def _dates(texts: Sequence[str]) -> list[Any] | None:
    """Where the day and the month could be either way round, the reading that spans the least time is taken."""
    readings = []
    for form in _DATE_FORMS:
        with contextlib.suppress(ValueError):
            readings.append([datetime.datetime.strptime(text, form) for text in texts])
    return min(readings, key=lambda dates: max(dates) - min(dates), default=None)


def _numbered(texts: Sequence[str]) -> list[Any] | None:
    """Names that differ only in their numbers, as ISO dates do."""
    if len({_DIGITS.sub("0", text) for text in texts}) > 1:
        return None
    return [list(map(int, _DIGITS.findall(text))) for text in texts]
