"""Lines whose fields are parted by runs of spaces or tabs, with no header and no quotes."""

import codecs
from collections.abc import Collection, Iterator, Sequence

from moe_stream.errors import InputError
from moe_stream.reading import arrays
from moe_stream.reading.formats.blocks import no_last_line_end, split
from moe_stream.reading.source import Source, decode
from moe_stream.reading.table import Block, Cells, Table, excerpt


class Spaced(Table):
    can_grow = True

    def __init__(self, source: Source, names: Sequence[str]) -> None:
        super().__init__(source)
        self.columns = list(names)
        self.data_start = len(codecs.BOM_UTF8) * (source.head(3) == codecs.BOM_UTF8)

    def blocks(self, columns: Collection[str], start: int = 0, stop: int | None = None) -> Iterator[Block]:
        return split(self.source, max(start, self.data_start), stop)

    def parse(self, block: Block, columns: Collection[str], numbers: Collection[str] = (), decimal: str = ".") -> Cells:
        cells: dict[int, list[str]] = {self.columns.index(name): [] for name in columns}
        lines = []
        for line, text in enumerate(block.data.splitlines(), block.line):
            if not (fields := text.split()):
                continue
            if len(fields) != len(self.columns):
                raise InputError(
                    f"{self.place(line)}: the row has {len(fields)} fields, and not {len(self.columns)}: "
                    f"{excerpt(decode(text[:200]))}. Complete or delete it."
                )
            lines.append(line)
            for position, column in cells.items():
                column.append(decode(fields[position]))
        texts = {self.columns[position]: arrays.from_strings(column) for position, column in cells.items()}
        may_be_cut = self.columns[-1] in columns and not block.data[-1:].isspace()
        return Cells(len(lines), texts, lines.__getitem__, {no_last_line_end(self.name): may_be_cut})
