"""The keys and types met in a JSON file, as a schema for Arrow's parser."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from moe_stream.reading.formats.json_records import JsonNumber, Path

_MOST_KEYS = 500
"""Arrow gives every row a slot for every key. Past this many, keys are data (tokens, say) and that would not fit."""

_TYPES = {"null": pa.null(), "bool": pa.bool_(), "int": pa.int64(), "float": pa.float64(), "text": pa.string()}


class Shape:
    """What the values at one place in the records have looked like."""

    def __init__(self, budget: list[int] | None = None) -> None:
        self._kinds: set[str] = set()
        self._fields: dict[str, Shape] = {}
        self._budget = budget or [_MOST_KEYS]

    def learn(self, value: Any, depth: int = 0) -> None:
        if type(value) is dict or type(value) is list:
            self._kinds.add("object" if type(value) is dict else "list")
            for key, item in value.items() if type(value) is dict else (("", item) for item in value[:20]):
                if key not in self._fields:
                    if self._budget[0] <= 0 or depth > 16 or not key.isprintable():
                        self._kinds.add("unknown")
                        return
                    self._budget[0] -= 1
                    self._fields[key] = Shape(self._budget)
                self._fields[key].learn(item, depth + 1)
        elif type(value) is JsonNumber:
            self._kinds.add("int" if len(value) < 20 and value.lstrip("-").isdigit() else "float")
        elif value is not None:
            self._kinds.add("text" if type(value) is str else "bool")

    def schema(self, paths: Iterable[Path] | None = None) -> pa.Schema | None:
        """The schema of these paths, or of everything; None where Arrow cannot read them."""
        found = self._type(None if paths is None else list(paths))
        return pa.schema(list(found)) if found is not None and pa.types.is_struct(found) else None

    def _type(self, paths: list[Path] | None) -> pa.DataType | None:
        if paths is not None and () not in paths:
            keys = dict.fromkeys(path[0] for path in paths)
            return self._struct({key: [path[1:] for path in paths if path[0] == key] for key in keys})
        kinds = self._kinds - {"int"} if "float" in self._kinds else self._kinds
        if len(kinds) > 1 or "unknown" in kinds:
            return None
        (kind,) = kinds or {"null"}
        if kind in _TYPES:
            return _TYPES[kind]
        if paths is not None:
            return None
        if kind == "object":
            return self._struct(dict.fromkeys(self._fields))
        # Arrow miscounts lists of nulls, so a list that has only been empty is taken for one of text.
        item = self._fields[""]._type(None) if self._fields else pa.null()
        return None if item is None else pa.list_(pa.string() if item == pa.null() else item)

    def _struct(self, below: dict[str, list[Path] | None]) -> pa.DataType | None:
        types = {key: self._fields[key]._type(paths) if key in self._fields else None for key, paths in below.items()}
        return None if any(kind is None for kind in types.values()) else pa.struct(list(types.items()))
