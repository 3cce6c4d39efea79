"""A table that is another one, seen through some change."""

from collections.abc import Collection, Iterator

from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, Cells, Section, Table


class View(Table):
    """As it stands, it changes nothing. A subclass says which columns it `needs`, and what it makes of their cells."""

    def __init__(self, inner: Table, *flags: str) -> None:
        super().__init__(inner.source)
        self.inner, self.flags = inner, (*inner.flags, *flags)
        self.name, self.unit, self.prefix, self.notes = inner.name, inner.unit, inner.prefix, inner.notes
        self.can_grow, self.data_start = inner.can_grow, inner.data_start
        self.columns, self.on_request = inner.columns, inner.on_request
        self.selected_by, self.log_items = inner.selected_by, inner.log_items
        self.categories = inner.categories

    def needs(self, columns: Collection[str]) -> list[str]:
        """The inner table's columns from which these are made. It may repeat one."""
        return list(columns)

    def unchanged(self, numbers: Collection[str]) -> Collection[str]:
        """The inner table's columns that can come as floats, if these can."""
        return numbers

    def shaped(self, cells: Cells, columns: Collection[str]) -> Cells:
        return cells

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        return self.inner.blocks(self._needed(columns), start, stop)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        return self.shaped(self.inner.parse(block, self._needed(columns), self.unchanged(numbers), decimal), columns)

    def sections(self, size: int) -> Iterator[Section]:
        return self.inner.sections(size)

    def preview(self, columns: Collection[str]) -> Cells | None:
        top = self.inner.preview(self._needed(columns))
        return top and self.shaped(top, columns)

    def advice(self) -> str:
        return self.inner.advice()

    def follow(self, source: Source, start: int) -> bool:
        self.source = source
        return not self.can_grow or self.inner.follow(source, start)

    def _needed(self, columns: Collection[str]) -> list[str]:
        """At least one, by which to count the rows."""
        return list(dict.fromkeys(self.needs(columns))) or self.inner.columns[:1]
