"""Checks for misreadings that no single cell shows, and that come out when a file's cells are seen together.

Any thread may `add` a block to a check. `merge` takes in what another process found in a later section of the file, and
`notes` gives the outcome once all rows are in.
"""

import math
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from moe_stream.chunks.no_value_ids import no_value_note
from moe_stream.errors import InputError
from moe_stream.ids import NO_VALUE_FOLDED
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Floats, Hashes, Texts
from moe_stream.reading.cells.vocabulary import CellTrait, Vocabulary, read_numbers
from moe_stream.reading.table import Cells, LogItems, Table, excerpt
from moe_stream.reading.threads import Lock
from moe_stream.results.notes import Note
from moe_stream.summaries.numpy_kernels import mixed

_ROWS_KEPT = 1 << 16


@dataclass(frozen=True)
class Example:
    """A cell, with a way to find its line."""

    text: str
    row: int
    line_of: Callable[[int], int]
    block_line: int


class AmbiguityCheck:
    """Finds numbers that could be read in two ways, from the first cell of each column to show each trait."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._first: dict[str, dict[CellTrait, Example]] = {}
        self._filled: Counter[str] = Counter()
        self._unreadable: Counter[str] = Counter()
        self._lock = Lock()

    def add(self, column: str, examples: dict[CellTrait, Example], *, filled: int = 0, unreadable: int = 0) -> None:
        with self._lock:
            first = self._first.setdefault(column, {})
            for trait, example in examples.items():
                if trait not in first or example.block_line < first[trait].block_line:
                    first[trait] = example
            self._filled[column] += filled
            self._unreadable[column] += unreadable

    def merge(self, other: "AmbiguityCheck") -> None:
        for column, examples in other._first.items():
            self.add(column, examples, filled=other._filled[column], unreadable=other._unreadable[column])

    def shows(self, trait: CellTrait) -> bool:
        return any(trait in traits for traits in self._first.values())

    def notes(self) -> list[str]:
        """Notes on the unreadable cells. Refuses a file whose numbers could mean something else."""
        notes = []
        for column, traits in sorted(self._first.items()):
            self._check_marks(column, traits)
            if CellTrait.PERCENT in traits and CellTrait.ABOVE_ONE in traits:
                raise self._refusal(
                    column,
                    traits[CellTrait.ABOVE_ONE],
                    f"has no % sign, but {excerpt(traits[CellTrait.PERCENT].text)} in the same column has one. "
                    "Write the whole column one way.",
                )
            if CellTrait.NO in traits and CellTrait.GRADED in traits and CellTrait.YES not in traits:
                word = traits[CellTrait.NO].text.strip()
                raise self._refusal(
                    column,
                    traits[CellTrait.NO],
                    f"stands among scores such as {traits[CellTrait.GRADED].text}, so it may mark a failed call. "
                    f"Pass --map '{word}=NA' if it does, or --map '{word}=0' if it is a score.",
                )
            if count := self._unreadable[column]:
                notes.append(self._unreadable_note(column, traits[CellTrait.UNREADABLE], count))
        return notes

    def _check_marks(self, column: str, traits: dict[CellTrait, Example]) -> None:
        point, comma = CellTrait.POINT in traits, CellTrait.COMMA in traits
        if not point and not comma:
            point, comma = self.shows(CellTrait.POINT), self.shows(CellTrait.COMMA)
        doubtful = [CellTrait.POINT_OR_THOUSANDS] if comma else []
        if point or not comma:
            doubtful.append(CellTrait.COMMA_OR_THOUSANDS)
        for example in filter(None, map(traits.get, doubtful)):
            text = example.text.strip()
            whole, decimal = text.replace(",", "").replace(".", ""), text.replace(",", ".")
            raise self._refusal(
                column,
                example,
                f"is ambiguous: it could be {whole} or {decimal}, and the other numbers do not settle which. "
                "Save the file with decimal points and without thousands separators.",
            )

    def _unreadable_note(self, column: str, example: Example, count: int) -> str:
        if 2 * count > self._filled[column]:
            raise self._refusal(
                column,
                example,
                f"is unreadable, and so is most of the column ({count:,} of {self._filled[column]:,} cells). "
                "Give its words numbers with --map, or leave the column out.",
            )
        return (
            f"{self._table.name}, column {column!r}: {count:,} unreadable counted as missing; "
            f"the first is {excerpt(example.text)} on {self._table.unit} {example.line_of(example.row)}."
        )

    def _refusal(self, column: str, example: Example, rest: str) -> InputError:
        return InputError(f"{self._table.place(example.line_of(example.row), column)}: {excerpt(example.text)} {rest}")


class FailureCodeCheck:
    """Finds the -1 by which some tools write a failed call among scores that are never negative."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._minus_one: set[str] = set()
        self._signed: set[str] = set()
        self._graded: set[str] = set()

    def add(self, column: str, values: Floats, lowest: float) -> None:
        """`lowest` is the least of the values, or 0."""
        if column in self._signed:
            return
        if lowest < 0:
            only_minus_one = lowest == -1 and not ((values < 0) & (values > -1)).any()
            (self._minus_one if only_minus_one else self._signed).add(column)
        # Among 0 and 1 alone, -1 is a third verdict. A block without it needs only a glance.
        seen = values if lowest < 0 else values[:256]
        if column not in self._graded and np.any((seen > 0) & (seen != 1)):
            self._graded.add(column)

    def merge(self, other: "FailureCodeCheck") -> None:
        self._minus_one |= other._minus_one
        self._signed |= other._signed
        self._graded |= other._graded

    def notes(self) -> list[str]:
        return [
            f"{self._table.name}, column {column!r}: -1 counts as a score, and is the only negative one. If it marks "
            f"a failed call, pass --map-in {shlex.quote(self._table.prefix + column)} -1=NA."
            for column in sorted((self._minus_one & self._graded) - self._signed)
        ]


