"""All the summaries of one kind of row: unlabeled, labeled, or labeled late."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from moe_stream.caching import cached_property
from moe_stream.ids import saved_id
from moe_stream.summaries.arrays import CODES, Floats, Integers, Record, saved_array, saved_count, saved_sums
from moe_stream.summaries.fourth_moments import FourthMoments
from moe_stream.summaries.grid import Grid
from moe_stream.summaries.moments import Moments, scan, scan_segments
from moe_stream.summaries.sample import MOST_PIECES, Sample
from moe_stream.summaries.weighted import WeightedSums

DesignColumns: TypeAlias = Mapping[str, Floats]
"""How rows were drawn: any of "weight", "label_probability" and "cluster", each with a number for each row."""

DESIGN_RANGES = {"weight": (1e-50, 1e50), "label_probability": (1e-30, 1.0), "cluster": (0.0, CODES - 1.0)}
"""The least and the greatest value. Squares of weights beyond these would leave the range of a float."""

MOST_LEVELS = 16
"""Labels with no more distinct values than this are taken to be ratings or verdicts."""

_NO_IDS: Mapping[str, int] = {}


@dataclass(frozen=True, slots=True)
class Layout:
    """A row's values are its covariates, its predictions and, if labeled, its label.

    In a sample the `design` columns follow them. `in_pool` is False for late labels, whose rows another part holds.
    """

    covariates: int
    experts: int
    labeled: bool
    binned: bool
    capacity: int
    design: tuple[str, ...] = ()
    in_pool: bool = True

    @property
    def inputs(self) -> int:
        return self.covariates + self.experts

    @property
    def width(self) -> int:
        return self.inputs + self.labeled

    @property
    def stored_width(self) -> int:
        return self.width + len(self.design)

    @property
    def label_columns(self) -> list[int]:
        """Where a stored row has its label and that label's probability, which a correction replaces."""
        return [self.inputs, *(self.width + j for j, name in enumerate(self.design) if name == "label_probability")]

    def split(self, stored: Floats) -> tuple[Floats, DesignColumns]:
        """The values and the design columns of stored rows."""
        return stored[:, : self.width], {name: stored[:, self.width + j].copy() for j, name in enumerate(self.design)}

    @property
    def roles(self) -> tuple[str, ...]:
        """The weighted sums to keep: as rows of the "pool", and as "labels". Independent, equal rows need none."""
        in_pool = self.in_pool and ("weight" in self.design or "cluster" in self.design)
        return ("pool",) * in_pool + ("labels",) * (self.labeled and bool(self.design))


def weights_of(design: DesignColumns, role: str) -> Floats | None:
    """A row stands for its weight in the pool, and for its weight over its probability among the labels."""
    if role == "pool" or "label_probability" not in design:
        return design.get("weight")
    return design.get("weight", 1.0) / design["label_probability"]


@dataclass(frozen=True, slots=True)
class OverflowSums:
    """The sums that stand in for rows once the sample cannot hold them all. `weighted` goes by `Layout.roles`."""

    grid: Grid | None
    fourth_moments: FourthMoments | None
    weighted: Mapping[str, WeightedSums]

    @classmethod
    def of(cls, rows: Floats, design: DesignColumns, moments: Moments, layout: Layout) -> "OverflowSums":
        """The rows must be free of infinite values. Unlabeled rows with no design columns may lack the covariates."""
        d, grid, fourth_moments = layout.covariates, None, None
        if layout.binned:
            binned = rows[:, rows.shape[1] - (layout.width - d) :]
            grid = Grid.of(binned, moments.low[d:], moments.high[d:], design.get("weight"))
        if layout.labeled and not layout.design:
            fourth_moments = FourthMoments.of(rows, moments, d)
        weighted = {role: _weighted_sums(role, rows, design, moments, layout) for role in layout.roles}
        return cls(grid, fourth_moments, weighted)

    def merge(self, other: "OverflowSums") -> "OverflowSums":
        return OverflowSums(
            self.grid.merge(other.grid) if self.grid and other.grid else None,
            self.fourth_moments.merge(other.fourth_moments) if self.fourth_moments and other.fourth_moments else None,
            {role: own.merge(other.weighted[role]) for role, own in self.weighted.items()},
        )

    def select(self, columns: Sequence[int], binned: Sequence[int]) -> "OverflowSums":
        weighted = {role: own.select(columns) for role, own in self.weighted.items()}
        return OverflowSums(
            self.grid and self.grid.select(binned),
            self.fourth_moments and self.fourth_moments.select(columns),
            weighted,
        )

    def to_record(self) -> Record:
        record = {
            "grid": self.grid and self.grid.to_record(),
            "quartic": self.fourth_moments and self.fourth_moments.to_record(),
        }
        return record | {f"as_{role}": own.to_record() for role, own in self.weighted.items()}

    @classmethod
    def from_record(cls, record: Record, moments: Moments, layout: Layout) -> "OverflowSums":
        weight = moments.count * (DESIGN_RANGES["weight"][1] if "weight" in layout.design else 1)
        d, clustered = layout.covariates, "cluster" in layout.design
        return cls(
            Grid.from_record(record["grid"], moments.low[d:], moments.high[d:], weight) if layout.binned else None,
            FourthMoments.from_record(record["quartic"], moments, d) if layout.labeled and not layout.design else None,
            {
                role: WeightedSums.from_record(record[f"as_{role}"], moments, clustered, layout.capacity)
                for role in layout.roles
            },
        )


