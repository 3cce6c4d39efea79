"""Names that lead into a column's lists, or into JSON that its text holds: `choices.0.message.content`."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from moe_stream.failures import FAILURES, after_thinking
from moe_stream.reading import arrays, limits
from moe_stream.reading.columns import fits, fold, matching
from moe_stream.reading.formats.json_objects import cell_text, dig, embedded, too_deep
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, Table, View, check_width

_ABSENT = object()


def with_nested_columns(table: Table, names: Sequence[str]) -> Table:
    """The table, with those of the names that it lacks but can reach from one of its columns."""
    sought = []
    for name in names:
        if "." in name and not matching(name, table.columns):
            starts = [column for column in table.columns if fold(name).startswith(f"{fold(column)}.")]
            if starts:
                base = max(starts, key=len)
                sought.append((base, ".".join(name.split(".")[base.count(".") + 1 :])))
    return WithNestedColumns(table, sought) if sought else table


class WithNestedColumns(View):
    """A table with columns that lie inside its cells. A name is a column only if some row has it, so that a typing
    error does not pass for missing values.
    """

    def __init__(self, inner: Table, sought: list[tuple[str, str]]) -> None:
        """Each of `sought` is a column and the steps from it, or a pattern for them."""
        super().__init__(inner)
        self._sought = sought
        self._steps: dict[str, tuple[str, str]] = {}
        self._search(0)
        self.columns = [*inner.columns, *self._steps]
        self.on_request = {*inner.on_request, *self._steps}

    def inner_columns(self, columns: Collection[str]) -> list[str]:
        return [self._steps[name][0] if name in self._steps else name for name in columns]

    def preview(self, columns: Collection[str]) -> Cells | None:
        return self.inner.preview(columns) if self._steps.keys().isdisjoint(columns) else None

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        own = [name for name in columns if name not in self._steps]
        bases = dict.fromkeys(self._steps[name][0] for name in columns if name in self._steps)
        parts = [self.inner.parse(block, own, numbers, decimal)] if own or not bases else []
        parts += [self._step_into(block, base, columns) for base in bases]
        cells = {name: column for part in parts for name, column in part.columns.items()}
        note_counts = {note: count for part in parts for note, count in part.note_counts.items()}
        return Cells(parts[0].rows, cells, parts[0].line, note_counts)

    def follow(self, source: Source, start: int) -> bool:
        known = len(self._steps)
        if not super().follow(source, start):
            return False
        if self.can_grow:
            self._search(start)
        return len(self._steps) == known

    def _step_into(self, block: Block, base: str, columns: Collection[str]) -> Cells:
        cells = self.inner.nested(block, base)
        found: dict[str, list[str]] = {name: [] for name in columns if self._steps.get(name, ("",))[0] == base}
        plain = 0
        for text in cells.texts(base).to_pylist():
            value = _held(text or "")
            plain += value is None and bool(text and text.strip())
            for name, column in found.items():
                reached = _reached(value, self._steps[name][1])
                column.append("" if reached is _ABSENT else cell_text(reached))
        note = f"{self.name}, column {base!r}: cells that hold no JSON, so that their keys count as missing: {{count}}."
        texts = {name: arrays.from_strings(column) for name, column in found.items()}
        return dataclasses.replace(cells, columns=texts, note_counts={**cells.note_counts, note: plain})

    def _search(self, start: int) -> None:
        """A plain name is sought until a row has it, and a pattern in every row."""
        for base in dict.fromkeys(base for base, _ in self._sought):
            pending = [
                steps for column, steps in self._sought if column == base and f"{base}.{steps}" not in self._steps
            ]
            for value in self._values(base, start) if pending else ():
                for steps in pending:
                    self._steps |= {f"{base}.{found}": (base, found) for found in self._found(value, steps)}
                check_width(self.name, len(self._steps))
                if not (pending := [steps for steps in pending if f"{base}.{steps}" not in self._steps]):
                    break

    def _values(self, base: str, start: int) -> Iterator[Any]:
        for block in self.inner.finished_blocks([base], start) if start else self.inner.blocks([base]):
            yield from (embedded(text or "") for text in self.inner.nested(block, base).texts(base).to_pylist())

    def _found(self, value: Any, steps: str) -> list[str]:
        if "*" in steps:
            return [path for path in self._paths(value, 0) if fits(fold(steps), fold(path))]
        return [] if _reached(value, steps) in (_ABSENT, *FAILURES) else [steps]

    def _paths(self, value: Any, depth: int) -> Iterator[str]:
        """The dotted paths of the plain values in an object or a list."""
        if depth >= limits.JSON_DEPTH:
            raise too_deep(self.name, None)
        for key, item in value.items() if type(value) is dict else enumerate(value or ()):
            if type(inner := embedded(item) if type(item) is str else item) in (dict, list):
                yield from (f"{key}.{path}" for path in self._paths(inner, depth + 1))
            else:
                yield str(key)


def _held(text: str) -> Any:
    """The JSON in a text. All that would lie inside a failed call has failed with it."""
    verdict = after_thinking(text)
    return verdict if verdict in FAILURES else embedded(text)


def _reached(value: Any, steps: str) -> Any:
    """What dotted steps lead to. A key may itself hold dots, and -1 is a list's last place.

    >>> _reached([{"a.b": '{"Score": 7}'}], "-1.a.b.score")
    '7'
    """
    while steps:
        value = _held(value) if type(value) is str else value
        if value in FAILURES:
            return value
        first, _, rest = steps.partition(".")
        if type(value) is list and first.removeprefix("-").isdecimal() and len(first) < 10:
            if (value := dig(value, int(first))) is None:
                return _ABSENT
        elif type(value) is dict:
            if (key := first if first in value else _key_for(steps, value)) is None:
                return _ABSENT
            value, rest = value[key], ".".join(steps.split(".")[key.count(".") + 1 :])
        else:
            return _ABSENT
        steps = rest
    return value


def _key_for(steps: str, keys: Collection[str]) -> str | None:
    path = f"{fold(steps)}."
    return next((key for key in keys if path.startswith(f"{fold(key)}.")), None)