class RecodedLabelCheck:
    """Finds a --map that was meant for a judge's numbers, and changes the label's too."""

    def __init__(self, place: str, words: Vocabulary) -> None:
        self._place, self._map = place, words.numbers
        self._taken: set[float] = set()
        self._has_others = False

    def add(self, column: Floats | Texts) -> None:
        if isinstance(column, np.ndarray):
            written = column
        else:
            spellings = column.unique().drop_null()
            values, _, _ = read_numbers(spellings, Vocabulary())
            written = values[np.array([any(map(str.isdigit, text)) for text in spellings.to_pylist()], bool)]
        self._taken.update(number for number in self._map if (written == number).any())
        if not np.isin(written[~np.isnan(written)], [0, 1, *self._map]).all():
            self._has_others = True

    def merge(self, other: "RecodedLabelCheck") -> None:
        self._taken |= other._taken
        self._has_others |= other._has_others

    def notes(self) -> list[Note]:
        """A warning if a label of zeros and ones is changed by a map that is plainly for another scale."""
        changed = [number for number in sorted(self._taken) if self._map[number] != number]
        if not changed:
            return []
        labels = {number for number in self._taken if number in (0, 1) or not math.isnan(self._map[number])}
        foreign = {n for n, value in self._map.items() if not math.isnan(value)} - self._taken - {0, 1}
        doubtful = bool(foreign) and labels <= {0, 1} and not self._has_others and not labels.isdisjoint(changed)
        changes = ", ".join(f"{number:g} to {self._map[number]:g}".replace("nan", "no value") for number in changed)
        never = f", and the label is never {min(foreign):g}" if doubtful else ""
        message = (
            f"{self._place}: --map changes the label's {changes}{never}. "
            "To give numbers to some columns only, pass --map-in COL MAP."
        )
        return [Note("recoded-label", message, mild=not doubtful)]


