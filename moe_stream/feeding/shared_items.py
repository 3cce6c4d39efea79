"""The tables of one command are one table: items whose rows lie in several of them, under --duplicates or --pivot.

Tables whose ids clearly start again are the exception, and stay apart.
"""

import hashlib
import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.chunks.rule import start_again
from moe_stream.chunks.schema import Schema
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.checksums import row_hashes
from moe_stream.feeding.duplicates import RepeatedIds, concatenated, id_hashes, key_hashes
from moe_stream.feeding.history import source_name
from moe_stream.feeding.writer import row_identities
from moe_stream.reading import keys
from moe_stream.reading.arrays import Hashes
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import fold, locate
from moe_stream.reading.inputs import OpenTables
from moe_stream.reading.shaping.folder import Stacked
from moe_stream.reading.shaping.pivoted import Pivoted, pivoted_in
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table
from moe_stream.reading.threads import ordered_map
from moe_stream.summaries.known_rows import Identities, KnownRows, is_first

_IDS_COMPARED = 2048
"""So many of a table's shared ids show whether they start again."""
_POOLS_COMPARED = 8
_MOSTLY_SHARED = 0.9
"""Of two files that each number their rows, the shorter has at least this share of its ids in the other."""
_LOWEST_IDS, _MOSTLY_LOWEST = 32, 0.75
"""And they have this share of their lowest ids in common, which a file of scattered retries has not."""
_NO_HASHES = np.zeros(0, np.uint64)


@dataclass
class _Pool:
    """Tables in which an id means one item."""

    tables: list[int] = field(default_factory=list)
    known: KnownRows = field(default_factory=KnownRows)


def _pools(
    hashes: Sequence[Hashes],
    given: Sequence[Identities | None],
    lowest: Callable[[int], set[str]] | None = None,
    *,
    has_predictions: bool,
) -> list[list[int]]:
    """The places of the tables of each pool.

    Each table has the sorted `hashes` of its ids or cells, and is `given` as a row for each of some shared ones.
    `lowest` gives a table's lowest ids, where they have an order.
    """

    def numbered_alike(place: int, pool: _Pool) -> bool:
        sharing = [other for other in pool.tables if (keys.find(hashes[other], hashes[place]) >= 0).any()]
        theirs = np.unique(np.concatenate([_NO_HASHES, *(hashes[other] for other in sharing)]))
        shared = np.count_nonzero(keys.find(theirs, hashes[place]) >= 0)
        if shared < _MOSTLY_SHARED * min(len(theirs), len(hashes[place])):
            return False
        if not lowest:
            return True
        own, others = lowest(place), _lowest(name for other in sharing for name in lowest(other))
        return len(own & others) >= _MOSTLY_LOWEST * min(len(own), len(others))

    pools = [_Pool()]
    for place, rows in enumerate(given):
        chosen = pools[-1]
        if rows is None:
            chosen.tables.append(place)
            continue
        fed = np.zeros(len(rows.hashes), bool)
        for pool in reversed(pools[-_POOLS_COMPARED:]):
            if not (ids := pool.known.route(rows, fed, by_id=True).overlap).shared:
                continue
            if not start_again(
                ids, has_predictions=has_predictions, numbered_alike=partial(numbered_alike, place, pool)
            ):
                chosen = pool
                break
            if pool is pools[-1]:
                chosen = _Pool()
        if not chosen.tables and chosen is not pools[-1]:
            pools.append(chosen)
        chosen.tables.append(place)
        chosen.known = chosen.known.after(rows, chosen.known.route(rows, fed, by_id=True))
    return [pool.tables for pool in pools]


def _lowest(names: Iterable[str]) -> set[str]:
    """By length first, so that numbers are in their order."""
    return set(heapq.nsmallest(_LOWEST_IDS, set(names), key=lambda name: (len(name), name)))


def _shared(hashes: Sequence[Hashes]) -> list[Hashes]:
    """For each table, those of its sorted, distinct hashes that another has too."""
    twice = keys.repeated(np.concatenate([_NO_HASHES, *hashes]))
    return [own[keys.find(twice, own) >= 0] for own in hashes]


def _distinct(ordered: Hashes) -> Hashes:
    return ordered[np.diff(ordered, prepend=np.uint64(0)) != 0]


# --duplicates


