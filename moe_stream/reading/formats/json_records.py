"""JSON objects as flat rows, through Python's parser: slow, but it takes any mix of types and knows each line."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NoReturn, TypeAlias

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.source import decode
from moe_stream.reading.table import Block, check_width, excerpt

Path: TypeAlias = tuple[str, ...]
JsonObject: TypeAlias = dict[str, Any]

_GAP = re.compile(r"[ \t\r\n\ufeff]*")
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
    data = block.data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = "\n".join(map(decode, data.split(b"\n")))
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
    """The object or list that a string holds, bare or in a Markdown code fence; else None.

    >>> embedded('My verdict:\\n```json\\n{"ok": true}\\n```'), embedded("[sic] it is")
    ({'ok': True}, None)
    """
    text = text.strip()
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
    """What these keys and places in lists lead to, or None."""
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


def leaves(name: str, line: int, record: JsonObject, above: Path = ()) -> Iterator[tuple[Path, Any]]:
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
