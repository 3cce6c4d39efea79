"""Everything that is known about one pool of rows."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from moe_stream.errors import MergeError
from moe_stream.ids import SEPARATOR
from moe_stream.summaries.arrays import Floats, Mask, Record, saved_array, saved_count
from moe_stream.summaries.batches import Batches
from moe_stream.summaries.part import BlockSummary, Layout, Part

PARTS = ("unlabeled", "labeled", "late")

Counts: TypeAlias = Mapping[int, tuple[int, int]]
"""The pool rows and the labels of each stream, by its random id."""


@dataclass(frozen=True, slots=True)
class Counters:
    """What a state counts about its own feeding."""

    corrected: int = 0
    """Labels that were changed."""
    overwritten: int = 0
    """Labels that were replaced by the label of a row with the same id and other predictions."""
    batches: Batches = field(default_factory=Batches)

    def to_record(self) -> Record:
        return {"corrected": self.corrected, "overwritten": self.overwritten, **self.batches.to_record()}

    @classmethod
    def from_record(cls, record: Record) -> "Counters":
        return cls(saved_count(record["corrected"]), saved_count(record["overwritten"]), Batches.from_record(record))


@dataclass(frozen=True, slots=True)
class State:
    """Three parts, so that nothing is ever subtracted: rows fed without a label, rows fed with one, and labels that
    came late, for rows fed before. The pool is the first two; the labeled rows are the last two.

    `streams` gives the pool rows and labels of each stream merged into this state, by a random id.
    `stream` is the one that further rows belong to; it is drawn when they come.
    """

    unlabeled: Part
    labeled: Part
    late: Part
    streams: Counts = field(default_factory=dict)
    stream: int | None = None
    counters: Counters = field(default_factory=Counters)

    @classmethod
    def empty(cls, covariates: int, experts: int, binned: bool, capacity: int, design: tuple[str, ...] = ()) -> "State":
        labeled = Layout(covariates, experts, True, binned, capacity, design)
        of_every_row = tuple(name for name in design if name != "label_probability")
        unlabeled = replace(labeled, labeled=False, design=of_every_row)
        late = replace(labeled, in_pool=False)
        return cls(Part.empty(unlabeled, salt=0), Part.empty(labeled, salt=1), Part.empty(late, salt=2))

    @property
    def parts(self) -> tuple[Part, Part, Part]:
        return self.unlabeled, self.labeled, self.late

    @property
    def pool_size(self) -> int:
        return self.unlabeled.count + self.labeled.count

    @property
    def label_count(self) -> int:
        return self.labeled.count + self.late.count

    @property
    def tracks_ids(self) -> bool:
        """False once a repeated or corrected id could be counted twice."""
        return self.labeled.ids is not None and self.late.ids is not None

    def with_unlabeled(self, block: BlockSummary) -> "State":
        return self._grown(self.unlabeled.update(block), self.labeled, self.late, self.counters)

    def with_labels(
        self, rows: Floats, ids: Sequence[str | None], seen: bool, block: BlockSummary | None = None
    ) -> "State":
        """Add labeled rows, as they are stored. One whose id is known adds no row: its label replaces the old one.

        `block` is the summary of all these rows, if the caller has it.
        """
        labeled, late, counters = self.labeled, self.late, self.counters
        places: dict[str, int] = {}
        if ids.count(None) < len(ids):
            counters = self._counting_repeats(rows, ids, seen)
            labeled, late = (part.relabeled(_corrections(part, rows, ids)) for part in (labeled, late))
            rows, places = _new_rows(rows, ids, (labeled.ids or {}, late.ids or {}), labeled.layout)
        if len(rows):
            if block is None or len(rows) < len(ids):
                block = BlockSummary.of(rows, labeled.layout)
            if seen:
                late = late.update(block, places)
            else:
                labeled = labeled.update(block, places)
        return self._grown(self.unlabeled, labeled, late, counters)

    def _counting_repeats(self, rows: Floats, ids: Sequence[str | None], seen: bool) -> Counters:
        """The counters once each of these rows, in turn, has replaced any label of its id."""
        layout, retained = self.labeled.layout, [(part.ids or {}, part) for part in (self.labeled, self.late)]
        names = set(ids)
        if len(names) == len(ids) and all(places.keys().isdisjoint(names) for places, _ in retained):
            return self.counters
        first_and_last: dict[str, tuple[Floats, Floats]] = {}
        repeats = []
        for name, row in zip(ids, rows, strict=True):
            if name is None:
                continue
            earlier = first_and_last.get(name)
            for places, part in () if earlier else retained:
                if name in places:
                    earlier = (part.sample.rows[places[name]],) * 2
            if earlier:
                repeats.append((*earlier, row))
            first_and_last[name] = earlier[0] if earlier else row, row
        if not repeats:
            return self.counters
        first, last, new = np.array(repeats).swapaxes(0, 1)
        changed = (last != new)[:, layout.label_columns].any(1)
        lost = _differ(first, new, layout) & (changed | (not seen))
        corrected, overwritten = self.counters.corrected + changed.sum(), self.counters.overwritten + lost.sum()
        return replace(self.counters, corrected=int(corrected), overwritten=int(overwritten))

    def with_batches(self, fields: Sequence[int]) -> "State":
        """`fields` has those of each `BatchCount`, one after another."""
        old, batches = self.counters, zip(fields[::4], fields[1::4], fields[2::4], fields[3::4], strict=True)
        counters = Counters(old.corrected, old.overwritten, old.batches.adding(batches))
        return State(self.unlabeled, self.labeled, self.late, self.streams, self.stream, counters)

    def _grown(self, unlabeled: Part, labeled: Part, late: Part, counters: Counters) -> "State":
        """With these parts. The rows and labels that they have gained count toward the current stream."""
        stream = new_stream() if self.stream is None else self.stream
        pool, labels = self.streams.get(stream, (0, 0))
        new_labeled = labeled.count - self.labeled.count
        # After a merge, a late label may be for any stream's row, so it counts toward no stream's rate.
        new_late = late.count - self.late.count if self.streams.keys() <= {stream} else 0
        counts = pool + unlabeled.count - self.unlabeled.count + new_labeled, labels + new_labeled + new_late
        return State(unlabeled, labeled, late, {**self.streams, stream: counts}, stream, counters)

    def as_one_stream(self) -> "State":
        """As if its rows had been fed to it directly. For a state that no other shares a history with."""
        stream = new_stream()
        return replace(self, streams={stream: (self.pool_size, self.label_count)}, stream=stream)

    def started(self) -> "State":
        """With a current stream, so that copies made from now on share it."""
        if self.stream is not None:
            return self
        stream = new_stream()
        return State(self.unlabeled, self.labeled, self.late, {**self.streams, stream: (0, 0)}, stream, self.counters)

    def merge(self, other: "State") -> "State":
        if not self.streams or not other.streams:
            return self if self.streams else other
        if not self.streams.keys().isdisjoint(other.streams.keys()):
            raise MergeError(
                "These states share a history, so merging them would count rows twice: one is a copy or an earlier "
                "snapshot of the other, or both hold the same shard. Merge only the newest state of each worker, "
                "and start each worker from an empty state."
            )
        # Of two rows with one id, the one that counts toward the pool is kept.
        shared = {(a, b): _shared_ids(self.parts[a], other.parts[b]) for a in (1, 2) for b in (1, 2)}
        lost = sum(_count_differing(self.parts[a], other.parts[b], names) for (a, b), names in shared.items())
        ours, theirs = self.counters, other.counters
        overwritten = ours.overwritten + theirs.overwritten + lost
        return State(
            self.unlabeled.merge(other.unlabeled),
            self.labeled.merge(other.labeled.without(shared[1, 1])),
            self.late.without(shared[2, 1]).merge(other.late.without(shared[1, 2] + shared[2, 2])),
            {**self.streams, **other.streams},
            counters=Counters(ours.corrected + theirs.corrected, overwritten, ours.batches.merge(theirs.batches)),
        )

    def merge_keeping_all(self, other: "State") -> "State":
        """A merge that keeps every row of both. An id that both have goes on naming this state's row."""
        ours = {*(self.labeled.ids or ()), *(self.late.ids or ())}
        return self.merge(
            replace(other, labeled=other.labeled.forgetting_ids(ours), late=other.late.forgetting_ids(ours))
        )

    def select(self, covariates: Sequence[int], experts: Sequence[int]) -> "State":
        unlabeled, labeled, late = (part.select(covariates, experts) for part in self.parts)
        return replace(self, unlabeled=unlabeled, labeled=labeled, late=late)

    def to_record(self) -> Record:
        parts = {name: part.to_record() for name, part in zip(PARTS, self.parts, strict=True) if part.count}
        if self.counters != Counters():
            parts["tallies"] = self.counters.to_record()
        streams = np.array([(name, *own) for name, own in self.streams.items()], np.int64).reshape(-1, 3)
        return {**parts, "streams": streams, "stream": self.stream}

    def restored(self, record: Record) -> "State":
        """The saved state, which has the columns and settings of this empty one."""
        unlabeled, labeled, late = (
            Part.from_record(record[name], part.layout) if name in record else part
            for name, part in zip(PARTS, self.parts, strict=True)
        )
        table = saved_array(record, "streams", np.int64, (None, 3))
        streams = {name: (pool, labels) for name, pool, labels in table.tolist()}
        if (table < 0).any() or (not streams and any(name in record for name in PARTS)):
            raise ValueError("the list of streams is impossible")
        stream = None if record["stream"] is None else saved_count(record["stream"], 2**63)
        counters = Counters.from_record(record["tallies"]) if "tallies" in record else Counters()
        return State(unlabeled, labeled, late, streams, stream, counters)


