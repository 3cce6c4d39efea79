"""What to read and how: the inputs and the keywords of a call, or the flags of a command, checked and parsed.

A value may come as it is typed on the command line, such as "good=1,bad=0", or as Python has it, such as a dict.
"""

import csv
import glob
import io
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from moe_stream import keywords
from moe_stream.chunks.periods import Periods
from moe_stream.chunks.schema import ROLES, Schema
from moe_stream.errors import InputError, UsageError, value_of
from moe_stream.keywords import malformed, one_of, switch, text, texts, whole_number
from moe_stream.reading.cells.reader import Duplicates, ReadOptions
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.reading.columns import fold, own_names
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.frames import is_frame, source_of
from moe_stream.reading.opening import Inputs, split_join
from moe_stream.reading.shaping.extracted import Extract
from moe_stream.reading.shaping.filtered import Condition
from moe_stream.reading.shaping.pivoted import Pivot
from moe_stream.reading.shaping.recipe import Recipe
from moe_stream.reading.shaping.renamed import Rename
from moe_stream.reading.source import Source


@dataclass(frozen=True)
class InputSpec:
    files: Inputs
    """With its folders not yet listed."""
    columns: Schema
    """Names and patterns, with their commas."""
    levels: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Each category whose levels were declared, with those levels."""
    no_experts: bool = False
    retained_rows: int | None = None
    seen: bool = False
    again: bool = False
    scheduler: str | None = None
    opened: Mapping[str, Source] = field(default_factory=dict)
    """The inputs that are open already, by name: data frames, and pipes that were read ahead."""
    every: str | None = None
    timezone: str | None = None
    since: Any = None

    @classmethod
    def of(
        cls,
        inputs: Any,
        given: Mapping[str, Any],
        from_config: Collection[str] = (),
        state_columns: Collection[str] = (),
    ) -> "InputSpec":
        """`given` goes by the names in `keywords.INPUT`. Those `from_config` need not fit any of these files.
        `state_columns` are those of a state that the rows are for.
        """
        frames: dict[str, Any] = {}
        only_drops = isinstance(inputs, tuple) and not inputs and given.get("since") is not None
        paths, joined = () if only_drops else _paths(inputs, frames), tuple(_joined(given.get("join"), frames))
        # Without its condition an answer would be about other rows, so that one must always fit.
        optional = frozenset(keywords.flag_of(keyword) for keyword in from_config if keyword != "where")
        files = Inputs(
            paths, joined, (), _options(given), _format_options(given), _recipe(given), optional_flags=optional
        )
        if files.all_paths.count("-") > 1:
            raise UsageError("Standard input (-) can be read only once.")
        levels, retained_rows = tuple(_levels(given.get("levels"))), given.get("retained_rows")
        columns, periods = _columns(given), Periods.of(given.get("every"), given.get("timezone"))
        columns = replace(columns, periods=periods) if columns.time else columns
        asked = own_names([*columns.names, *files.recipe.names, *state_columns])
        opened = {name: source_of(frame, name, asked) for name, frame in frames.items()}
        spec = cls(
            files,
            replace(columns, categorical=columns.categorical + tuple(name for name, _ in levels)),
            levels,
            switch("no_experts", given.get("no_experts")) or (given.get("experts") is not None and not columns.experts),
            None if retained_rows is None else whole_number("retained_rows", retained_rows, 2),
            switch("seen", given.get("seen")),
            switch("again", given.get("again")),
            text("scheduler", given.get("scheduler")),
            opened,
            given.get("every"),
            periods.timezone if given.get("timezone") else None,
            given.get("since"),
        )
        if spec.no_experts and columns.experts:
            raise UsageError("--experts names predictions and --no-experts asks for none. Choose one.")
        if spec.seen and spec.again:
            raise UsageError("--seen says that the rows were fed before and --again that they are new. Choose one.")
        return spec

    @property
    def settings(self) -> dict[str, int]:
        """Keywords for a new state."""
        return {} if self.retained_rows is None else {"retained_rows": self.retained_rows}

    def listed(self) -> Inputs:
        """The files as the folders hold them now."""
        return self.files.for_columns(self.columns).with_folders_listed()

    def sources(self, files: Inputs, *, whole_lines: bool = False) -> dict[str, Source]:
        return {path: self.opened.get(path) or Source(path, whole_lines=whole_lines) for path in files.all_paths}


# Paths and data frames


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _each(value: Any) -> list[Any]:
    if isinstance(value, Iterator) and not is_frame(value):
        if isinstance(value, io.IOBase):
            raise UsageError("An input is a path or a data frame, not an open file. Give its path.")
        value = list(value)
    return list(value) if isinstance(value, list | tuple) and not is_frame(value) else [value]


def _paths(inputs: Any, frames: dict[str, Any]) -> tuple[str, ...]:
    paths = tuple(path for each in _each(inputs) for path in _named(each, frames))
    if not paths:
        raise UsageError("There are no inputs. Give a path or a data frame, or a list of those.")
    return paths


def _joined(join: Any, frames: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The prefix and the path of each."""
    if isinstance(join, list | tuple) and any(map(_is_by_name, join)):
        joins = list(join)
    else:
        joins = [] if join is None else _each(join)
    for each in joins:
        if _is_by_name(each):
            named = [(f"{name}." if name else "", value) for name, own in each.items() for value in _each(own)]
        else:
            named = [split_join(each) if isinstance(each, str) else ("", each)]
        yield from ((prefix, path) for prefix, value in named for path in _named(value, frames))


