"""Linearly binned columns, for sums of any smooth function chosen later.

Nodes sit at multiples of a power of two that the column's range alone decides. A wider range gives a subset of the
same nodes, and binning the old nodes again (weights ½, 1, ½ for each doubling) equals binning the values afresh.
So the grid needs no range in advance and does not depend on the order of the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.summaries import engine
from moe_stream.summaries.arrays import Floats, Integers, Record, saved_sums

NODES = 1024
_NODE_NUMBERS = np.arange(float(NODES))


@dataclass(frozen=True, slots=True)
class Lattice:
    """The nodes of some columns: node k of column j lies at (first[j] + k) * step[j].

    >>> lattice = Lattice.over(np.array([1.0]), np.array([5.0]))
    >>> 1 / lattice.step, lattice.nodes()[0, :2]
    (array([128.]), array([1.       , 1.0078125]))
    """

    first: Floats
    step: Floats

    @classmethod
    def over(cls, low: Floats, high: Floats) -> "Lattice":
        if np.count_nonzero(absent := ~(low <= high)):
            low, high = np.where(absent, 0.0, low), np.where(absent, 0.0, high)
        # The second bound keeps node numbers exact as floats; the third gives a column of zeros a step.
        least = np.maximum(np.maximum((high - low) / (NODES - 3), np.maximum(-low, high) * 2.0**-50), 2.0**-600)
        step = np.ldexp(1.0, np.frexp(least)[1])
        return cls(np.floor(low / step), step)

    def nodes(self) -> Floats:
        return (self.first[:, None] + np.arange(NODES)) * self.step[:, None]

    def locate(self, values: Floats) -> tuple[Integers, Floats]:
        """For values of shape (columns, n): the node below each, numbered through all columns, and the share that
        goes to the node above. A value beyond the nodes counts as the nearest one."""
        below, upper = _between(values / self.step[:, None] - self.first[:, None])
        return below + NODES * np.arange(len(values))[:, None], upper

    def bin(self, values: Floats, weights: Floats | float = 1.0) -> Floats:
        """The mass that values of shape (columns, n) put on each node."""
        below, upper = self.locate(values)
        size = len(values) * NODES
        mass = np.zeros(size)
        mass += np.bincount(below.ravel(), ((1 - upper) * weights).ravel(), size)
        mass += np.bincount(below.ravel() + 1, (upper * weights).ravel(), size)
        return mass.reshape(-1, NODES)


def _between(places: Floats) -> tuple[Integers, Floats]:
    """For places that count in steps from the first node: the node below each, and the share of the node above."""
    places = np.minimum(np.maximum(places, 0.0), NODES - 1.0)
    below = np.minimum(places.astype(np.int64), NODES - 2)
    return below, places - below


@dataclass(frozen=True)
class Grid:
    """The mass on each node of the lattice over `low` to `high`. Missing values put none."""

    low: Floats
    high: Floats
    mass: Floats

    @classmethod
    def of(cls, rows: Floats, low: Floats, high: Floats, weights: Floats | None = None) -> "Grid":
        """Bin rows that lie from `low` to `high`, which the kernel relies on."""
        kernels = engine.for_sums(rows.size)
        lattice, mass = Lattice.over(low, high), np.zeros((len(low), NODES))
        if weights is None:
            kernels.bin_rows(rows, 1 / lattice.step, lattice.first, mass)
        else:
            kernels.bin_weighted(rows, weights, 1 / lattice.step, lattice.first, mass)
        return cls._on(lattice, low, high, mass)

    @classmethod
    def _on(cls, lattice: Lattice, low: Floats, high: Floats, mass: Floats) -> "Grid":
        grid = cls(low, high, mass)
        grid.__dict__["lattice"] = lattice
        return grid

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.over(self.low, self.high)

    def on(self, lattice: Lattice) -> Floats:
        """The mass on a lattice over a range that holds this one's."""
        mass = np.zeros(self.mass.shape)
        self._add_to(mass, lattice)
        return mass

    def _add_to(self, mass: Floats, lattice: Lattice) -> None:
        own = self.lattice
        # Where each column's first node lies among the wider lattice's, and how far apart its nodes lie there.
        ratios = own.step / lattice.step
        starts = own.first * ratios - lattice.first
        for line, added, ratio, start in zip(mass, self.mass, ratios.tolist(), starts.tolist(), strict=True):
            if ratio == 1 and 0 <= start < NODES:
                line[int(start) :] += added[: NODES - int(start)]
            else:
                below, upper = _between(start + ratio * _NODE_NUMBERS)
                line += np.bincount(below, (1 - upper) * added, NODES) + np.bincount(below + 1, upper * added, NODES)

    def merge(self, other: "Grid") -> "Grid":
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        if np.count_nonzero((low != self.low) | (high != self.high)):
            lattice = Lattice.over(low, high)
            mass = self.on(lattice)
        else:
            lattice, mass = self.lattice, self.mass.copy()
        other._add_to(mass, lattice)
        return Grid._on(lattice, low, high, mass)

    def select(self, columns: Sequence[int]) -> "Grid":
        chosen = list(columns)
        return Grid(self.low[chosen], self.high[chosen], self.mass[chosen])

    def to_record(self) -> Record:
        return {"mass": self.mass}

    @classmethod
    def from_record(cls, record: Record, low: Floats, high: Floats, weight: float) -> "Grid":
        """The rows weigh at most `weight` in all."""
        return cls(low, high, saved_sums(record, "mass", (len(low), NODES), 2 * weight))