def new_stream() -> int:
    """From the system's entropy, so that forked and seeded workers still differ."""
    return int.from_bytes(os.urandom(8)) >> 1


def _corrections(part: Part, rows: Floats, ids: Sequence[str | None]) -> dict[int, Floats]:
    """The last row given for each id that the part holds, by its place there."""
    retained = part.ids or {}
    return {retained[name]: rows[i] for i, name in enumerate(ids) if name is not None and name in retained}


def _new_rows(
    rows: Floats, ids: Sequence[str | None], known: Sequence[Mapping[str, int]], layout: Layout
) -> tuple[Floats, dict[str, int]]:
    """The rows whose ids are not known, and each id's place among them.

    An id that repeats keeps its first predictions and its last label.
    """
    places: dict[str, int] = {}
    first: list[int] = []
    last: list[int] = []
    for i, name in enumerate(ids):
        if name is not None and name in places:
            last[places[name]] = i
        elif name is None or not any(name in retained for retained in known):
            if name is not None:
                places[name] = len(first)
            first.append(i)
            last.append(i)
    new = rows[first]
    new[:, layout.label_columns] = rows[last][:, layout.label_columns]
    return new, places


def _differ(a: Floats, b: Floats, layout: Layout) -> Mask:
    """Where two stored rows have other predictions or covariates, beyond rounding. A missing value matches any."""
    a, b = a[:, : layout.inputs], b[:, : layout.inputs]
    return np.asarray((np.abs(a - b) > 1e-5 * np.abs(a) + 1e-9).any(1))


def _count_differing(a: Part, b: Part, names: Sequence[str]) -> int:
    """How many of these ids stand for other rows in one part than in the other."""
    if not names or not a.ids or not b.ids:
        return 0
    ours, theirs = a.sample.rows[[a.ids[name] for name in names]], b.sample.rows[[b.ids[name] for name in names]]
    return int(_differ(ours, theirs, a.layout).sum())


def _shared_ids(a: Part, b: Part) -> list[str]:
    if not a.ids or not b.ids:
        return []
    shared = sorted(a.ids.keys() & b.ids.keys())
    for name in shared:
        one, two = a.labels[a.ids[name]], b.labels[b.ids[name]]
        if one != two:
            raise MergeError(
                f"The id {name.replace(SEPARATOR, ', ')!r} has the label {one:.15g} in one state and {two:.15g} in "
                "another. If they are different items, give them different ids. Otherwise feed the right label to the "
                "state that has the wrong one, with seen=True, and merge again."
            )
    return shared
