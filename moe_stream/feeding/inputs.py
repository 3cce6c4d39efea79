"""From an `InputSpec` to one state: the saved states among the inputs are merged, and then the tables are fed."""

import contextlib
import importlib
import itertools
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from moe_stream.errors import InputError, UsageError
from moe_stream.feeding import saved, scheduler
from moe_stream.feeding.columns import check_new_experts, find_products, new_schema, subset_of
from moe_stream.feeding.feeder import Feeder, Outcome
from moe_stream.feeding.join import Join
from moe_stream.feeding.logs import advising_on_tasks, note_logs, refuse_retries
from moe_stream.feeding.skips import note_skipped_rows
from moe_stream.reading.formats.options import Guesses, WrongGuessError
from moe_stream.reading.inputs import OnSource, is_state, open_tables, unwatched
from moe_stream.reading.limits import BLOCK_BYTES, MIB
from moe_stream.reading.long_tables import with_long_tables_together
from moe_stream.reading.opening import Inputs
from moe_stream.reading.source import Source
from moe_stream.reading.spec import InputSpec
from moe_stream.results.notes import READING, Note
from moe_stream.states import EitherState, new_state, state_of
from moe_stream.storage.files import locked
from moe_stream.store import store_of
from moe_stream.summaries import engine
from moe_stream.text import listed

WORTH_COMPILING_BYTES = 256 * MIB
"""On this much input, the compiled loops save about the time that it takes to load them."""

