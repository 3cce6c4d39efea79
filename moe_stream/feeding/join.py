"""Files whose columns are added to the main table's rows by id. Each is held in memory."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.feeding.duplicates import RowsById, refuse_repeats
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Floats, Hashes, Indices, Texts
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import choices, locate, same_name
from moe_stream.reading.table import Block, Table, digest_of, source_name
from moe_stream.results.notes import Note
from moe_stream.text import listed

_FEWEST_KEY_ROWS = 5
_MOST_KEY_COLUMNS = 30


class Join:
    """A joined file. `load` reads it; after that any thread may call `look_up`."""

    def __init__(self, table: Table) -> None:
        self.table, self.prefix = table, table.prefix
        self.numbers: dict[str, Floats] = {}
        self.counts: dict[str, Indices] = {}
        """Under --duplicates mean, how many values each of the `numbers` is the mean of."""
        self.groups: dict[str, Texts] = {}
        self.notes: list[str | Note] = []
        self.key: tuple[str, ...] = ()
        """The columns by which it is joined: the id, and any groups that the main table has too."""
        self.loaded = False

    @cached_property
    def flag(self) -> str:
        """The value of --join, with an absolute path."""
        return f"{self.prefix[:-1]}={source_name(self.table)}" if self.prefix else source_name(self.table)

    @cached_property
    def digest(self) -> str:
        return digest_of(self.table)

    def columns(self, ids: Sequence[str]) -> list[str]:
        """The names that it adds to the main table."""
        own_ids = {column for name in ids for column in same_name(name, self.table.columns)}
        return [self.prefix + column for column in self.table.columns if column not in own_ids]

    def load(self, schema: Schema, options: ReadOptions, main: Table | None = None) -> None:
        table, id_columns = self.table, locate(self.table, schema.id)
        own = locate(table, [name for name in schema.names if name not in schema.id], self.prefix)
        for name in schema.id:
            if name not in id_columns and table.columns:
                raise InputError(
                    f"{table.name} has no id column {name!r} to be joined by.{choices(name, table.columns)} "
                    f"Give the column the same name in every file, or pass --rename THEIRS={name}."
                )
        if not own:
            problem = (
                f"{table.name} has none of the columns in use.{choices(schema.label or '', self.columns(schema.id))}"
            )
            if not self.prefix and table.columns:
                raise InputError(f"{problem} Rename the column that you mean, or leave the file out.")
            self.notes.append(problem)
        if main and own:
            own |= self._groups_without_prefix(schema, options, main, own)
            refuse_conflicting_key(main, table, schema.id, [*own.values(), *schema.group_key])
        numbers = {name: own[name] for name in schema.numbers if name in own}
        groups = {name: own[name] for name in schema.keys if name in own}
        self._schema, self._own = schema, own | id_columns
        self._reader = Reader.by_role(table, options, schema, own, id_columns.values())
        blocks = self._reader.rows() if own else ()
        parts = [self._with_ids(rows, list(id_columns.values())) for rows in blocks]
        self.notes += self._reader.finish()
        shared = [name for name in locate(main, schema.group_key) if name in groups] if main else []
        shared = [name for name in shared if not any(part.keys[own[name]].null_count for part in parts)]
        self.key = (*schema.id, *shared)
        ids = _concatenated([self._ids_of(part) for part in parts])
        suspects = self._index(ids, seed=0)
        items = RowsById(ids, may_repeat=len(suspects) > 0)
        if len(items.ids) < len(ids) and not options.duplicates:
            refuse_repeats(table, list(id_columns.values()), suspects, groups=[own[name] for name in shared])
        seeds = itertools.count()
        while len(suspects):  # until no two ids have one hash
            suspects = self._index(items.ids, next(seeds))
        for name, column in numbers.items():
            values = np.concatenate([np.zeros(0), *(part.numbers.pop(column) for part in parts)])
            # The NaN at the end is what the index -1, of an id that is absent, picks.
            self.numbers[name] = np.append(items.numbers(values, options.duplicates), np.nan)
            if options.duplicates == "mean":
                self.counts[name] = np.bincount(items.codes[~np.isnan(values)], minlength=len(items.ids) + 1)
        for name, column in groups.items():
            if name not in shared:
                texts = _concatenated([part.keys[column] for part in parts])
                if name in schema.categorical:
                    items.check_levels(texts, options.duplicates, f"{table.name}, column {column!r}")
                self.groups[name] = items.texts(texts)
        self.loaded = True

    def _groups_without_prefix(
        self, schema: Schema, options: ReadOptions, main: Table, own: Collection[str]
    ) -> dict[str, str]:
        """A named file's columns for the main table's groups. They go by their plain names, as the id does.

        A column with none of the groups' values is another thing, such as the judge's model beside the rows'.
        """
        names = [name for name in locate(main, schema.group_key) if name not in own and name not in schema.id]
        found = {}
        for name, column in locate(self.table, names).items():
            theirs = _concatenated(list(_values(self.table, column, options)))
            ours = _values(main, locate(main, [name])[name], options)
            if any(arrays.to_mask(pc.is_in(values, theirs)).any() for values in ours):
                found[name] = column
        return found

    def look_up(self, ids: Texts, hashes: Hashes) -> Indices:
        """Each id's place in `numbers` and `groups`, or -1."""
        places = keys.find(self._hashes, keys.hashed(ids, self._seed) if self._seed else hashes)
        places[places >= 0] = self._order[places[places >= 0]]
        places[~arrays.to_mask(pc.equal(arrays.take(self.ids, places), ids))] = -1
        self.matched[places[places >= 0]] = True
        return places

    def place(self, rows: Rows, row: int, name: str) -> tuple[str, bool] | None:
        """Where this file has a column for a row of the main table, and whether it has a value there.

        It reads the file again, so it is for messages only.
        """
        if name not in self.numbers and name not in self.groups:
            return None
        wanted, column, found = keys.combined(join_fields(rows, self.key, self._schema))[row], self._own[name], None
        for own in self._reader.rows():
            filled = ~np.isnan(own.numbers[column]) if name in self.numbers else arrays.present(own.keys[column])
            for match in np.flatnonzero(arrays.to_mask(pc.equal(self._ids_of(own), wanted))).tolist():
                if filled[match] or not found:
                    found = self.table.place(own.line(match), column), bool(filled[match])
        return found

    def report(self, rows: int, absent: int, *, predicts: bool, complete: bool) -> list[str]:
        """Notes on the ids that found no match, once `rows` rows have been looked up and `absent` of them were not
        found.
        """
        notes, name = [note for note in self.notes if isinstance(note, str)], self.table.name
        if complete and len(spare := np.flatnonzero(~self.matched)):
            examples = listed(map(keys.shown, arrays.take(self.ids, spare[:5]).to_pylist()))
            if predicts and rows and len(spare) == len(self.ids):
                raise InputError(
                    f"{name}: none of its ids, such as {examples}, is in the main table. Check --id, and that both "
                    "files write ids alike: 7 matches 7.0 but not 007."
                )
            notes.append(
                f"{name}: {len(spare):,} of its {len(self.ids):,} ids match no row, such as {examples}. "
                "Only the main table's rows count."
            )
        if predicts and absent:
            notes.append(f"{name} has no entry for {absent:,} of {rows:,} rows; those predictions count as missing.")
        return notes

    def _ids_of(self, rows: Rows) -> Texts:
        renamed = Rows(rows.count, {}, {name: rows.keys[self._own[name]] for name in self.key}, rows.line)
        return keys.combined(join_fields(renamed, self.key, self._schema))

    def _with_ids(self, rows: Rows, id_columns: list[str]) -> Rows:
        """Rows with no id are left out, provided that they have no number either."""
        has_id = np.logical_and.reduce([arrays.present(rows.keys[column]) for column in id_columns])
        for column, values in rows.numbers.items():
            if (orphans := ~has_id & ~np.isnan(values)).any():
                raise InputError(
                    f"{self.table.place(rows.line(int(orphans.argmax())), ','.join(id_columns))}: the id is blank, "
                    f"so the value of {column!r} belongs to no row. Fill in the id, or delete the row."
                )
        kept = rows if has_id.all() else rows.select(np.flatnonzero(has_id))
        return Rows(kept.count, kept.numbers, kept.keys, int)  # its way to a line would keep the block in memory

    def _index(self, ids: Texts, seed: int) -> Hashes:
        """Sort the ids by their hashes, for `look_up`. Returns the hashes that repeat, in order."""
        # Arrow's own lookup would build its hash table again for each block of the main table.
        self.ids, self.matched = ids, np.zeros(len(ids), bool)
        hashes = keys.hashed(ids, seed)
        self._seed, self._order = seed, np.argsort(hashes)
        self._hashes = hashes[self._order]
        return np.unique(self._hashes[1:][self._hashes[1:] == self._hashes[:-1]])


