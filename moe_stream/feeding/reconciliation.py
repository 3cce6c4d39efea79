"""Feeding one table to a state that has had others: it is read into a draft, and the rule says whether that stands."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from moe_stream.chunks import rule
from moe_stream.chunks.rule import REBUILD, Facts, FileFacts, Reading
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.checksums import Checksums
from moe_stream.feeding.duplicates import RepeatedIds
from moe_stream.feeding.history import FileHistory
from moe_stream.feeding.join import Join
from moe_stream.feeding.scan import Relabel, Scan, SectionScan
from moe_stream.feeding.writer import RowWriter
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.columns import locate
from moe_stream.reading.table import Table
from moe_stream.results.notes import Note
from moe_stream.storage.ledger import Entry
from moe_stream.store import Store
from moe_stream.summaries.batches import UNNAMED
from moe_stream.summaries.id_table import IdTable
from moe_stream.summaries.state import new_stream


@dataclass
class FeedContext:
    """What the tables of one command have in common."""

    store: Store
    options: ReadOptions
    joins: Sequence[Join]
    to_save: bool
    sections: Iterable[SectionScan] | None
    """What other processes have read of an empty state's only table. They can be taken once."""
    corrections: int
    """The store's `corrections`, which would take a walk over its groups."""
    earlier_labels: IdTable
    """The ids that had a label before the command."""
    tables: Sequence[Table] = ()
    moved: set[str] = field(default_factory=set)
    """The digests of the ledger's files that were found under another name."""

    def facts(self, table: Table, reading: Reading | None, **of_the_rows: Any) -> Facts:
        return self.store.facts(
            table.name,
            rule.Kind.TABLE,
            reading,
            duplicates=self.options.duplicates or "",
            pivoted=any(flag.startswith("--pivot") for flag in table.flags),
            joined=bool(self.joins),
            joined_labels=any(join.loaded and self.store.schema.label in join.numbers for join in self.joins),
            **of_the_rows,
        )


@dataclass(frozen=True)
class Attempt:
    """One pass over the table, whose rows are in the `draft`."""

    draft: Store
    scan: Scan
    sums: Checksums
    entry: Entry
    facts: Facts


