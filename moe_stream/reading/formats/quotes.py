"""Where the quoted fields of delimited text are, and whether one of them has swallowed rows.

Parsers take an unclosed quote without a word and run on to the next quote, rows and all. So each block's quotes are
checked here first.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from moe_stream.reading.arrays import Indices
from moe_stream.reading.formats.blocks import after_last_line

_NUMBER = re.compile(rb"\s*[-+]?[0-9]+([.,][0-9]+)?\s*")
_LINE_END = re.compile(rb"\r\n?|\n")


@dataclass(frozen=True)
class Quotes:
    """The offsets of the quotes that open and close each quoted field. One never closed ends at `len(data)`."""

    data: bytes
    delimiter: bytes
    opens: Indices
    closes: Indices
    spaced: bool = False
    """Whether spaces stand before an opening quote, which only Python's parser allows."""

    @classmethod
    def of(cls, data: bytes, delimiter: bytes) -> "Quotes":
        codes = np.frombuffer(data, np.uint8)
        quotes = np.flatnonzero(codes == ord('"'))
        opens, closes = quotes[::2], np.append(quotes[1::2], len(data))[: (len(quotes) + 1) // 2]
        # As a rule quotes alternate: every other one starts a field or is the second of a doubled pair.
        doubled = opens[1:] == closes[:-1] + 1
        if len(opens):
            opens, closes = opens[np.append(True, ~doubled)], closes[np.append(~doubled, True)]
        if (_is_edge(codes[opens - 1], delimiter) | (opens == 0)).all():
            return cls(data, delimiter, opens, closes)
        field = re.compile(rb'(?<![^\r\n%b])( *+)"[^"]*+(?:""[^"]*+)*+' % re.escape(delimiter) + rb'("?)')
        spans = np.fromiter(((m.start(), m.end(1), m.start(2)) for m in field.finditer(data)), (np.intp, 3))
        return cls(data, delimiter, spans[:, 1], spans[:, 2], bool((spans[:, 0] != spans[:, 1]).any()))

    def after_last_row(self) -> int:
        """The offset just past the last line end that is outside quotes, or 0."""
        cut = after_last_line(self.data)
        while cut and (field := int(np.searchsorted(self.opens, cut)) - 1) >= 0 and self.closes[field] >= cut:
            feed = self.data.rfind(b"\n", 0, self.opens[field]) + 1
            cut = max(feed, self.data.rfind(b"\r", feed, self.opens[field]) + 1)
        return cut

    def first_unclosed(self, width: int) -> int | None:
        """The offset of the first quote that takes in text which is not its own."""
        if not len(self.opens):
            return None
        codes = np.frombuffer(self.data + b"\n\n", np.uint8)
        feeds, returns = codes == ord("\n"), codes == ord("\r")
        returns[:-1] &= ~feeds[1:]
        lines = self._count_inside(np.flatnonzero(feeds | returns))
        broken = self.closes == len(self.data)
        for field in np.flatnonzero((lines > 0) & ~_is_edge(codes[self.closes + 1], self.delimiter)):
            broken[field] |= not re.compile(rb" *(?:[\r\n%b]|\Z)" % re.escape(self.delimiter)).match(
                self.data, self.closes[field] + 1
            )
        if lines.any():
            # Two stray quotes in one column pair up without a fault: between them lie a whole number of rows.
            delimiters = self._count_inside(np.flatnonzero(codes == ord(self.delimiter)))
            for field in np.flatnonzero((lines > 0) & (delimiters >= width - 1) & ~broken):
                broken[field] = self._holds_rows(int(self.opens[field]), int(self.closes[field]), width)
        return int(self.opens[broken.argmax()]) if broken.any() else None

    def _count_inside(self, offsets: Indices) -> Indices:
        return np.searchsorted(offsets, self.closes) - np.searchsorted(offsets, self.opens)

    def _holds_rows(self, opening: int, closing: int, width: int) -> bool:
        """Whether each line of a quoted field is a full row, with a number where the first has one."""
        feed = self.data.rfind(b"\n", 0, opening) + 1
        start = max(feed, self.data.rfind(b"\r", feed, opening) + 1)
        end = _LINE_END.search(self.data, closing)
        rows = self._split(self.data[start : end.start() if end else None])
        first = next(rows)
        numbers = [i for i, cell in enumerate(first) if _NUMBER.fullmatch(cell)]
        return len(first) == width and all(
            len(row) == width and any(_NUMBER.fullmatch(row[i]) for i in numbers) for row in rows
        )

    def _split(self, text: bytes) -> Iterator[list[bytes]]:
        return (line.split(self.delimiter) for line in text.splitlines() if line)


def _is_edge(codes: np.typing.NDArray[np.uint8], delimiter: bytes) -> np.typing.NDArray[np.bool_]:
    return (codes == ord(delimiter)) | (codes == ord("\n")) | (codes == ord("\r"))
