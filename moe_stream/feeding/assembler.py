"""A block of the main table with the joined files' columns added: checked rows under the state's column names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from moe_stream.chunks.categories import UNDECLARED, level_places, undeclared
from moe_stream.chunks.chunk import WANTED, first_fault
from moe_stream.chunks.periods import BLANK_TIME
from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.feeding.duplicates import EXTREMES
from moe_stream.feeding.join import Join, join_fields, without_formula_escapes
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Floats, Indices, Mask, Texts
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import choices, locate
from moe_stream.reading.table import Block, Table


@dataclass(frozen=True)
class Assembled:
    rows: Rows
    joined_label: Mask
    """Where the label comes from a joined file."""
    absent: list[int]
    """For each joined file, the number of rows that it lacks."""
    corrected: int
    """The number of the table's own labels that a joined file overrules."""


class Assembler:
    def __init__(
        self,
        table: Table,
        joins: Sequence[Join],
        schema: Schema,
        options: ReadOptions,
        hint: str = "",
        *,
        seen: bool = False,
    ) -> None:
        """`hint` is added to the error for a missing column. If the rows were `seen` before, only the labeled ones are
        used.
        """
        self._seen = seen
        self.table, self._joins, self._schema, self._options = table, joins, schema, options
        self.own = own = locate(table, schema.names)
        available = {*own, *(name for join in joins for name in (*join.numbers, *join.groups))}
        columns = [*table.columns, *(column for join in joins for column in join.columns(schema.id))]
        for name in schema.names:
            if name not in available and name not in schema.labeling:
                raise InputError(f"{table.name} has no column {name!r}.{choices(name, columns)}{hint}")
        self._lacking = [name for name in schema.labeling if name not in available]
        for name in {name for join in joins for name in join.key} - own.keys():
            raise InputError(f"{table.name} has no column {name!r} to be joined by.{choices(name, table.columns)}")
        self.has_label = schema.label in available
        self.reader = Reader.by_role(table, options, schema, own, [own[name] for name in schema.id])

    @property
    def matched(self) -> list[Mask]:
        """For each joined file, where its ids have found a row."""
        return [join.matched for join in self._joins]

    def assemble(self, block: Block) -> Assembled:
        read, schema, own = self.reader.read(block), self._schema, self.own
        rows = Rows(
            read.count,
            {name: read.numbers[own[name]] for name in schema.numbers if name in own},
            {name: read.keys[own[name]] for name in schema.keys if name in own},
            read.line,
        )
        assert schema.label
        labels = rows.numbers.get(schema.label, np.full(rows.count, np.nan))
        joined, absent, corrected = np.zeros(rows.count, bool), [], 0
        if self._joins:
            for name in schema.id:
                self._require(rows, name, arrays.present(rows.keys[name]), "the id is blank, so nothing can be joined")
            wanted = {key: keys.combined(join_fields(rows, key, schema)) for key in {join.key for join in self._joins}}
            hashes = {key: keys.hashed(ids) for key, ids in wanted.items()}
            places = [join.look_up(wanted[join.key], hashes[join.key]) for join in self._joins]
            absent = [int(np.count_nonzero(found < 0)) for found in places]
            for name in schema.numbers:
                if name != schema.label:
                    self._add_numbers(rows, name, places)
            for join, found in zip(self._joins, places, strict=True):
                self._add_texts(rows, join, found)
            newer = self._joined_numbers(rows, schema.label, places)
            joined = ~np.isnan(newer)
            corrected = int(np.count_nonzero(joined & ~np.isnan(labels) & (newer != labels)))
            labels = np.where(joined, newer, labels)
        rows.numbers.update({name: np.full(rows.count, np.nan) for name in self._lacking} | {schema.label: labels})
        self._check(rows, np.isnan(labels))
        return Assembled(rows, joined, absent, corrected)

    def _add_numbers(self, rows: Rows, name: str, places: list[Indices]) -> None:
        """Files may share a column, each filling the other's gaps, as long as they agree."""
        if joins := [join for join in self._joins if name in join.numbers]:
            values = self._joined_numbers(rows, name, places)
            if (own := rows.numbers.get(name)) is not None:
                self._agree(rows, name, joins[-1], _differ(own, values), own, values)
                values = np.where(np.isnan(own), values, own)
            rows.numbers[name] = values

    def _add_texts(self, rows: Rows, join: Join, places: Indices) -> None:
        for name, all_texts in join.groups.items():
            texts = arrays.take(all_texts, places)
            if (earlier := rows.keys.get(name)) is not None:
                differ = arrays.to_mask(pc.not_equal(earlier, texts))
                if differ.any():
                    differ = arrays.to_mask(
                        pc.not_equal(*(keys.matched(without_formula_escapes(t)) for t in (earlier, texts)))
                    )
                self._agree(rows, name, join, differ, earlier, texts)
                texts = pc.coalesce(earlier, texts)
            rows.keys[name] = texts

    def _joined_numbers(self, rows: Rows, name: str, places: list[Indices]) -> Floats:
        """A column of the joined files, as if they were one file under --duplicates."""
        how, is_label = self._options.duplicates, name == self._schema.label
        found = [(join, own) for join, own in zip(self._joins, places, strict=True) if name in join.numbers]
        if not found:
            return np.full(rows.count, np.nan)
        first, own = found[0]
        total, count = first.numbers[name][own], first.counts[name][own] if how == "mean" else 0
        for join, own in found[1:]:
            values = join.numbers[name][own]
            if how == "mean":
                count = count + (weight := join.counts[name][own])
                values = np.where(np.isnan(total), values, total + (values - total) * weight / np.maximum(count, 1))
            elif how in EXTREMES:
                values = EXTREMES[how](total, values)
            elif not how:
                differ = np.abs(total - values) > 0 if is_label else _differ(total, values)
                self._agree(rows, name, join, differ, total, values, may_combine=True)
                values = np.where(np.isnan(total), values, total)
            total = np.where(np.isnan(values), total, values)
        return total

    def _agree(
        self,
        rows: Rows,
        name: str,
        join: Join,
        differ: Mask,
        a: Floats | Texts,
        b: Floats | Texts,
        *,
        may_combine: bool = False,
    ) -> None:
        if differ.any():
            row = int(differ.argmax())
            key = ",".join(rows.keys[column][row].as_py() for column in self._schema.id)
            ways_out = []
            if name != self._schema.label:
                ways_out.append(f"Give each file's columns a prefix, as in --join NAME={join.table.source.name}.")
            if may_combine:
                ways_out.append("Pass --duplicates last to let the later file win, or --duplicates mean.")
            raise InputError(
                f"Two files have the column {name!r} and disagree: for the id {key!r}, {join.table.name} has {b[row]} "
                f"and an earlier file {a[row]}. {' '.join(ways_out)}"
            )

    def _check(self, rows: Rows, unlabeled: Mask) -> None:
        for name in self._schema.factors:
            filled = (
                arrays.present(rows.keys[name]) if name in self._schema.categorical else ~np.isnan(rows.numbers[name])
            )
            self._require(rows, name, filled, "the covariate has no value")
        for name, levels in self._schema.categories.items():
            if (unknown := level_places(rows.keys[name], levels) == UNDECLARED).any():
                row = int(unknown.argmax())
                problem = undeclared(rows.keys[name][row].as_py(), levels, f"--levels {name}=...")
                raise InputError(f"{self._place(rows, row, name)}: {problem}")
        for name in self._schema.group_key:
            problem = BLANK_TIME if name == self._schema.time else "the group is blank"
            self._require(rows, name, arrays.present(rows.keys[name]), problem)
        self._check_design(rows, unlabeled)
        for name in self._schema.id:
            self._require(rows, name, arrays.present(rows.keys[name]) | unlabeled, "a labeled row's id is blank")

    def _check_design(self, rows: Rows, unlabeled: Mask) -> None:
        """Refuse a weight, a probability or a cluster that a row cannot have."""
        for role in self._schema.design_roles:
            on_labels_only = self._seen or role.name == "label_probability"
            needed = np.flatnonzero(~unlabeled) if on_labels_only else np.arange(rows.count)
            for name in self._schema.columns(role):
                if not role.key:
                    fault = first_fault(role, rows.numbers[name][needed])
                elif not (filled := arrays.present(rows.keys[name])[needed]).all():
                    fault = int(filled.argmin()), f"{role.noun} is blank. {WANTED[role.name]}"
                else:
                    fault = None
                if fault:
                    lack = f" No file has the column {name!r}." if name in self._lacking else ""
                    raise InputError(f"{self._place(rows, int(needed[fault[0]]), name)}: {fault[1]}{lack}")

    def _place(self, rows: Rows, row: int, name: str) -> str:
        """Where a row's value is, or belongs: in a joined file that has the column and the row, or in the table."""
        places = [join.place(rows, row, name) for join in self._joins]
        found = [place for place, filled in filter(None, places) if filled or name not in self.own]
        return found[-1] if found else self.table.place(rows.line(row), name)

    def _require(self, rows: Rows, name: str, filled: Mask, problem: str) -> None:
        if not filled.all():
            place = self.table.place(rows.line(int(filled.argmin())), name)
            raise InputError(f"{place}: {problem}. Fill it in, or delete the row.")


def _differ(a: Floats, b: Floats) -> Mask:
    """Beyond rounding. A missing value matches any."""
    return np.abs(a - b) > 1e-6 * np.abs(a) + 1e-9
