"""Adding tables to a state so that each row and each label counts exactly once."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from moe_stream.base import BaseState
from moe_stream.errors import InputError, MergeError
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.history import REBUILD, FileHistory
from moe_stream.feeding.join import Join
from moe_stream.feeding.reconciliation import Reconciliation
from moe_stream.feeding.scan import Scan, SectionScan
from moe_stream.feeding.writer import RowWriter
from moe_stream.reading.arrays import Mask
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.columns import choices, locate
from moe_stream.reading.limits import MIB
from moe_stream.reading.table import Table
from moe_stream.store import store_of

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
    """Feeds tables to a state, in place. After an error the state may hold part of a table: discard it."""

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
        self._state, self._options, self._joins, self._sections = state, options, joins, sections
        self._store, self._to_save = store_of(state), to_save
        self._schema = self._store.schema
        self._rows_read = 0
        self._absent = np.zeros(len(joins), int)
        self._skipped = False
        self._moved: set[str] = set()
        if not self._schema.id and (joins or options.duplicates):
            raise InputError(
                f"{'--join' if joins else '--duplicates'} needs ids, and the state was made without --id. "
                "Build it again with --id."
            )

    def feed(self, table: Table, *, seen: bool = False, again: bool = False, remember: bool = True) -> Outcome:
        """Add what is new in a table.

        `remember=False` skips the ledger and the unlabeled rows' ids, for a state that gets one table and is not kept.
        """
        if not table.columns:
            return Outcome(table.name, notes=[f"{table.name} has no rows."])
        if remember:
            return self._feed_by_ledger(table, seen=seen, again=again)
        writer = RowWriter(self._store, table.name, seen=seen, by_id=False, remember=False, to_save=self._to_save)
        assembler = self._assembler(table, seen=seen)
        scan = Scan(self._schema, assembler, writer, self._options, sections=self._sections)
        scan.read(0, None, None)
        scan.finish()
        return self._outcome(scan, seen=seen, may_replace=seen)

    def shard(self, table: Table, *, seen: bool, again: bool, remember: bool = True) -> Shard:
        """Feed this feeder's only table, for another feeder to `adopt`."""
        outcome = self.feed(table, seen=seen, again=again, remember=remember)
        matched = [join.matched for join in self._joins if join.loaded]
        return Shard(self._state, outcome, self._rows_read, self._absent.tolist(), matched)

    def adopt(self, table: Table, shard: Shard) -> bool:
        """Merge a shard in. If it has rows or ids that the state has too, change nothing and return False: `feed` knows
        what to do about those.
        """
        state, entries = self._state, store_of(shard.state).ledger.entries
        near = ((new, old) for new in entries for old in self._store.ledger.sharing(new.index_keys))
        if any(new.path == old.path or new.overlaps(old) for new, old in near):
            return False
        # A short file has no marks by which to tell that another begins with it.
        short = {old.digest: old.size for old in self._store.ledger.entries if not old.marks and old.size < MIB}
        if short and short.keys() & set(table.digests(short.values(), stop=MIB).values()):
            return False
        try:
            if (state + shard.state).n_labeled < state.n_labeled + shard.state.n_labeled:
                return False
        except MergeError:
            return False
        self._load_joins(table)
        self._store.merge_in(store_of(shard.state))
        if self._to_save:
            self._store.check_room()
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
                self._store.add_notes(join.table.source.path, join.notes, replacing=True)
                predicts = any(name in join.numbers or name in join.groups for name in self._schema.experts)
                # Ids of a table that was not read again would all seem unmatched.
                notes += join.report(self._rows_read, absent, predicts=predicts, complete=not self._skipped)
        return notes

    def _feed_by_ledger(self, table: Table, *, seen: bool, again: bool) -> Outcome:
        history = FileHistory(self._store.ledger, table, self._options, seen=seen, again=again, moved=self._moved)
        if history.previous and history.previous.path != table.source.path:
            self._moved.add(history.previous.digest)
        assembler = partial(self._assembler, table, seen=seen)
        work = Reconciliation(
            self._store,
            table,
            history,
            self._joins,
            self._options,
            assembler,
            seen,
            again,
            self._to_save,
            self._sections,
        )
        if work.has_nothing_new():
            self._skipped = True
            return Outcome(table.name, fed_before=True)
        notes = [] if seen or again else self._unknown_rows(table)
        same_bytes, corrections = history.start == history.size, self._store.corrections
        scan = work.run()
        outcome = self._outcome(
            scan, seen=seen, may_replace=seen or (again and history.repeats_bytes), whole=work.read_whole
        )
        corrected = self._store.corrections - corrections
        if same_bytes and corrected and not self._joins:
            notes.append(f"{table.name} was fed before. Its labels replaced others that came since: {corrected:,}.")
        unchanged = same_bytes and not (outcome.rows or outcome.labels or corrected)
        return replace(outcome, fed_before=unchanged, notes=[*notes, *outcome.notes, *work.notes])

    def _outcome(self, scan: Scan, *, seen: bool, may_replace: bool, whole: bool = False) -> Outcome:
        """Make the last checks, and count what the table added. If the file was read `whole`, its notes replace the
        earlier ones.
        """
        table, counts = scan.assembler.table, scan.writer.counts
        self._store.add_notes(table.source.path, scan.notes, replacing=whole)
        notes = [note for note in scan.notes if isinstance(note, str)] + self._label_notes(scan, seen=seen)
        self._check_labels(scan, may_replace=may_replace)
        self._rows_read += scan.rows_read
        self._absent += scan.absent
        return Outcome(table.name, counts.rows, counts.labels, counts.repeated + counts.clashing, notes=notes)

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
        flags = entries[-1].joined.keys() - {join.flag for join in self._joins} if entries else ()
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
        words += [word for flag in entries[-1].joined if "=" in flag for word in ("--join", flag)]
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

    def _check_labels(self, scan: Scan, *, may_replace: bool) -> None:
        name, counts = scan.assembler.table.name, scan.writer.counts
        if counts.unmatched and self._schema.id:
            raise InputError(
                f"{name}: past {self._state.retained_rows:,} labels this state no longer knows which ids have one, so "
                f"these could count twice. Feed only the newly labeled rows with --seen, or {REBUILD}."
            )
        if counts.clashing and not may_replace and self._options.duplicates != "last":
            retries = " If they are retries, pass --duplicates last." * (scan.labels_read == scan.rows_read)
            raise InputError(
                f"{name}: labeled ids that already had a label from earlier rows: {counts.clashing:,}. If they are "
                "different items, give them different ids. If all this file's rows were fed before, feed it alone, "
                f"with --seen; if only some were, leave those out.{retries}"
            )