@dataclass(frozen=True)
class Overflow:
    """Sums, and stored rows that are yet to join them, with those rows' moments.

    Sums cost far more for each call than for each row. So when many small parts are merged, their rows wait until
    they would fill a sample, and are then summed at once.
    """

    layout: Layout
    summed: OverflowSums | None
    waiting: tuple[Floats, ...] = ()
    waiting_moments: Moments | None = None

    @cached_property
    def sums(self) -> OverflowSums:
        """Of all the rows."""
        if self.waiting_moments is None:
            assert self.summed
            return self.summed
        rows = self.waiting[0] if len(self.waiting) == 1 else np.concatenate(self.waiting)
        added = OverflowSums.of(*self.layout.split(rows), self.waiting_moments, self.layout)
        return self.summed.merge(added) if self.summed else added

    @property
    def grid(self) -> Grid | None:
        return self.sums.grid

    @property
    def fourth_moments(self) -> FourthMoments | None:
        return self.sums.fourth_moments

    def merge(self, other: "Overflow") -> "Overflow":
        if other.summed or other.waiting_moments is None:
            return Overflow(self.layout, self.sums.merge(other.sums))
        moments = self.waiting_moments.merge(other.waiting_moments) if self.waiting_moments else other.waiting_moments
        total = Overflow(self.layout, self.summed, self.waiting + other.waiting, moments)
        is_full = moments.count > self.layout.capacity or len(total.waiting) > MOST_PIECES
        return Overflow(self.layout, total.sums) if is_full else total


@dataclass(slots=True)
class BlockSummary:
    """A block of rows with its own summaries. These do not depend on earlier rows, so any thread can compute them."""

    rows: Floats
    moments: Moments
    hashes: NDArray[np.uint32]
    leading: Floats | None
    design: DesignColumns
    overflow: Overflow | None = None

    @classmethod
    def of(
        cls, rows: Floats, layout: Layout, leading: Floats | None = None, design: DesignColumns | None = None
    ) -> "BlockSummary":
        """Unlabeled rows may have their covariates apart, in `leading`.

        If `design` is not given, any design columns are taken from the end of the rows.
        """
        if design is None:
            rows, design = layout.split(rows) if layout.design else (rows, {})
        # The label is left out of the hash, so that a correction does not move a row in or out of the sample.
        return cls(rows, *scan(rows, layout.inputs, leading), leading, design)

    @classmethod
    def of_segments(
        cls, rows: Floats, design: DesignColumns, sizes: Integers, layout: Layout
    ) -> Iterator["BlockSummary"]:
        """One for each run of rows, whose `sizes` are above 0. They are scanned at once."""
        if not len(sizes):
            return
        each, hashes = scan_segments(rows, sizes, layout.inputs)
        start = 0
        for moments in each:
            own = slice(start, start := start + moments.count)
            own_design = {name: values[own] for name, values in design.items()} if design else design
            yield cls(rows[own], moments, hashes[own], None, own_design)

    def with_overflow(self, layout: Layout) -> "BlockSummary":
        """The rows must be free of infinite values."""
        if self.overflow:
            return self
        overflow = Overflow(layout, OverflowSums.of(self.rows, self.design, self.moments, layout))
        return BlockSummary(self.rows, self.moments, self.hashes, self.leading, self.design, overflow)


