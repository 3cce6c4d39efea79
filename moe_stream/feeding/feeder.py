"""Adding tables to a state so that each row and each label counts exactly once."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from moe_stream.base import BaseState
from moe_stream.chunks import rule
from moe_stream.errors import InputError, MergeError
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.duplicates import RepeatedIds
from moe_stream.feeding.history import FileHistory
from moe_stream.feeding.join import Join
from moe_stream.feeding.reconciliation import FeedContext, Reconciliation
from moe_stream.feeding.scan import Scan, SectionScan
from moe_stream.feeding.shared_items import SharedItems
from moe_stream.feeding.writer import RowWriter
from moe_stream.reading.arrays import Mask
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.columns import choices, locate
from moe_stream.reading.limits import MIB
from moe_stream.reading.table import NO_PATH, Table, source_name
from moe_stream.results.notes import Note
from moe_stream.saving import check_room
from moe_stream.store import Store, store_of
from moe_stream.summaries.id_table import IdTable

_PATHS_SHOWN = 5


@dataclass(frozen=True)
class Outcome:
    """What one table added."""

    name: str
    rows: int = 0
    labels: int = 0
    replaced: int = 0
    """Labels for ids that had one already: repeats and corrections."""
    fed_before: bool = False
    """Whether the state already had these bytes, and the labels that they give."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Shard:
    """An empty state that a worker has fed one table, with the counts that the notes on the joined files need."""

    state: BaseState
    outcome: Outcome
    rows_read: int
    absent: list[int]
    matched: list[Mask]