class Reconciliation:
    def __init__(
        self,
        command: FeedContext,
        table: Table,
        assembler: Callable[[], Assembler],
        repeated: RepeatedIds | None,
        *,
        seen: bool,
        again: bool,
    ) -> None:
        """It refuses a table at once if its bytes show enough."""
        self._command, self._table, self._assembler, self._repeated = command, table, assembler, repeated
        self._store, self._seen, self._again = command.store, seen, again
        ledger, run = (
            self._store.ledger,
            table.log_items.run_id if table.log_items and not self._store.schema.id else "",
        )
        history = FileHistory(ledger, table, command.options, seen=seen, again=again, moved=command.moved, run=run)
        self._history, previous, known = history, history.previous, self._store.known
        self._joined = {join.flag: join.digest for join in command.joins}
        self._knows_labels = bool(self._store.schema.id) and (known is not None or self._store.tracks_ids)
        """Whether a label that comes again counts once."""
        if previous and previous.path != table.source.path:
            command.moved.add(previous.digest)
        if previous and known and known.rows.exact and not (known.unnamed or previous.pool or seen):
            history.forget_bytes()  # Only its labels were taken, so the pool may lack its rows.
        self._relabel = self._labels_to_take(history.previous)
        self._guess = rule.plan_for(self._facts(None, history.before_reading())).reading
        self._last: Attempt | None = None
        self.has_same_bytes = history.previous is not None and history.start == history.size
        self.read_whole = False
        """Whether all the rows of the file's earlier version gave their labels again."""

    def has_nothing_new(self) -> bool:
        """Whether the state has had all these bytes, and still has the labels that they give."""
        return self.has_same_bytes and self._relabel is Relabel.NONE

    def run(self) -> tuple[Attempt, list[str | Note]]:
        """The draft that has what is new, with the table entered in its ledger; and notes."""
        attempt, plan = rule.settle(self._attempt, self._guess)
        history, scan, name, notes = self._history, attempt.scan, self._table.name, list(plan.notes)
        earlier, old_rows = history.predecessor, scan.writer.counts.old_rows
        self.read_whole = bool(
            earlier and old_rows >= earlier.rows and (self._relabel is Relabel.ALL or not history.previous)
        )
        batch = self._batch(scan)
        if not (self._repeated and self._repeated.digest):  # Files that share items have no rate of their own.
            attempt.draft.count_batch(batch)
        if not (plan.reading.first_rows and attempt.facts.file.within):
            # A later version is to be compared with the clusters and weights that the state has.
            contents = "" if attempt.facts.file.redesigned else attempt.entry.contents
            entry = replace(attempt.entry, batch=batch, contents=contents, period=attempt.draft.latest_period)
            attempt.draft.ledger = history.recorded(entry)
        if scan.deleted:
            notes.append(
                f"{name}: labels that were fed before and are no longer in these files: {scan.deleted:,}. "
                f"They stay in the state. To drop them, {REBUILD}."
            )
        if attempt.entry.size < history.size and not self._table.source.whole_lines:
            notes.append(f"{name}: the last line has no line end yet, so it waits for the next update.")
        return attempt, notes

    def _facts(self, reading: Reading | None, file: FileFacts, **of_the_rows: Any) -> Facts:
        return self._command.facts(self._table, reading, seen=self._seen, again=self._again, file=file, **of_the_rows)

    def _attempt(self, reading: Reading) -> tuple[Attempt, Facts]:
        fed: list[int] = []
        if reading.first_rows and (last := self._last):
            if last.facts.reading and not last.facts.reading.first_rows:
                self._take_first_rows_as_fed(last)
            # An attempt that began at an offset does not show where the whole table's blocks are cut.
            whole = last if last.scan.rows_read == last.sums.rows else self._read(reading, [])
            counts = np.array(whole.scan.block_rows)
            fed = np.maximum(reading.first_rows - (np.cumsum(counts) - counts), 0).tolist()
        self._last = self._read(reading, fed)
        return self._last, self._last.facts

    def _take_first_rows_as_fed(self, last: Attempt) -> None:
        """Without ids, the rows that were fed can give labels only if they gave none before."""
        history = self._history
        shorter = None if last.facts.file.within else history.grown_from(last.sums)
        self._relabel = Relabel.ALL if self._knows_labels or (shorter and not shorter.labels) else Relabel.NONE
        if shorter:
            history.continues(shorter)
        history.start = 0

    def _read(self, reading: Reading, fed: Sequence[int]) -> Attempt:
        """Make one pass. `fed` gives, for each block, the number of its first rows that an earlier entry has."""
        command, history, previous, draft = self._command, self._history, self._history.previous, self._store.draft()
        by_id, earlier = reading.by_id, command.earlier_labels
        writer = RowWriter(draft, seen=self._seen, by_id=by_id, remember=True, to_save=command.to_save, earlier=earlier)
        scan = Scan(
            draft.schema,
            self._assembler(),
            writer,
            command.options,
            half_line=history.half_line,
            relabel=self._relabel,
            merged_by=previous.duplicates if previous else "",
            labeled_before=self._store.labeled_ids() if self._may_delete_labels() else None,
            sections=command.sections,
            repeated=self._repeated,
        )
        command.sections = None
        sums = self._reread_fed_rows(scan, previous) if previous and history.start else history.checksums()
        end = scan.read(history.start, None, sums, fed=fed) if history.start < history.size else history.start
        scan.finish()

        labels = scan.writer.label_facts()
        entry = history.entry(
            end if scan.whole_lines else history.size,
            sums,
            labels=previous.labels + scan.writer.counts.labels if previous else scan.labels_read,
            ids=self._knows_labels,
            joined=self._joined,
            applied=self._applied(previous, labels.corrected) * self._knows_labels,
            combined=bool(self._repeated and self._repeated.digest),
        )
        file = history.after_reading(entry, sums)
        if entry.combined and not writer.counts.rows:  # Other tables took its rows, so none can count twice.
            file = replace(file, overlaps="", replaced=False, shares_ids_with="")
        if labels.corrected and entry.duplicates not in ("", "last"):
            file = replace(file, averaged_with=history.absent_labels(command.tables, sums))
        facts = self._facts(
            reading, file, ids=scan.writer.overlap, repeats=scan.has_repeats, combined=scan.has_combined, labels=labels
        )
        return Attempt(draft, scan, sums, entry, facts)

    def _reread_fed_rows(self, scan: Scan, previous: Entry) -> Checksums:
        """Rows that were fed may give labels, but must keep their predictions. Returns the checksums to go on with."""
        history, options = self._history, self._command.options
        if not (self._joined or options.duplicates or self._relabel is not Relabel.NONE):
            scan.skip(history.start)
            return history.checksums()
        if self._relabel is Relabel.ALL and (words := previous.words.keys() - options.vocabulary.spelled_out):
            rule.plan_for(self._facts(None, FileFacts(unmapped=repr(min(words)))))
        sums = history.checksums(from_start=True)
        scan.read(0, history.start, sums, fed=True)
        if not history.is_shorter and (sums.rows, sums.unordered) != (previous.rows, previous.unordered):
            rule.plan_for(self._facts(None, FileFacts(rewritten=True)))
        return sums

    def _labels_to_take(self, previous: Entry | None) -> Relabel:
        """Which labels to take from the rows of an earlier entry."""
        if previous is None:
            return Relabel.NONE
        joined, duplicates = self._joined, self._command.options.duplicates
        if not self._knows_labels:
            other_rule = bool(joined) and duplicates not in (None, previous.duplicates)
            borrows = self._repeated and self._repeated.digest and not previous.combined
            changed = other_rule or borrows or not joined.items() <= previous.joined.items()
            return Relabel.JOINED if changed else Relabel.NONE
        if previous.applied == self._applied(previous) and not self._history.is_shorter:
            return Relabel.NONE
        if not joined:
            has_labels = self._repeated or locate(self._table, [self._store.schema.label or ""])
            return Relabel.ALL if has_labels else Relabel.NONE
        # With one more file of labels, the table's own must not undo what another such file has corrected.
        others = previous.path == self._table.source.path and previous.joined.keys() - joined.keys()
        return Relabel.JOINED if others else Relabel.ALL

    def _applied(self, previous: Entry | None, corrected: int = 0) -> str:
        """A digest of all that decides whether the table's labels are those that the state has."""
        duplicates = self._command.options.duplicates or (previous.duplicates if previous else "")
        facts = list(self._joined.items()), duplicates, self._command.corrections + corrected
        shared = self._repeated.digest if self._repeated else ""
        return hashlib.sha256(f"{facts!r}{shared}".encode()).hexdigest()[:16]

    def _may_delete_labels(self) -> bool:
        """Whether these are later versions of the files that gave an entry its labels."""
        earlier, history = self._history.predecessor, self._history
        if not earlier or not earlier.labels or self._again or not self._store.schema.id:
            return False
        changed = not history.start or not self._joined.items() <= earlier.joined.items()
        return changed and self._joined.keys() >= earlier.joined.keys()

    def _batch(self, scan: Scan) -> int:
        """The name of the batch of the file's rows. If all its old rows are one batch, its late labels count for it."""
        earlier, previous, old_rows = self._history.predecessor, self._history.previous, scan.writer.counts.old_rows
        its_own = not scan.writer.overlap.shared if previous else earlier and old_rows == earlier.rows
        if earlier and earlier.batch and its_own:
            return earlier.batch
        return UNNAMED if old_rows or previous else new_stream()