@dataclass(frozen=True, slots=True)
class Part:
    """The summaries of one kind of row. While the sample has every row, the overflow is computed only on demand.

    `ids` gives the place in the sample of each row fed with an id, and is None once ids have outgrown the sample.
    `levels` are the lowest distinct labels, one more than `MOST_LEVELS` at most. `inverse_probabilities` are Σ 1/π and
    Σ weight²/π over the unlabeled rows that gave their probability π of being labeled.
    """

    layout: Layout
    moments: Moments
    sample: Sample
    overflow: Overflow | None = None
    levels: Floats = field(default_factory=lambda: np.empty(0))
    ids: Mapping[str, int] | None = field(default_factory=dict)
    inverse_probabilities: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def empty(cls, layout: Layout, salt: int) -> "Part":
        return cls(layout, Moments.empty(layout.width), Sample.empty(layout.capacity, layout.stored_width, salt))

    @property
    def count(self) -> int:
        return self.moments.count

    @property
    def labels(self) -> Floats:
        """Those of the sample."""
        return self.sample.rows[:, self.layout.inputs]

    def full_overflow(self) -> Overflow:
        return self.overflow or Overflow(self.layout, None, (self.sample.rows,), self.moments)

    def full_fourth_moments(self) -> FourthMoments:
        fourth_moments = self.overflow and self.overflow.fourth_moments
        return fourth_moments or FourthMoments.of(self.sample.rows, self.moments, self.layout.covariates)

    def weighted_sums(self, role: str) -> WeightedSums:
        """The sums of these rows as members of the "pool", or as "labels"."""
        if role not in self.layout.roles:
            return WeightedSums(self.moments, self.moments, None)
        if self.overflow:
            return self.overflow.sums.weighted[role]
        return _weighted_sums(role, *self.layout.split(self.sample.rows), self.moments, self.layout)

    def update(self, block: BlockSummary, ids: Mapping[str, int] | None = None) -> "Part":
        """Add rows; `ids` gives places among those rows."""
        layout = self.layout
        columns = [block.rows] if block.leading is None else [block.leading, block.rows]
        sample = self.sample.update([*columns, *map(block.design.__getitem__, layout.design)], block.hashes)
        levels = _levels(block.rows[:, -1]) if layout.labeled else self.levels
        overflow = None if sample.complete else block.with_overflow(layout).overflow
        inverses = (0.0, 0.0) if layout.labeled else _inverse_probabilities(block.design)
        added = Part(layout, block.moments, sample, overflow, levels, ids or _NO_IDS, inverses)
        return added if sample.complete and not self.count else self._joined(added, sample)

    def merge(self, other: "Part") -> "Part":
        if not self.count or not other.count:
            return self if self.count else other
        return self._joined(other, self.sample.merge(other.sample))

    def _joined(self, other: "Part", sample: Sample) -> "Part":
        moments = self.moments.merge(other.moments)
        levels = _levels(np.append(self.levels, other.levels)) if self.layout.labeled else self.levels
        ours, theirs = self.inverse_probabilities, other.inverse_probabilities
        inverses = ours[0] + theirs[0], ours[1] + theirs[1]
        if sample.complete:
            assert self.ids is not None
            ids = {**self.ids, **{name: self.count + i for name, i in other.ids.items()}} if other.ids else self.ids
            return Part(self.layout, moments, sample, None, levels, ids, inverses)
        overflow = self.full_overflow().merge(other.full_overflow()) if self.count else other.full_overflow()
        return Part(
            self.layout, moments, sample, overflow, levels, {} if self.ids == other.ids == {} else None, inverses
        )

    def relabeled(self, corrections: Mapping[int, Floats]) -> "Part":
        """With the labels of these stored rows, and their probabilities, at these places of a complete sample."""
        if not corrections:
            return self
        columns = self.layout.label_columns
        cells, new = np.ix_(list(corrections), columns), np.array(list(corrections.values()))[:, columns]
        if (self.sample.rows[cells] == new).all():
            return self
        rows = self.sample.rows.copy()
        rows[cells] = new
        return self._rebuilt(self.sample.with_rows(self.sample.keys, rows), self.ids)

    def without(self, names: Sequence[str]) -> "Part":
        """Without the rows of these ids."""
        if not names or not self.ids:
            return self
        kept = np.ones(self.count, bool)
        kept[[self.ids[name] for name in names]] = False
        places = np.cumsum(kept) - 1
        sample = replace(self.sample, count=int(kept.sum())).with_rows(self.sample.keys[kept], self.sample.rows[kept])
        return self._rebuilt(sample, {name: int(places[i]) for name, i in self.ids.items() if kept[i]})

    def forgetting_ids(self, names: Collection[str]) -> "Part":
        """With the rows of these ids, but no longer known by them."""
        return replace(self, ids=self.ids and {name: i for name, i in self.ids.items() if name not in names})

    def _rebuilt(self, sample: Sample, ids: Mapping[str, int] | None) -> "Part":
        rows = sample.rows[:, : self.layout.width]
        moments = scan(rows)[0] if sample.count else Moments.empty(self.layout.width)
        return Part(self.layout, moments, sample, levels=_levels(rows[:, -1]), ids=ids)

    def select(self, covariates: Sequence[int], experts: Sequence[int]) -> "Part":
        """The part with these covariates and experts alone, in this order."""
        old = self.layout
        binned = [*experts, old.experts] if old.labeled else list(experts)
        columns = [*covariates, *(old.covariates + j for j in binned)]
        if columns == list(range(old.width)):
            return self
        design = range(old.width, old.stored_width)
        layout = replace(old, covariates=len(covariates), experts=len(experts))
        return replace(
            self,
            layout=layout,
            moments=self.moments.select(columns),
            sample=self.sample.with_rows(self.sample.keys, self.sample.rows.take([*columns, *design], axis=1)),
            overflow=self.overflow and Overflow(layout, self.overflow.sums.select(columns, binned)),
        )

    def to_record(self) -> Record:
        return {
            "count": self.count,
            "moments": self.moments.to_record(),
            "sample": self.sample.to_record(),
            **(self.overflow.sums.to_record() if self.overflow else {"grid": None, "quartic": None}),
            "levels": self.levels,
            "ids": np.frombuffer(json.dumps(self.ids).encode(), np.uint8),
            **({"inverse": np.array(self.inverse_probabilities)} if self.inverse_probabilities[0] else {}),
        }

    @classmethod
    def from_record(cls, record: Record, layout: Layout) -> "Part":
        count, d = saved_count(record["count"]), layout.covariates
        moments = Moments.from_record(record["moments"], count, layout.width)
        sample = Sample.from_record(record["sample"], layout.capacity, count, layout.stored_width)
        # Kernels write where the range and the counts of missing values tell them to, so those must hold for the rows.
        rows, design = layout.split(sample.rows)
        outside = ((rows < moments.low) | (rows > moments.high)).any() or not _in_range(design)
        outside |= (np.isnan(rows).any(0) & (moments.missing == 0)).any()
        if not count or outside or moments.missing[:d].any() or moments.missing[layout.inputs :].any():
            raise ValueError("the rows do not agree with their summary")
        overflow = None if sample.complete else Overflow(layout, OverflowSums.from_record(record, moments, layout))
        ids = json.loads(saved_array(record, "ids", np.uint8, (None,)).tobytes())
        if sample.complete:
            ids = {saved_id(name): saved_count(place, count) for name, place in ids.items()}
        elif ids not in (None, {}):
            raise ValueError("ids outnumber the rows")
        largest = moments.sizes[layout.inputs] if layout.labeled else 0
        plain, weighted = saved_sums(record, "inverse", (2,), 1e150).tolist() if "inverse" in record else (0.0, 0.0)
        if min(plain, weighted) < 0:
            raise ValueError("the rows' probabilities are impossible")
        levels = saved_sums(record, "levels", (None,), largest)
        return cls(layout, moments, sample, overflow, levels, ids, (plain, weighted))