def join_fields(rows: Rows, key: Sequence[str], schema: Schema) -> list[Texts]:
    return [rows.keys[name] if name in schema.id else without_formula_escapes(rows.keys[name]) for name in key]


def without_formula_escapes(texts: Texts) -> Texts:
    """The texts without the apostrophe and the spaces by which `sample` keeps a spreadsheet from seeing a formula."""
    names = texts.dictionary_encode()
    plain = pc.replace_substring_regex(names.dictionary, r"^'([=+\-@＝＋－＠])", r"\1")
    return pc.replace_substring_regex(plain, r'([;,\t\r\n]) ("*[=+\-@])', r"\1\2").take(names.indices)


def _values(table: Table, column: str, options: ReadOptions) -> Iterator[Texts]:
    """The distinct values of each block, as groups are matched."""
    reader = Reader(table, options, groups=[column])
    for block in table.blocks_to_count(reader.columns):
        yield keys.matched(without_formula_escapes(reader.read(block).keys[column].drop_null().unique()))


def _concatenated(parts: list[Texts]) -> Texts:
    return pa.concat_arrays(parts) if parts else arrays.from_strings([])


def refuse_conflicting_key(main: Table, joined: Table, id_names: Sequence[str], in_use: Sequence[str]) -> None:
    """Refuse a join by the wrong column, as when two files each number their rows and share a real key under another
    name.

    Such a column is unique in both files, and would pair most rows differently than the id does. Only the first block
    of each file is read, unless it raises that suspicion.
    """
    spare = [name for name in joined.columns if name and not same_name(name, [*id_names, *in_use])]
    names = [n for n in spare if len(same_name(n, main.columns)) == len(same_name(n, joined.columns)) == 1]
    if not names or len(locate(main, id_names)) < len(id_names):
        return
    names = names[:_MOST_KEY_COLUMNS]
    ours, theirs = (_first_rows(table, id_names, names) for table in (main, joined))
    for name in (name for name in names if name in ours and name in theirs):
        (our_ids, our_keys), (their_ids, their_keys) = (map(keys.hashed, rows[name]) for rows in (ours, theirs))
        if not (_is_unique(our_keys) and _is_unique(their_keys)) or _is_numbering(theirs[name][1]):
            continue
        paired = _look_up(our_ids, our_keys, their_ids)
        disagree = np.count_nonzero((paired != 0) & (paired != their_keys))
        if 2 * disagree > np.count_nonzero(paired) and _pairs_otherwise(main, id_names, name, their_ids, their_keys):
            raise InputError(
                f"{name!r} is a unique key in both {main.name} and {joined.name}, and would pair their rows "
                f"differently than --id {','.join(id_names)} does. If it is what identifies a row, pass --id {name}. "
                "If not, rename it in one of the files."
            )


