"""What a state's ledger says about a file: how much of it was fed before, and whether it is safe to go on."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from moe_stream.errors import InputError
from moe_stream.feeding.checksums import Checksums
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.table import Table
from moe_stream.storage.ledger import Entry, Ledger, counts_twice

REBUILD = "build the state again from the files as they are now"
IF_ALL_NEW = "If none of its rows was fed before, feed this file alone, with --again."

_MARKS = [4096 << power for power in range(40)]
_MOST_VERSIONS = 1000
_SEEN_OR_AGAIN = (
    "Nothing was added. If all its rows were fed before, feed this file alone, with --seen, to take its labels. "
    + IF_ALL_NEW
)
_CUT_OR_REBUILD = f"Nothing was added. Leave out the rows that were fed before, or {REBUILD}, with --id."


class FileHistory:
    """Compares a table with a ledger: by its bytes before it is read, and by its rows' checksums after.

    `check` refuses whatever could double or lose rows. A state that knows the rows by their ids has no need of it.
    """

    def __init__(
        self,
        ledger: Ledger,
        table: Table,
        options: ReadOptions,
        *,
        seen: bool,
        again: bool,
        moved: Collection[str] = (),
    ) -> None:
        """`moved` holds the digests of entries whose files were found under another name."""
        self._duplicates, self._words = options.duplicates or "", options.vocabulary.spelled_out
        self._ledger, self._table, self._seen, self._again = ledger, table, seen, again
        source = table.source
        self._marks = [size for size in _MARKS if size > table.data_start + 1024] if table.can_grow else []
        self._digests = table.digests([*self._marks, *(ledger.sizes if table.can_grow else ())])
        self.size = max(self._digests)
        self._same_path = self._still_at_path(moved)
        matches = [
            (size, number, entry)
            for number, (entry, digest, size) in enumerate(_versions(ledger.sharing(self._digests.values())))
            if self._digests.get(size) == digest and (table.can_grow or size == self.size)
        ]
        self.repeats_bytes = bool(matches)
        self.start = 0
        """The offset at which new rows begin."""
        self.previous: Entry | None = None
        """The entry for the table's first rows, or for a longer version of this file."""
        self.half_line = False
        """Whether the last line is being written: it lacks the line end that it used to have, or it is growing."""
        self._refusal = ""
        if matches and not again:
            self.start, _, self.previous = max(matches)
            self._check_words(self.previous)
            if self.start < self.size:
                self._check_growth(self.previous)
        elif self._same_path and not (seen or again):
            way_out = f"{self.other_reading} Nothing was added. Repeat the flags. {IF_ALL_NEW}"
            changed = f"{table.name} was fed before, and now has other content. {_SEEN_OR_AGAIN}"
            self._refusal = way_out if self.other_reading else changed
        if table.can_grow and self.start < self.size and not self.half_line:
            self.half_line = source.is_mid_line()

    @property
    def predecessor(self) -> Entry | None:
        """The entry of which this table seems to be a later version."""
        return self.previous or (self._same_path[-1] if self._same_path else None)

    @property
    def other_reading(self) -> str:
        """A sentence for the user, if this path was last fed with other flags to choose and shape its rows."""
        if self.previous or not self._same_path or self._same_path[-1].reading == self._table.reading:
            return ""
        before, now = (flags or "no such flag" for flags in (self._same_path[-1].reading, self._table.reading))
        return f"{self._table.name} was fed with {before}, and is now read with {now}."

    @property
    def is_shorter(self) -> bool:
        """Whether it is an older copy of the previous entry's file."""
        return self.previous is not None and self.start == self.size < self.previous.size

    def forget_bytes(self) -> None:
        """Have the whole table read as if its bytes were unknown."""
        self.start, self.previous = 0, None

    def checksums(self, *, from_start: bool = False) -> Checksums:
        """Checksums that go on from `start`, or begin at the first row if `from_start`. They also record the table's
        first rows at each length that an entry has.
        """
        return Checksums(
            self.previous if self.start and not from_start else None, {entry.rows for entry in self._ledger.entries}
        )

    def grown_from(self, sums: Checksums) -> Entry | None:
        """The longest entry whose rows are the first rows of this table, in any format. None if the bytes have shown
        that already.
        """
        least = self.previous.rows if self.previous else 0
        found = [
            e for e in self._ledger.sharing(sums.prefixes) if e.pool and e.rows > least and e.prefix in sums.prefixes
        ]
        return max(found, key=lambda entry: entry.rows, default=None)

    def continues(self, entry: Entry) -> None:
        """Treat the table as a longer version of that entry's file, and have it read from its start."""
        self._check_words(entry)
        self.start, self.previous, self._refusal = 0, entry, ""

    def is_within_an_entry(self, sums: Checksums) -> bool:
        """Whether the table's rows, with the same labels, are the first rows of an entry."""
        return any(
            entry.pool and entry.prefixes.get(sums.prefix) == sums.labeled
            for entry in self._ledger.sharing([sums.prefix])
        )

    def entry(self, end: int, sums: Checksums, **facts: object) -> Entry:
        """The entry once the rows up to the offset `end` are in. `facts` are further fields."""
        source, previous = self._table.source, self.previous
        if source.is_modified() or end != self.size:
            digests = self._table.digests([end], stop=self.size)
            if digests.get(self.size) != self._digests[self.size]:
                raise source.changed()
            self._digests[end] = digests[end]
        marks = [size for size in self._marks if size <= end and sums.telling and sums.rows >= 8]
        entry = Entry(
            source.path,
            end,
            self._digests[end],
            sums.rows,
            pool=not self._seen,
            again=self._again,
            marks={self._digests[size]: size for size in marks},
            ordered=sums.ordered,
            unordered=sums.unordered,
            telling=sums.telling,
            prefixes=sums.kept_prefixes(previous),
            labeled=sums.labeled,
            lowest_ids=sums.lowest_ids,
            duplicates=self._duplicates,
            words=self._words,
            reading=self._table.reading,
            **facts,  # type: ignore[arg-type]
        )
        if previous is None:
            return entry
        earlier = previous.earlier | ({previous.digest: previous.size} if entry.digest != previous.digest else {})
        grown = entry.rows > previous.rows
        return replace(
            entry,
            pool=previous.pool or (entry.pool and grown),
            again=previous.again,
            earlier=dict(list(earlier.items())[-_MOST_VERSIONS:]) if self.start else {},
            joined=entry.joined if grown else previous.joined | entry.joined,
            duplicates=self._duplicates or previous.duplicates,
            words=previous.words | self._words,
        )

    def recorded(self, entry: Entry) -> Ledger:
        if not entry.rows or self.is_shorter:
            return self._ledger
        same_file = self.previous and self.start and self.previous.path == entry.path
        return self._ledger.with_entry(entry, replacing=self.previous if same_file else None)

    def check(self, entry: Entry) -> list[str]:
        """Refuse a table that could double or lose rows, and return notes on any other."""
        if self._refusal:
            raise InputError(self._refusal)
        if self.previous is None:
            return self._check_new(entry) if entry.rows else []
        for other in self._ledger.sharing([self.previous.prefix]) if entry.rows > self.previous.rows else ():
            if other.pool and other.rows > self.previous.rows and self.previous.prefix in other.prefixes:
                raise InputError(self._forked(other))
        return []

    def _still_at_path(self, moved: Collection[str]) -> list[Entry]:
        """The entries of this path. There are none if its last file has gone on under another name, as a rotated log
        does.
        """
        path = self._table.source.path
        if path == "-" or not (own := self._ledger.sharing([path])):
            return []
        last = own[-1].digest
        gone_on = any(entry.path != path and last in entry.earlier for entry in self._ledger.sharing([last]))
        return [] if gone_on or last in moved else own

    def _check_words(self, previous: Entry) -> None:
        for word, value in self._words.items():
            if (before := previous.words.get(word, value)) != value:
                raise InputError(
                    f"{self._table.name} was fed before with {word!r} mapped to {before}, and --map now makes it "
                    f"{value}. A row cannot be taken back: {REBUILD}."
                )

    def _check_growth(self, previous: Entry) -> None:
        name, source = self._table.name, self._table.source
        seam = b"".join(source.pieces(self.start - 1, self.start + 1))
        if self.start < previous.size:
            self._refusal = self._forked(previous)
        elif self._seen and previous.pool:
            self._refusal = self._more_rows_than_seen()
        elif not self._seen and not any(entry.pool for entry in (previous, *self._same_path)):
            self._refusal = (
                f"{name} was fed with --seen before, and has grown. Pass --seen again to add its labels, if the rows "
                "that it has gained are in the pool too."
            )
        elif b"\n" not in seam and b"\r" not in seam:
            raise InputError(
                f"{name} was fed with its last line half-written: that line has gone on since. "
                f"A row cannot be taken back: {REBUILD}."
            )
        self.half_line = seam[:1] in b"\r\n" and not source.ends_with_line_end()
        if self._refusal:
            self.forget_bytes()

    def _check_new(self, entry: Entry) -> list[str]:
        name, near = self._table.name, self._ledger.sharing(entry.index_keys)
        related = [other for other in near if other in self._same_path or entry.overlaps(other)]
        for other in () if self._again else related:
            if self._seen and other.pool and entry.rows > other.rows and other.prefix in entry.prefixes:
                raise InputError(self._more_rows_than_seen())
            if counts_twice(entry, replace(other, again=False)):
                if not self._seen:
                    way_out = _SEEN_OR_AGAIN if entry.rows == other.rows else _CUT_OR_REBUILD
                    way_out += " An older export can be left out whole." * (entry.rows < other.rows)
                    raise InputError(f"{name} holds rows that were fed before, from {other.path}. {way_out}")
                raise InputError(
                    f"{name}: {other.labels:,} labels of these rows were fed before, and without ids they would count "
                    f"twice. Give a file with only the newly labeled rows, or {REBUILD}, with --id."
                )
        if self._seen and any(other.pool for other in self._same_path):
            if entry.rows > max(other.rows for other in self._same_path):
                raise InputError(self._more_rows_than_seen())
            alike = [other.unordered for other in self._same_path if other.rows == entry.rows]
            if alike and entry.unordered not in alike:
                return [f"{name}: its ids or predictions differ from those fed before. If they changed, {REBUILD}."]
        for other in () if self._seen or self._again else near:
            if other.pool and not entry.lowest.isdisjoint(other.lowest):
                return [
                    f"{name} shares ids with {other.path}, and its rows were counted as new ones. If they are the "
                    "same items, they now count twice: start again, with --join for more columns or --seen for labels."
                ]
        return []

    def _forked(self, other: Entry) -> str:
        return f"{self._table.name} begins with rows fed before from {other.path}, then differs. {_CUT_OR_REBUILD}"

    def _more_rows_than_seen(self) -> str:
        return (
            f"{self._table.name} has more rows than when it was fed, and --seen would keep the new ones out of the "
            f"pool. If rows were only appended, leave out --seen. Otherwise {REBUILD}."
        )


def _versions(entries: Iterable[Entry]) -> Iterator[tuple[Entry, str, int]]:
    for entry in entries:
        yield from ((entry, digest, size) for digest, size in entry.earlier.items())
        yield entry, entry.digest, entry.size
