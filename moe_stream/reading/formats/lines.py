"""Cutting text into blocks of whole rows."""

from collections.abc import Callable, Iterator

import numpy as np

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block


def count_lines(data: bytes) -> int:
    """The number of line ends, of any kind."""
    codes = np.frombuffer(data, np.uint8)
    feeds = codes == ord("\n")
    count = np.count_nonzero(feeds)
    if b"\r" in data:
        returns = codes == ord("\r")
        count += np.count_nonzero(returns[:-1] > feeds[1:]) + returns[-1]
    return int(count)


def after_last_line(data: bytes, stop: int | None = None) -> int:
    """The offset just past the last line end before `stop`, or 0."""
    feed = data.rfind(b"\n", 0, stop) + 1
    return max(feed, data.rfind(b"\r", feed, stop) + 1)


def split(
    source: Source,
    start: int,
    stop: int | None,
    after_last_row: Callable[[bytes], int] = after_last_line,
    *,
    enclosed_by: str = "a quote",
) -> Iterator[Block]:
    """Blocks of the content between two offsets. Their bounds depend on nothing but the bytes."""
    start = max(start, source.text_start)
    line, last = _line_at(source, start)
    rest = b""
    for piece in source.pieces(start, stop, limits.BLOCK_BYTES):
        data = rest + piece
        if last == b"\r" and data.startswith(b"\n"):
            data, start = data[1:], start + 1
        if len(data) > limits.LINE_BYTES and not after_last_row(data[: limits.LINE_BYTES + 1]):
            raise too_long(source, line, f"{enclosed_by} that is never closed" if after_last_line(rest) else None)
        cut = after_last_row(data)
        data, rest, start = data[:cut], data[cut:], start + cut
        last = data[-1:]
        if data:
            yield Block(data, line, start)
            line += count_lines(data)
    if rest:
        yield Block(rest, line, start + len(rest), unfinished=True)


def _line_at(source: Source, offset: int) -> tuple[int, bytes]:
    """The number of the line there, and the byte before."""
    if offset in source.lines:
        return source.lines[offset], b"".join(source.pieces(max(offset - 1, 0), offset))
    line, last = 1, b""
    for piece in source.pieces(stop=offset):
        line += count_lines(piece) - (last == b"\r" and piece.startswith(b"\n"))
        last = piece[-1:]
    return line, last


def too_long(source: Source, line: int, suspect: str | None = None) -> InputError:
    return InputError(
        f"{source.name}, line {line}: the row is longer than the limit of {limits.LINE_BYTES // limits.MIB} MiB. "
        f"Look for {suspect or 'missing line ends'}, or leave the long field out."
    )


def no_last_line_end(name: str) -> str:
    return f"{name} has no last line end. Check that its last value is whole."
