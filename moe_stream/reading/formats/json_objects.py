"""JSON text as objects.

NumPy finds where the objects begin and end, so that a file can be cut into blocks without being parsed. Python's parser
is slow, but it takes any mix of types and knows the line of each object.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from moe_stream.errors import InputError
from moe_stream.failures import after_thinking
from moe_stream.reading import limits
from moe_stream.reading.arrays import Indices, Mask
from moe_stream.reading.encoding import decode
from moe_stream.reading.formats.lines import after_last_line, too_long
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, check_width, excerpt

KeyPath: TypeAlias = tuple[str, ...]
JsonObject: TypeAlias = dict[str, Any]

_GAP = re.compile(r"[ \t\r\n\ufeff]*")  # Files that were concatenated keep their byte-order marks.
_GAP_OR_COMMA = re.compile(r"[ \t\r\n,]*")
_FENCED = re.compile(r"```(?:json)?\s*+([\[{].*)", re.IGNORECASE | re.DOTALL)


class JsonNumber(str):
    """A number as it was written, so that a long id keeps its digits."""

    __slots__ = ()


class _RepeatedKeyError(Exception):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise _RepeatedKeyError(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return found


_DECODER = json.JSONDecoder(
    parse_int=JsonNumber, parse_float=JsonNumber, parse_constant=JsonNumber, object_pairs_hook=_object, strict=False
)


def objects(name: str, block: Block, *, commas: bool) -> Iterator[tuple[int, JsonObject]]:
    """Each object of a block, with its line."""
    text = decode(block.data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    gap = _GAP_OR_COMMA if commas else _GAP
    line, counted, position = block.line, 0, 0

    def refuse(problem: str) -> NoReturn:
        found = excerpt(text[counted : counted + 200].split("\n")[0])
        raise InputError(f"{name}, line {line}: {problem.replace('{found}', found, 1)}") from None

    while (position := gap.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        try:
            record, position = _DECODER.raw_decode(text, position)
        except json.JSONDecodeError as error:
            cause = error.msg.removesuffix(" at").removesuffix(" starting")
            refuse(f"not valid JSON ({cause}): {{found}}. If the line was cut short, complete or delete it.")
        except _RepeatedKeyError as error:
            refuse(f"in {{found}} the key {error.args[0]!r} appears twice. Keep one.")
        except RecursionError:
            raise too_deep(name, line) from None
        if not isinstance(record, dict):
            refuse('expected an object such as {"id": 1, "score": 0.5}, found {found}. Write one object for each row.')
        yield line, record


def embedded(text: str) -> Any:
    """The object or list that a string holds, bare or in a Markdown code fence, after any thinking block; else None.

    >>> embedded('My verdict:\\n```json\\n{"ok": true}\\n```'), embedded("[sic] it is")
    ({'ok': True}, None)
    """
    text = after_thinking(text).strip()
    if not text.startswith(("{", "[")):
        if not (fenced := _FENCED.search(text)):
            return None
        text = fenced[1]
    try:
        value, end = _DECODER.raw_decode(text)
    except (ValueError, _RepeatedKeyError, RecursionError):
        return None
    rest = text[end:].lstrip()
    # Of two fenced answers, neither is sure to be the one that is meant.
    return value if not rest or (rest.startswith("```") and not _FENCED.search(rest[3:])) else None


def dig(value: Any, *keys: str | int) -> Any:
    """The value that these keys and list indices lead to, or None."""
    for key in keys:
        if isinstance(key, int):
            value = value[key] if type(value) is list and -len(value) <= key < len(value) else None
        else:
            value = value.get(key) if type(value) is dict else None
    return value


def objects_in(value: Any) -> list[JsonObject]:
    """The objects of what should be a list of them."""
    return [item for item in value if type(item) is dict] if type(value) is list else []


def cell_text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def leaves(name: str, line: int, record: JsonObject, above: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """The values that are not objects, each with the keys that lead to it."""
    if len(above) >= limits.JSON_DEPTH:
        raise too_deep(name, line)
    check_width(f"{name}, line {line}", len(record))
    for key, value in record.items():
        if type(value) is dict:
            yield from leaves(name, line, value, (*above, key))
        else:
            yield (*above, key), value


def too_deep(name: str, line: int | None) -> InputError:
    place = f"{name}, line {line}" if line else name
    return InputError(f"{place}: JSON nested over the limit of {limits.JSON_DEPTH} levels. Flatten it.")


class Span(NamedTuple):
    """Where a list lies in a file's content, brackets included."""

    start: int
    stop: int
    line: int


def lines_for_arrow(data: bytes) -> tuple[bytes, int]:
    """JSON Lines for Arrow, and the number of rows. That is 0 unless each line starts an object, since Arrow would take
    a null for a row.
    """
    codes = np.frombuffer(data, np.uint8)
    firsts = np.append(codes[:1], codes[np.flatnonzero(codes[:-1] == ord("\n")) + 1])
    return data, int(np.count_nonzero(firsts == ord("{"))) if np.isin(firsts, list(b"{\r\n")).all() else 0


def objects_for_arrow(data: bytes, *, commas: bool) -> tuple[bytes, int]:
    """Whole objects for Arrow, and their number. The commas between them become spaces. The number is 0 if anything
    else lies between them.
    """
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
    start, stop, line = span or (source.text_start, None, 1)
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
    """A list's first object, which tells what tool wrote it. It is empty if the list starts with anything else."""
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
