"""The summaries of a kept table's unlabeled rows, block by block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moe_stream.base import BaseState
from moe_stream.feeding.assembler import Assembler
from moe_stream.feeding.delivery import staged
from moe_stream.feeding.join import Join
from moe_stream.feeding.watch.kept_table import Excerpt, KeptTable
from moe_stream.reading.arrays import Indices
from moe_stream.reading.cells.reader import ReadOptions
from moe_stream.reading.table import Block
from moe_stream.reading.threads import ordered_map
from moe_stream.store import Store, store_of

BLOCK_ROWS = 80_000
"""Enough for a block of one column to be summarised as it is staged."""


@dataclass(frozen=True)
class _Summary:
    rows: range
    without: Indices
    staged: Any
    absent: list[int]


class UnlabeledBlocks:
    def __init__(self, kept: KeptTable, template: BaseState, options: ReadOptions) -> None:
        self._kept, self._template, self._options = kept, store_of(template), options
        self._summaries: dict[int, _Summary] = {}

    def clear(self) -> None:
        """For when a joined file has changed what the rows hold."""
        self._summaries = {}

    def commit(self, store: Store, joins: Sequence[Join], without: Indices) -> Indices:
        """Add all rows but those at these sorted places. Returns the number that each joined file lacks."""
        count, absent = self._kept.count, np.zeros(len(joins), int)
        if not count:
            return absent
        assembler = Assembler(Excerpt(self._kept, without), joins, self._template.schema, self._options)

        def summary(start: int) -> _Summary:
            rows = range(start, min(start + BLOCK_ROWS, count))
            left_out = without[slice(*np.searchsorted(without, [rows.start, rows.stop]))]
            old = self._summaries.get(start)
            if old and old.rows == rows and np.array_equal(old.without, left_out):
                return old
            if len(left_out) == len(rows):
                return _Summary(rows, left_out, None, [0] * len(joins))
            done = assembler.assemble(Block(np.delete(np.arange(rows.start, rows.stop), left_out - start), 1))
            return _Summary(rows, left_out.copy(), staged(self._template, done.rows), done.absent)

        for block in ordered_map(summary, range(0, count, BLOCK_ROWS), self._options.jobs):
            self._summaries[block.rows.start] = block
            absent += np.array(block.absent, int)
            if block.staged is not None:
                store.commit(block.staged)
        return absent