def _first_rows(table: Table, id_names: Sequence[str], names: Sequence[str]) -> dict[str, tuple[Texts, Texts]]:
    """The ids and the values, for each column that can be read as text."""
    own = locate(table, [*id_names, *names])
    try:
        block = next(table.finished_blocks(list(own.values())), None)
        return _parsed(table, block, own, id_names) if block else {}
    except InputError:  # A column that is not in use may hold anything, such as lists.
        if len(names) == 1:
            return {}
        return {name: rows for each in names for name, rows in _first_rows(table, id_names, [each]).items()}


def _parsed(table: Table, block: Block, own: dict[str, str], id_names: Sequence[str]) -> dict[str, tuple[Texts, Texts]]:
    cells = table.parse(block, list(own.values())).columns
    texts = {name: keys.read(table, column, cells[column]) for name, column in own.items()}
    ids = keys.combined([texts.pop(name) for name in id_names])
    return {name: (ids, keys.matched(values)) for name, values in texts.items()}


def _is_unique(hashes: Hashes) -> bool:
    return len(hashes) >= _FEWEST_KEY_ROWS and bool(hashes.all()) and not len(keys.repeated(hashes.copy()))


def _is_numbering(texts: Texts) -> bool:
    """Whether these are row numbers or ranks. Those are unique in any file, and say nothing of which row is which."""
    if not arrays.to_mask(pc.match_substring_regex(texts, "^[0-9]{1,15}$")).all():
        return False
    return bool(np.ptp(arrays.to_indices(texts.cast(pa.int64()))) < 2 * len(texts))


def _look_up(hashes: Hashes, values: Hashes, wanted: Hashes) -> Hashes:
    """The value that goes with each wanted hash, or 0."""
    order = np.argsort(hashes)
    return np.append(values[order], np.uint64(0))[keys.find(hashes[order], wanted)]


def _pairs_otherwise(main: Table, id_names: Sequence[str], name: str, ids: Hashes, values: Hashes) -> bool:
    """Whether most of these values stand in the main table under other ids than these."""
    own, elsewhere = locate(main, [*id_names, name]), np.zeros(len(ids), bool)
    for block in main.finished_blocks(list(own.values())):
        our_ids, our_values = map(keys.hashed, _parsed(main, block, own, id_names)[name])
        found = _look_up(our_values, our_ids, values)
        elsewhere |= (found != 0) & (found != ids)
    return bool(elsewhere.mean() > 0.5)
