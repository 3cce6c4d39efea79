"""`--rename OLD=NEW`."""

import dataclasses
import shlex
from collections.abc import Collection, Mapping
from typing import NamedTuple

from moe_stream.errors import InputError
from moe_stream.reading.columns import fold, own_column, unprefixed
from moe_stream.reading.table import Cells, Table, View


class Rename(NamedTuple):
    old: str
    new: str

    @property
    def flag(self) -> str:
        return shlex.join(["--rename", f"{self.old}={self.new}"])


def renamed(table: Table, renames: Collection[Rename]) -> Table:
    found = {rename: column for rename in renames if (column := own_column(table, rename.old))}
    new_names = {column: unprefixed(rename.new, table.prefix) for rename, column in found.items()}
    if len(set(map(fold, new_names.values()))) < len(found):
        raise InputError(
            f"{table.name}: {' and '.join(rename.flag for rename in found)} give one column two names, or two "
            "columns one. Leave one out."
        )
    return Renamed(table, new_names, [rename.flag for rename in found]) if found else table


class Renamed(View):
    """A column takes the place of any that had its new name."""

    def __init__(self, inner: Table, new_names: Mapping[str, str], flags: list[str]) -> None:
        super().__init__(inner, *flags)
        self._old = {new: old for old, new in new_names.items()}
        taken = set(map(fold, self._old))

        def new_name(name: str) -> str | None:
            return new_names.get(name, None if fold(name) in taken else name)

        self.columns = [new for new in map(new_name, inner.columns) if new is not None]
        self.inherit([inner], new_name)
        if items := inner.log_items:
            *item, run = (self._in_place_of(name, new_names) for name in (*items.item, items.run))
            self.log_items = dataclasses.replace(items, item=tuple(item), run=run)

    def inner_columns(self, columns: Collection[str]) -> list[str]:
        return [self._old.get(name, name) for name in columns]

    def inner_numbers(self, numbers: Collection[str]) -> Collection[str]:
        return self.inner_columns(numbers)

    def transform(self, cells: Cells, columns: Collection[str]) -> Cells:
        return dataclasses.replace(cells, columns={name: cells.columns[self._old.get(name, name)] for name in columns})

    def _in_place_of(self, name: str, new_names: Mapping[str, str]) -> str:
        return new_names.get(name) or next((new for new in self._old if fold(new) == fold(name)), name)
