"""Checksums of a file's rows, by which they are known again in another format, order or file name.

Labels are summed apart, since filling them in is the usual reason to save a file again. Saved states hold these sums,
so the formulas must stay as they are.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from moe_stream.chunks.hashes import salt_of
from moe_stream.chunks.schema import Schema
from moe_stream.reading import keys
from moe_stream.reading.arrays import Floats, Hashes, Indices, Mask
from moe_stream.reading.cells.reader import Rows
from moe_stream.storage.ledger import VARIED, Entry, prefix_of
from moe_stream.summaries.numpy_kernels import mixed

_LOWEST_IDS = 32
_POWERS = frozenset(32 << power for power in range(40))
_MOST_VERSIONS = 32


def row_hashes(rows: Rows, schema: Schema) -> Hashes:
    return mixed(_sum_of(rows, schema.fixed, dict.fromkeys((*schema.item_key, *schema.cluster)), schema.categorical))


def _sum_of(rows: Rows, numbers: Iterable[str], texts: Iterable[str], categories: Iterable[str] = ()) -> Hashes:
    hashes = np.zeros(rows.count, np.uint64)
    for name in numbers:
        hashes += mixed(_single(rows.numbers[name]) + salt_of(name))
    for name in texts:
        hashes += mixed(keys.hashed(rows.keys[name]) + salt_of(name))
    for name in categories:
        hashes += mixed(keys.hashed(keys.matched(rows.keys[name])) + salt_of(name))
    return hashes


def _layered_hashes(rows: Rows, schema: Schema) -> list[Hashes]:
    """Of the ids and predictions; of those and the groups; and `row_hashes`, which adds the clusters and weights."""
    items = _sum_of(rows, schema.features, schema.id, schema.categorical)
    grouped = items + _sum_of(rows, (), schema.item_key[len(schema.id) :])
    clusters = dict.fromkeys(name for name in schema.cluster if name not in schema.item_key)
    whole = grouped + _sum_of(rows, schema.fixed[len(schema.features) :], clusters)
    if not schema.experts:  # Only their labels then tell two systems' rows apart.
        items += _sum_of(rows, [schema.label or ""], ())
    return [mixed(hashes) for hashes in (items, grouped, whole)]


def _single(values: Floats) -> Hashes:
    """The bits of each value in single precision, because spreadsheets round the last digits."""
    with np.errstate(over="ignore"):
        single = np.fmin(values, np.inf).astype(np.float32) + np.float32(0)  # NaN counts as infinity, and -0 as 0.
    return single.view(np.uint32).astype(np.uint64)


def _lowest_distinct(ids: Hashes) -> Hashes:
    """The lowest distinct hashes. Sorting is many times faster than `np.unique`."""
    ids = np.sort(ids)
    return ids[np.diff(ids, prepend=np.uint64(0)) != 0][:_LOWEST_IDS]


def _count_distinct(hashes: Hashes) -> int:
    """Among the first of them. There must be one at least."""
    return 1 + int(np.count_nonzero(np.diff(np.sort(hashes[:10_000]))))


def _are_distinctive(hashes: Hashes, counts: Indices) -> Mask:
    """For each count, whether another table could hardly begin with the same rows by chance. A few distinct scores are
    enough.
    """
    changes = np.flatnonzero(hashes[1:] != hashes[:-1])
    telling = np.searchsorted(changes, counts - 1) >= VARIED
    for i, count in zip(np.flatnonzero(~telling), counts[~telling].tolist(), strict=True):
        distinct = count <= VARIED and len(np.unique(hashes[:count])) == count
        telling[i] = distinct and _count_distinct(hashes) ** count > 10**6
    return telling


@dataclass(frozen=True)
class Fingerprints:
    """What the checksums need of a block. Any thread or process can compute them."""

    hashes: Hashes
    labeled: Indices
    labels: Hashes
    lowest_ids: Hashes | None
    layers: list[Hashes]
    """The `_layered_hashes`, where there are ids, and groups, clusters or weights."""

    @classmethod
    def of(cls, rows: Rows, schema: Schema, ids: Hashes | None) -> "Fingerprints":
        layers = (
            _layered_hashes(rows, schema) if schema.id and (schema.group_key or schema.cluster or schema.weight) else []
        )
        hashes = layers[-1] if layers else row_hashes(rows, schema)
        labels = rows.numbers[schema.label or ""]
        labeled = np.flatnonzero(~np.isnan(labels))
        lowest = None if ids is None else _lowest_distinct(ids)
        return cls(hashes, labeled, _single(labels[labeled]), lowest, layers)


class Checksums:
    """Sums over a file's rows, which go on from an earlier entry's when the file has grown."""

    def __init__(self, earlier: Entry | None = None, lengths: Iterable[int] = ()) -> None:
        """`prefixes` gets the sums of the first rows, at powers of two and at these `lengths`, if those rows are varied
        enough to identify the file.
        """
        self.prefixes: dict[str, str] = {}
        self._lengths = np.array(sorted({*_POWERS, *lengths}))
        labels, _, checksum = ((earlier.labeled or f"{earlier.labels}:") if earlier else "0:0").partition(":")
        self._labels, self._label_sum = int(labels), int(checksum, 16) if checksum else None
        self._label_changes = VARIED if earlier and earlier.prefix in earlier.prefixes else 0
        self.rows = earlier.rows if earlier else 0
        self.telling = earlier.telling if earlier else 0
        self._ordered = int(earlier.ordered or "0", 16) if earlier else 0
        self._unordered = int(earlier.unordered or "0", 16) if earlier else 0
        self.contents: dict[int, str] = {}
        """The `content` of the first so many rows, at the same lengths as `prefixes`."""
        self._layers = [int(own, 16) for own in earlier.contents.split()] if earlier else [0, 0, 0]
        self.content = earlier.contents if earlier else ""
        """See `Entry.contents`. It is absent after an entry that recorded none."""
        self._lowest = np.array(sorted(earlier.lowest) if earlier else [], np.uint64)

    @property
    def lowest_ids(self) -> str:
        return "".join(f"{value:016x}" for value in self._lowest.tolist())

    @property
    def ordered(self) -> str:
        return f"{self._ordered % 2**64:016x}"

    @property
    def unordered(self) -> str:
        return f"{self._unordered % 2**64:016x}"

    @property
    def prefix(self) -> str:
        return prefix_of(self.rows, self.ordered, self.labeled, are_telling=self.telling > 0)

    @property
    def labeled(self) -> str:
        """The number of labels and their checksum. The checksum is absent after an old entry that recorded none."""
        return f"{self._labels}:" + ("" if self._label_sum is None else f"{self._label_sum % 2**64:016x}")

    def kept_prefixes(self, earlier: Entry | None) -> dict[str, str]:
        """The prefixes that an entry stores: those at powers of two, and those at the file's latest lengths."""
        found = (earlier.prefixes if earlier else {}) | self.prefixes
        found |= {self.prefix: self.labeled} if self.telling or self._label_changes >= VARIED else {}
        versions = [prefix for prefix in found if int(prefix.partition(":")[0]) not in _POWERS]
        dropped = set(versions[:-_MOST_VERSIONS])
        return {prefix: labeled for prefix, labeled in found.items() if prefix not in dropped}

    def add(self, block: Fingerprints) -> None:
        hashes, ids = block.hashes, block.lowest_ids
        cuts = self._lengths[(self._lengths > self.rows) & (self._lengths <= self.rows + len(hashes))] - self.rows
        if block.layers and self._layers:
            self._add_layers(block.layers, np.append(cuts, len(hashes)))
        is_telling = self.telling or ids is not None
        self._add_in_order(block, cuts, np.ones(len(cuts), bool) if is_telling else _are_distinctive(hashes, cuts))
        if ids is not None:
            self._lowest = _lowest_distinct(np.concatenate([self._lowest, ids]))
        self._unordered += int(hashes.sum())
        if self.telling < 2 and len(hashes):
            if ids is not None or _count_distinct(hashes) >= VARIED:
                self.telling = 2
            elif np.count_nonzero(hashes[1:] != hashes[:-1]) >= VARIED:
                self.telling = 1

    def _add_layers(self, layers: list[Hashes], stops: Indices) -> None:
        before = self._layers
        for stop, *sums in zip(stops.tolist(), *(_sums_before(layer, stops) for layer in layers), strict=True):
            self._layers = [(earlier + own) % 2**64 for earlier, own in zip(before, sums, strict=True)]
            self.content = self.contents[self.rows + stop] = " ".join(f"{own:016x}" for own in self._layers)

    def _add_in_order(self, block: Fingerprints, cuts: Indices, telling: Mask) -> None:
        """Add the block, and record the sums so far at each of the `cuts`, which count rows of the block. Where the
        rows up to a cut are not `telling`, their labels may be.
        """
        positions = np.arange(self.rows, self.rows + len(block.hashes), dtype=np.uint64)
        stops = np.append(cuts, len(positions))
        counts = np.searchsorted(block.labeled, stops)
        ordered = _sums_before(mixed(block.hashes + positions), stops)
        label_sums = _sums_before(mixed(mixed(positions[block.labeled]) + block.labels), counts)
        changes = np.flatnonzero(block.labels[1:] != block.labels[:-1])
        label_changes = (self._label_changes + np.searchsorted(changes, counts - 1)).tolist()
        self._label_changes = label_changes[-1]
        rows, order, labels, label_sum = self.rows, self._ordered, self._labels, self._label_sum
        for number, (stop, count) in enumerate(zip(stops.tolist(), counts.tolist(), strict=True)):
            self.rows, self._ordered, self._labels = rows + stop, order + ordered[number], labels + count
            self._label_sum = None if label_sum is None else label_sum + label_sums[number]
            if number < len(cuts) and (telling[number] or (label_changes[number] >= VARIED and self._label_sum)):
                prefix = prefix_of(self.rows, self.ordered, self.labeled, are_telling=telling[number])
                self.prefixes[prefix] = self.labeled


def _sums_before(words: Hashes, stops: Indices) -> list[int]:
    return np.concatenate([np.zeros(1, np.uint64), np.cumsum(words)])[stops].tolist()
