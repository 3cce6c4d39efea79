"""The record of the files that a state was fed, by which no file is counted twice.

In a state file the ledger is a JSON list with one object for each `Entry`, under the same field names. A reader
ignores keys that it does not know, and gives absent ones their defaults.
"""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from moe_stream.errors import MergeError, StateError

VARIED = 20
"""With fewer distinct rows than this, as from a few yes/no judges, two files could agree by chance."""


def prefix_of(rows: int, ordered: str, labeled: str, *, are_telling: bool) -> str:
    """The checksum of some first rows. Where many rows are all alike, as with no experts, it takes in their labels."""
    if are_telling or rows <= VARIED or not (labels := labeled.partition(":")[2]):
        return f"{rows}:{ordered}"
    return f"{rows}:{(int(ordered or '0', 16) + int(labels, 16)) % 2**64:016x}"


@dataclass(frozen=True)
class Entry:
    """One file, as far as it was read. When the file grows, a new entry takes this one's place.

    Sizes count the bytes of the content: a text file's after unpacking, and after recoding from UTF-16 or UTF-32.
    A digest is the first 32 hexadecimal digits of the SHA-256 of the content's first so many bytes.
    """

    path: str
    """Absolute, or "-" for a pipe, a data frame, or several files that were pivoted as one."""
    size: int
    digest: str
    rows: int
    labels: int = 0
    pool: bool = True
    """Whether the rows entered the pool. Otherwise only their labels were taken."""
    again: bool = False
    """Whether the user said that these are new rows, whatever they look like."""
    ids: bool = False
    """Whether the labels came with ids, so that a repeat of one counts once."""
    earlier: dict[str, int] = field(default_factory=dict)
    """Digest and size of each shorter version that was fed."""
    marks: dict[str, int] = field(default_factory=dict)
    """Digest and size at powers of two, which show that two files begin alike when neither is at hand."""
    ordered: str = ""
    """A checksum of the rows' ids, predictions and covariates. It survives saving the file in another form."""
    unordered: str = ""
    """The same, whatever the rows' order."""
    telling: int = 0
    """How many of those two checksums, in that order, rest on rows too varied to agree by chance."""
    labeled: str = ""
    """The number of the rows' labels, and a checksum of them."""
    prefixes: dict[str, str] = field(default_factory=dict)
    """`prefix` and `labeled` of the first rows, at powers of two and at each length that was fed. By these a table is
    known to have grown, in any format."""
    lowest_ids: str = ""
    """The lowest few hashes of the rows' ids, 16 hexadecimal digits each. Files that share one share an id."""
    contents: str = ""
    """Checksums of the ids and predictions; with the groups; and with the clusters and weights too."""
    joined: dict[str, str] = field(default_factory=dict)
    """The digest of each file last joined to this one, by its NAME=PATH or PATH. A pipe has "- DIGEST" as its PATH."""
    duplicates: str = ""
    """The --duplicates last given with this file."""
    combined: bool = False
    """Whether --duplicates made one of its rows and another file's."""
    words: dict[str, str] = field(default_factory=dict)
    """Each word of a --map given with this file, and its number as text."""
    reading: str = ""
    """The flags that chose and shaped the rows, such as --where. The digests depend on them."""
    applied: str = ""
    """A digest of the joined files and of the state's corrections so far. While it holds, the labels are still in."""
    batch: int = 0
    """The number under which the state counts this file's rows and labels; 0 if it shares rows with another."""
    period: str = ""
    """The state's latest period once this file was fed. When that period is dropped, so is this entry."""
    run: str = ""
    """Which run of an evaluation tool wrote the file, if it is a log and the state has no ids."""

    @property
    def name(self) -> str:
        """For a message."""
        return "an earlier input" if self.path == "-" else self.path

    def is_other_run(self, run: str) -> bool:
        """The rows of two runs may show no more than the same numbers of their items, and are other rows even so."""
        return bool(run and self.run) and run != self.run

    @property
    def prefix(self) -> str:
        """What stands for these rows at the start of a longer table."""
        return prefix_of(self.rows, self.ordered, self.labeled, are_telling=self.telling > 0)

    @cached_property
    def checksums(self) -> frozenset[str]:
        """The checksums that identify these rows."""
        return frozenset(f"{self.rows}:{checksum}" for checksum in (self.ordered, self.unordered)[: self.telling])

    @cached_property
    def _whole(self) -> frozenset[str]:
        """The keys that stand for all of this file, or for at least half of it."""
        longest_mark = sorted(self.marks, key=self.marks.__getitem__)[-1:]
        halves = [prefix for prefix in self.prefixes if 2 * int(prefix.partition(":")[0]) >= self.rows]
        return self.checksums | {self.digest, *longest_mark, *halves}

    @cached_property
    def _parts(self) -> frozenset[str]:
        return self.checksums | {self.digest, *self.earlier, *self.marks, *self.prefixes}

    @cached_property
    def lowest(self) -> frozenset[int]:
        return frozenset(int(self.lowest_ids[i : i + 16], 16) for i in range(0, len(self.lowest_ids), 16))

    @property
    def index_keys(self) -> frozenset[Hashable]:
        """Two entries have nothing to do with each other unless they share one of these."""
        return self._parts | self.lowest | {self.path, self.prefix, *self.contents.split()}

    def overlaps(self, other: "Entry") -> bool:
        """Whether one of the two files holds the rows of the other."""
        if self.is_other_run(other.run):
            return self.digest == other.digest
        return not (self._whole.isdisjoint(other._parts) and other._whole.isdisjoint(self._parts))