ID_WORK = 5
"""Hashing and matching ids in NumPy loses so many times as much on each byte."""


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What the state is for. By default it answers one question and is dropped."""

    gets_more: bool = False
    """It may get more tables later, so it remembers these."""
    keeps_columns: bool = False
    """It takes the place of the state that it goes on from, so it may not leave out any column."""
    is_saved: bool = False
    label_may_be_absent: bool = False
    quantiles: bool = True
    """Whether a new state keeps the grid for quantiles."""
    needs_covariates: bool = False


ONE_ANSWER = Purpose()
UPDATE = Purpose(gets_more=True, keeps_columns=True, is_saved=True, label_may_be_absent=True)


@dataclass(frozen=True)
class Gathered:
    state: EitherState
    outcomes: list[Outcome] = field(default_factory=list)
    """One for each table."""
    notes: list[str] = field(default_factory=list)
    compiled: bool = False
    """Whether the inputs were worth loading Numba for."""

    @property
    def notes_with_repeats(self) -> list[str]:
        """For a caller that does not list the outcomes."""
        repeated = (outcome.name for outcome in self.outcomes if outcome.fed_before)
        return [f"{name}: these bytes were fed before, so they count once." for name in repeated] + self.notes


def add_reading_notes(state: EitherState, messages: Sequence[str]) -> None:
    store_of(state).add_reading_notes(Note(READING, message) for message in messages)


def gather(
    spec: InputSpec,
    purpose: Purpose = ONE_ANSWER,
    base: EitherState | None = None,
    *,
    on_source: OnSource = unwatched,
    whole_lines: bool = False,
) -> Gathered:
    """`base` is a state to go on from, and is not changed. `whole_lines` leaves out last lines with no line end."""
    files, guesses = spec.listed(), Guesses()
    sources = spec.sources(files, whole_lines=whole_lines)
    size = sum(source.size for source in sources.values() if not is_state(source))
    has_ids = bool(spec.columns.id or (base is not None and store_of(base).schema.id))
    matching_ids = has_ids and (purpose.gets_more or len(sources) > 1)
    compiled = size * (ID_WORK if matching_ids else 1) >= WORTH_COMPILING_BYTES
    _warm_up(compiled=compiled, for_asking=not purpose.is_saved and size > BLOCK_BYTES)
    with _loops(compiled):
        with contextlib.suppress(WrongGuessError):
            guessing = replace(files, format_options=replace(files.format_options, guesses=guesses))
            try:
                gathered = _gathered(spec, guessing, sources, purpose, base, on_source)
            except InputError:
                guesses.confirm()  # The error may come of a column that was not yet met.
                raise
            guesses.confirm()
            return replace(gathered, compiled=compiled)
        return replace(_gathered(spec, files, sources, purpose, base, on_source), compiled=compiled)


def update_file(
    path: str, spec: InputSpec, *, on_source: OnSource = unwatched, on_wait: Callable[[], None]
) -> tuple[Gathered, list[Note]]:
    """Add the inputs to a saved state, or create it. Also returns the notes that the state has gained."""
    saved.check_target(path, "The state comes first: moe-stream update run.moe table.csv")
    files = spec.listed()
    # A slow pipe must not hold the lock. Files are opened under it, so that each update sees no less than the last.
    pipes = {name: Source(name) for name in files.all_paths if not os.path.isfile(name) or name == "-"}
    with locked(path, on_wait=on_wait):
        base = saved.load(Source(path)) if os.path.exists(path) else None
        ledger, notes = (None, []) if base is None else (store_of(base).ledger, store_of(base).notes)
        gathered = gather(replace(spec, opened=pipes), UPDATE, base, on_source=on_source)
        store = store_of(gathered.state)
        if sum(outcome.fed_before for outcome in gathered.outcomes) < len(files.paths) or store.ledger is not ledger:
            with _loops(gathered.compiled):
                gathered.state.save(path)
    return gathered, [note for note in store.notes if note not in notes]


def check_usage(spec: InputSpec, *, has_tables: bool, has_state: bool) -> None:
    options = spec.files.options
    for_tables = {
        "--join": spec.files.joined,
        "--duplicates": options.duplicates,
        "--map": options.vocabulary.exact or options.vocabulary.patterns,
        "--seen": spec.seen,
        "--again": spec.again,
        "--scheduler": spec.scheduler,
    }
    flag = next((flag for flag, value in for_tables.items() if value), None)
    if flag and not has_tables:
        raise UsageError(
            f"{flag} applies to tables, and every INPUT is a saved state. Name the table too: a state does not keep "
            "its unlabeled rows."
        )
    if flag in ("--join", "--duplicates") and not (spec.columns.id or has_state):
        raise UsageError(f"{flag} needs --id, to say which column identifies a row.")


def _gathered(
    spec: InputSpec,
    files: Inputs,
    sources: Mapping[str, Source],
    purpose: Purpose,
    base: EitherState | None,
    on_source: OnSource,
) -> Gathered:
    state_files = [sources[path] for path in files.paths if is_state(sources[path])]
    loaded = ((source.name, saved.load(source)) for source in state_files)
    state = saved.merged(itertools.chain([] if base is None else [("the state", base.copy())], loaded))
    if state is None and not files.paths:
        raise UsageError("There are no inputs. Give a path or a data frame, or a list of those.")
    check_usage(spec, has_tables=len(state_files) < len(files.paths), has_state=state is not None)

    opened = open_tables(files if state is None else files.for_columns(store_of(state).schema), sources, on_source)
    opened = with_long_tables_together(opened)
    tables, joins, notes = opened.tables, [Join(table) for table in opened.joined], opened.check()
    remember = purpose.gets_more or state is not None or len(tables) > 1
    if state is None:
        schema = new_schema(
            spec,
            tables,
            joins,
            label_may_be_absent=purpose.label_may_be_absent,
            needs_covariates=purpose.needs_covariates,
        )
        state = new_state(schema, quantiles=purpose.quantiles, **spec.settings)
        experts, covariates = state.experts, state.covariates
    else:
        refuse_retries(state, () if spec.seen or spec.again else tables)
        find_products(state, tables, joins)
        notes += check_new_experts(state, spec, tables, joins) if purpose.keeps_columns else []
        experts, covariates = subset_of(state, spec)

    if spec.since is not None:
        store_of(state).drop_periods_before(spec.since)

    feeder, outcomes = Feeder(state, files.options, joins, to_save=purpose.is_saved), []
    alone = feeder.expect(tables, seen=spec.seen, again=spec.again)
    with (
        advising_on_tasks(state, tables),
        scheduler.shards(spec, opened.files, state, alone, joins, remember=remember) as shard_of,
    ):
        for table in tables:
            on_source(table.source)
            if (shard := shard_of(table)) and feeder.adopt(table, shard):
                outcome = replace(shard.outcome, name=table.name)
            else:
                outcome = feeder.feed(table, seen=spec.seen, again=spec.again, remember=remember)
            outcomes.append(outcome)
            notes += outcome.notes
    notes += feeder.finish()
    note_skipped_rows(state, joins, files.options)
    note_logs(state, tables, opened.joined, files.options)
    store_of(state).states()  # Were small files' rows left in buffers, the first answer would load Numba for them.
    return Gathered(_narrowed(state, experts, covariates, purpose), outcomes, notes)


def _narrowed(state: EitherState, experts: list[str], covariates: list[str], purpose: Purpose) -> EitherState:
    left_out = [name for name in (*state.experts, *state.covariates) if name not in (*experts, *covariates)]
    if purpose.keeps_columns and left_out:
        raise InputError(
            f"The state also has the columns {listed(left_out)}, and every update must give them all. "
            "Leave out --experts, --no-experts and --covariates."
        )
    if purpose.keeps_columns or (experts, covariates) == (state.experts, state.covariates):
        return state
    return state_of(store_of(state).narrowed(experts, covariates))


def _loops(compiled: bool) -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext() if compiled else engine.without_numba()


def _warm_up(*, compiled: bool, for_asking: bool) -> None:
    """Numba, if it will pay, and SciPy load while the first blocks are parsed."""
    loaders: list[Callable[[], object]] = [engine.load_compiled] if compiled else []
    if for_asking:
        loaders.append(partial(importlib.import_module, "scipy.special"))

    def load() -> None:
        with contextlib.suppress(Exception):  # A failure comes again, and is reported, where the work is done.
            for loader in loaders:
                loader()

    if loaders:
        threading.Thread(target=load).start()
