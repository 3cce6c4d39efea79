"""Rows that share an id: refusing them, or making one row of them."""

from collections.abc import Sequence

import numpy as np

from moe_stream.errors import InputError
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Floats, Hashes, Indices, Mask, Texts
from moe_stream.reading.cells.reader import Reader, ReadOptions
from moe_stream.reading.table import Table

IF_LONG = "If each row is one judge's score, pass --pivot judge=score, with your columns' names."
EXTREMES: dict[str | None, np.ufunc] = {"min": np.fmin, "max": np.fmax}


class Items:
    """Rows grouped by id. Items are numbered in the order in which they first appear."""

    def __init__(self, ids: Texts) -> None:
        encoded = ids.dictionary_encode()
        self.ids: Texts = encoded.dictionary
        self.codes = arrays.to_indices(encoded.indices)

    def last_row(self, where: Mask) -> Indices:
        """Each item's last row among these, or -1."""
        last = np.full(len(self.ids), -1)
        np.maximum.at(last, self.codes[where], np.flatnonzero(where))
        return last

    def texts(self, values: Texts) -> Texts:
        return arrays.take(values, self.last_row(arrays.present(values)))

    def check_levels(self, values: Texts, how: str | None, place: str) -> None:
        """Levels have no mean, no least and no greatest."""
        if how in (None, "last"):
            return
        codes = arrays.to_indices(keys.matched(values).dictionary_encode().indices)
        levels = np.where(codes < 0, np.nan, codes)
        if (varies := self.numbers(levels, "min") < self.numbers(levels, "max")).any():
            raise InputError(
                f"{place}: the rows of the id {keys.shown(self.ids[int(varies.argmax())].as_py())!r} have different "
                f"levels, of which --duplicates {how} cannot make one. Pass --duplicates last, or add the column to "
                "--id if they are different items."
            )

    def numbers(self, values: Floats, how: str | None) -> Floats:
        """One value for each item. Blanks are skipped. `how` is a value of --duplicates."""
        if how in EXTREMES:
            extreme = np.full(len(self.ids), np.nan)
            EXTREMES[how].at(extreme, self.codes, values)
            return extreme
        filled = ~np.isnan(values)
        last = np.append(values, np.nan)[self.last_row(filled)]
        if how != "mean":
            return last
        # Averaged as gaps from the last value, so that equal values give exactly that value.
        codes = self.codes[filled]
        gaps = np.bincount(codes, values[filled] - last[codes], len(last))
        return last + gaps / np.maximum(np.bincount(codes, minlength=len(last)), 1)


def refuse_repeats(
    table: Table, id_columns: Sequence[str], suspects: Hashes, among: str = "", groups: Sequence[str] = ()
) -> None:
    """Read the ids again to say where one repeats. Returns if the sorted `suspects` were equal only as hashes."""
    lines: dict[str, int] = {}
    columns = [*id_columns, *groups]
    for rows in Reader(table, ReadOptions(jobs=1), ids=id_columns, groups=groups).rows():
        ids = keys.combined([rows.keys[name] for name in columns])
        for row in np.flatnonzero(keys.find(suspects[:3], keys.hashed(ids)) >= 0).tolist():
            key, line = ids[row].as_py(), rows.line(row)
            if key in lines:
                raise InputError(
                    f"{table.place(line, ','.join(columns))}: the id {keys.shown(key)!r} is also on {table.unit} "
                    f"{lines[key]}; ids repeated{among}: {len(suspects):,}. Pass --duplicates last (retries) or "
                    "--duplicates mean (several annotators). If these are different items, name every column of "
                    f"the id, as in --id question,answer. {IF_LONG}"
                )
            lines[key] = line