@dataclass(frozen=True)
class Ledger:
    """The entries of a state, oldest first."""

    entries: tuple[Entry, ...] = ()

    def with_entry(self, entry: Entry, *, replacing: Entry | None = None) -> "Ledger":
        kept = tuple(each for each in self.entries if each is not replacing) if replacing else self.entries
        return self._followed_by(kept, (entry,))

    @cached_property
    def sizes(self) -> frozenset[int]:
        """Those of each version of each file."""
        return frozenset(size for entry in self.entries for size in (entry.size, *entry.earlier.values()))

    @cached_property
    def lengths(self) -> frozenset[int]:
        """Each file's number of rows."""
        return frozenset(entry.rows for entry in self.entries)

    def sharing(self, keys: Iterable[Hashable]) -> list[Entry]:
        """The entries that have one of these `index_keys`, oldest first."""
        found = {id(entry) for key in keys for entry in self._index.get(key, ())}
        return [entry for entry in self.entries if id(entry) in found] if found else []

    @cached_property
    def _index(self) -> dict[Hashable, list[Entry]]:
        """Later ledgers take it over and add to it, so it may list entries that this one lacks."""
        return _indexed({}, self.entries)

    def _followed_by(self, kept: tuple[Entry, ...], added: tuple[Entry, ...]) -> "Ledger":
        ledger = Ledger(kept + added)
        ledger.__dict__["_index"] = _indexed(self._index, added)
        if kept is self.entries:  # so that each of thousands of files does not walk over all the others
            new = Ledger(added)
            ledger.__dict__.update(sizes=self.sizes | new.sizes, lengths=self.lengths | new.lengths)
        return ledger

    def merged(self, other: "Ledger") -> "Ledger":
        """The ledger of two states' sum. Refuses states that would count a file's rows or labels twice."""
        for theirs in other.entries:
            for ours in self.sharing(theirs.index_keys):
                if ours.overlaps(theirs) and counts_twice(ours, theirs):
                    files = " and ".join(
                        dict.fromkeys(e.name if e.path == "-" else repr(e.path) for e in (ours, theirs))
                    )
                    raise MergeError(
                        f"Two of the states were fed the same rows, from {files}, so merging would count them twice. "
                        "Feed one state's tables to the other instead. If the rows only look alike, feed that file "
                        "alone, with --again."
                    )
        return self._followed_by(self.entries, other.entries)

    def allows_repeats_of(self, other: "Ledger") -> bool:
        """Whether the user said of a file that both have had that its rows only look alike."""
        return any((a.again or b.again) and a.overlaps(b) for b in other.entries for a in self.sharing(b.index_keys))

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {name: value for name in _FIELDS if (value := getattr(entry, name)) or name not in ("period", "run")}
            for entry in self.entries
        ]

    @classmethod
    def from_json(cls, obj: object) -> "Ledger":
        if not isinstance(obj, list):
            raise _damaged("it is not a list")
        return cls(tuple(map(_entry, obj)))


_FIELDS = {spec.name: spec.type for spec in fields(Entry)}


def _indexed(index: dict[Hashable, list[Entry]], entries: Iterable[Entry]) -> dict[Hashable, list[Entry]]:
    for entry in entries:
        for key in entry.index_keys:
            index.setdefault(key, []).append(entry)
    return index


def counts_twice(a: Entry, b: Entry) -> bool:
    """Whether two entries that overlap would double rows or labels."""
    if a.again or b.again:
        return False
    return (a.pool and b.pool) or (a.labels > 0 and b.labels > 0 and not (a.ids and b.ids))


def _entry(obj: object) -> Entry:
    if not isinstance(obj, dict) or not obj.keys() >= {"path", "size", "digest", "rows"}:
        raise _damaged("an entry is incomplete")
    known = {name: obj[name] for name in _FIELDS if name in obj}
    for name, value in known.items():
        if not _is_a(value, _FIELDS[name]):
            raise _damaged(f"an entry's {name!r} is not valid")
    entry = Entry(**known)
    if not re.fullmatch(r"([0-9a-f]{16}( [0-9a-f]{16}){2})?", entry.contents):
        raise _damaged("an entry's checksum is not valid")
    for text, most in (entry.ordered, 16), (entry.unordered, 16), (entry.lowest_ids, 4096):
        if len(text) > most or text.strip("0123456789abcdef"):
            raise _damaged("an entry's checksum is not valid")
    if not all(re.fullmatch(r"[0-9]{1,19}:([0-9a-f]{16})?", sums) for sums in (*entry.prefixes, entry.labeled or "0:")):
        raise _damaged("an entry's checksum is not valid")
    return entry


def _is_a(value: object, kind: Any) -> bool:
    if kind is int:
        return type(value) is int and 0 <= value < 2**63
    if kind in (str, bool):
        return type(value) is kind
    _, values = kind.__args__
    return isinstance(value, dict) and all(type(k) is str and _is_a(v, values) for k, v in value.items())


def _damaged(cause: str) -> StateError:
    return StateError(f"The state's list of fed files is damaged: {cause}. Restore the state or build it again.")
