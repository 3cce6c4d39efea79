"""Chosen columns of a table as checked numbers and ids."""

import shlex
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
import pyarrow.compute as pc

from moe_stream.chunks.categories import category_as_number
from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.reading import arrays, keys, limits
from moe_stream.reading.arrays import Floats, Texts
from moe_stream.reading.cells.checks import (
    AmbiguityCheck,
    Example,
    FailureCodeCheck,
    NoValueKeyCheck,
    RecodedLabelCheck,
    RepeatedItemCheck,
)
from moe_stream.reading.cells.failed_calls import FailedCallCount, verdicts, without_failures
from moe_stream.reading.cells.vocabulary import CellTrait, Vocabulary, has_words, read_numbers, traits_of_size
from moe_stream.reading.columns import fold
from moe_stream.reading.table import NOT_COMPUTED, PLACEHOLDERS, Block, Cells, NumberForm, Table, counted_notes, excerpt
from moe_stream.reading.threads import Lock, ordered_map
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import LARGEST

Duplicates: TypeAlias = Literal["last", "mean", "min", "max"]

_ROUNDED_ID = r"^-?[0-9](([.,][0-9]+)?[eE]\+(1[1-9]|[2-9][0-9])|\.[0-9]{16}e\+[0-9]+)$"
"""An id that has lost digits: as a spreadsheet shortens a long number, or as the binary formats write a float too large
to be exact.
"""


@dataclass(frozen=True)
class ReadOptions:
    """What the flags say about reading cells. An update, a sample, a watch and a Dask worker all get the same value."""

    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    unreadable_is_missing: bool = False
    duplicates: Duplicates | None = None
    jobs: int | None = None


@dataclass(frozen=True)
class Rows:
    """A block's values by column name: NaN for a missing number, null for a blank key."""

    count: int
    numbers: dict[str, Floats]
    keys: dict[str, Texts]
    line: Callable[[int], int]

    def select(self, rows: arrays.Indices) -> "Rows":
        line = self.line
        return Rows(
            len(rows),
            {name: values[rows] for name, values in self.numbers.items()},
            {name: arrays.take(texts, rows) for name, texts in self.keys.items()},
            lambda row: line(int(rows[row])),
        )


