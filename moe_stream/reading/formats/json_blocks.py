"""Finding where JSON objects begin and end without parsing them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.arrays import Indices, Mask
from moe_stream.reading.formats.blocks import after_last_line, too_long
from moe_stream.reading.formats.json_records import JsonObject, objects, too_deep
from moe_stream.reading.source import Source, decode
from moe_stream.reading.table import Block, excerpt


class Span(NamedTuple):
    """Where a list lies in a file's content, brackets included."""

    start: int
    stop: int
    line: int


def bare_lines(data: bytes) -> tuple[bytes, int]:
    """JSON Lines for Arrow, and their number; 0 unless each starts an object, since Arrow takes a null for a row."""
    data = data.removeprefix(b"\xef\xbb\xbf")
    codes = np.frombuffer(data, np.uint8)
    firsts = np.append(codes[:1], codes[np.flatnonzero(codes[:-1] == ord("\n")) + 1])
    return data, int(np.count_nonzero(firsts == ord("{"))) if np.isin(firsts, list(b"{\r\n")).all() else 0


def bare_objects(data: bytes, *, commas: bool) -> tuple[bytes, int]:
    """The same for a block of `split_objects`: the commas between objects become spaces."""
    codes = np.frombuffer(data, np.uint8).copy()
    offsets, depths = brackets(data)
    # From each object's closing bracket up to the next one's opening bracket.
    between = np.repeat(np.append(0, depths) == 0, np.diff(offsets, prepend=0, append=len(data)))
    between[offsets[(depths == 0) & (codes[offsets] == ord("}"))]] = False
    if not np.isin(codes[between], list(b" \t\r\n" + b"," * commas)).all():
        return data, 0
    codes[between] = ord(" ")
    return codes.tobytes(), int(np.count_nonzero(depths == 0))


def after_last_object(data: bytes) -> int:
    """The offset just past the last line end that is inside no object, or 0."""
    cut = after_last_line(data)
    # Inside an object, a comma would stand between these brackets. So only what follows them needs a look.
    start = data.rfind(b"}\n{", 0, cut) + 1 or data.rfind(b"}\r\n{", 0, cut) + 1
    offsets, depths = brackets(data[start:cut])
    if not len(offsets) or depths[-1] <= 0:
        return cut
    openings = start + offsets[np.append(0, depths[:-1]) <= 0]
    closings = [0, *(start + offsets[depths <= 0]).tolist()]
    for closing, opening in reversed(list(zip(closings, openings.tolist(), strict=True))):
        if found := after_last_line(data[max(closing, start) : opening]):
            return max(closing, start) + found
    return 0


def split_objects(source: Source, *, array: bool, span: Span | None = None) -> Iterator[Block]:
    """Blocks of whole objects, from a JSON array or from objects that each take several lines."""
    start, stop, line = span or (0, None, 1)
    rest, opened, closed = b"", not array, False
    for piece in source.pieces(start, stop, limits.BLOCK_BYTES):
        data, cut = rest + piece, 0
        if not opened and b"[" in data:
            before, _, data = data.partition(b"[")
            opened, line = True, line + before.count(b"\n")
        if opened and not closed:
            offsets, depths = brackets(data)
            if (deep := depths > limits.JSON_DEPTH).any():
                raise too_deep(source.name, line + data.count(b"\n", 0, offsets[deep.argmax()]))
            if closed := array and bool((depths < 0).any()):
                cut = int(offsets[(depths < 0).argmax()])
            elif len(ends := offsets[depths <= 0]):
                cut = int(ends[-1]) + 1
        if data[:cut].strip():
            yield Block(data[:cut], line)
        rest, line = data[cut:], line + data.count(b"\n", 0, cut)
        if len(rest) > limits.LINE_BYTES:
            raise too_long(source, line, "a bracket that is never closed")
    if not array:
        yield Block(rest, line)
    elif not closed:
        raise InputError(f"{source.name}, line {line}: the JSON array is cut short after this line. Export it again.")
    elif rest.strip() != b"]":
        raise InputError(
            f"{source.name}, line {line}: more text follows the JSON array: {excerpt(decode(rest[1:200]).strip())}. "
            "Give one array of objects, or one object on each line."
        )


def records_of(source: Source, span: Span) -> Iterator[JsonObject]:
    """The objects of a list inside a file."""
    for block in split_objects(source, array=True, span=span):
        yield from (record for _, record in objects(source.name, block, commas=True))


def first_of(source: Source, span: Span) -> JsonObject:
    """A list's first object, by which to tell who wrote it. Empty if it starts with anything else."""
    try:
        return next(records_of(source, span), {})
    except InputError:
        return {}


def inside_strings(data: bytes) -> Mask:
    """Where a byte belongs to a string; its closing quote does not."""
    codes = np.frombuffer(data.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in data else data, np.uint8)
    return np.logical_xor.accumulate(codes == ord('"'))


def brackets(data: bytes, inside: Mask | None = None) -> tuple[Indices, Indices]:
    """The offset of each bracket outside strings, and the depth after it."""
    # One bit tells a square bracket from a curly one.
    codes = np.frombuffer(data, np.uint8) | 0x20
    opening = codes == ord("{")
    offsets = np.flatnonzero(opening | (codes == ord("}")))
    offsets = offsets[~(inside_strings(data) if inside is None else inside)[offsets]]
    return offsets, np.cumsum(opening[offsets].view(np.int8) * 2 - 1)