def _inverse_probabilities(design: DesignColumns) -> tuple[float, float]:
    """An unlabeled row need not give a probability, so any value that is none is passed over."""
    if "label_probability" not in design:
        return 0.0, 0.0
    (least, most), probabilities = DESIGN_RANGES["label_probability"], design["label_probability"]
    inverse = 1 / np.where((probabilities >= least) & (probabilities <= most), probabilities, np.inf)
    return float(inverse.sum()), float(np.sum(inverse * design.get("weight", 1.0) ** 2))


def _levels(labels: Floats) -> Floats:
    if len(labels) <= 4 * MOST_LEVELS:  # NumPy's fixed cost would be most of the work.
        return np.array(sorted(set(labels.tolist()))[: MOST_LEVELS + 1], np.float64)
    ordered = np.sort(labels)
    distinct = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])  # `np.unique` costs far more
    return distinct[: MOST_LEVELS + 1].copy()


def _weighted_sums(role: str, rows: Floats, design: DesignColumns, moments: Moments, layout: Layout) -> WeightedSums:
    return WeightedSums.of(rows, moments, weights_of(design, role), design.get("cluster"), layout.capacity)


def _in_range(design: DesignColumns) -> bool:
    return all(
        ((values >= DESIGN_RANGES[name][0]) & (values <= DESIGN_RANGES[name][1])).all()
        for name, values in design.items()
    )
