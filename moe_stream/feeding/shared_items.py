"""--duplicates over several tables gives what it would over one, unless their ids clearly start again."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.chunks.schema import Schema
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.checksums import row_hashes
from moe_stream.feeding.duplicates import RepeatedIds, concatenated, id_hashes, key_hashes
from moe_stream.feeding.writer import row_identities
from moe_stream.reading import keys
from moe_stream.reading.arrays import Floats, Hashes
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import locate
from moe_stream.reading.pools import LOWEST_IDS, NO_HASHES, lowest_ids, pools_of, shared_hashes
from moe_stream.reading.table import Table, source_name
from moe_stream.reading.threads import ordered_map
from moe_stream.summaries.known_rows import Identities, is_first

_IDS_COMPARED = 2048
"""So many of a table's shared ids show whether they start again."""


def _distinct(ordered: Hashes) -> Hashes:
    return ordered[np.diff(ordered, prepend=np.uint64(0)) != 0]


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
        shared = shared_hashes(self._hashes)
        compared = np.unique(np.concatenate([NO_HASHES, *(own[:_IDS_COMPARED] for own in shared)]))
        if len(compared):
            given, values = self._identities([own[keys.find(compared, own) >= 0] for own in shared])
            lowest = cache(self._lowest_ids) if len(schema.id) == 1 else None
            for pool in pools_of(self._hashes, given, lowest, values, has_predictions=bool(schema.checked)):
                self._share_out(pool, sorted(pool, key=lambda place: not was_fed(self._tables[place])))
        by_name = {named[table]: found for table, found in zip(self._tables, self._found, strict=True)}
        self.repeated: Mapping[Table, RepeatedIds] = {table: by_name[name] for table, name in named.items()}

    def _rows(self, place: int, wanted: Hashes) -> tuple[Rows, Hashes, bool]:
        """A table's rows with these ids, their hashes, and whether any of their labels were joined."""
        assembler, parts, hashes, joined = self._assembler(self._tables[place]), [], [NO_HASHES], False
        table, key = assembler.table, [name for name in self._schema.item_key if name in assembler.own]
        blocks = table.finished_blocks if self._whole_lines[place] else table.blocks
        for block in ordered_map(assembler.assemble, blocks(assembler.reader.columns), self._options.jobs):
            own = key_hashes(block.rows, key)
            kept = np.flatnonzero(keys.find(wanted, own) >= 0)
            parts.append(replace(block.rows.select(kept), line=int))
            hashes.append(own[kept])
            joined |= bool(block.joined_label.any())
        return concatenated(parts, self._schema), np.concatenate(hashes), joined

    def _identities(self, wanted: Sequence[Hashes]) -> tuple[list[Identities | None], dict[int, Floats]]:
        """For each table, the last row of each of its `wanted` ids, and those rows' predictions and labels.

        A table with no label among them gives no values: it may be another judge's, which must not pass for a retry.
        """
        found, labeled, label = dict[int, Rows](), [], self._schema.label or ""
        for place in (place for place, own in enumerate(wanted) if len(own)):
            rows, hashes, joined = self._rows(place, wanted[place])
            found[place] = rows = rows.select(np.flatnonzero(is_first(hashes[::-1])[::-1]))
            labeled += [] if np.isnan(rows.numbers[label]).all() else [place]
            if joined:  # A joined label is the same for every row with its id, so it shows nothing.
                rows.numbers[label] = np.full(rows.count, np.nan)
        compared = [name for name in self._schema.experts if name in self._schema.features] + [label]
        values = {place: np.array([found[place].numbers[name] for name in compared]) for place in labeled}
        for name in self._schema.features:
            if all(np.isnan(rows.numbers[name]).all() for rows in found.values()):  # It is no failed call.
                for rows in found.values():
                    rows.numbers[name] = np.zeros(rows.count)
        given = {place: row_identities(rows, self._schema) for place, rows in found.items()}
        return [given.get(place) for place in range(len(wanted))], values

    def _lowest_ids(self, place: int) -> set[str]:
        table, found = self._tables[place], set[str]()
        reader = Reader(table, self._options, ids=list(locate(table, self._schema.id).values()))
        for block in table.finished_blocks(reader.columns):
            names = keys.matched(reader.read(block).keys[reader.columns[0]]).drop_null().unique()
            ordered = pa.table({"length": pc.utf8_length(names), "name": names})
            firsts = pc.select_k_unstable(ordered, LOWEST_IDS, [("length", "ascending"), ("name", "ascending")])
            found = lowest_ids([*found, *names.take(firsts).to_pylist()])
        return found

    def _share_out(self, pool: list[int], takers: list[int]) -> None:
        """Each shared item goes to the first of the `takers` that has it."""
        shared = dict(zip(pool, shared_hashes([self._hashes[place] for place in pool]), strict=True))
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