class NoValueKeyCheck:
    """Finds ids and clusters such as NA, which is how R and others write a missing one."""

    def __init__(self, table: Table, ids: Collection[str], clusters: Collection[str], *, merges_rows: bool) -> None:
        self._table, self._ids = table, list(ids)
        self._makes_one_row = merges_rows or len(ids) == 1
        self._found: dict[str, Counter[str]] = {name: Counter() for name in (*ids, *clusters)}
        self._lock = Lock()

    def add(self, column: str, texts: Texts) -> None:
        if column not in self._found or not len(texts):
            return
        data, bounds = arrays.to_bytes(texts)
        lengths = np.diff(bounds)
        rows = np.flatnonzero((lengths > 1) & (lengths < 5))
        short = arrays.take(texts, rows[np.isin(data[bounds[rows]], list(b"nN#<\\"))])
        found = short.filter(pc.is_in(pc.ascii_lower(short), arrays.from_strings(list(NO_VALUE_FOLDED))))
        with self._lock:
            self._found[column].update(found.to_pylist())

    def merge(self, other: "NoValueKeyCheck") -> None:
        for column, found in other._found.items():
            self._found[column].update(found)

    def notes(self) -> list[Note]:
        """A warning where several rows may have become one. Rows that share a cluster only widen the interval."""
        return [
            no_value_note(
                f"{self._table.name}, column {column!r}",
                "id" if column in self._ids else "cluster",
                found,
                mild=not (column in self._ids and self._makes_one_row and found.total() > 1),
            )
            for column, found in self._found.items()
            if found
        ]


class RepeatedItemCheck:
    """Finds a log that holds an item once for each epoch or filter, while its rows count as independent.

    It keeps the items of lowest hash, so it finds repeats however far apart they are.
    """

    def __init__(self, table: Table, items: LogItems, groups: Sequence[str], merged_by: Sequence[str]) -> None:
        """Rows count as one if they are alike in the columns `merged_by`, and apart if they differ in `groups`."""
        self._table, self._items, self._groups, self._merged_by = table, items, groups, merged_by
        self.columns = [*items.item, *groups, *merged_by]
        self._pairs = np.zeros((0, 2), np.uint64)
        self._rows = 0
        self._with_blanks: set[str] = set()
        self._lock = Lock()

    def add(self, cells: Cells) -> None:
        item = _hashed(cells, self._items.item)
        pairs = np.column_stack([mixed(item) + _hashed(cells, self._groups), _hashed(cells, self._merged_by)])
        if not self._merged_by:
            pairs[:, 1] = np.arange(cells.rows)
        blanks = {name for name in self._items.item if keys.canonical(cells.texts(name)).null_count}
        self._keep(pairs[item != 0], cells.rows, blanks)

    def merge(self, other: "RepeatedItemCheck") -> None:
        self._keep(other._pairs.copy(), other._rows, other._with_blanks)

    def _keep(self, pairs: Hashes, rows: int, with_blanks: set[str]) -> None:
        """Keep the lowest pairs. Where rows are told apart by their numbers, those count from 0 among these `rows`."""
        with self._lock:
            pairs[:, 1] += np.uint64(0 if self._merged_by else self._rows)
            self._rows, self._with_blanks = self._rows + rows, self._with_blanks | with_blanks
            pairs = np.concatenate([self._pairs, pairs])
            self._pairs = pairs[np.argsort(pairs[:, 0], kind="stable")[:_ROWS_KEPT]]

    def notes(self) -> list[Note]:
        same_item, same_row = (self._pairs[1:] == self._pairs[:-1]).T
        if not (same_item & ~same_row).any():
            return []
        columns = [name for name in self._items.item if name not in self._with_blanks] or self._items.item
        item = shlex.quote(",".join(self._table.prefix + column for column in columns))
        run = shlex.quote(self._table.prefix + self._items.run)
        message = (
            f"{self._table.name} holds an item once for each of its {self._items.noun}, and those rows count as "
            f"independent, so the interval is too narrow. Pass --cluster {item}; or --id {item} --duplicates mean, to "
            f"make one row of each item; or --by {run}, to keep them apart."
        )
        return [Note("repeated-ids", message)]


def _hashed(cells: Cells, columns: Sequence[str]) -> Hashes:
    """A hash of these columns for each row, or 0 where all are blank."""
    hashes = np.zeros(cells.rows, np.uint64)
    for column in columns:
        hashes = mixed(hashes) + keys.hashed(keys.combined([keys.canonical(cells.texts(column))]))
    return hashes
