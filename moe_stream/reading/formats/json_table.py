"""JSON Lines, and a JSON array of objects. Nested keys get dotted names."""

import contextlib
import itertools
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from moe_stream.errors import InputError
from moe_stream.reading import arrays, limits
from moe_stream.reading.arrays import Floats, Texts
from moe_stream.reading.columns import fold, matching, same_name
from moe_stream.reading.formats.json_objects import (
    JsonNumber,
    JsonObject,
    KeyPath,
    Span,
    after_last_object,
    cell_text,
    dig,
    leaves,
    lines_for_arrow,
    objects,
    objects_for_arrow,
    split_objects,
)
from moe_stream.reading.formats.json_outline import rows_advice
from moe_stream.reading.formats.lines import count_lines, split
from moe_stream.reading.formats.options import Guesses, WrongGuessError
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, LogItems, NumberForm, Table, Wanted
from moe_stream.reading.threads import ordered_map

_FIRST_ROWS = 200
_LEARNED_AT_ONCE = 1 << 15
"""Bytes. A longer block that holds something new is halved, so that Python reads little of it."""

_MOST_KEYS = 500
"""Arrow gives every row a slot for every key. Past this many, the keys are data, such as tokens, and the slots would
not fit in memory.
"""

_TYPES = {"null": pa.null(), "bool": pa.bool_(), "int": pa.int64(), "float": pa.float64(), "text": pa.string()}


class RecordLayout:
    """What a known tool's JSON records mean beyond their keys.

    In this base class a record is a row. A subclass in `reading.logs` adds columns, or marks the scores of failed
    calls.
    """

    added: tuple[str, ...] = ()
    """The top-level keys of the columns that it adds."""
    notes: tuple[str, ...] = ()
    """The notes for which `counts` gives numbers, in the same order."""

    def changes(self, data: bytes) -> bool:
        """Whether a block may need `rows` or `counts`. If not, the fast parser can take it."""
        return False

    def rows(self, record: JsonObject) -> Iterable[JsonObject]:
        return (record,)

    def failures(self, record: JsonObject) -> Mapping[str, str]:
        """What a blank cell means, by the dotted name of its column or of a key above that: one of `FAILURES`.

        A call that failed often leaves out the keys that would have held its scores.
        """
        return {}

    def counts(self, record: JsonObject) -> tuple[int, ...]:
        return ()

    def implies(self, name: str) -> bool:
        """Whether this is a column although no record has shown it."""
        return False

    def finalize(self, columns: list[str], *, uses_added: bool) -> LogItems | None:
        """Called once the columns are known. Returns the columns that identify an item, if the log may repeat items."""
        return None


