"""Reading flags that fit none of a command's files. To pass over one would be to read other rows than were meant."""

import shlex
from collections.abc import Sequence

from moe_stream.reading.cells.words import Vocabulary
from moe_stream.reading.columns import choices
from moe_stream.reading.formats.form import Form, columns_flag
from moe_stream.reading.formats.json_outline import rows_advice
from moe_stream.reading.names import matching
from moe_stream.reading.shaping.recipe import Recipe
from moe_stream.reading.table import Table


def unfitting(tables: Sequence[Table], form: Form, recipe: Recipe, words: Vocabulary) -> dict[str, str]:
    """Each such flag as it is typed, with the rest of a sentence about it."""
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
    if form.rows and "--rows" not in options_taken:
        advice = next(filter(None, (rows_advice(table.source) for table in tables)), " Leave it out.")
        problems[shlex.join(["--rows", form.rows])] = f"is no list in any of the files.{advice}"
    if form.columns and "--columns" not in options_taken:
        problems[columns_flag(form.columns)] = "is for a file with no header, and each has one. Use --rename."
    if form.sheet and "--sheet" not in options_taken:
        problems[shlex.join(["--sheet", form.sheet])] = "is no sheet of any of the files. Leave it out."
    if not tables:
        return dict.fromkeys(problems, "applies to tables, and every INPUT is a saved state. Name the table.")
    return problems
