"""From the rows of an update to checked columns, in the form in which the file holds them."""

import json
import math
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from json.encoder import encode_basestring_ascii
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from moe_stream.campaign.settings import CampaignSettings
from moe_stream.chunks.chunk import WANTED
from moe_stream.chunks.frames import Frame, batches_of, cells, frame_of, length, vector, whole_numbers
from moe_stream.chunks.times import periods_in
from moe_stream.errors import InputError
from moe_stream.ids import SEPARATOR, canonical_id, key_of, plain
from moe_stream.summaries.arrays import LARGEST
from moe_stream.summaries.part import DESIGN_RANGES
from moe_stream.text import listed, suggestion

MOST_CHARACTERS = 1_000_000
"""In one cell of an item's text."""
BATCH_ROWS = 50_000

Place: TypeAlias = Callable[[int, str], str]
"""Says where a row's cell is, for a message."""


class Keys(NamedTuple):
    """For each row, the spelling by which some key columns are matched, and their values as JSON. None is a blank."""

    names: Sequence[Any]
    given: Sequence[Any]


@dataclass(frozen=True)
class Batch:
    """Some rows of an update, by column. A null is NaN among the `numbers`, and None among the `texts`.

    `describes` marks the rows that bring more than a label, and so may make a new item. A blank among `times` is None.
    """

    keys: dict[str, Keys]
    numbers: dict[str, list[float]]
    texts: dict[str, list[str | bytes | None]]
    describes: Sequence[bool]
    place: Place
    times: Sequence[str | None] = ()

    @classmethod
    def of(
        cls, settings: CampaignSettings, columns: Mapping[str, Any], describes: Sequence[bool], place: Place
    ) -> "Batch":
        """`columns` has the campaign's `item_key`, and any of its other columns."""
        key_columns = (*settings.item_key, *settings.own_cluster)
        keys = {name: _keys(columns[name]) for name in key_columns if name in columns}
        for name in settings.item_key:
            if None in keys[name].names:
                noun = "id" if name in settings.id else "group"
                raise InputError(
                    f"{place(keys[name].names.index(None), name)}: the {noun} is blank. Every row needs one, to say "
                    "which item it is about."
                )
        _check_whole_cluster(settings, keys, len(describes), place)
        number_columns = (*settings.experts, *settings.weights, settings.label)
        numbers = {name: _numbers(settings, name, columns[name], place) for name in number_columns if name in columns}
        texts = {name: _texts(name, columns[name], place) for name in settings.own_show if name in columns}
        times = _times(settings, columns[settings.time], place) if settings.time and settings.time in columns else ()
        return cls(keys, numbers, texts, describes, place, times)

    def joined(self, columns: Sequence[str]) -> Keys:
        """Several key columns as one. It is blank where they are."""
        if len(columns) == 1:
            return self.keys[columns[0]]
        if not columns:
            return Keys([""] * len(self.describes), [""] * len(self.describes))
        names, given = zip(*(self.keys[name] for name in columns), strict=True)
        return Keys(_joined(SEPARATOR, names), _joined(",", given))

    def one_row_for_each(self, names: Sequence[str], item_key: Sequence[str]) -> "Batch":
        """Rows that have one name are combined. The key and the time are the first, and any other value is the last."""
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            rows.setdefault(name, []).append(row)
        firsts = [own[0] for own in rows.values()]

        def last(values: Sequence[Any]) -> list[Any]:
            return [values[max((r for r in own if _is_given(values[r])), default=own[0])] for own in rows.values()]

        def first(values: Sequence[Any]) -> list[Any]:
            return [values[row] for row in firsts]

        return replace(
            self,
            keys={name: Keys(*map(first if name in item_key else last, own)) for name, own in self.keys.items()},
            numbers={name: last(values) for name, values in self.numbers.items()},
            texts={name: last(values) for name, values in self.texts.items()},
            times=[next(filter(None, (self.times[r] for r in own)), None) for own in rows.values() if self.times],
            describes=[any(self.describes[row] for row in own) for own in rows.values()],
            place=lambda row, column: self.place(firsts[row], column),
        )