class JsonTable(Table):
    """A file of JSON objects, one for each row.

    A key may first appear on the last line, so opening reads the whole file to list the columns. With `guesses` it
    reads only the first block of JSON Lines, and checks each later block against that one as it is parsed.
    """

    def __init__(
        self,
        source: Source,
        wanted: Wanted,
        jobs: int | None = None,
        *,
        span: Span | None = None,
        names: Sequence[str] = (),
        layout_of: Callable[[JsonObject], RecordLayout] = lambda _: RecordLayout(),
        guesses: Guesses | None = None,
    ) -> None:
        """`span` is a list inside the file. `layout_of` is given the first record. `names` are those asked for."""
        super().__init__(source)
        top = source.head(1 << 16).lstrip()
        self._span, self._array = span, span is not None or top.startswith(b"[")
        self.can_grow = not self._array and top.split(b"\n")[0].strip() != b"{"
        self._wanted = wanted
        self._inferred, self._layout = InferredSchema(), RecordLayout()
        self._paths: dict[str, list[KeyPath]] = {}
        self._spellings: dict[str, str] = {}
        self._known: set[KeyPath] = set()
        self._jobs, self._guessed = jobs, False
        self._confirmed: dict[int, int] = {}
        """The end of each block that has confirmed the guess, by its start."""
        self._list_columns(layout_of, guesses)
        for name in filter(self._layout.implies, names):
            self._add((name,))
        self.on_request = {name for name in self._paths if name.split(".")[0] in self._layout.added}
        self.columns = _offered(list(self._paths), self.on_request, names)
        uses_added = any(column in self.on_request for name in names for column in matching(name, self.columns))
        self.log_items = self._layout.finalize(self.columns, uses_added=uses_added)

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        if self.can_grow:
            return split(self.source, start, stop, after_last_object, enclosed_by="a bracket")
        return split_objects(self.source, array=self._array, span=self._span)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        paths = [path for name in columns for path in self._paths[name]]
        schema = self._inferred.schema(paths) if len(paths) == len(columns) else None
        parsed = self._as_guessed(block) if self._guessed else self._with_arrow(block, schema, "ignore")
        if parsed is not None and schema is not None:
            cells = {name: _column(parsed, path, name in numbers) for name, path in zip(columns, paths, strict=True)}
            if all(column is not None for column in cells.values()):
                return Cells(
                    parsed.num_rows, cells, lambda row: next(itertools.islice(self._objects(block), row, None))[0]
                )
        lines: list[int] = []
        texts: dict[str, list[str]] = {name: [] for name in columns}
        counts: Counter[str] = Counter()
        for line, record in self._objects(block):
            for note, count in zip(self._layout.notes, self._layout.counts(record), strict=True):
                counts[note] += count
            failures = None  # They are looked for at the record's first blank cell.
            for row in self._layout.rows(record):
                lines.append(line)
                for name, column in texts.items():
                    if not (text := self._cell(row, name, line)):
                        failures = self._layout.failures(record) if failures is None else failures
                        text = _failure_in(name, failures)
                    column.append(text)
        note_counts = {f"{self.name}: {note}: {{count}}.": count for note, count in counts.items()}
        cells = {name: arrays.from_strings(column) for name, column in texts.items()}
        return Cells(len(lines), cells, lines.__getitem__, note_counts)

    def number_form(self, column: str) -> NumberForm:
        paths = self._paths[column]
        return NumberForm.STORED if len(paths) == 1 and self._inferred.holds_numbers(paths[0]) else NumberForm.UNKNOWN

    def advice(self) -> str:
        return "" if self._span or type(self._layout) is not RecordLayout else rows_advice(self.source)

    def follow(self, source: Source, start: int) -> bool:
        """A key, such as the label's, may first appear in an appended line."""
        self.source, known = source, len(self._known)
        for block in self.finished_blocks((), start) if self.can_grow else ():
            self._learn(block)
        return len(self._known) == known

    def _objects(self, block: Block) -> Iterator[tuple[int, JsonObject]]:
        return objects(self.name, block, commas=self._array)

    def _cell(self, record: JsonObject, name: str, line: int) -> str:
        found = None
        for path in self._paths[name]:
            if (value := dig(record, *path)) is not None:
                if found is not None:
                    raise InputError(f"{self.place(line, name)}: two keys have this name. Rename one.")
                found = value
        return cell_text(found)

    def _list_columns(self, layout_of: Callable[[JsonObject], RecordLayout], guesses: Guesses | None) -> None:
        """Arrow confirms that a block has only the keys and types met so far. Python reads the other blocks."""
        blocks = self.blocks(())
        if not (first := next((block for block in blocks if not block.data.isspace()), None)):
            return
        with contextlib.suppress(StopIteration):
            self._layout = layout_of(next(self._objects(first))[1])
        self._learn(first, _FIRST_ROWS)
        schema = self._inferred.schema()
        if not self._fits_schema(first, schema):
            self._learn_what_is_new(first)
            schema = self._inferred.schema()
            guesses = guesses if guesses and self._fits_schema(first, schema) else None
        second = next(blocks, None)
        if guesses and self.can_grow and second:
            self._guessed = True
            guesses.add(self.source.path, self._confirm)
            return

        def unless_it_fits(block: Block) -> Block | None:
            return None if self._fits_schema(block, schema) else block

        for block in filter(
            None, ordered_map(unless_it_fits, itertools.chain([second] if second else [], blocks), self._jobs)
        ):
            self._learn_what_is_new(block)
            schema = self._inferred.schema()

    def _fits_schema(self, block: Block, schema: pa.Schema | None) -> bool:
        return self._with_arrow(block, schema, "error") is not None

    def _as_guessed(self, block: Block) -> pa.Table:
        if (parsed := self._with_arrow(block, self._inferred.schema(), "error")) is None:
            raise WrongGuessError
        self._confirmed[block.end - len(block.data)] = block.end
        return parsed

    def _confirm(self) -> None:
        start = self.source.text_start
        while start in self._confirmed:
            start = self._confirmed[start]
        if any(self.source.pieces(start, start + 1)):
            deque(ordered_map(self._as_guessed, self.blocks((), start), self._jobs), maxlen=0)

    def _learn_what_is_new(self, block: Block) -> None:
        """Learn the keys and types of a block that does not fit the schema."""
        data, can_halve = block.data, self.can_grow and self._inferred.schema() is not None
        if not (can_halve and len(data) > _LEARNED_AT_ONCE and (cut := after_last_object(data[: len(data) // 2]))):
            self._learn(block)
            return
        cut += data[cut - 1 : cut + 1] == b"\r\n"
        for half in Block(data[:cut], block.line), Block(data[cut:], block.line + count_lines(data[:cut])):
            if not self._fits_schema(half, self._inferred.schema()):
                self._learn_what_is_new(half)

    def _learn(self, block: Block, rows: int | None = None) -> None:
        try:
            for line, record in itertools.islice(self._objects(block), rows):
                for row in self._layout.rows(record):
                    for path, _ in leaves(self.name, line, row):
                        if path not in self._known:
                            self._add(path)
                if not self._layout.added:
                    self._inferred.learn(record)
        except InputError:
            # A last line with no end may still be being written. Parsing refuses it, if it is asked for.
            if not (self.can_grow and self._paths) or block.data.endswith((b"\n", b"\r")):
                raise

    def _add(self, path: KeyPath) -> None:
        name = ".".join(key.strip() for key in path)
        if len(self._known) < limits.COLUMNS or (len(self._known) < 2 * limits.COLUMNS and self._wanted(name)):
            self._known.add(path)
            self._paths.setdefault(self._spellings.setdefault(fold(name), name), []).append(path)

    def _with_arrow(self, block: Block, schema: pa.Schema | None, other_keys: str) -> pa.Table | None:
        if schema is None or self._layout.changes(block.data):
            return None
        data, rows = lines_for_arrow(block.data) if self.can_grow else (b"", 0)
        if several_lines := not rows:
            data, rows = objects_for_arrow(block.data, commas=self._array)
        # Arrow needs a slot for each key in each object, however short the object is.
        opened = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("{"))
        if not rows or opened * str(schema).count(":") > 16 * len(data):
            return None
        try:
            parsed = arrow_json.read_json(
                pa.py_buffer(data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                arrow_json.ParseOptions(schema, several_lines, other_keys),
            )
            parsed.validate(full=True)
        except pa.ArrowException:
            return None
        return parsed if parsed.num_rows == rows else None


def _failure_in(column: str, failures: Mapping[str, str]) -> str:
    return next((failure for name, failure in failures.items() if f"{column}.".startswith(f"{name}.")), "")


def _offered(columns: list[str], added: Collection[str], names: Sequence[str]) -> list[str]:
    """The columns to offer. A pattern that matches some of the file's own keys does not match the columns that a layout
    adds.
    """
    own = [column for column in columns if column not in added]
    swept = {column for name in names if matching(name, own) for column in matching(name, list(added))}
    swept -= {column for name in names for column in same_name(name, list(added))}
    return [column for column in columns if column not in swept]


def _column(parsed: pa.Table, path: KeyPath, as_number: bool) -> Floats | Texts | None:
    """A parsed column, or None for floats that are wanted as text, since Arrow has lost their digits."""
    column = arrays.whole(parsed[path[0]])
    for key in path[1:]:
        column = pc.struct_field(column, [column.type.get_field_index(key)])
    if as_number and column.type in (pa.int64(), pa.float64(), pa.null()):
        return arrays.to_floats(column.cast(pa.float64(), safe=False))
    return None if column.type == pa.float64() else column.cast(arrays.TEXT)


class InferredSchema:
    """The keys and types seen at one place in the records, from which a schema for Arrow's parser is made."""

    def __init__(self, budget: list[int] | None = None) -> None:
        self._kinds: set[str] = set()
        self._fields: dict[str, InferredSchema] = {}
        self._budget = budget or [_MOST_KEYS]

    def learn(self, value: Any, depth: int = 0) -> None:
        if type(value) is dict or type(value) is list:
            self._kinds.add("object" if type(value) is dict else "list")
            for key, item in value.items() if type(value) is dict else (("", item) for item in value[:20]):
                if key not in self._fields:
                    if self._budget[0] <= 0 or depth > 16 or not key.isprintable():
                        self._kinds.add("unknown")
                        return
                    self._budget[0] -= 1
                    self._fields[key] = InferredSchema(self._budget)
                self._fields[key].learn(item, depth + 1)
        elif type(value) is JsonNumber:
            self._kinds.add("int" if len(value) < 20 and value.lstrip("-").isdigit() else "float")
        elif value is not None:
            self._kinds.add("text" if type(value) is str else "bool")

    def holds_numbers(self, path: KeyPath) -> bool:
        if not path:
            return self._kinds <= {"int", "float"}
        return path[0] in self._fields and self._fields[path[0]].holds_numbers(path[1:])

    def schema(self, paths: Iterable[KeyPath] | None = None) -> pa.Schema | None:
        """The schema of these paths, or of everything; None where Arrow cannot read them."""
        found = self._type(None if paths is None else list(paths))
        return pa.schema(list(found)) if found is not None and pa.types.is_struct(found) else None

    def _type(self, paths: list[KeyPath] | None) -> pa.DataType | None:
        if paths is not None and () not in paths:
            keys = dict.fromkeys(path[0] for path in paths)
            return self._struct({key: [path[1:] for path in paths if path[0] == key] for key in keys})
        kinds = self._kinds - {"int"} if "float" in self._kinds else self._kinds
        if len(kinds) > 1 or "unknown" in kinds:
            return None
        (kind,) = kinds or {"null"}
        if kind in _TYPES:
            return _TYPES[kind]
        if paths is not None:
            return None
        if kind == "object":
            return self._struct(dict.fromkeys(self._fields))
        # Arrow miscounts lists of nulls, so a list that has only been empty is taken for one of text.
        item = self._fields[""]._type(None) if self._fields else pa.null()
        return None if item is None else pa.list_(pa.string() if item == pa.null() else item)

    def _struct(self, below: dict[str, list[KeyPath] | None]) -> pa.DataType | None:
        types = {key: self._fields[key]._type(paths) if key in self._fields else None for key, paths in below.items()}
        return None if any(kind is None for kind in types.values()) else pa.struct(list(types.items()))
