"""Writing an update: its items are added or changed by id, and its labels are recorded."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from moe_stream.campaign import labels
from moe_stream.campaign.batch import Batch, Keys
from moe_stream.campaign.database import Transaction, count_items, save_settings, verdict_columns
from moe_stream.campaign.order import order_of
from moe_stream.chunks.hashes import cluster_codes
from moe_stream.chunks.times import periods_in
from moe_stream.errors import InputError
from moe_stream.ids import SEPARATOR, canonical_id
from moe_stream.text import listed

BLOCK_ITEMS = 4096
"""Changes to items are recorded by blocks of this many. It is part of the file's format."""

_VALUES_AT_ONCE = 1000
_NULL = math.nan
"""SQLite stores NaN as null, and Python hands it over several times as fast as None."""


class _Known(NamedTuple):
    """What the file has of an item. It has `entered` its group once it has all that a state needs."""

    number: int
    has_entered: bool = False
    has_cluster: bool = False
    has_weight: bool = False
    time: str | None = None


@dataclass
class _Group:
    """`start` is its number of items before this update. `stops` has that after each file which brought it some."""

    number: int
    start: int
    size: int
    stops: list[int] = field(default_factory=list)


class Update:
    """One call's rows, which may come in several batches. Call `finish` after the last."""

    def __init__(self, db: Transaction, labeler: str) -> None:
        self._db, self._sql, self._settings, self._labeler = db, db.sql, db.settings, labeler
        self._groups: dict[str, _Group] = {}
        self._earliest_change = math.inf
        self._n_before = self._n_items = count_items(db)
        self._file_stops = [self._n_before]
        self.n_labels = self.n_repeats = 0
        """The labels that were new or differed, and the rows that repeat a new id of their own file."""

    @property
    def n_new_items(self) -> int:
        return self._n_items - self._n_before

    def write(self, batch: Batch) -> None:
        settings = self._settings
        keys = batch.joined(settings.item_key)
        if len(set(keys.names)) < len(keys.names):
            self.n_repeats += len(keys.names) - len(set(keys.names))
            batch = batch.one_row_for_each(keys.names, settings.item_key)
            keys = batch.joined(settings.item_key)
        known = self._look_up(keys.names)
        self.n_repeats += sum(item.number > self._file_stops[-1] for item in known.values())
        numbers = self._numbers(batch, keys.names, known)
        self._write_items(batch, keys, numbers, known)
        for number, label in zip(numbers, batch.numbers.get(settings.label, ()), strict=False):
            if label == label:
                self.n_labels += labels.record_label(self._db, number, self._labeler, label)

    def end_file(self) -> None:
        """Say that the next rows are another file's."""
        self._file_stops.append(self._n_items)
        for group in self._groups.values():
            if group.size > (group.stops or [group.start])[-1]:
                group.stops.append(group.size)

    def finish(self) -> None:
        grown = [group for group in self._groups.values() if group.size > group.start]
        self._sql.executemany("UPDATE groups SET n_items = ? WHERE number = ?", [(g.size, g.number) for g in grown])
        labels.mark_stale(self._db, [group.number for group in grown])
        by_file = self._files_are_apart()
        for group in grown:
            for start, stop in itertools.pairwise([group.start, *(group.stops if by_file else [group.size])]):
                if stop > start + 1:
                    self._sql.execute("INSERT INTO arrivals VALUES (?, ?, ?)", [group.number, start, stop])
        if self._earliest_change <= self._n_before:
            block = (self._earliest_change - 1) // BLOCK_ITEMS
            revision = self._sql.execute("INSERT INTO changes (block) VALUES (?)", [block]).lastrowid
            self._sql.execute("DELETE FROM changes WHERE block >= ? AND revision < ?", [block, revision])

    def _files_are_apart(self) -> bool:
        """Files arrive one after another if two are partly labeled. A labeled file beside others is one table."""
        if len(self._file_stops) < 3:
            return False
        query = "SELECT count(label) FROM progress WHERE item > ? AND item <= ?"
        files = itertools.pairwise(self._file_stops)
        return (
            sum(0 < self._sql.execute(query, [start, stop]).fetchone()[0] < stop - start for start, stop in files) > 1
        )

    def _look_up(self, names: Sequence[str]) -> dict[str, _Known]:
        known = {}
        for start in range(0, len(names), _VALUES_AT_ONCE):
            some = names[start : start + _VALUES_AT_ONCE]
            found = self._sql.execute(
                "SELECT name, number, position NOT NULL, cluster_code NOT NULL, weight NOT NULL, time FROM items "
                f"WHERE name IN ({_marks(len(some))})",
                some,
            )
            known.update({name: _Known(*facts) for name, *facts in found})
        return known

    def _numbers(self, batch: Batch, names: Sequence[str], known: Mapping[str, _Known]) -> list[int]:
        """Each row's item, with the next numbers for those that are new."""
        if not all(batch.describes):
            for row, name in enumerate(names):
                if not batch.describes[row] and name not in known:
                    place = batch.place(row, self._settings.label)
                    raise InputError(f"{place}: {_unknown(name)} Add the item before its label, or with it.")
        new = itertools.count(self._n_items + 1)
        self._n_items += len(names) - len(known)
        if not known:
            return list(itertools.islice(new, len(names)))
        return [known[name].number if name in known else next(new) for name in names]

    def _write_items(self, batch: Batch, keys: Keys, numbers: list[int], known: Mapping[str, _Known]) -> None:
        """Each column that is gathered here has a value or a null for each row, and a null leaves what was there."""
        settings = self._settings
        columns: dict[str, Sequence[Any]] = {
            column: batch.numbers[name]
            for name, column in zip(settings.experts, verdict_columns(settings), strict=True)
            if name in batch.numbers
        }
        if settings.weight in batch.numbers:
            columns["weight"] = batch.numbers[settings.weight]
        has_new_or_moved = len(known) < len(numbers) or not batch.keys.keys().isdisjoint(settings.own_cluster)
        if has_new_or_moved:
            columns |= self._order_columns(batch, keys)
        times = self._first_times(batch, keys.names, known)
        if batch.times:
            columns["time"] = times
        entering = self._entering(keys.names, columns, known)
        if settings.time is not None:
            entering = [row for row in entering if times[row]]
        if entering:
            columns |= self._group_columns(batch, entering, times)
        if known and columns:
            self._earliest_change = min(self._earliest_change, *(item.number for item in known.values()))
        new = [row for row, name in enumerate(keys.names) if name not in known] if known else range(len(numbers))
        if new:
            columns["is_waiting"] = self._new_and_waiting(batch, set(new).intersection(entering) if known else entering)
        if not known:
            self._insert({"name": keys.names, "key": keys.given, **columns})
        elif columns:
            self._upsert(numbers, keys, columns)
        self._write_texts(batch, numbers)

        # The queue must hear of the old items that may have become ready, or have moved in it.
        if known and (entering or batch.texts or "cluster" in columns):
            labels.requeue(self._db, [item.number for item in known.values()])
        if known and entering:
            labels.count_early_labels(self._db, [numbers[row] for row in entering if keys.names[row] in known])

    def _order_columns(self, batch: Batch, keys: Keys) -> dict[str, Sequence[Any]]:
        """Where each row stands in the order of labeling, and its cluster. They are null until the cluster is known."""
        settings = self._settings
        if not settings.cluster:
            return order_of(keys.names, None, settings.seed)
        if not batch.keys.keys() >= set(settings.cluster):
            return {}
        clusters = batch.joined(settings.cluster).names
        columns = order_of(keys.names, clusters, settings.seed)
        columns["cluster_code"] = cluster_codes([_as_integers(clusters)]).tolist()
        if settings.own_cluster:
            columns["cluster"] = batch.joined(settings.own_cluster).given
        if None in clusters:
            rows = range(len(clusters))
            return {name: [_NULL if clusters[r] is None else own[r] for r in rows] for name, own in columns.items()}
        return columns

    def _first_times(self, batch: Batch, names: Sequence[str], known: Mapping[str, _Known]) -> list[str | None]:
        """Each row's item's time, or None while it has none. There are none in a campaign without periods."""
        if self._settings.time is None:
            return []
        given = batch.times or [None] * len(names)
        return [(known[name].time if name in known else None) or time for name, time in zip(names, given, strict=True)]

    def _entering(
        self, names: Sequence[str], columns: Mapping[str, Sequence[Any]], known: Mapping[str, _Known]
    ) -> Sequence[int]:
        """The rows whose items are in no group yet, and now have their cluster and their weight."""
        settings, unknown = self._settings, _Known(0)
        rows: Sequence[int] = range(len(names))
        if known:
            rows = [row for row in rows if not known.get(names[row], unknown).has_entered]
        if settings.own_cluster:
            codes = columns.get("cluster_code") or [_NULL] * len(names)
            rows = [row for row in rows if codes[row] == codes[row] or known.get(names[row], unknown).has_cluster]
        if settings.weight is not None:
            weights = columns.get("weight") or [_NULL] * len(names)
            rows = [row for row in rows if weights[row] == weights[row] or known.get(names[row], unknown).has_weight]
        return rows

    def _group_columns(
        self, batch: Batch, entering: Sequence[int], times: Sequence[str | None]
    ) -> dict[str, Sequence[Any]]:
        by, periods = self._settings.by, self._settings.periods
        names, given = batch.joined(by)
        if periods:
            starts = periods_in([times[row] for row in entering], periods, lambda _, problem: InputError(problem))
            names, given = list(names), list(given)
            for row, start in zip(entering, starts.to_list(), strict=True):
                names[row] = f"{names[row]}{SEPARATOR * bool(by)}{start}"
                given[row] = f'{given[row]}{"," * bool(by)}"{start}"'
        elif not by and len(entering) == len(names):
            group = self._groups.get("") or self._group("", "")
            group.size += len(names)
            return {"group_number": [group.number] * len(names), "position": range(group.size - len(names), group.size)}
        groups, positions = [_NULL] * len(names), [_NULL] * len(names)
        for row in entering:
            group = self._groups.get(names[row]) or self._group(names[row], given[row])
            groups[row], positions[row] = group.number, group.size
            group.size += 1
        return {"group_number": groups, "position": positions}

    def _group(self, name: str, key: str) -> _Group:
        found = self._sql.execute("SELECT number, n_items FROM groups WHERE name = ?", [name]).fetchone()
        if not found:
            found = self._sql.execute("INSERT INTO groups (name, key) VALUES (?, ?)", [name, key]).lastrowid, 0
        self._groups[name] = _Group(found[0], found[1], found[1])
        return self._groups[name]

    def _new_and_waiting(self, batch: Batch, new_and_entering: Collection[int]) -> list[float]:
        if not self._settings.own_show and len(new_and_entering) == len(batch.describes):
            return [1] * len(new_and_entering)
        waiting, texts = [_NULL] * len(batch.describes), batch.texts.values()
        for row in new_and_entering:
            if not self._settings.own_show or any(column[row] for column in texts):
                waiting[row] = 1
        return waiting

    def _insert(self, columns: Mapping[str, Sequence[Any]]) -> None:
        """New items, which SQLite numbers in order. Many rows to a statement are much faster than one."""
        width, rows = len(columns), zip(*columns.values(), strict=True)
        cells, step = list(itertools.chain.from_iterable(rows)), max(_VALUES_AT_ONCE // width, 1) * width
        row = f"({_marks(width)})"
        for start in range(0, len(cells), step):
            some = cells[start : start + step]
            # The transaction is rolled back after any error, and OR FAIL spares SQLite a journal for each statement.
            self._sql.execute(
                f"INSERT OR FAIL INTO items ({', '.join(columns)}) VALUES {', '.join([row] * (len(some) // width))}",
                some,
            )

    def _upsert(self, numbers: list[int], keys: Keys, columns: Mapping[str, Sequence[Any]]) -> None:
        self._sql.executemany(
            f"INSERT INTO items (number, name, key, {', '.join(columns)}) VALUES ({_marks(3 + len(columns))}) "
            f"ON CONFLICT (number) DO UPDATE SET {', '.join(f'{c} = coalesce(excluded.{c}, {c})' for c in columns)}",
            zip(numbers, keys.names, keys.given, *columns.values(), strict=True),
        )

    def _write_texts(self, batch: Batch, numbers: list[int]) -> None:
        for name, texts in batch.texts.items():
            place = self._settings.text_columns.index(name)
            self._sql.executemany(
                "INSERT INTO texts VALUES (?, ?, ?) ON CONFLICT (item, place) DO UPDATE SET value = excluded.value",
                ((number, place, text) for number, text in zip(numbers, texts, strict=True) if text),
            )


def change_settings(db: Transaction, given: Mapping[str, Any]) -> Transaction:
    """Add experts, and take the settings that may change. The queue follows them."""
    before, settings = db.settings, db.settings.changed(given)
    if settings == before:
        return db
    db = save_settings(db, settings)
    if settings.own_show != before.own_show:
        labels.requeue(db)
    if settings.overlap != before.overlap:
        for (item,) in db.sql.execute("SELECT item FROM progress WHERE label NOT NULL").fetchall():
            labels.refresh(db, item)
    return db


def number_of(db: Transaction, item: Any) -> int:
    """`item` is an id, or a dict with the id and group columns."""
    columns = db.settings.item_key
    if isinstance(item, Mapping):
        fields = [item.get(name) for name in columns]
    else:
        fields = list(item) if isinstance(item, tuple | list) and len(columns) > 1 else [item]
    if len(fields) != len(columns) or (name := canonical_id(fields)) is None:
        raise InputError(f"An item of this campaign is named by a dict with {listed(columns)}, not by {item!r:.200}.")
    if not (found := db.sql.execute("SELECT number FROM items WHERE name = ?", [name]).fetchone()):
        raise InputError(_unknown(name))
    return found[0]


def _unknown(name: str) -> str:
    return f"The campaign has no item {name.replace(SEPARATOR, ', ')[:200]!r}. Check the id: 7 matches 7.0 but not 007."


def _marks(count: int) -> str:
    return ", ".join("?" * count)


def _as_integers(names: Sequence[str | None]) -> Any:
    """As an array if all are whole numbers, whose codes take no loop in Python."""
    try:
        numbers = np.array(names, np.int64)
    except (ValueError, TypeError, OverflowError):
        return list(names)
    return numbers if list(map(str, numbers.tolist())) == list(names) else list(names)