def batches_in(settings: CampaignSettings, rows: Any, *, from_labeler: bool) -> Iterator[Batch]:
    """`rows` is one row, a list of rows, a table, or a stream of tables."""
    if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
        if from_labeler:
            _check_label_name(settings, dict.fromkeys(name for row in rows for name in row))
        for start in range(0, len(rows), BATCH_ROWS):
            yield _of_records(settings, rows[start : start + BATCH_ROWS], start)
        return
    start = 0
    for data in batches_of(rows) or [rows]:
        if (table := frame_of(data, settings.id)) is None:
            raise InputError(
                f"update takes a dict, a list of dicts or a table, with the column {listed(settings.id)}, not a "
                f"{type(data).__name__}. To add files, use: moe-stream campaign add"
            )
        describes = _describes(settings, table.names)
        if from_labeler:
            _check_label_name(settings, table.names)
        ids = table.column(settings.id[0], "the id")
        if isinstance(ids, str | bytes) or not hasattr(ids, "__len__") or getattr(ids, "ndim", 1) == 0:
            yield Batch.of(settings, _of_row(settings, table), [describes], _place_from(0))
            continue
        columns = _of_table(settings, table, size := len(ids))
        for first in range(0, size, BATCH_ROWS):
            own = slice(first, min(first + BATCH_ROWS, size))
            part = {name: getattr(column, "iloc", column)[own] for name, column in columns.items()}
            yield Batch.of(settings, part, [describes] * (own.stop - first), _place_from(start + first))
        start += size


def _of_records(settings: CampaignSettings, rows: Sequence[Mapping[str, Any]], start: int) -> Batch:
    layouts = [tuple(row) for row in rows]
    describes = {}
    for layout in dict.fromkeys(layouts):
        try:
            describes[layout] = _describes(settings, layout)
        except InputError as error:
            raise InputError(f"In row {start + layouts.index(layout)} (counting from 0): {error}") from None
    present = {name for layout in describes for name in layout}
    columns = {name: [row.get(name) for row in rows] for name in settings.columns if name in present}
    return Batch.of(settings, columns, [describes[layout] for layout in layouts], _place_from(start))


def _of_row(settings: CampaignSettings, row: Frame) -> dict[str, list[Any]]:
    return {name: [row.column(name, "a column")] for name in settings.columns if name in row.names}


def _of_table(settings: CampaignSettings, table: Frame, size: int) -> dict[str, Any]:
    columns = {name: table.column(name, "a column") for name in settings.columns if name in table.names}
    for name, column in columns.items():
        if isinstance(column, str | bytes | Mapping | set) or not hasattr(column, "__len__") or length(column) != size:
            raise InputError(f"The column {name!r} must be a list with a value for each of the {size:,} ids.")
    return columns


def _describes(settings: CampaignSettings, names: Any) -> bool:
    """Whether a row with these columns may make a new item. It refuses one that says nothing about any item."""
    for name in settings.item_key:
        if name not in names:
            noun = "the id" if name in settings.id else "the group, within which an id counts"
            raise InputError(
                f"There is no column {name!r}, which this campaign takes as {noun}. The columns are "
                f"{listed(names) or 'none'}.{suggestion(name, names)}"
            )
    if any(name in names for name in settings.item_columns):
        return True
    if settings.label in names:
        return not settings.item_columns
    unknown, known = [name for name in names if name not in settings.item_key], (*settings.item_columns, settings.label)
    if settings.item_key != settings.id and not unknown:
        return True
    raise InputError(
        f"Beside the id there is {f'only {listed(unknown)}' if unknown else 'nothing'}, and this campaign's columns "
        f"are {listed(known)}.{suggestion(unknown[0], known) if unknown else ''} To add a judge, open the campaign "
        "with it among the experts."
    )


def _check_label_name(settings: CampaignSettings, names: Any) -> None:
    """Unknown columns are passed over, so a label under another name would be lost."""
    if settings.label not in names and (unknown := [name for name in names if name not in settings.columns]):
        raise InputError(
            f"A labeler is named, but there is no column {settings.label!r}, which this campaign takes as the label. "
            f"It does not know {listed(unknown)}. Rename the label's column, or leave the labeler out."
        )


def _place_from(start: int) -> Place:
    return lambda row, column: f"In row {start + row} (counting from 0), column {column!r}"


def _values(column: Any) -> list[Any]:
    return column if type(column) is list else cells(column, np.arange(length(column)))


def _is_given(value: Any) -> bool:
    return value is not None and value == value


def _joined(separator: str, columns: Sequence[Sequence[Any]]) -> list[str | None]:
    if not any(None in column for column in columns):
        return list(map(separator.join, zip(*columns, strict=True)))
    return [None if None in row else separator.join(row) for row in zip(*columns, strict=True)]


# Ids, groups and clusters


def _keys(column: Any) -> Keys:
    if type(column) is not list and (whole := whole_numbers(column)) is not None:
        digits = list(map(str, whole.tolist()))
        return Keys(digits, digits)
    values = _values(column)
    names = list(map(canonical_id, values))
    return Keys(names, [name and _as_json(value, name) for value, name in zip(values, names, strict=True)])


def _as_json(value: Any, name: str) -> str:
    if type(value) is int:
        return name
    return encode_basestring_ascii(value.strip()) if type(value) is str else json.dumps(key_of([value]))


def values_in(given: str) -> list[Any]:
    """The values of key columns, from the JSON in which the file holds them."""
    return _decoded(f"[{given}]")


