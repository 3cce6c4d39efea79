"""From a request to the files that it names, and the way in which they are read."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace

import click
from click.core import ParameterSource

from moe_stream.cli.request import Request
from moe_stream.errors import InputError
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.reading.columns import fold
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.opening import Inputs, split_join
from moe_stream.reading.shaping.decided import Decision
from moe_stream.reading.shaping.extracted import Extract
from moe_stream.reading.shaping.filtered import Condition
from moe_stream.reading.shaping.pivoted import Pivot
from moe_stream.reading.shaping.recipe import Recipe
from moe_stream.reading.shaping.renamed import Rename


def inputs_of(request: Request) -> Inputs:
    """The files that a request names, and how they are read. Every command opens its tables through this."""
    options = ReadOptions(_vocabulary(request), request.unreadable == "missing", request.duplicates, request.jobs)
    form = FormatOptions(request.rows, _header(request.header), request.sheet)
    joined = tuple(map(split_join, request.join))
    inputs = Inputs(request.inputs, joined, (), options, form, _recipe(request), optional_flags=_from_config())
    if inputs.all_paths.count("-") > 1:
        raise click.UsageError("Standard input (-) can be read only once.")
    return inputs.for_columns(request.columns).with_folders_listed()


@contextlib.contextmanager
def _value_of(flag: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise click.BadParameter(str(error), param_hint=flag) from None


def _vocabulary(request: Request) -> Vocabulary:
    maps: dict[str, list[str]] = {}
    for columns, words in request.map_in:
        for column in columns.split(","):
            maps.setdefault(column.strip(), []).append(words)
    with _value_of("--map-in"):
        by_column = {column: Vocabulary.from_flags(words) for column, words in maps.items()}
    with _value_of("--map"):
        return replace(Vocabulary.from_flags(request.map), by_column=by_column)


def _header(typed: str | None) -> tuple[str, ...]:
    names = () if typed is None else tuple(name.strip() for name in typed.split(","))
    if not all(names) or len(set(map(fold, names))) < len(names):
        raise click.BadParameter("give each field a name of its own, as in item,judge,score.", param_hint="--columns")
    return names


def _recipe(request: Request) -> Recipe:
    with _value_of("--rename"):
        pairs = (pair for flag in request.rename for pair in (flag.split(",") if flag.count("=") > 1 else [flag]))
        renames = tuple(Rename(*_pair(pair, "OLD=NEW")) for pair in pairs)
    with _value_of("--extract"):
        extracts = tuple(Extract(column.strip(), _regex(pattern)) for column, pattern in request.extract)
    with _value_of("--where"):
        conditions = tuple(map(Condition.typed, request.where))
    with _value_of("--pivot"):
        pivot = None if request.pivot is None else Pivot(*_pair(request.pivot, "NAME=VALUE, as in judge=score"))
    decision = Decision(*request.decision, _vocabulary(request)) if request.decision else None
    return Recipe(renames, extracts, conditions, pivot, decision)


def _pair(typed: str, form: str) -> tuple[str, str]:
    left, _, right = (side.strip() for side in typed.rpartition("="))
    if not (left and right):
        raise InputError(f"expected {form}, but found {typed!r}.")
    return left, right


def _regex(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"{pattern!r} is not a regular expression ({error}). Quote it for the shell.") from None


def _from_config() -> frozenset[str]:
    """The flags that --config set. --where is not among them: without it the answer would be about other rows."""
    if not (ctx := click.get_current_context(silent=True)):
        return frozenset()
    params = (p for p in ctx.command.params if ctx.get_parameter_source(p.name or "") is ParameterSource.DEFAULT_MAP)
    return frozenset(flag for param in params for flag in param.opts) - {"--where"}