class Feeder:
    """Feeds tables to a state, in place, each wholly or not at all."""

    def __init__(
        self,
        state: BaseState,
        options: ReadOptions,
        joins: Sequence[Join] = (),
        *,
        to_save: bool = False,
        sections: Iterable[SectionScan] | None = None,
    ) -> None:
        """A state that is `to_save` is refused as soon as it grows too large for a file. `sections` hold what other
        processes have read of an empty state's only table.
        """
        self._state, self._options, self._joins = state, options, joins
        self._store = store = store_of(state)
        self._schema, labels = store.schema, store.known.labels if store.known else IdTable()
        self._command = FeedContext(store, options, joins, to_save, sections, store.corrections, labels)
        self._repeated: Mapping[Table, RepeatedIds] = {}
        self._rows_read = 0
        self._absent = np.zeros(len(joins), int)
        self._skipped = False
        if not self._schema.id and (joins or options.duplicates):
            raise InputError(
                f"{'--join' if joins else '--duplicates'} needs ids, and the state was made without --id. "
                "Build it again with --id."
            )

    def expect(self, tables: Sequence[Table], *, seen: bool, again: bool) -> list[Table]:
        """Name the command's tables, which --duplicates treats as one. Returns those that can be read alone."""
        self._command.tables, ledger, options = tables, self._store.ledger, self._options

        def whole_lines(table: Table) -> bool:
            if not table.can_grow or table.source.ends_with_line_end():
                return False
            return table.source.whole_lines or FileHistory(ledger, table, options, seen=seen, again=again).half_line

        def was_fed(table: Table) -> bool:
            return bool(ledger.sharing([table.source.path]))

        if options.duplicates and len(tables) > 1:
            assembler = partial(self._assembler, seen=seen)
            self._repeated = SharedItems(tables, self._schema, options, assembler, whole_lines, was_fed).repeated
        return [table for table in tables if table not in self._repeated or not self._repeated[table].digest]

    def feed(self, table: Table, *, seen: bool = False, again: bool = False, remember: bool = True) -> Outcome:
        """Add what is new in a table.

        `remember=False` skips the ledger and the unlabeled rows' ids, for a state that gets one table and is not kept.
        """
        if remember and table.columns:
            return self._feed_by_ledger(table, seen=seen, again=again)
        draft = self._store.draft()
        outcome = self.feed_as_new(draft, table, seen=seen)
        self._store.accept(draft)
        return outcome

    def feed_as_new(self, draft: Store, table: Table, *, seen: bool = False) -> Outcome:
        """Feed a draft of the state a table that shares no row with it."""
        if not table.columns:
            return Outcome(table.name, notes=[f"{table.name} has no rows."])
        command, assembler = self._command, self._assembler(table, seen=seen)
        writer = RowWriter(draft, seen=seen, by_id=False, remember=False, to_save=command.to_save)
        scan = Scan(self._schema, assembler, writer, self._options, sections=command.sections)
        scan.read(0, None, None)
        scan.finish()
        plan = rule.plan_for(command.facts(table, rule.Reading(), seen=seen, again=True, labels=writer.label_facts()))
        return self._outcome(draft, scan, plan.notes, seen=seen)

    def shard(self, table: Table, *, seen: bool, again: bool, remember: bool = True) -> Shard:
        """Feed this feeder's only table, for another feeder to `adopt`."""
        outcome = self.feed(table, seen=seen, again=again, remember=remember)
        matched = [join.matched for join in self._joins if join.loaded]
        return Shard(self._state, outcome, self._rows_read, self._absent.tolist(), matched)

    def adopt(self, table: Table, shard: Shard) -> bool:
        """Merge a shard in. If it has rows or ids that the state has too, change nothing and return False: `feed` knows
        what to do about those.
        """
        theirs, entries = store_of(shard.state), store_of(shard.state).ledger.entries
        if self._store.shares_ids_with(theirs):
            return False
        near = ((new, old) for new in entries for old in self._store.ledger.sharing(new.index_keys))
        if any(new.path == old.path or new.overlaps(old) for new, old in near):
            return False
        # A short file has no marks by which to tell that another begins with it.
        short = {old.digest: old.size for old in self._store.ledger.entries if not old.marks and old.size < MIB}
        if short and short.keys() & set(table.digests(short.values(), stop=MIB).values()):
            return False
        try:
            self._store.merge_in(theirs)
        except MergeError:
            return False
        self._load_joins(table)
        if self._command.to_save:
            check_room(self._store)
        self.count_rows(shard.rows_read, shard.absent)
        for join, matched in zip(self._joins, shard.matched, strict=False):
            join.matched |= matched
        return True

    def count_rows(self, rows: int, absent: Sequence[int]) -> None:
        """Count rows that reached the state in another way, and how many of them each joined file lacks. The notes on
        the joined files need these.
        """
        self._rows_read += rows
        self._absent += np.array(absent, int)

    def finish(self) -> list[str]:
        """Notes on the joined files, once all tables are in."""
        notes = []
        for join, absent in zip(self._joins, self._absent.tolist(), strict=True):
            if join.loaded:
                self._store.add_notes(source_name(join.table), join.notes, replacing=True)
                predicts = any(name in join.numbers or name in join.groups for name in self._schema.experts)
                # Ids of a table that was not read again would all seem unmatched.
                notes += join.report(self._rows_read, absent, predicts=predicts, complete=not self._skipped)
        return notes

    def _feed_by_ledger(self, table: Table, *, seen: bool, again: bool) -> Outcome:
        assembler, repeated = partial(self._assembler, table, seen=seen), self._repeated.get(table)
        work = Reconciliation(self._command, table, assembler, repeated, seen=seen, again=again)
        if work.has_nothing_new():
            self._skipped = True
            return Outcome(table.name, fed_before=True)
        attempt, notes = work.run()
        notes += [] if seen or again else self._unknown_rows(table)
        corrected = attempt.facts.labels.corrected
        if work.has_same_bytes and corrected and not (self._joins or attempt.entry.combined):
            notes.append(f"{table.name} was fed before. Its labels replaced others that came since: {corrected:,}.")
        outcome = self._outcome(attempt.draft, attempt.scan, notes, seen=seen, whole=work.read_whole)
        self._store.accept(attempt.draft)
        self._command.corrections += corrected
        return replace(outcome, fed_before=work.has_same_bytes and not (outcome.rows or outcome.labels or corrected))

    def _outcome(
        self, draft: Store, scan: Scan, notes: Sequence[str | Note], *, seen: bool, whole: bool = False
    ) -> Outcome:
        """Count what the table added. If the file was read `whole`, its notes replace the earlier ones."""
        table, counts = scan.assembler.table, scan.writer.counts
        notes = [*scan.notes, *self._label_notes(scan, seen=seen), *notes]
        if counts.too_old and (periods := self._schema.periods):
            notes.append(f"{table.name}: rows from before {periods.since}, which were passed over: {counts.too_old:,}.")
        if whole or any(isinstance(note, Note) for note in notes):
            draft.add_notes(source_name(table), notes, replacing=whole)
        self._rows_read += scan.rows_read
        self._absent += scan.absent
        texts = [note for note in notes if isinstance(note, str)]
        return Outcome(table.name, counts.rows, counts.labels, counts.repeated + counts.clashing, notes=texts)

    def _unknown_rows(self, table: Table) -> list[str]:
        """A note for a state that was fed from Python, and so has no record by which to recognize its rows."""
        state = self._state
        if self._store.ledger.entries or state.unique_ids or not (rows := state.n_labeled + state.n_unlabeled):
            return []
        return [
            f"The state's {rows:,} rows were not fed from files, so those of {table.name} were counted as new ones. "
            "If they are the same rows, they now count twice: start again, with --seen to add only their labels."
        ]

    def _load_joins(self, main: Table) -> None:
        for join in self._joins:
            if not join.loaded:
                join.load(self._schema, self._options, main)

    def _assembler(self, table: Table, *, seen: bool) -> Assembler:
        self._load_joins(table)
        entries = self._store.ledger.entries
        flags = entries[-1].joined.keys() - {join.flag for join in self._joins} if entries else set()
        flags = {flag for flag in flags if _is_file(flag)}
        hint = f" An earlier update also had {' '.join(f'--join {f}' for f in sorted(flags))}." if flags else ""
        if not locate(table, self._schema.experts) and locate(table, [self._schema.label or ""]):
            hint = self._how_to_join(table) or hint
        return Assembler(table, self._joins, self._schema, self._options, hint, seen=seen)

    def _how_to_join(self, labels: Table) -> str:
        state = self._state
        if not state.n_labeled + state.n_unlabeled:
            return ""
        if not self._schema.id:
            return " Without --id, a label must come with its row's predictions."
        if not (entries := [entry for entry in self._store.ledger.entries if entry.pool]):
            return (
                f" If it holds only labels, join it to the rows: TABLE --join {shlex.quote(labels.name)}"
                + " --seen" * (not state.unique_ids)
            )
        words = list(dict.fromkeys(entry.path for entry in entries))
        words = words if len(words) <= _PATHS_SHOWN else ["TABLE..."]
        words += [word for flag in entries[-1].joined if "=" in flag and _is_file(flag) for word in ("--join", flag)]
        words += ["--duplicates", entries[-1].duplicates] if entries[-1].duplicates else []
        return f" If it holds only labels, join it to the rows: {shlex.join([*words, '--join', labels.name])}"

    def _label_notes(self, scan: Scan, *, seen: bool) -> list[str]:
        table, label, notes = scan.assembler.table, self._schema.label or "", []
        if not scan.assembler.has_label:
            if seen:
                raise InputError(
                    f"--seen adds labels, but {table.name} has no column {label!r}.{choices(label, table.columns)}"
                )
            notes.append(f"{table.name} has no column {label!r}, so all its rows are unlabeled.")
        if scan.overruled:
            notes.append(f"{table.name}: labels that a joined file corrects: {scan.overruled:,}.")
        return notes


def _is_file(join_flag: str) -> bool:
    return not (join_flag.startswith(NO_PATH) or f"={NO_PATH} " in join_flag)