def _check_whole_cluster(settings: CampaignSettings, keys: Mapping[str, Keys], size: int, place: Place) -> None:
    if len(columns := settings.own_cluster) < 2:
        return
    for row, fields in enumerate(zip(*(keys[n].names if n in keys else [None] * size for n in columns), strict=True)):
        if None in fields and any(fields):
            raise InputError(
                f"{place(row, columns[fields.index(None)])}: a part of the cluster is blank. Give {listed(columns)} "
                "together."
            )


def _times(settings: CampaignSettings, column: Any, place: Place) -> list[str | None]:
    """Each time as text, which gives the same period again."""
    assert settings.periods
    periods = periods_in(
        column, settings.periods, lambda row, problem: InputError(f"{place(row, settings.time or '')}: {problem}")
    )
    return [
        period and str(plain(time)).strip() for time, period in zip(_values(column), periods.to_list(), strict=True)
    ]


# Verdicts, weights and labels


def _numbers(settings: CampaignSettings, name: str, column: Any, place: Place) -> list[float]:
    if name == settings.label and settings.choices and getattr(getattr(column, "dtype", None), "kind", "") != "f":
        column = _words_as_numbers(settings, _values(column), place)
    if type(column) is list and len(column) == 1 and type(column[0]) in (float, int) and abs(column[0]) <= LARGEST:
        values = [float(column[0])]  # NumPy's cost for each call would be much of a one-row update
    else:
        array = vector(column, f"Column {name!r}", None)
        if (large := np.abs(array) > LARGEST).any():
            raise InputError(
                f"{place(int(large.argmax()), name)}: expected a finite number of at most {LARGEST:g} in size, found "
                f"{array[large][0]:g}. Correct it, or use None if it is missing."
            )
        values = array.tolist()
    if name == settings.weight:
        _check_range(values, DESIGN_RANGES["weight"], name, place, WANTED["weight"])
    elif name == settings.label and settings.choices:
        allowed = {number for _, number in settings.choices}
        for row in (row for row, value in enumerate(values) if value == value and value not in allowed):
            raise _not_a_choice(settings, f"{values[row]:.15g}", place(row, name))
    elif name == settings.label and settings.label_range:
        way_out = "Labels go from {:g} to {:g}. Correct it.".format(*settings.label_range)
        _check_range(values, settings.label_range, name, place, way_out)
    return values


def _check_range(values: list[float], ends: tuple[float, float], name: str, place: Place, way_out: str) -> None:
    for row in (row for row, value in enumerate(values) if value < ends[0] or value > ends[1]):
        raise InputError(f"{place(row, name)}: found {values[row]:.15g}. {way_out}")


def _words_as_numbers(settings: CampaignSettings, values: list[Any], place: Place) -> list[Any]:
    numbers = dict(settings.choices)
    for row, value in enumerate(values):
        if isinstance(value, str) and value.strip() not in numbers:
            raise _not_a_choice(settings, repr(value[:80]), place(row, settings.label))
    return [numbers[value.strip()] if isinstance(value, str) else value for value in values]


def _not_a_choice(settings: CampaignSettings, found: str, place: str) -> InputError:
    choices = (word if word == canonical_id(number) else f"{word}={number:g}" for word, number in settings.choices)
    return InputError(f"{place}: the label {found} is not among the choices, {listed(choices)}. Correct it.")


# What a labeler reads


def _texts(name: str, column: Any, place: Place) -> list[str | bytes | None]:
    texts: list[str | bytes | None] = []
    for row, value in enumerate(_values(column)):
        try:
            text = value if type(value) is str else _stored(plain(value))
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"{place(row, name)}: this cannot be kept as JSON ({error}). Pass text.") from None
        if text and len(text) > MOST_CHARACTERS:
            raise InputError(
                f"{place(row, name)}: the text has {len(text):,} characters, and a cell holds {MOST_CHARACTERS:,}. "
                "Shorten it, or give a link."
            )
        texts.append(text or None)
    return texts


def _stored(value: Any) -> str | bytes | None:
    """Numbers, lists and dicts, such as the messages of a chat, are kept as JSON."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return None
    simple = value if isinstance(value, str | int | float | list | tuple | dict) else _simplified(value)
    return (
        str(simple) if isinstance(simple, str) else json.dumps(simple, ensure_ascii=False, default=_simplified).encode()
    )


def _simplified(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def shown_value(stored: str | bytes | None) -> Any:
    return _decoded(stored) if isinstance(stored, bytes) else stored


def _decoded(stored: str | bytes) -> Any:
    """JSON from the file. The transaction reports a failure as damage."""
    try:
        return json.loads(stored)
    except ValueError:
        raise sqlite3.DatabaseError("a row cannot be read") from None