def _is_by_name(join: Any) -> bool:
    """A name may have several tables. A list of texts is a column, unless the first names a file."""

    def are_tables(value: Any) -> bool:
        if isinstance(value, list | tuple) and not is_frame(value):
            return any(is_frame(each) or (_is_path(each) and os.path.isfile(each)) for each in value[:1])
        return _is_path(value) or is_frame(value)

    return isinstance(join, Mapping) and all(map(are_tables, join.values()))


def _named(value: Any, frames: dict[str, Any]) -> list[str]:
    """The paths that a path or a pattern stands for. A data frame is put among `frames`, and gives its name there."""
    if _is_path(value):
        path = keywords.path("An input", value)
        if os.path.exists(path):
            return [path]
        path = os.path.expanduser(path)
        return sorted(glob.glob(path, recursive=True) if "*" in path else ()) or [path]
    if not is_frame(value):
        way_out = " To add rows to a state, pass it as into=." if hasattr(value, "n_labeled") else ""
        raise UsageError(f"An input is a path or a data frame, not a {type(value).__name__}.{way_out}")
    name = f"<data frame {len(frames) + 1}>"
    frames[name] = value
    return [name]


# Columns


def _columns(given: Mapping[str, Any]) -> Schema:
    named: dict[str, Any] = {
        role.name: (texts if role.many else text)(role.name, given.get(role.name)) for role in ROLES
    }
    return Schema(**named)


