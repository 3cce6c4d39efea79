"""All the summaries of one kind of row."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from moe_stream.summaries.arrays import Floats, Record, saved_array, saved_count, saved_sums
from moe_stream.summaries.grid import Grid
from moe_stream.summaries.moments import Moments, scan
from moe_stream.summaries.quartic import Quartic
from moe_stream.summaries.sample import Sample

MOST_LEVELS = 16
"""Labels with no more distinct values than this are taken to be ratings or verdicts."""


@dataclass(frozen=True, slots=True)
class Layout:
    """A row is its covariates, its predictions and, if labeled, its label."""

    covariates: int
    experts: int
    labeled: bool
    binned: bool
    capacity: int

    @property
    def inputs(self) -> int:
        return self.covariates + self.experts

    @property
    def width(self) -> int:
        return self.inputs + self.labeled

    def grid(self, rows: Floats, moments: Moments) -> Grid | None:
        """The grid of the predictions and the label."""
        d = self.covariates
        return Grid.of(rows[:, d - self.width :], moments.low[d:], moments.high[d:]) if self.binned else None


@dataclass(frozen=True, slots=True)
class Digest:
    """Rows with the work done that does not depend on earlier rows, and so can run in any thread."""

    rows: Floats
    moments: Moments
    hashes: NDArray[np.uint32]
    leading: Floats | None = None
    grid: Grid | None = None

    @classmethod
    def of(cls, rows: Floats, layout: Layout, leading: Floats | None = None) -> "Digest":
        """Unlabeled rows may have their covariates apart, in `leading`."""
        # The label is left out of the hash, so that a correction does not move a row in or out of the sample.
        return cls(rows, *scan(rows, layout.inputs, leading), leading)

    def binned(self, layout: Layout) -> "Digest":
        """With the grid too. The rows must be free of infinite values."""
        return self if self.grid else replace(self, grid=layout.grid(self.rows, self.moments))


@dataclass(frozen=True, slots=True)
class Part:
    """While the sample holds every row there is no grid and no quartic: the rows answer for them.

    `ids` gives the place in the sample of each row fed with an id, and is None once ids have outgrown the sample.
    `levels` are the lowest distinct labels, one more than `MOST_LEVELS` at most.
    """

    layout: Layout
    moments: Moments
    sample: Sample
    grid: Grid | None = None
    quartic: Quartic | None = None
    levels: Floats = field(default_factory=lambda: np.empty(0))
    ids: Mapping[str, int] | None = field(default_factory=dict)

    @classmethod
    def empty(cls, layout: Layout, salt: int) -> "Part":
        return cls(layout, Moments.empty(layout.width), Sample.empty(layout.capacity, layout.width, salt))

    @property
    def count(self) -> int:
        return self.moments.count

    def full_grid(self) -> Grid | None:
        return self.layout.grid(self.sample.rows, self.moments) if self.sample.complete else self.grid

    def full_quartic(self) -> Quartic:
        return self.quartic or Quartic.of(self.sample.rows, self.moments, self.layout.covariates)

    def update(self, digest: Digest, ids: Mapping[str, int] | None = None) -> "Part":
        """Add rows; `ids` gives places among those rows."""
        layout, sample = self.layout, self.sample.update(digest.rows, digest.hashes, digest.leading)
        added = Part(layout, digest.moments, sample, ids=ids or {})
        if layout.labeled:
            added = replace(added, levels=_levels(digest.rows[:, -1]))
        if not sample.complete:
            quartic = Quartic.of(digest.rows, digest.moments, layout.covariates) if layout.labeled else None
            added = replace(added, grid=digest.binned(layout).grid, quartic=quartic)
        return self._joined(added, sample)

    def merge(self, other: "Part") -> "Part":
        if not self.count or not other.count:
            return self if self.count else other
        return self._joined(other, self.sample.merge(other.sample))

    def _joined(self, other: "Part", sample: Sample) -> "Part":
        moments = self.moments.merge(other.moments)
        levels = _levels(np.append(self.levels, other.levels)) if self.layout.labeled else self.levels
        if sample.complete:
            assert self.ids is not None
            ids = {**self.ids, **{name: self.count + i for name, i in other.ids.items()}} if other.ids else self.ids
            return Part(self.layout, moments, sample, levels=levels, ids=ids)
        grid, quartic = other.full_grid(), other.full_quartic() if self.layout.labeled else None
        if self.count:
            own = self.full_grid()
            grid = own.merge(grid) if own and grid else None
            quartic = self.full_quartic().merge(quartic) if quartic else None
        return Part(self.layout, moments, sample, grid, quartic, levels, {} if self.ids == other.ids == {} else None)

    def relabeled(self, labels: Mapping[int, float]) -> "Part":
        """With new labels at these places of a complete sample."""
        if all(self.sample.rows[place, -1] == label for place, label in labels.items()):
            return self
        rows = self.sample.rows.copy()
        rows[list(labels), -1] = list(labels.values())
        return self._rebuilt(self.sample.holding(self.sample.keys, rows), self.ids)

    def without(self, names: Sequence[str]) -> "Part":
        """Without the rows of these ids."""
        if not names or not self.ids:
            return self
        kept = np.ones(self.count, bool)
        kept[[self.ids[name] for name in names]] = False
        places = np.cumsum(kept) - 1
        sample = replace(self.sample, count=int(kept.sum())).holding(self.sample.keys[kept], self.sample.rows[kept])
        return self._rebuilt(sample, {name: int(places[i]) for name, i in self.ids.items() if kept[i]})

    def _rebuilt(self, sample: Sample, ids: Mapping[str, int] | None) -> "Part":
        moments = scan(sample.rows)[0] if sample.count else Moments.empty(self.layout.width)
        return Part(self.layout, moments, sample, levels=_levels(sample.rows[:, -1]), ids=ids)

    def select(self, covariates: Sequence[int], experts: Sequence[int]) -> "Part":
        """The part with these covariates and experts alone, in this order."""
        old = self.layout
        binned = [*experts, old.experts] if old.labeled else list(experts)
        columns = [*covariates, *(old.covariates + j for j in binned)]
        if columns == list(range(old.width)):
            return self
        return replace(
            self,
            layout=replace(old, covariates=len(covariates), experts=len(experts)),
            moments=self.moments.select(columns),
            sample=self.sample.holding(self.sample.keys, self.sample.rows.take(columns, axis=1)),
            grid=self.grid and self.grid.select(binned),
            quartic=self.quartic and self.quartic.select(columns),
        )

    def to_record(self) -> Record:
        return {
            "count": self.count,
            "moments": self.moments.to_record(),
            "sample": self.sample.to_record(),
            "grid": self.grid and self.grid.to_record(),
            "quartic": self.quartic and self.quartic.to_record(),
            "levels": self.levels,
            "ids": np.frombuffer(json.dumps(self.ids).encode(), np.uint8),
        }

    @classmethod
    def from_record(cls, record: Record, layout: Layout) -> "Part":
        count, d = saved_count(record["count"]), layout.covariates
        moments = Moments.from_record(record["moments"], count, layout.width)
        sample = Sample.from_record(record["sample"], layout.capacity, count, layout.width)
        # The grid's kernel writes where the range tells it to, so the range must hold the rows.
        outside = ((sample.rows < moments.low) | (sample.rows > moments.high)).any()
        if not count or outside or moments.missing[:d].any() or moments.missing[layout.inputs :].any():
            raise ValueError("the rows do not agree with their summary")
        grid = quartic = None
        if layout.binned and not sample.complete:
            grid = Grid.from_record(record["grid"], moments.low[d:], moments.high[d:])
        if layout.labeled and not sample.complete:
            quartic = Quartic.from_record(record["quartic"], moments, d)
        ids = json.loads(saved_array(record, "ids", np.uint8, (None,)).tobytes())
        if sample.complete:
            ids = {name: saved_count(place, count) for name, place in ids.items()}
        elif ids not in (None, {}):
            raise ValueError("ids outnumber the rows")
        return cls(layout, moments, sample, grid, quartic, saved_sums(record, "levels", (None,)), ids)


def _levels(labels: Floats) -> Floats:
    return np.unique(labels)[: MOST_LEVELS + 1].copy()
