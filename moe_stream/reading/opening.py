"""From a command's files to tables: each file's format is told from its first bytes, and the flags shape it."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from moe_stream.chunks.periods import Periods
from moe_stream.chunks.schema import Schema
from moe_stream.errors import InputError
from moe_stream.predictors import factors_of
from moe_stream.reading import folders, tool_folders
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.columns import fold, own_names, same_name, split_names, wanted_by
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.logs.label_studio import check_joinable
from moe_stream.reading.logs.lm_eval import describe_run
from moe_stream.reading.logs.tasks import notes_on_tasks
from moe_stream.reading.shaping.folder import Stacked, WithConstants
from moe_stream.reading.shaping.nested import with_nested_columns
from moe_stream.reading.shaping.recipe import Recipe, unused_flags
from moe_stream.reading.shaping.timed import timed
from moe_stream.reading.source import ARROW_FILE, ARROW_STREAM, PARQUET, ZIP, Source
from moe_stream.reading.table import Table, Wanted
from moe_stream.text import listed

FILE = "file"
"""The column that holds the file's name, where a flag asks for it and the table has none of its own."""

_JSON = re.compile(rb'\s*+((#|//)[^\n]*+\s*+)*+(\{\s*["\'}]|\{\s*$|\[\s*[{\[\]]|\[\s*$)')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV, without a password",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"SQLite format 3": "a campaign or another database. Export it, as 'moe-stream campaign export' does",
    b"FEA1\0": "a Feather file of version 1. Save it again as Feather, or as Parquet",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with 'git lfs pull'",
    b"```": "wrapped in a Markdown code fence. Delete the lines of backticks",
}


class Origin(NamedTuple):
    """A file's path as the user would write it, and the folder that was typed for it."""

    path: str
    folder: str | None = None


@dataclass(frozen=True)
class Inputs:
    """A command's files and how to read them. It holds nothing open, so it can be sent to a Dask worker."""

    paths: tuple[str, ...]
    joined: tuple[tuple[str, str], ...]
    """The prefix and the path of each joined file or folder."""
    names: tuple[str, ...]
    """The columns in use, or patterns for them. They tell a header from the title rows above it."""
    options: ReadOptions
    format_options: FormatOptions = field(default_factory=FormatOptions)
    recipe: Recipe = field(default_factory=Recipe)
    ids: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    origins: Mapping[str, Origin] = field(default_factory=dict)
    """The origin of each file, both by its path and by its real path, which is what a worker opens."""
    old_keys: bool = False
    notes: tuple[str, ...] = ()
    joined_columns: tuple[str, ...] = ()
    """The joined files' columns. A path never gives a column of the same name."""
    optional_flags: frozenset[str] = frozenset()
    """Flags, such as --rename, that were set for many commands at once. They need not fit any of these files."""
    time: str | None = None
    periods: Periods | None = None

    @property
    def all_paths(self) -> list[str]:
        return [*self.paths, *(path for _, path in self.joined)]

    def for_columns(self, schema: Schema) -> "Inputs":
        typed = split_names(schema.covariates)
        factors = [factor.strip() for name in typed for factor in (name, *factors_of(name)) if ":" in name]
        keys = replace(self, ids=schema.id, groups=schema.group_key, time=schema.time, periods=schema.periods)
        return replace(keys, names=(*schema.names, *factors), old_keys=schema.old_keys)

    def with_joined_columns(self, joined: Sequence[Table]) -> "Inputs":
        """A joined file is matched by its id columns, and so does not give them to the table."""
        is_id = wanted_by(self.ids)
        columns = (column for table in joined if not table.prefix for column in table.columns)
        return replace(self, joined_columns=tuple(column for column in columns if not is_id(column)))

    def with_folders_listed(self) -> "Inputs":
        """Each folder among the INPUTs becomes its files, unless --pivot must see them all at once."""
        paths, notes = [], []
        origins = [Origin(path) for _, path in self.joined]
        for path in self.paths:
            listing = folders.tables_in(path) if os.path.isdir(path) and not self.recipe.pivot else None
            origins += [Origin(file, path) for file in listing.paths] if listing else [Origin(path)]
            paths += listing.paths if listing else [path]
            notes += listing.notes if listing else []
        if retried := tool_folders.retried(paths):
            paths = [path for path in paths if path not in retried]
            notes.append(f"Not read, as a retry replaces each: {listed(retried, 5)}.")
        found = {os.path.realpath(each.path): each for each in origins} | {each.path: each for each in origins}
        return replace(self, paths=tuple(paths), origins=found, notes=tuple(notes))

    def open(self, source: Source, prefix: str = "") -> Table:
        """One of the files as a table; `prefix` is a joined file's."""
        joined = (prefix, source.name if source.name != "standard input" else "-") in self.joined
        if source.parts:
            parts = [
                self._open_file(part, prefix, Origin(part.name, source.name), joined=joined) for part in source.parts
            ]
            self.recipe.check_same_rows(parts)
            table: Table = Stacked(source, parts)
            table.notes = [*folders.tables_in(source.name).notes, *table.notes]
        else:
            table = self._open_file(source, prefix, self.origins.get(source.name, Origin(source.name)), joined=joined)
        return self.recipe.apply_pivot(table, self.ids, self.groups, self.options, joined=joined)

    def check(self, tables: Sequence[Table], joined: Sequence[Table] = ()) -> list[str]:
        """Refuse a flag that fits none of the files, once all are open. Returns notes."""
        self.recipe.check_same_rows(tables)
        notes, opened = (
            [*self.notes, *_alike_names(tables), *notes_on_tasks(tables, [*self.names, *self.recipe.names])],
            [*tables, *joined],
        )
        for flag, problem in unused_flags(opened, self.format_options, self.recipe, self.options.vocabulary).items():
            if flag.split()[0] not in self.optional_flags:
                raise InputError(f"{flag} {problem}")
            notes += [f"{flag} fits none of these files."] * bool(opened)
        for table in tables:
            lacks_all = self.names and not any(map(wanted_by(self.names), table.columns))
            if lacks_all and (advice := table.advice()):
                raise InputError(f"{table.name} has none of the columns that the flags name.{advice}")
        return notes

    def _open_file(self, source: Source, prefix: str, origin: Origin, *, joined: bool) -> Table:
        asked = [*self.names, *self.recipe.names]
        names = own_names(asked, prefix)
        header_names = own_names([*self.ids, *(rename.old for rename in self.recipe.renames)], prefix)
        options = replace(self.format_options, names=tuple(names), header_names=tuple(header_names), joined=joined)
        table = open_table(source, wanted_by([*asked, *options.columns], prefix), self.options.jobs, options)
        table.prefix, table.old_keys = prefix, self.old_keys
        table = with_nested_columns(table, names)
        run = describe_run(table, origin.path, names)
        if table.columns and (constants := self._constants(table, origin, run, joined=joined)):
            table = WithConstants(table, constants)
        table = timed(self.recipe.shape(table, joined=joined), self.time, self.periods)
        if joined:
            renamed = [rename.new for rename in self.recipe.renames if rename.flag in table.flags]
            table.notes = [*table.notes, *check_joinable(table, split_names([*self.ids, *self.groups]), renamed)]
        return table

    def _constants(self, table: Table, origin: Origin, run: dict[str, str], *, joined: bool) -> dict[str, str]:
        """The columns that a path gives, where the file has none of that name. Those of a tool's `run` are there if
        they are named, or if no column is.
        """
        # A joined file's name must not pass for the main table's, so a column flag reaches it only by its prefix.
        names = [
            name for name in own_names(self.names) if name.startswith(table.prefix) and (table.prefix or not joined)
        ]
        named = set(map(fold, own_names([*names, *self.recipe.names], table.prefix)))
        found = folders.partitions(origin.path, origin.folder)
        constants = {name: value for name, value in found.items() if origin.folder or fold(name) in named}
        for name, value in run.items():
            if (name in named or not self.names) and (joined or not same_name(name, self.joined_columns)):
                constants.setdefault(name, value)
        if FILE in named:
            constants.setdefault(FILE, folders.stem(origin.path))
        taken = [*table.columns, *(() if joined or origin.folder else self.joined_columns)]
        return {name: value for name, value in constants.items() if not same_name(name, taken)}