class SharedItems:
    """Gives all the rows of each item to one of the tables that have it, so that --duplicates finds them together."""

    def __init__(
        self,
        tables: Sequence[Table],
        schema: Schema,
        options: ReadOptions,
        assembler: Callable[[Table], Assembler],
        whole_lines: Callable[[Table], bool],
        was_fed: Callable[[Table], bool],
    ) -> None:
        """An item goes to a table that `was_fed`, if there is one, since the ledger knows that table's rows."""
        self._schema, self._options, self._assembler = schema, options, assembler
        named = {table: source_name(table) for table in tables if len(locate(table, schema.id)) == len(schema.id)}
        self._tables = list({name: table for table, name in reversed(named.items())}.values())[::-1]
        self._whole_lines = [whole_lines(table) for table in self._tables]
        self._hashes, self._found = list[Hashes](), list[RepeatedIds]()
        for table, finished in zip(self._tables, self._whole_lines, strict=True):
            hashes = id_hashes(table, schema, options, whole_lines=finished)
            self._found.append(RepeatedIds(keys.repeated(hashes)))
            self._hashes.append(_distinct(hashes))
        shared = _shared(self._hashes)
        compared = np.unique(np.concatenate([_NO_HASHES, *(own[:_IDS_COMPARED] for own in shared)]))
        if len(compared):
            given = self._identities([own[keys.find(compared, own) >= 0] for own in shared])
            lowest = cache(self._lowest_ids) if len(schema.id) == 1 else None
            for pool in _pools(self._hashes, given, lowest, has_predictions=bool(schema.checked)):
                self._share_out(pool, sorted(pool, key=lambda place: not was_fed(self._tables[place])))
        by_name = {named[table]: found for table, found in zip(self._tables, self._found, strict=True)}
        self.repeated: Mapping[Table, RepeatedIds] = {table: by_name[name] for table, name in named.items()}

    def _rows(self, place: int, wanted: Hashes) -> tuple[Rows, Hashes, bool]:
        """A table's rows with these ids, their hashes, and whether any of their labels were joined."""
        assembler, parts, hashes, joined = self._assembler(self._tables[place]), [], [_NO_HASHES], False
        table, key = assembler.table, [name for name in self._schema.item_key if name in assembler.own]
        blocks = table.finished_blocks if self._whole_lines[place] else table.blocks
        for block in ordered_map(assembler.assemble, blocks(assembler.reader.columns), self._options.jobs):
            own = key_hashes(block.rows, key)
            kept = np.flatnonzero(keys.find(wanted, own) >= 0)
            parts.append(replace(block.rows.select(kept), line=int))
            hashes.append(own[kept])
            joined |= bool(block.joined_label.any())
        return concatenated(parts, self._schema), np.concatenate(hashes), joined

    def _identities(self, wanted: Sequence[Hashes]) -> list[Identities | None]:
        """For each table, the last row of each of its `wanted` ids."""
        found: dict[int, Rows] = {}
        for place in (place for place, own in enumerate(wanted) if len(own)):
            rows, hashes, joined = self._rows(place, wanted[place])
            found[place] = rows = rows.select(np.flatnonzero(is_first(hashes[::-1])[::-1]))
            if joined:  # A joined label is the same for every row with its id, so it shows nothing.
                rows.numbers[self._schema.label or ""] = np.full(rows.count, np.nan)
        for name in self._schema.features:
            if all(np.isnan(rows.numbers[name]).all() for rows in found.values()):  # It is no failed call.
                for rows in found.values():
                    rows.numbers[name] = np.zeros(rows.count)
        return [row_identities(found[place], self._schema) if place in found else None for place in range(len(wanted))]

    def _lowest_ids(self, place: int) -> set[str]:
        table, found = self._tables[place], set[str]()
        reader = Reader(table, self._options, ids=list(locate(table, self._schema.id).values()))
        for block in table.finished_blocks(reader.columns):
            names = keys.matched(reader.read(block).keys[reader.columns[0]]).drop_null().unique()
            ordered = pa.table({"length": pc.utf8_length(names), "name": names})
            firsts = pc.select_k_unstable(ordered, _LOWEST_IDS, [("length", "ascending"), ("name", "ascending")])
            found = _lowest([*found, *names.take(firsts).to_pylist()])
        return found

    def _share_out(self, pool: list[int], takers: list[int]) -> None:
        """Each shared item goes to the first of the `takers` that has it."""
        shared = dict(zip(pool, _shared([self._hashes[place] for place in pool]), strict=True))
        if not (takers := [place for place in takers if len(shared[place])]):
            return
        read = {place: self._rows(place, shared[place]) for place in sorted(takers)}
        rows = concatenated([own[0] for own in read.values()], self._schema)
        hashes = np.concatenate([own[1] for own in read.values()])
        places = np.repeat(list(read), [own[0].count for own in read.values()])
        items, firsts = np.unique(np.concatenate([shared[place] for place in takers]), return_index=True)
        taker = np.repeat(takers, [len(shared[place]) for place in takers])[firsts]
        taker_of_row = taker[keys.find(items, hashes)]
        for place in takers:
            taken = taker_of_row == place
            earlier, later = (rows.select(np.flatnonzero(taken & side)) for side in (places < place, places > place))
            given_away = shared[place][taker[keys.find(items, shared[place])] != place]
            content = [given_away, *(self._content(part) for part in (earlier, later))]
            digest = hashlib.sha256(b" ".join(part.tobytes() for part in content)).hexdigest()
            waiting = np.union1d(self._found[place].waiting, shared[place])
            self._found[place] = RepeatedIds(waiting, given_away, earlier, later, digest)

    def _content(self, rows: Rows) -> Hashes:
        labels = np.nan_to_num(rows.numbers[self._schema.label or ""], nan=np.inf)
        return row_hashes(rows, self._schema) + labels.view(np.uint64)