class Reader:
    """Reads blocks in any thread. Some misreadings show only over the whole file, so end with `finish`."""

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        *,
        numbers: Collection[str] = (),
        predictions: Collection[str] = (),
        covariates: Collection[str] = (),
        ids: Collection[str] = (),
        groups: Collection[str] = (),
        clusters: Collection[str] = (),
        by: Sequence[str] = (),
        label: str | None = None,
        runs: RepeatedItemCheck | None = None,
    ) -> None:
        """`predictions` are those of `numbers` that may count as missing when they are unreadable, and `clusters`
        are among the `groups`. Failed calls are counted `by` some of the `ids` and `groups`.
        """
        if label in table.selected_by:
            raise InputError(
                f"{table.name}: --where would choose rows by the label {label!r}, and those left would be no random "
                "sample. Choose them by another column, or give a value that is no label as NA with --map."
            )
        self.table, self._options, self._runs = table, options, runs
        self._numbers, self._predictions, self._ids, self._label = numbers, predictions, ids, label
        self._covariates = covariates
        self._words = {name: options.vocabulary.of(name, table.prefix) for name in numbers}
        self._keys = list(dict.fromkeys([*ids, *groups]))
        texts = [*self._keys, *(runs.columns if runs else ())]
        self.columns = list(dict.fromkeys([*numbers, *texts]))
        self._floats = [name for name in numbers if name not in texts and self._takes_floats(name)]
        self._no_value_keys = NoValueKeyCheck(table, ids, clusters, merges_rows=bool(options.duplicates))
        self._ambiguities, self._failure_codes = AmbiguityCheck(table), FailureCodeCheck(table)
        self._failed_calls = FailedCallCount(table.prefix, by)
        self._note_counts: Counter[str] = Counter()
        self._lock = Lock()
        self._recoding = None
        if label and self._words[label] is options.vocabulary and options.vocabulary.numbers:
            self._recoding = RecodedLabelCheck(f"{table.name}, column {label!r}", options.vocabulary)
        if numbers and (top := table.preview(numbers)):
            self._learn_from(top)
        self._decimal = "," if self._ambiguities.shows(CellTrait.COMMA) else "."

    @classmethod
    def by_role(
        cls, table: Table, options: ReadOptions, schema: Schema, own: Mapping[str, str], ids: Collection[str]
    ) -> "Reader":
        """Read each column as its role asks. `own` has the table's names for them, and `ids` are such names too."""

        def present(names: Collection[str]) -> list[str]:
            return [own[name] for name in names if name in own]

        numbers, experts, groups = map(present, (schema.numbers, schema.experts, schema.keys))
        runs, items = None, table.log_items
        if items and (not schema.cluster or items.run in present(schema.cluster)):
            # A group that comes from another file may differ wherever the ids do.
            apart = present(schema.group_key) + ([] if own.keys() >= set(schema.group_key) else list(ids))
            # A promptfoo test's variables may hold its label.
            items = replace(items, item=tuple(name for name in items.item if name not in numbers) or items.item)
            runs = RepeatedItemCheck(table, items, apart, list(ids) if options.duplicates else [])
        label = own.get(schema.label or "")
        return cls(
            table,
            options,
            numbers=numbers,
            predictions=experts,
            covariates=present(schema.factors),
            ids=ids,
            groups=groups,
            clusters=present(schema.cluster),
            by=present(schema.by) if own.keys() >= set(schema.by) else (),
            label=label,
            runs=runs,
        )

    def rows(self, start: int = 0, stop: int | None = None) -> Iterator[Rows]:
        table, columns = self.table, self.columns
        blocks = table.blocks_to_count(columns, start) if stop is None else table.blocks(columns, start, stop)
        return ordered_map(self.read, blocks, self._options.jobs)

    def read(self, block: Block) -> Rows:
        cells = self.table.parse(block, self.columns, self._floats, self._decimal)
        replies = [name for name in self._numbers if not isinstance(cells.columns[name], np.ndarray)]
        scores = replace(cells, columns=cells.columns | {name: verdicts(cells.texts(name)) for name in replies})
        numbers = {name: self._read_numbers(scores, name, block) for name in self._numbers}
        texts = {name: self._read_keys(cells, name) for name in self._keys}
        self._failed_calls.add(scores, numbers, texts)
        if self._runs:
            self._runs.add(cells)
        with self._lock:
            self._note_counts.update(cells.note_counts)
        return Rows(cells.rows, numbers, texts, cells.line)

    def merge(self, later: "Reader") -> None:
        """Add what a reader of the same columns found in the next rows."""
        self._note_counts.update(later._note_counts)
        self._ambiguities.merge(later._ambiguities)
        self._failure_codes.merge(later._failure_codes)
        self._no_value_keys.merge(later._no_value_keys)
        self._failed_calls.merge(later._failed_calls)
        if self._recoding and later._recoding:
            self._recoding.merge(later._recoding)
        if self._runs and later._runs:
            self._runs.merge(later._runs)

    def finish(self) -> list[str | Note]:
        """Refuse a file that was ambiguous. Returns what the user should know about it."""
        checks = self._failed_calls, self._failure_codes, self._no_value_keys, self._recoding, self._runs
        found = [note for check in checks if check for note in check.notes()]
        used = [name for name in self._numbers if name in self._covariates or name in self._predictions]
        if categories := [name for name in used if name in self.table.categories and not self._words[name].spelled_out]:
            found.append(category_as_number([self.table.prefix + name for name in categories], "--categorical"))
        return [*self.table.notes, *counted_notes(self._note_counts), *self._ambiguities.notes(), *found]

    def _takes_floats(self, name: str) -> bool:
        """Whether the column's words can be applied without its text."""
        words = self._words[name]
        return not words.renumbers or (not words.maps_no_value and self.table.number_form(name) is NumberForm.STORED)

    def _learn_from(self, top: Cells) -> None:
        for name in self._numbers:
            _, _, first = read_numbers(top.columns[name], self._words[name])
            first.pop(CellTrait.UNREADABLE, None)
            self._ambiguities.add(name, _examples(top, name, first, block_line=0))
        # One column of words would send every block down the slow path, the other columns with it.
        self._floats = [name for name in self._floats if not has_words(top.columns[name])]

    def _read_keys(self, cells: Cells, name: str) -> Texts:
        refuse_placeholders(self.table, cells, name)
        texts = keys.read(self.table, name, without_failures(cells.columns[name]))
        self._no_value_keys.add(name, texts)
        if name not in self._ids:
            return keys.group_names(texts)
        if arrays.has_byte(texts, "+"):
            rounded = arrays.to_mask(pc.match_substring_regex(texts, _ROUNDED_ID))
            if rounded.any():
                row = int(rounded.argmax())
                raise InputError(
                    f"{self.table.place(cells.line(row), name)}: the id {texts[row].as_py()!r} was stored as a "
                    "floating-point number and has lost digits. Export the ids again, as text."
                )
        return texts

    def _read_numbers(self, cells: Cells, name: str, block: Block) -> Floats:
        column = cells.columns[name]
        if isinstance(column, np.ndarray):
            values, unreadable = column, np.zeros(cells.rows, bool)
            first = {trait: int(where.argmax()) for trait, where in traits_of_size(values[:256]).items() if where.any()}
            if name in self._floats and self._words[name].renumbers:
                values, first = self._words[name].renumbered(values)[0], {}
        else:
            values, unreadable, first = read_numbers(column, self._words[name])
        # Floats that were not asked for come from a view or a cache that has applied the words already.
        if self._recoding and name == self._label and (name in self._floats or not isinstance(column, np.ndarray)):
            self._recoding.add(column)
        lowest = np.fmin.reduce(values, initial=0.0)
        if max(-lowest, np.fmax.reduce(values, initial=0.0)) > LARGEST:
            unreadable |= np.abs(values) > LARGEST
        lenient = self._options.unreadable_is_missing and name in self._predictions
        filled = np.count_nonzero(unreadable | ~np.isnan(values)) if lenient else 0
        if count := np.count_nonzero(unreadable):
            first[CellTrait.UNREADABLE] = int(unreadable.argmax())
            self._check_for_header(cells, name, np.flatnonzero(unreadable))
            if not lenient:
                raise self._refusal(cells, name, first[CellTrait.UNREADABLE], values)
            values = np.where(unreadable, np.nan, values)
            lowest = np.fmin.reduce(values, initial=0.0)
        self._ambiguities.add(
            name, _examples(cells, name, first, block.line), filled=int(filled), unreadable=int(count)
        )
        if name in self._predictions or name == self._label:
            self._failure_codes.add(name, values, lowest)
        return values

    def _check_for_header(self, cells: Cells, name: str, rows: arrays.Indices) -> None:
        if not isinstance(cells.columns[name], np.ndarray):
            for row, text in zip(rows.tolist(), arrays.take(cells.columns[name], rows).to_pylist(), strict=True):
                if len(text) < len(name) + 10 and fold(text.lstrip("\ufeff")) == fold(name):
                    raise InputError(
                        f"{self.table.place(cells.line(row), name)}: found {text!r}, so the header is repeated here. "
                        "Delete the line, or give the files that were put together one by one."
                    )

    def _refusal(self, cells: Cells, name: str, row: int, values: Floats) -> InputError:
        text = _text(cells, name, row).strip()
        problem, ways_out = "a number", ["Correct the cell"]
        if not np.isnan(values[row]) or text.casefold().lstrip("+-") in ("inf", "infinity"):
            problem = f"a finite number of at most {LARGEST:g} in size"
        elif text.startswith("="):
            ways_out = [PLACEHOLDERS[NOT_COMPUTED]]
        elif start := next(filter(text.startswith, PLACEHOLDERS), None):
            ways_out = [PLACEHOLDERS[start]]
        else:
            word = text.replace(",", " ").replace(".", " ").split()[:1]
            example = f"{word[0]}*" if word and " " in text else text
            shown = example if example.rstrip("*").replace("_", "").isalnum() and len(example) < 30 else "WORD"
            flag = "--map" if self._words[name] is self._options.vocabulary else "this column's --map-in"
            ways_out.append(f"give the word a value with {flag} '{shown}=NUMBER' (or =NA for no value)")
            categorical = f"pass --categorical {shlex.quote(self.table.prefix + name)}"
            if name in self._covariates:
                ways_out = [f"If it is a category, {categorical}. If it is an amount, correct the cell", ways_out[1]]
            elif name in self._predictions:
                ways_out.append(f"{categorical} if it is a category")
        if name in self._predictions:
            ways_out.append("pass --unreadable missing")
        # A word on top of a column of numbers may be a unit or a question's text.
        is_on_top = row == 0 and 1 < cells.line(0) <= limits.TITLE_ROWS and np.isnan(values[0])
        may_be_header = is_on_top and not isinstance(cells.columns[name], np.ndarray) and not np.isnan(values).all()
        return InputError(
            f"{self.table.place(cells.line(row), name)}: expected {problem}, found {excerpt(text)}. "
            f"{', or '.join(ways_out)}." + " If this is a second header row, delete it." * bool(may_be_header)
        )


def refuse_placeholders(table: Table, cells: Cells, name: str) -> None:
    """Refuse a placeholder in a column that is matched as text, where it would pass for a value."""
    texts = cells.columns[name]
    if not cells.rows or isinstance(texts, np.ndarray) or not arrays.has_byte(texts, "("):
        return
    for start, way_out in PLACEHOLDERS.items():
        if (found := arrays.to_mask(pc.starts_with(texts, start))).any():
            row = int(found.argmax())
            raise InputError(f"{table.place(cells.line(row), name)}: found {excerpt(texts[row].as_py())}. {way_out}.")


def _text(cells: Cells, name: str, row: int) -> str:
    column = cells.columns[name]
    return f"{column[row]:g}" if isinstance(column, np.ndarray) else column[row].as_py()


def _examples(cells: Cells, name: str, first: dict[CellTrait, int], block_line: int) -> dict[CellTrait, Example]:
    return {trait: Example(_text(cells, name, row), row, cells.line, block_line) for trait, row in first.items()}
