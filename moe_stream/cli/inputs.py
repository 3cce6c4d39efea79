"""From INPUT... and flags to one state."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import click

from moe_stream.cli import scheduler, states
from moe_stream.cli.columns import find_products, new_schema, subset_of
from moe_stream.cli.new_experts import check_experts
from moe_stream.cli.opener import inputs_of
from moe_stream.cli.request import Request
from moe_stream.cli.sheet_remarks import remark_on_sheets
from moe_stream.cli.states import EitherState
from moe_stream.cli.terminal import Progress
from moe_stream.cli.warming import warmed_up
from moe_stream.errors import InputError
from moe_stream.feeding.feeder import Feeder, Outcome
from moe_stream.feeding.join import Join
from moe_stream.reading.formats.options import Guesses, WrongGuessError
from moe_stream.reading.opening import Inputs
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table
from moe_stream.states import new_state, state_of
from moe_stream.store import store_of
from moe_stream.text import listed


@dataclass(frozen=True)
class Gathered:
    state: EitherState
    outcomes: list[Outcome] = field(default_factory=list)
    """One for each table."""
    notes: list[str] = field(default_factory=list)

    @property
    def notes_with_repeats(self) -> list[str]:
        """For a command that does not list the outcomes."""
        repeated = (outcome.name for outcome in self.outcomes if outcome.fed_before)
        return [f"{name}: these bytes were fed before, so they count once." for name in repeated] + self.notes


class Purpose(NamedTuple):
    """The arguments of `gather` that say what the state is for."""

    to_keep: bool
    quantiles: bool
    needs_covariates: bool


def gather(
    request: Request,
    *,
    base: EitherState | None = None,
    to_keep: bool = False,
    quantiles: bool = True,
    needs_covariates: bool = False,
    whole_lines: bool = False,
    opened: Mapping[str, Source] | None = None,
) -> Gathered:
    """Merge the saved states among the inputs, then feed the tables.

    `base` is a state to go on from; it may be changed in place, so go on with the result. A state `to_keep`
    remembers its files, keeps all its columns and may have no label yet. `quantiles` applies to a new state.
    `whole_lines` silently leaves out last lines that have no line end. `opened` holds inputs that are open already.
    """
    inputs, guesses = inputs_of(request), Guesses()
    sources = {path: (opened or {}).get(path) or Source(path, whole_lines=whole_lines) for path in inputs.all_paths}
    aim = Purpose(to_keep, quantiles, needs_covariates)
    size = sum(source.size for source in sources.values() if not states.is_state(source))
    has_ids = bool(request.columns.id or (base is not None and store_of(base).schema.id))
    with warmed_up(size, for_asking=not to_keep, matching_ids=has_ids and (to_keep or len(sources) > 1)):
        with contextlib.suppress(WrongGuessError):
            guessing = replace(inputs, format_options=replace(inputs.format_options, guesses=guesses))
            try:
                gathered = _gathered(request, guessing, sources, base and base.copy(), aim)
            except (InputError, click.UsageError):
                guesses.confirm()  # The error may come of a column that was not yet met.
                raise
            guesses.confirm()
            return gathered
        return _gathered(request, inputs, sources, base, aim)


def _gathered(
    request: Request, inputs: Inputs, sources: Mapping[str, Source], base: EitherState | None, aim: Purpose
) -> Gathered:
    to_keep = aim.to_keep
    saved = {path for path in inputs.paths if states.is_state(sources[path])}
    table_sources = [sources[path] for path in inputs.paths if path not in saved]
    loaded = ((sources[path].name, states.load(sources[path])) for path in inputs.paths if path in saved)
    state = states.merged(itertools.chain([] if base is None else [("the state", base)], loaded))
    check_usage(request, has_tables=bool(table_sources), has_state=state is not None)
    if state is not None:
        inputs = inputs.for_columns(store_of(state).schema)
    outcomes, notes = [], []
    with Progress().shown() as progress:

        def opened_table(source: Source, prefix: str = "") -> Table:
            progress.current = source
            return inputs.open(source, prefix)

        joins = [Join(opened_table(sources[path], prefix), prefix) for prefix, path in inputs.joined]
        inputs = inputs.with_joined_columns([join.table for join in joins])
        tables = [opened_table(source) for source in table_sources]
        notes += inputs.check(tables, [join.table for join in joins])
        if state is not None:
            find_products(state, tables, joins)
        if state is not None and to_keep:
            notes += check_experts(state, request, tables, joins)
        chosen = None if state is None else subset_of(state, request)
        remember = to_keep or state is not None or len(tables) > 1
        if state is None:
            schema = new_schema(
                request, tables, joins, inputs.options, to_keep=to_keep, needs_covariates=aim.needs_covariates
            )
            state = new_state(schema, quantiles=aim.quantiles, **request.settings)
        feeder = Feeder(state, inputs.options, joins, to_save=to_keep)
        with scheduler.shards(request, inputs, state, tables, joins, remember=remember) as shard_of:
            for table in tables:
                progress.current = table.source
                if (shard := shard_of(table)) and feeder.adopt(table, shard):
                    outcome = replace(shard.outcome, name=table.name)
                else:
                    outcome = feeder.feed(table, seen=request.seen, again=request.again, remember=remember)
                outcomes.append(outcome)
                notes += outcome.notes
        notes += feeder.finish()
        remark_on_sheets(state, joins, inputs.options)
    return Gathered(state if chosen is None else _narrowed(state, *chosen, to_keep=to_keep), outcomes, notes)


def check_usage(request: Request, *, has_tables: bool, has_state: bool) -> None:
    for_tables = [
        name for name in ("join", "duplicates", "map", "seen", "again", "scheduler") if getattr(request, name)
    ]
    if for_tables and not has_tables:
        raise click.UsageError(
            f"--{for_tables[0]} applies to tables, and every INPUT is a saved state. Name the table too: a state does "
            "not keep its unlabeled rows."
        )
    if request.no_experts and request.columns.experts:
        raise click.UsageError("--experts names predictions and --no-experts asks for none. Choose one.")
    if request.seen and request.again:
        raise click.UsageError("--seen says that the rows were fed before and --again that they are new. Choose one.")
    if (request.join or request.duplicates) and not (request.columns.id or has_state):
        raise click.UsageError(f"--{for_tables[0]} needs --id, to say which column identifies a row.")


def _narrowed(state: EitherState, experts: Sequence[str], covariates: Sequence[str], *, to_keep: bool) -> EitherState:
    if to_keep and (left_out := [n for n in (*state.experts, *state.covariates) if n not in (*experts, *covariates)]):
        raise InputError(
            f"The state also has the columns {listed(left_out)}, and every update must give them all. "
            "Leave out --experts, --no-experts and --covariates."
        )
    if to_keep or (tuple(experts), tuple(covariates)) == (tuple(state.experts), tuple(state.covariates)):
        return state
    return state_of(store_of(state).narrowed(experts, covariates))