# --pivot


def with_long_tables_together(opened: OpenTables) -> OpenTables:
    """Pivot the long tables as one, if an item's cells lie in several. Split a folder whose files' ids start again."""
    long = {table: found for table in opened.tables if (found := pivoted_in(table))}
    long = {t: long[t] for t in {source_name(t): t for t in long}.values()} if len(long) > 1 else long
    if len(long) < 2 and not any(isinstance(own.inner, Stacked) and own.has_repeats for own in long.values()):
        return opened
    files = opened.files

    def pivot(table: Table) -> Table:
        return files.recipe.apply_pivot(table, files.ids, files.groups, files.options, joined=False)

    apart: list[Table] = []
    for table, own in long.items():
        apart += map(pivot, own.inner.parts) if isinstance(own.inner, Stacked) else [table]
    each = [found for table in apart if (found := pivoted_in(table))]
    cells = [own.cells() for own in each]
    pools = _pools([np.sort(own.hashes) for _, own in cells], [own for _, own in cells], has_predictions=True)
    if len(pools) == 1 and len(long) == 1:
        return opened
    tables: list[Table] = []
    for pool in pools:
        if _are_whole([each[place] for place in pool], [cells[place] for place in pool]) and len(each) == len(apart):
            tables += [apart[place] for place in pool]
        else:
            tables.append(pivot(_stacked([each[place].inner for place in pool])))
    first = next(place for place, table in enumerate(opened.tables) if pivoted_in(table))
    wide = [table for table in opened.tables if not pivoted_in(table)]
    kept = {note for own in each for note in own.inner.notes}
    of_folders = [str(note) for own in long.values() for note in own.inner.notes if note not in kept]
    files = replace(files, notes=(*files.notes, *of_folders))
    return replace(opened, files=files, tables=[*wide[:first], *tables, *wide[first:]])


def _are_whole(tables: Sequence[Pivoted], cells: Sequence[tuple[Hashes, Identities]]) -> bool:
    """Whether each table has all the columns, and all the cells of its items. They then need no stacking."""
    if len({frozenset(map(fold, table.columns)) for table in tables}) > 1:
        return False
    shared = _shared([np.unique(table.item_hashes) for table in tables])
    if not any(map(len, shared)):
        return True
    items = np.concatenate([own for own, _ in cells])
    items = np.sort(items[is_first(np.concatenate([own.hashes for _, own in cells]))])
    wanted = (np.searchsorted(items, t.item_hashes, "right") - np.searchsorted(items, t.item_hashes) for t in tables)
    return all(counts.sum() == len(own) for counts, (own, _) in zip(wanted, cells, strict=True))


def _stacked(parts: Sequence[Table]) -> Table:
    """As for a folder, the content by which the ledger knows it lists those of its parts."""
    name = " and ".join(part.name for part in parts) if len(parts) < 3 else f"{parts[0].name} and {len(parts) - 1} more"
    return Stacked(Source(name, (f"{part.digests(())}\n".encode() for part in parts)), parts)