def _levels(given: Any) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Where they are typed, a level that holds a comma is quoted, as in a CSV file."""
    if isinstance(given, Mapping):
        for name, levels in given.items():
            if not isinstance(levels, str) and not hasattr(levels, "__iter__"):
                raise malformed("levels", "a list of levels for each column", levels)
            yield from (
                _levels(f"{name}={levels}") if isinstance(levels, str) else [(str(name), tuple(map(str, levels)))]
            )
        return
    for typed in texts("levels", given):
        name, _, levels = (part.strip() for part in typed.partition("="))
        if not (name and levels):
            raise malformed("levels", "a column and its levels, as in system=a,b", typed)
        try:
            yield name, tuple(level.strip() for level in next(csv.reader([levels], skipinitialspace=True)))
        except csv.Error:
            raise UsageError(f"put {levels[:80]!r} on one line, with commas.", "--levels") from None


# How a file is read


def _options(given: Mapping[str, Any]) -> ReadOptions:
    unreadable, duplicates, jobs = (given.get(keyword) for keyword in ("unreadable", "duplicates", "jobs"))
    return ReadOptions(
        _vocabulary(given),
        unreadable is not None and one_of("unreadable", unreadable, ("error", "missing")) == "missing",
        None if duplicates is None else one_of("duplicates", duplicates, get_args(Duplicates)),
        None if jobs is None else whole_number("jobs", jobs, 1),
    )


def _vocabulary(given: Mapping[str, Any]) -> Vocabulary:
    maps: dict[str, list[str]] = {}
    for columns, words in _by_column("map_in", given):
        for column in columns.split(","):
            maps.setdefault(column.strip(), []).extend(_word_pairs("map_in", words))
    with value_of("--map-in"):
        by_column = {column: Vocabulary.from_flags(words) for column, words in maps.items()}
    with value_of("--map"):
        return replace(Vocabulary.from_flags(_word_pairs("map", given.get("map"))), by_column=by_column)


def _word_pairs(keyword: str, words: Any) -> tuple[str, ...]:
    if isinstance(words, Mapping):
        return tuple(f"{word}={'NA' if number is None else number}" for word, number in words.items())
    return texts(keyword, words)


def _by_column(keyword: str, given: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """A flag that takes a column and a value: a dict, a list of pairs, or one pair."""
    if (value := given.get(keyword)) is None:
        return []
    if isinstance(value, Mapping):
        return [(str(column), setting) for column, setting in value.items()]
    pairs = [value] if not isinstance(value, list | tuple) or (value and isinstance(value[0], str)) else value
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise malformed(keyword, "a dict by column", value)
    return [(str(column), setting) for column, setting in pairs]


def _format_options(given: Mapping[str, Any]) -> FormatOptions:
    header = given.get("columns")
    names = tuple(name.strip() for name in (header.split(",") if isinstance(header, str) else texts("columns", header)))
    if not all(names) or len(set(map(fold, names))) < len(names):
        raise UsageError("give each field a name of its own, as in item,judge,score.", "--columns")
    return FormatOptions(text("rows", given.get("rows")), names, text("sheet", given.get("sheet")))


def _recipe(given: Mapping[str, Any]) -> Recipe:
    with value_of("--rename"):
        renames = _pairs("rename", given.get("rename"), "OLD=NEW", Rename)
    with value_of("--extract"):
        extracts = tuple(Extract(column.strip(), _regex(pattern)) for column, pattern in _by_column("extract", given))
    with value_of("--where"):
        conditions = tuple(map(Condition.typed, texts("where", given.get("where"))))
    with value_of("--pivot"):
        pivot = given.get("pivot")
        if isinstance(pivot, list | tuple) and len(pivot) == 2:
            pivot = {text("pivot", pivot[0]) or "": text("pivot", pivot[1]) or ""}
        pivots = _pairs("pivot", pivot, "NAME=VALUE, as in judge=score", Pivot)
        if len(pivots) > 1:
            raise malformed("pivot", "NAME=VALUE, as in judge=score", pivot)
    return Recipe(renames, extracts, conditions, pivots[0] if pivots else None)


def _pairs(keyword: str, given: Any, form: str, make: Callable[[str, str], Any]) -> tuple[Any, ...]:
    """From a dict, or from texts such as "a=b" and "a=b,c=d"."""
    if isinstance(given, Mapping):
        pairs = [(str(left), str(right), f"{left}={right}") for left, right in given.items()]
    else:
        each = (
            pair for typed in texts(keyword, given) for pair in (typed.split(",") if typed.count("=") > 1 else [typed])
        )
        pairs = [(*pair.rpartition("=")[::2], pair) for pair in each]
    for left, right, pair in pairs:
        if not (left.strip() and right.strip()):
            raise InputError(f"expected {form}, but found {pair!r}.")
    return tuple(make(left.strip(), right.strip()) for left, right, _ in pairs)


def _regex(pattern: Any) -> re.Pattern[str]:
    if not isinstance(getattr(pattern, "pattern", pattern), str):
        raise malformed("extract", "a regular expression as text", pattern)
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, RecursionError, TypeError) as error:
        raise InputError(f"{pattern!r} is not a regular expression ({error}). Quote it for the shell.") from None
