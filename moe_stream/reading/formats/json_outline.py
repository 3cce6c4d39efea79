"""Finding the lists of records in a JSON document of any size, with one block of it in memory."""

import contextlib
import json
import re
import shlex
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.columns import fold
from moe_stream.reading.encoding import decode
from moe_stream.reading.formats.json_objects import Span, brackets, inside_strings, too_deep
from moe_stream.reading.formats.lines import too_long
from moe_stream.reading.source import Source
from moe_stream.reading.table import excerpt

_LEVELS_SEARCHED = 4
_LISTS_OFFERED = 5
_GAP = re.compile(rb"\s*+")
_SCALAR = re.compile(rb'"(?:[^"\\]++|\\.)*+"|[\w.+-]++(?=[\s,\]}])', re.DOTALL)
_FIRST_WINDOW = 1 << 10


class JsonCursor:
    """A position before a value in a JSON document. What it skips is checked only for its brackets and quotes."""

    def __init__(self, source: Source, span: Span | None = None) -> None:
        start, stop, line = span or (source.text_start, None, 1)
        self._source, self._pieces = source, source.pieces(start, stop, limits.BLOCK_BYTES)
        self._data, self._at = b"", 0
        self._dropped, self._depth = start, 0
        self._line, self._counted = line, 0
        self._taking_from: int | None = None
        """Where the value that is being taken starts in `_data`."""

    @property
    def offset(self) -> int:
        return self._dropped + self._at

    @property
    def line(self) -> int:
        self._line, self._counted = self._line + self._data.count(b"\n", self._counted, self._at), self._at
        return self._line

    def peek(self) -> bytes:
        """The next byte that is not white space, or nothing at the end."""
        while True:
            self._at = _GAP.match(self._data, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._data) or not self._read_on():
                return self._data[self._at : self._at + 1]

    def keys(self) -> Iterator[str]:
        """Enter an object or a list, and stop before each of its values. A value that the caller does not read is
        skipped.
        """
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
        token = decode(self._take(self._scalar))
        try:
            return json.loads(token, strict=False) if token.startswith('"') else token
        except ValueError:
            raise self._invalid() from None

    def take(self) -> bytes:
        """Take any value, as it is written."""
        return self._take(self.skip)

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

    def _take(self, pass_over: Callable[[], None]) -> bytes:
        self.peek()
        self._taking_from = self._at
        pass_over()
        taken, self._taking_from = self._data[self._taking_from : self._at], None
        return taken

    def _scalar(self) -> None:
        self.peek()
        while not (found := _SCALAR.match(self._data, self._at)):
            if not self._read_on():
                raise self._invalid()
        self._at = found.end()

    def _expect(self, mark: bytes) -> None:
        if self.peek() != mark:
            raise self._invalid()
        self._at += 1

    def _read_on(self) -> bool:
        line, taking = self.line, self._taking_from is not None
        kept = self._data[self._at if self._taking_from is None else self._taking_from :]
        at = len(kept) - (len(self._data) - self._at)
        if len(kept) > limits.LINE_BYTES:
            if taking or not kept.startswith(b'"'):
                raise too_long(self._source, line, "a quote that is never closed")
            # Of a long string that is skipped, only the quote matters, and a last backslash that may escape the next.
            self._line += kept.count(b"\n")
            kept = b'"' + b"\\" * ((len(kept) - len(kept.rstrip(b"\\"))) % 2)
        piece = next(self._pieces, b"")
        self._dropped += len(self._data) - len(kept)
        self._data, self._at, self._counted = kept + piece, at, at
        self._taking_from = 0 if taking else None
        return bool(piece)

    def _invalid(self) -> InputError:
        rest = decode(self._data[self._at : self._at + 200]).strip().split("\n")[0]
        problem = f"is not valid or is cut short, at {excerpt(rest)}" if rest else "is cut short"
        return InputError(f"{self._source.name}, line {self.line}: the JSON {problem}. Export it again.")


@dataclass
class Outline:
    """What was found at some dotted paths of a file's first document."""

    lists: dict[str, Span] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    next_line: int = 0
    """Where a second document begins, if one does."""

    def check_alone(self, name: str) -> None:
        if self.next_line:
            raise InputError(
                f"{name}, line {self.next_line}: more text follows the JSON object whose list holds the rows. "
                "Keep one such object in a file."
            )


def outline(source: Source, paths: Collection[str]) -> Outline:
    cursor, found = JsonCursor(source), Outline()
    by_form = {fold(path): path for path in paths}
    for place in _places(cursor, lambda place: any(form.startswith(f"{fold(place)}.") for form in by_form)):
        if not (path := by_form.get(fold(place))):
            continue
        if path in found.lists:
            raise InputError(f"{source.name}, line {cursor.line}: the key {place!r} appears twice. Keep one.")
        if cursor.peek() == b"[":
            start, line = cursor.offset, cursor.line
            cursor.skip()
            found.lists[path] = Span(start, cursor.offset, line)
        elif cursor.peek() == b'"':
            found.texts[path] = cursor.text()
    found.next_line = cursor.line if cursor.peek() else 0
    return found


def rows_advice(source: Source) -> str:
    """Sentences, with a leading space, that offer --rows if the file is one JSON object with lists of objects in it."""
    cursor, sizes = JsonCursor(source), {}
    with contextlib.suppress(InputError):
        if cursor.peek() != b"{":
            return ""
        for place in _places(cursor, lambda place: cursor.peek() == b"{" and place.count(".") < _LEVELS_SEARCHED):
            if cursor.peek() == b"[":
                start, line = cursor.offset, cursor.line
                cursor.skip()
                sizes[place] = Span(start, cursor.offset, line)
        longest = sorted(sizes, key=lambda place: sizes[place].start - sizes[place].stop)[:_LISTS_OFFERED]
        offers = [f"--rows {shlex.quote(place)}" for place in longest if _holds_objects(source, sizes[place])]
        if offers and not cursor.peek():
            return f" The file is one JSON object. To read a list in it as the rows, pass {' or '.join(offers)}."
    return ""


def _holds_objects(source: Source, span: Span) -> bool:
    return b"".join(source.pieces(span.start + 1, min(span.stop, span.start + 1000))).lstrip().startswith(b"{")


def _places(cursor: JsonCursor, enters: Callable[[str], bool], above: str = "") -> Iterator[str]:
    """The dotted path of each value that is not entered, with the cursor before it."""
    if cursor.peek() not in (b"{", b"["):
        return
    for key in cursor.keys():  # noqa: SIM118
        place = above + key.strip()
        if cursor.peek() in (b"{", b"[") and enters(place):
            yield from _places(cursor, enters, f"{place}.")
        else:
            yield place
