"""The flags that shape a table, and the order in which they do."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from moe_stream.errors import InputError
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.reading.columns import choices, matching, own_column, split_names
from moe_stream.reading.formats.json_outline import rows_advice
from moe_stream.reading.formats.options import FormatOptions, columns_flag
from moe_stream.reading.shaping.decided import Decision, decided
from moe_stream.reading.shaping.extracted import Extract, extracted
from moe_stream.reading.shaping.filtered import Condition, filtered
from moe_stream.reading.shaping.pivoted import Pivot, Pivoted
from moe_stream.reading.shaping.renamed import Rename, renamed
from moe_stream.reading.table import Table


@dataclass(frozen=True)
class Recipe:
    """Each flag applies to every file that has its columns."""

    renames: tuple[Rename, ...] = ()
    extracts: tuple[Extract, ...] = ()
    conditions: tuple[Condition, ...] = ()
    pivot: Pivot | None = None
    decision: Decision | None = None

    @property
    def names(self) -> list[str]:
        """The columns that it asks for."""
        olds = [rename.old for rename in self.renames]
        return [
            *olds,
            *(step.column for step in self.extracts),
            *(c.column for c in self.conditions),
            *(self.pivot or ()),
            *([self.decision.column] if self.decision else ()),
        ]

    @property
    def flags(self) -> dict[str, Sequence[str]]:
        """Each flag as it is typed, with the columns that it needs."""
        flags: dict[str, Sequence[str]] = {rename.flag: [rename.old] for rename in self.renames}
        flags |= {extract.flag: [extract.column] for extract in self.extracts}
        flags |= {condition.flag: [condition.column] for condition in self.conditions}
        flags |= {self.decision.flag: [self.decision.column]} if self.decision else {}
        return flags | ({self.pivot.flag: self.pivot} if self.pivot else {})

    def shape(self, table: Table, *, joined: bool) -> Table:
        """Apply --rename, --extract, --where and --decision, in that order, unless they were applied before."""
        had = table.flags
        table = renamed(table, [rename for rename in self.renames if rename.flag not in had])
        table = extracted(table, [extract for extract in self.extracts if extract.flag not in had])
        table = filtered(table, [each for each in self.conditions if each.flag not in had], joined=joined)
        return decided(table, self.decision)

    def apply_pivot(
        self, table: Table, ids: Sequence[str], groups: Sequence[str], options: ReadOptions, *, joined: bool
    ) -> Table:
        """Pivot a table that is long. Then the other flags may find their columns among the new ones."""
        if not self.pivot:
            return table
        name, value = (own_column(table, column) for column in self.pivot)
        if not (name and value):
            return table
        if not ids:
            raise InputError("--pivot needs --id, to say which rows are one item.")
        key = []
        for pattern in split_names(ids, table.columns):
            if not (found := matching(pattern, table.columns)):
                raise InputError(
                    f"--id {pattern!r} matches no column of {table.name}.{choices(pattern, table.columns)}"
                )
            key += found
        key += [column for pattern in split_names(groups, table.columns) for column in matching(pattern, table.columns)]
        if name in key or value in key or name == value:
            raise InputError(f"The columns of {self.pivot.flag} must be two that neither --id nor --by names.")
        return self.shape(Pivoted(table, Pivot(name, value), self.pivot.flag, key, options), joined=joined)

    def check_same_rows(self, tables: Sequence[Table]) -> None:
        """Refuse a condition that applies to some of a pool's tables and not to others."""
        for condition in self.conditions:
            lacking = [table for table in tables if table.columns and condition.flag not in table.flags]
            if lacking and any(condition.flag in table.flags for table in tables):
                raise InputError(
                    f"{lacking[0].name} has no column for {condition.flag}, which the other tables have."
                    f"{choices(condition.column, lacking[0].columns)}"
                )


def unused_flags(tables: Sequence[Table], options: FormatOptions, recipe: Recipe, words: Vocabulary) -> dict[str, str]:
    """The reading flags that fit none of these tables, as they are typed, each with the rest of a sentence about it.

    To ignore such a flag would be to read other rows than the user meant.
    """
    columns = list(dict.fromkeys(table.prefix + column for table in tables for column in table.columns))
    either = [*columns, *(column for table in tables for column in table.columns)]
    taken = {flag for table in tables for flag in table.flags}
    options_taken = {flag.split()[0] for flag in taken}

    def lacking(names: Sequence[str]) -> str:
        name = next((name for name in names if not matching(name, either)), None)
        return f"matches no column.{choices(name, columns)}" if name else "needs its columns in one file."

    problems = {flag: lacking(names) for flag, names in recipe.flags.items() if flag not in taken}
    problems |= {
        shlex.join(["--map-in", name]): lacking([name]) for name in words.by_column if not matching(name, either)
    }
    if options.rows and "--rows" not in options_taken:
        advice = next(filter(None, (rows_advice(table.source) for table in tables)), " Leave it out.")
        problems[shlex.join(["--rows", options.rows])] = f"is no list in any of the files.{advice}"
    if options.columns and "--columns" not in options_taken:
        problems[columns_flag(options.columns)] = "is for a file with no header, and each has one. Use --rename."
    if options.sheet and "--sheet" not in options_taken:
        problems[shlex.join(["--sheet", options.sheet])] = "is no sheet of any of the files. Leave it out."
    if not tables:
        return dict.fromkeys(problems, "applies to tables, and every INPUT is a saved state. Name the table.")
    return problems
