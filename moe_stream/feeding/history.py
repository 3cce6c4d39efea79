"""What a state's ledger says about a file, and the file's new entry. The rule decides what follows from that."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from moe_stream.chunks.rule import FEWEST_TO_TELL, FileFacts
from moe_stream.feeding.checksums import Checksums
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.table import NO_PATH, Table, digest_of
from moe_stream.storage.ledger import Entry, Ledger, counts_twice

_MARKS = [4096 << power for power in range(40)]
_MOST_VERSIONS = 1000


class FileHistory:
    """Compares a table with a ledger: by its bytes before it is read, and by its rows' checksums after."""

    def __init__(
        self,
        ledger: Ledger,
        table: Table,
        options: ReadOptions,
        *,
        seen: bool,
        again: bool,
        moved: Collection[str] = (),
        run: str = "",
    ) -> None:
        """`moved` holds the digests of entries whose files were found under another name. `run` is the `Entry.run`."""
        self._run = run
        self._duplicates, self._words = options.duplicates or "", options.vocabulary.spelled_out
        self._ledger, self._table, self._seen, self._again = ledger, table, seen, again
        self._marks = [size for size in _MARKS if size > table.data_start + 1024] if table.can_grow else []
        self._digests = table.digests([*self._marks, *(ledger.sizes if table.can_grow else ())])
        self.size = max(self._digests)
        self._same_path = self._still_at_path(moved)
        matches = [
            (size, number, entry)
            for number, (entry, digest, size) in enumerate(_versions(ledger.sharing(self._digests.values())))
            if self._digests.get(size) == digest and (table.can_grow or size == self.size)
        ]
        self.start = 0
        """The offset at which new rows begin."""
        self.previous: Entry | None = None
        """The entry for the table's first rows, or for a longer version of this file."""
        self.half_line = False
        """Whether the last line is being written: it lacks the line end that it used to have, or it is growing."""
        self._of_bytes = FileFacts(same_bytes=bool(matches), replaced=bool(self._same_path))
        if matches and not again:
            self.start, _, previous = max(matches)
            self.continues(previous, self.start)
            if self.start < self.size:
                self._compare_growth(previous)
        if table.can_grow and self.start < self.size and not self.half_line:
            self.half_line = table.source.is_mid_line()

    @property
    def predecessor(self) -> Entry | None:
        """The entry of which this table seems to be a later version."""
        return self.previous or (self._same_path[-1] if self._same_path else None)

    @property
    def is_shorter(self) -> bool:
        """Whether it is an older copy of the previous entry's file."""
        return self.previous is not None and self.start == self.size < self.previous.size

    def continues(self, entry: Entry, start: int = 0) -> None:
        """Treat the table as a version of that entry's file, whose rows are known up to this offset."""
        self.start, self.previous = start, entry
        changed = ((word, entry.words.get(word, now), now) for word, now in self._words.items())
        remapped = (f"{w!r} mapped to {old}, and --map now makes it {now}" for w, old, now in changed if old != now)
        self._of_bytes = FileFacts(same_bytes=self._of_bytes.same_bytes, remapped=next(remapped, ""))

    def forget_bytes(self) -> None:
        """Have the whole table read as if its bytes were unknown."""
        self.start, self.previous = 0, None

    def checksums(self, *, from_start: bool = False) -> Checksums:
        """Checksums that go on from `start`, or begin at the first row if `from_start`. They also record the table's
        first rows at each length that an entry has.
        """
        return Checksums(self.previous if self.start and not from_start else None, self._ledger.lengths)

    def grown_from(self, sums: Checksums) -> Entry | None:
        """The longest entry whose rows this table begins with and goes beyond, in any format. None if the bytes have
        shown that already.
        """
        least = self.previous.rows if self.previous else 0
        found = [e for e in self._alike(sums.prefixes) if e.pool and e.rows > least and e.prefix in sums.prefixes]
        longest = max(found, key=lambda entry: entry.rows, default=None)
        return longest if longest and longest.rows < sums.rows else None

    # Facts

    def before_reading(self) -> FileFacts:
        other_reading = ""
        if not self.previous and self._same_path and self._same_path[-1].reading != self._table.reading:
            before, now = (flags or "no such flag" for flags in (self._same_path[-1].reading, self._table.reading))
            other_reading = f"{self._table.name} was fed with {before}, and is now read with {now}."
        revised = self.predecessor is not None
        return replace(self._of_bytes, revised=revised, older_copy=self.is_shorter, other_reading=other_reading)

    def after_reading(self, entry: Entry, sums: Checksums) -> FileFacts:
        """`entry` is what the ledger would gain. Its `ids` says whether a label that comes again counts once."""
        facts = replace(self.before_reading(), **self._first_rows(entry, sums), **self._other_design(sums))
        if self.previous is None:
            return replace(facts, **self._shared_rows(entry, facts)) if entry.rows else facts
        for other in self._alike([self.previous.prefix]) if entry.rows > self.previous.rows else ():
            if other.pool and other.rows > self.previous.rows and self.previous.prefix in other.prefixes:
                return replace(facts, forked_from=other.name)
        return facts

    def absent_labels(self, command: Sequence[Table], sums: Checksums) -> str:
        """A file whose labels this table's may have to be combined with, and that is not among the command's."""
        earlier = self.predecessor or self.grown_from(sums)
        if earlier and not earlier.combined:
            return ""
        paths = {table.source.path for table in command} - {NO_PATH}
        labeled = [entry for entry in self._ledger.entries if entry.labels]
        absent = [entry for entry in labeled if entry.path not in paths and (entry.combined or not earlier)]
        digests = set(map(digest_of, command)) if absent else ()
        absent = [entry for entry in absent if entry.digest not in digests]
        if absent and absent[-1].path != NO_PATH:
            return absent[-1].path
        return "an earlier update" if absent or not labeled else ""

    def _alike(self, checksums: Iterable[str]) -> list[Entry]:
        """The entries that have one of these checksums of rows, and may have this table's rows."""
        return [entry for entry in self._ledger.sharing(checksums) if not entry.is_other_run(self._run)]

    def _compare_growth(self, previous: Entry) -> None:
        source = self._table.source
        seam = b"".join(source.pieces(self.start - 1, self.start + 1))
        self.half_line = seam[:1] in b"\r\n" and not source.ends_with_line_end()
        found: dict[str, Any] = {}
        if self.start < previous.size:
            found = {"forked_from": previous.name}
        elif self._seen and previous.pool:
            found = {"has_grown": True}
        elif not self._seen and not any(entry.pool for entry in (previous, *self._same_path)):
            found = {"only_seen": True}
        half_written = not found and b"\n" not in seam and b"\r" not in seam
        self._of_bytes = replace(self._of_bytes, half_written=half_written, **found)
        if found:
            self.forget_bytes()

    def _first_rows(self, entry: Entry, sums: Checksums) -> dict[str, Any]:
        """Whether the table is the first rows of an entry, with the same labels, or begins with all the rows of one."""
        if self.start == self.size:
            return {}
        if any(e.pool and e.prefixes.get(sums.prefix) == sums.labeled for e in self._alike([sums.prefix])):
            return {"known_rows": sums.rows, "within": True}
        if not (shorter := self.grown_from(sums)):
            return {}
        same_labels = sums.prefixes[shorter.prefix].startswith(shorter.labeled or f"{shorter.labels}:")
        relabeled = shorter.labels and not entry.ids and not same_labels
        return {"known_rows": shorter.rows, "relabeled_from": shorter.name if relabeled else ""}

    def _other_design(self, sums: Checksums) -> dict[str, Any]:
        """Whether it begins with an entry's ids and predictions, but not with its groups, clusters or weights.

        Two systems may give the same predictions, so other groups are certain only under the same path.
        """
        found: dict[str, Any] = {}
        for entry in self._ledger.sharing(own for content in sums.contents.values() for own in content.split()):
            if entry.pool and entry.contents and (own := sums.contents.get(entry.rows)):
                same_items, same_groups, same_design = (
                    a == b for a, b in zip(own.split(), entry.contents.split(), strict=False)
                )
                same_file = entry in self._same_path and entry.reading == self._table.reading
                if same_groups:
                    found = {} if same_design else {"redesigned": entry.name}
                elif same_items and entry.rows >= FEWEST_TO_TELL and same_file:
                    found = {"regrouped": True}
                elif same_items and entry.rows >= FEWEST_TO_TELL and not found:
                    found = {"maybe_regrouped": entry.name}
        return found

    def _shared_rows(self, entry: Entry, facts: FileFacts) -> dict[str, Any]:
        """What a table with unknown bytes has in common with the ledger's."""
        near = self._ledger.sharing(entry.index_keys)
        related = [] if self._again else [other for other in near if other in self._same_path or entry.overlaps(other)]
        has_grown = any(other.pool and entry.rows > other.rows and other.prefix in entry.prefixes for other in related)
        twice = next((other for other in related if counts_twice(entry, replace(other, again=False))), None)
        in_pool = any(other.pool for other in self._same_path)
        has_grown |= in_pool and not twice and entry.rows > max(other.rows for other in self._same_path)
        alike = [other.unordered for other in self._same_path if other.rows == entry.rows]
        sharing = (other.name for other in near if other.pool and not entry.lowest.isdisjoint(other.lowest))
        return {
            "has_grown": has_grown or facts.has_grown,
            "overlaps": twice.name if twice else "",
            "more_rows": entry.rows - twice.rows if twice else 0,
            "differs": in_pool and bool(alike) and entry.unordered not in alike,
            "shares_ids_with": next(sharing, ""),
        }

    def _still_at_path(self, moved: Collection[str]) -> list[Entry]:
        """The entries of this path. There are none if its last file has gone on under another name, as a rotated log
        does.
        """
        path = self._table.source.path
        if path == NO_PATH or not (own := self._ledger.sharing([path])):
            return []
        last = own[-1].digest
        gone_on = any(entry.path != path and last in entry.earlier for entry in self._ledger.sharing([last]))
        return [] if gone_on or last in moved else own

    # The new entry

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
            contents=sums.content,
            duplicates=self._duplicates,
            words=self._words,
            reading=self._table.reading,
            run=self._run,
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
            combined=previous.combined or entry.combined,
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


def _versions(entries: Iterable[Entry]) -> Iterator[tuple[Entry, str, int]]:
    for entry in entries:
        yield from ((entry, digest, size) for digest, size in entry.earlier.items())
        yield entry, entry.digest, entry.size
