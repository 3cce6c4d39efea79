"""Feeding one table to a state that has had others. The ids, or else the ledger, tell which rows are new."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from moe_stream.chunks import repeated_ids
from moe_stream.errors import InputError
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.checksums import Checksums
from moe_stream.feeding.history import IF_ALL_NEW, REBUILD, FileHistory
from moe_stream.feeding.join import Join
from moe_stream.feeding.scan import Relabel, Scan, SectionScan
from moe_stream.feeding.writer import RowWriter
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.columns import locate
from moe_stream.reading.table import Table
from moe_stream.storage.ledger import Entry
from moe_stream.store import Store
from moe_stream.summaries.state import new_stream


@dataclass(frozen=True)
class Attempt:
    """One pass over the table, whose rows are now in the state."""

    scan: Scan
    sums: Checksums
    end: int


@dataclass
class Reconciliation:
    """The table is read on the likeliest guess about its rows. If the rows show that guess to be wrong, the state is
    rewound and the table is read again.
    """

    store: Store
    table: Table
    history: FileHistory
    joins: Sequence[Join]
    options: ReadOptions
    assembler: Callable[[], Assembler]
    seen: bool
    again: bool
    to_save: bool
    sections: Iterable[SectionScan] | None = None

    def __post_init__(self) -> None:
        known = self.store.known
        self._joined = {join.flag: join.digest for join in self.joins}
        self._by_id = known is not None and known.rows.exact and not self.again
        self._before = self.store.checkpoint()
        previous = self.history.previous
        if previous and self._by_id and known and not (known.unnamed or previous.pool or self.seen):
            self.history.forget_bytes()  # Only its labels were taken, so the pool may lack its rows.
        self._relabel = self._labels_to_take(self.history.previous)
        self._is_within = False
        self.notes: list[str] = []
        self.read_whole = False
        """Whether all the rows of the file's earlier version gave their labels again."""

    def has_nothing_new(self) -> bool:
        """Whether the state has had all these bytes, and still has the labels that they give."""
        history = self.history
        return history.previous is not None and history.start == history.size and self._relabel is Relabel.NONE

    def run(self) -> Scan:
        """Add what is new, and enter the table in the ledger."""
        history, name = self.history, self.table.name
        if history.is_shorter and self.joins and not self._by_id:
            raise InputError(f"{name} is an older, shorter copy of a file that was fed. Join to the whole file.")
        attempt = self._read()
        other_rows = self._by_id and not self._ids_are_known(attempt)
        ambiguous = repeated_ids.are_ambiguous(attempt.scan.writer.overlap, repeats=attempt.scan.has_repeats)
        if other_rows or (self._by_id and ambiguous and not self.seen):
            self._by_id = False
            attempt = self._read()
        known = self.store.known
        trusts_ids = self._by_id and known is not None and not known.unnamed
        if not (trusts_ids or other_rows or self.seen or self.again):
            attempt = self._by_checksums(attempt)
        entry = self._entry(attempt)
        if not (trusts_ids or self._is_within):
            self.notes += history.check(entry)
        if history.other_reading and self._by_id:
            self.notes.append(f"{history.other_reading} The rows of both readings count, each once.")
        self._check_ids(attempt.scan)
        self._record(attempt, entry)
        return attempt.scan

    @property
    def _knows_labels(self) -> bool:
        """Whether a label that comes again counts once."""
        return bool(self.store.schema.id) and (self.store.known is not None or self.store.tracks_ids)

    def _labels_to_take(self, previous: Entry | None) -> Relabel:
        """Which labels to take from the rows of an earlier entry."""
        if previous is None:
            return Relabel.NONE
        schema, joined = self.store.schema, self._joined
        if not self._knows_labels:
            other_rule = bool(joined) and self.options.duplicates not in (None, previous.duplicates)
            return Relabel.JOINED if other_rule or not joined.items() <= previous.joined.items() else Relabel.NONE
        if previous.applied == self._applied(previous) and not self.history.is_shorter:
            return Relabel.NONE
        if not joined:
            return Relabel.ALL if locate(self.table, [schema.label or ""]) else Relabel.NONE
        # With one more file of labels, the table's own must not undo what another such file has corrected.
        others = previous.path == self.table.source.path and previous.joined.keys() - joined.keys()
        return Relabel.JOINED if others else Relabel.ALL

    def _applied(self, previous: Entry | None) -> str:
        """A digest of all that decides whether the table's labels are those that the state has."""
        rule = self.options.duplicates or (previous.duplicates if previous else "")
        facts = list(self._joined.items()), rule, self.store.corrections
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    def _read(self, fed: Sequence[int] = ()) -> Attempt:
        """Make one pass. `fed` gives, for each block, the number of its first rows that an earlier entry has."""
        history, previous = self.history, self.history.previous
        self.store.rewind(self._before)
        scan = Scan(
            self.store.schema,
            self.assembler(),
            RowWriter(
                self.store, self.table.name, seen=self.seen, by_id=self._by_id, remember=True, to_save=self.to_save
            ),
            self.options,
            half_line=history.half_line,
            relabel=self._relabel,
            merged_by=previous.duplicates if previous else "",
            labeled_before=self.store.labeled_ids() if self._may_delete_labels() else None,
            sections=self.sections,
        )
        self.sections = None  # They can be taken once.
        sums = self._reread_fed_rows(scan, previous) if previous and history.start else history.checksums()
        end = scan.read(history.start, None, sums, fed=fed) if history.start < history.size else history.start
        scan.finish()
        return Attempt(scan, sums, end if scan.whole_lines else history.size)

    def _reread_fed_rows(self, scan: Scan, previous: Entry) -> Checksums:
        """Rows that were fed may give labels, but must keep their predictions. Returns the checksums to go on with."""
        history = self.history
        if not (self.joins or self.options.duplicates or self._relabel is not Relabel.NONE):
            scan.skip(history.start)
            return history.checksums()
        if self._relabel is Relabel.ALL and (words := previous.words.keys() - self.options.vocabulary.spelled_out):
            raise InputError(f"{self.table.name} was fed before with a --map for {min(words)!r}. Repeat the flag.")
        sums = history.checksums(from_start=True)
        scan.read(0, history.start, sums, fed=True)
        if not history.is_shorter and (sums.rows, sums.unordered) != (previous.rows, previous.unordered):
            raise InputError(
                f"{self.table.name} was fed before, but its rows now have other predictions: a joined file, --map or "
                f"--duplicates has changed. A row cannot be taken back: {REBUILD}. {IF_ALL_NEW}"
            )
        return sums

    def _may_delete_labels(self) -> bool:
        """Whether these are later versions of the files that gave an entry its labels."""
        earlier, history = self.history.predecessor, self.history
        if not earlier or not earlier.labels or self.again or not self.store.schema.id:
            return False
        changed = not history.start or not self._joined.items() <= earlier.joined.items()
        return changed and self._joined.keys() >= earlier.joined.keys()

    def _ids_are_known(self, attempt: Attempt) -> bool:
        revised = self.history.predecessor is not None and not attempt.scan.writer.overlap.unknown
        joined_labels = any(self.store.schema.label in join.numbers for join in self.joins)
        overlap = attempt.scan.writer.overlap
        return self.seen or repeated_ids.are_known(overlap, self.store.schema, revised=revised or joined_labels)

    def _by_checksums(self, attempt: Attempt) -> Attempt:
        """Read the table again if it turns out to begin with all the rows of an earlier entry, or to be the first rows
        of one.
        """
        history, sums = self.history, attempt.sums
        if history.start == history.size:
            return attempt
        if history.is_within_an_entry(sums):
            self._is_within, rows, self._relabel = True, sums.rows, Relabel.NONE
        elif (entry := history.grown_from(sums)) and entry.rows < sums.rows:
            rows, self._relabel = entry.rows, self._labels_of_prefix(entry, sums)
            history.continues(entry)
        else:
            return attempt
        if self._knows_labels:
            self._relabel = Relabel.ALL
        history.start = 0
        # An attempt that began at an offset does not show where the whole table's blocks are cut.
        counts = np.array((attempt if attempt.scan.rows_read == sums.rows else self._read()).scan.block_rows)
        return self._read(np.maximum(rows - (np.cumsum(counts) - counts), 0).tolist())

    def _labels_of_prefix(self, entry: Entry, sums: Checksums) -> Relabel:
        """Without ids, the rows that were fed can give labels only if they gave none before."""
        labeled = sums.prefixes[entry.prefix]
        if not entry.labels or self._knows_labels:
            return Relabel.ALL
        if labeled.startswith(entry.labeled or f"{entry.labels}:"):
            return Relabel.NONE
        raise InputError(
            f"{self.table.name} begins with the rows of {entry.path}, but with other labels, and without ids a label "
            f"cannot be told from one that was fed. Nothing was added: {REBUILD}, with --id."
        )

    def _check_ids(self, scan: Scan) -> None:
        """Refuse what the ids show to be wrong but cannot fix, and note what they leave in doubt."""
        name, overlap, known = self.table.name, scan.writer.overlap, self.store.known
        if known is None or self.again:
            return
        same = self._by_id or self.seen or repeated_ids.are_known(overlap, self.store.schema)
        if self.seen and overlap.shared and overlap.unknown_unlabeled and not known.unnamed:
            raise InputError(
                f"{name} has more rows than when it was fed, and --seen would keep the new ones out of the pool. "
                + ("Leave out --seen." if self._by_id else "Feed the new rows first, in a file of their own.")
            )
        if same and overlap.shared and not self.seen:
            if self._was_sampled:
                raise repeated_ids.past_the_bound(name, overlap, "--seen")
            if not self._by_id:
                raise repeated_ids.ambiguous_ids(name)
            if overlap.blank:
                raise InputError(
                    f"{name} holds rows that were fed before, and {overlap.blank:,} with no id, which may have been "
                    "too. Nothing was added. Leave out the rows that were fed before, or give every row an id."
                )
        scan.notes += repeated_ids.overlap_notes(name, overlap, known=same)

    @property
    def _was_sampled(self) -> bool:
        known = self._before.metadata.known
        return known is not None and not known.rows.exact

    def _entry(self, attempt: Attempt) -> Entry:
        history, counts = self.history, attempt.scan.writer.counts
        previous = history.previous
        labels = previous.labels + counts.labels if previous else attempt.scan.labels_read
        ids = self._knows_labels
        facts = {"labels": labels, "ids": ids, "joined": self._joined, "applied": self._applied(previous) * ids}
        return history.entry(attempt.end, attempt.sums, **facts)

    def _record(self, attempt: Attempt, entry: Entry) -> None:
        """Enter the table in the ledger. A batch is the rows that one file brought. If all the table's old rows are one
        batch, its late labels count for that batch.
        """
        history, scan, earlier = self.history, attempt.scan, self.history.predecessor
        old_rows = scan.writer.counts.old_rows
        its_own = not scan.writer.overlap.shared if history.previous else earlier and old_rows == earlier.rows
        resumed = bool(earlier and earlier.batch and its_own)
        batch = earlier.batch if earlier and resumed else None if old_rows or history.previous else new_stream()
        self.store.count_batch(self._before, batch, resumed=resumed)
        if not self._is_within:
            self.store.ledger = history.recorded(replace(entry, batch=batch or 0))
        self.read_whole = bool(
            earlier and old_rows >= earlier.rows and (self._relabel is Relabel.ALL or not history.previous)
        )
        if scan.deleted:
            self.notes.append(
                f"{self.table.name}: labels that were fed before and are no longer in these files: {scan.deleted:,}. "
                f"They stay in the state. To drop them, {REBUILD}."
            )
        if attempt.end < history.size and not self.table.source.whole_lines:
            self.notes.append(f"{self.table.name}: the last line has no line end yet, so it waits for the next update.")