def _alike_names(tables: Sequence[Table]) -> list[str]:
    names = Counter(flag for table in tables for flag in table.flags if flag.startswith(f"({FILE} = "))
    note = "Several files have one name, so the column of that name does not tell them apart"
    return [f"{note} {flag}." for flag, count in names.items() if count > 1][:1]


def split_join(flag: str) -> tuple[str, str]:
    """The prefix and the path in `[NAME=]FILE`. A path that exists may itself hold an equals sign.

    >>> split_join("gpt=runs/a.jsonl"), split_join("labels.csv")
    (('gpt.', 'runs/a.jsonl'), ('', 'labels.csv'))
    """
    name, equals, path = flag.partition("=")
    if not equals or not name or os.path.exists(flag):
        return "", flag
    return f"{name.strip()}.", os.path.expanduser(path)


def open_table(
    source: Source, wanted: Wanted = lambda name: False, jobs: int | None = None, options: FormatOptions | None = None
) -> Table:
    """The format is told from the first bytes, whatever the file's name. Its module is imported only when needed."""
    head, options = source.head(4096), options or FormatOptions()
    if head.startswith(PARQUET) and (b"\0" in head or head[4:5] == b"\x15"):
        from moe_stream.reading.formats.parquet import Parquet

        return Parquet(source, options)
    if head.startswith((ARROW_FILE, ARROW_STREAM)):
        from moe_stream.reading.formats.arrow import Arrow

        return Arrow(source, options)
    if head.startswith(ZIP):
        from moe_stream.reading.logs.inspect_log import from_archive

        if log := from_archive(source, options.names):
            return log
        from moe_stream.reading.formats.workbook import Workbook

        return Workbook(source, wanted, options)
    if _JSON.match(head):
        from moe_stream.reading.logs.detection import open_json

        return open_json(source, wanted, jobs, options)
    for start, what in _OTHER_FORMATS.items():
        if head.startswith(start):
            raise InputError(f"{source.name} is {what}.")
    if b"\0" in head.split(b"\n")[0] or head.count(0) > 8:
        raise InputError(
            f"{source.name} is neither a table nor a saved state. Give CSV, TSV, JSON, Parquet, Arrow or .xlsx."
        )
    from moe_stream.reading.formats.delimited import open_text

    return open_text(source, wanted, options)
