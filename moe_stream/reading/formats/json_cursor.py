"""Walking through a JSON document of any size, with one block of it in memory."""

import json
import re
from collections.abc import Iterator

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.formats.blocks import too_long
from moe_stream.reading.formats.json_blocks import brackets, inside_strings
from moe_stream.reading.formats.json_records import too_deep
from moe_stream.reading.source import Source, decode
from moe_stream.reading.table import excerpt

_GAP = re.compile(rb"(?:\s|\xef\xbb\xbf)*+")
_SCALAR = re.compile(rb'"(?:[^"\\]++|\\.)*+"|[\w.+-]++(?=[\s,\]}])', re.DOTALL)
_FIRST_WINDOW = 1 << 10


class JsonCursor:
    """It stands before a value. What it passes over is checked for its brackets and quotes only."""

    def __init__(self, source: Source) -> None:
        self._source, self._pieces = source, source.pieces(size=limits.BLOCK_BYTES)
        self._data, self._at = b"", 0
        self._dropped = self._depth = 0
        self._line, self._counted = 1, 0

    @property
    def offset(self) -> int:
        return self._dropped + self._at

    @property
    def line(self) -> int:
        self._line, self._counted = self._line + self._data.count(b"\n", self._counted, self._at), self._at
        return self._line

    def peek(self) -> bytes:
        """The next byte that is no space, or nothing at the end."""
        while True:
            self._at = _GAP.match(self._data, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._data) or not self._read_on():
                return self._data[self._at : self._at + 1]

    def keys(self) -> Iterator[str]:
        """Go into an object or a list, and stop before each of its values. One that is not taken is passed over."""
        closing = b"}" if self.peek() == b"{" else b"]"
        self._at, self._depth, count = self._at + 1, self._depth + 1, 0
        if self._depth > limits.JSON_DEPTH:
            raise too_deep(self._source.name, self.line)
        while self.peek() != closing:
            if count:
                self._expect(b",")
            key = self.text() if closing == b"}" else str(count)
            if closing == b"}":
                self._expect(b":")
            self.peek()
            start, count = self.offset, count + 1
            yield key
            if self.offset == start:
                self.skip()
        self._at, self._depth = self._at + 1, self._depth - 1

    def text(self) -> str:
        """Take a string, or the text of a number."""
        token = decode(self._scalar())
        try:
            return json.loads(token, strict=False) if token.startswith('"') else token
        except ValueError:
            raise self._invalid() from None

    def skip(self) -> None:
        if self.peek() not in (b"{", b"["):
            self._scalar()
            return
        depth, size = 0, _FIRST_WINDOW
        while True:
            window = self._data[self._at : self._at + size]
            inside = inside_strings(window)
            offsets, depths = brackets(window, inside)
            ends = depths + depth == 0
            stop = int(ends.argmax()) + 1 if ends.any() else len(ends)
            if (depths[:stop] + depth + self._depth > limits.JSON_DEPTH).any():
                raise too_deep(self._source.name, self.line)
            if ends.any():
                self._at += int(offsets[stop - 1]) + 1
                return
            depth += int(depths[-1]) if len(depths) else 0
            at_end = self._at + size >= len(self._data)
            # The next window must start outside a string.
            passed = 0 if inside.all() else len(window) - int(inside[::-1].argmin())
            self._at += passed
            size = min(4 * size, limits.MIB) if passed else 4 * size
            if at_end and not self._read_on():
                raise self._invalid()

    def _scalar(self) -> bytes:
        self.peek()
        while not (found := _SCALAR.match(self._data, self._at)):
            if not self._read_on():
                raise self._invalid()
        self._at = found.end()
        return found[0]

    def _expect(self, mark: bytes) -> None:
        if self.peek() != mark:
            raise self._invalid()
        self._at += 1

    def _read_on(self) -> bool:
        line = self.line
        if len(self._data) - self._at > limits.LINE_BYTES:
            raise too_long(self._source, line, "a quote that is never closed")
        piece = next(self._pieces, b"")
        self._data, self._dropped = self._data[self._at :] + piece, self._dropped + self._at
        self._at = self._counted = 0
        return bool(piece)

    def _invalid(self) -> InputError:
        rest = decode(self._data[self._at : self._at + 200]).strip().split("\n")[0]
        problem = f"is not valid or is cut short, at {excerpt(rest)}" if rest else "is cut short"
        return InputError(f"{self._source.name}, line {self.line}: the JSON {problem}. Export it again.")
