"""Which unlabeled rows to label next: those whose ids, or whose clusters, hash lowest under a seed.

The order depends on nothing but these and the seed, so the labeled rows stay a simple random sample however many rounds
they were asked for in.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moe_stream.errors import InputError
from moe_stream.labeling.order import ranks_of, ties_of, turns_of
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Hashes, Mask, Texts
from moe_stream.reading.cells.reader import Reader, ReadOptions, Rows
from moe_stream.reading.columns import choices, locate
from moe_stream.reading.table import Block, Table
from moe_stream.reading.threads import ordered_map
from moe_stream.text import listed

ORDER = "draw_order"
"""The column that numbers a sheet's rows, where groups or clusters decide their order."""


@dataclass(frozen=True)
class Drawn:
    """`rows` hold the id's fields, then the shown columns. `counts` are each group's rows or clusters among them."""

    rows: list[list[str]]
    counts: list[int]
    n_labeled: int
    n_unlabeled: int
    notes: list[str]


class _Keyed(NamedTuple):
    """A block's hashes. A row's `rank` is its cluster's, if it has one."""

    ids: Hashes
    groups: Hashes
    ranks: Hashes
    rows: Rows
    block: Block


class Draw:
    """Give it every label first, then ask for `rows`. It holds a hash for each label, and the rows drawn."""

    def __init__(
        self, ids: Sequence[str], options: ReadOptions, seed: int, by: Sequence[str] = (), cluster: Sequence[str] = ()
    ) -> None:
        self._ids, self._by, self._cluster, self._options = ids, by, cluster, options
        self._seed = np.array([seed], np.uint64)
        self._labeled: Hashes = np.zeros(0, np.uint64)
        self._notes: list[str] = []

    def leave_out_labeled(self, table: Table, label: str) -> None:
        columns, hashes = _own(table, self._ids), [self._labeled]
        reader = Reader(table, self._options, numbers=[label], ids=columns, label=label)
        for rows in reader.rows():
            labeled = rows.select(np.flatnonzero(~np.isnan(rows.numbers[label])))
            hashes.append(_hashed(table, labeled, columns, _BLANK_ID))
        self._notes += map(str, reader.finish())
        self._labeled = np.unique(np.concatenate(hashes))

    def rows(self, tables: Sequence[Table], count: int, shown: Sequence[str]) -> Drawn:
        """`count` rows or whole clusters of each group. The groups take turns, so that any start has some of each."""
        lowest, matched, unlabeled = self._lowest_ranks(tables, count)
        rows = self._collected(tables, lowest, shown)
        if spare := np.count_nonzero(~matched):
            self._notes.append(f"Labeled ids that match no row: {spare:,}. Check that both files write ids alike.")
        counts = [len(ranks) for ranks in lowest.values()]
        return Drawn(rows, counts, int(matched.sum()), unlabeled, list(dict.fromkeys(self._notes)))

    def _lowest_ranks(self, tables: Sequence[Table], count: int) -> tuple[dict[int, Hashes], Mask, int]:
        """Each group's, in order; also which labeled ids have a row, and the number of other rows."""
        lowest: dict[int, Hashes] = {}
        matched, unlabeled = np.zeros(len(self._labeled), bool), 0
        for keyed in (keyed for table in tables for keyed in self._blocks(table)):
            found = keys.find(self._labeled, keyed.ids)
            matched[found[found >= 0]] = True
            groups, ranks = keyed.groups[found < 0], keyed.ranks[found < 0]
            unlabeled += len(ranks)
            order = np.argsort(groups, kind="stable")
            names, starts = np.unique(groups[order], return_index=True)
            for group, own in zip(names.tolist(), np.split(ranks[order], starts[1:]), strict=False):
                before = lowest.get(group, own[:0])
                rivals = own[own < before[-1]] if len(before) == count else own
                lowest[group] = np.union1d(before, rivals)[:count].copy()
        return lowest, matched, unlabeled

    def _collected(self, tables: Sequence[Table], lowest: dict[int, Hashes], shown: Sequence[str]) -> list[list[str]]:
        places = {(group, rank): i for group, ranks in lowest.items() for i, rank in enumerate(ranks.tolist())}
        wanted = np.unique(np.concatenate([np.zeros(0, np.uint64), *lowest.values()]))
        drawn: dict[int, tuple[tuple[int, ...], list[str]]] = {}
        group_of: dict[int, int] = {}
        repeated: dict[str, None] = {}
        for table in tables:
            for keyed in self._blocks(table, shown):
                chosen = np.flatnonzero(keys.find(wanted, keyed.ranks) >= 0)
                ids, groups, ranks = (hashes[chosen] for hashes in keyed[:3])
                ties = zip(turns_of(ranks).tolist(), ties_of(ids, ranks).tolist(), strict=True)
                columns = ids.tolist(), groups.tolist(), ranks.tolist(), keys.find(self._labeled, ids).tolist(), ties
                cells = self._cells(table, keyed, chosen, shown)
                for row, id, group, rank, label, tie in zip(cells, *columns, strict=True):
                    name = ",".join(row[: len(self._ids)])
                    if group_of.setdefault(id, group) != group:
                        raise InputError(
                            f"{table.name}: the id {name!r} stands in several groups, so a label could not be joined "
                            f"to its row. Pass --id {','.join(dict.fromkeys([*self._ids, *self._by]))}."
                        )
                    if label < 0 and (group, rank) in places:
                        repeated |= {name: None} if id in drawn else {}
                        drawn[id] = (places[group, rank], *tie), row
        if repeated:
            self._notes.append(
                f"Ids that stand on several rows are listed once: {listed(repeated, 3)}. If those rows are different "
                "items, name every column of the id, as in --id question,answer."
            )
        return [row for _, row in sorted(drawn.values())]

    def _cells(self, table: Table, keyed: _Keyed, chosen: arrays.Indices, shown: Sequence[str]) -> list[list[str]]:
        ids, others = _own(table, self._ids), _own(table, shown)
        if not len(chosen):
            return []
        cells = table.parse(keyed.block, [*ids, *others]).columns if others else {}
        columns: list[Texts] = [*(keyed.rows.keys[name] for name in ids), *(cells[name] for name in others)]
        texts = zip(*(arrays.take(column, chosen).to_pylist() for column in columns), strict=True)
        return [[cell or "" for cell in row] for row in texts]

    def _blocks(self, table: Table, shown: Sequence[str] = ()) -> Iterator[_Keyed]:
        ids, by, cluster = (_own(table, names) for names in (self._ids, self._by, self._cluster))
        reader = Reader(table, self._options, ids=ids, groups=[*by, *cluster])

        def keyed(block: Block) -> _Keyed:
            rows = reader.read(block)
            hashes = _hashed(table, rows, ids, _BLANK_ID)
            groups = _hashed(table, rows, by, "the group is blank") if by else np.zeros_like(hashes)
            units = _hashed(table, rows, cluster, "the cluster is blank") if cluster else hashes
            return _Keyed(hashes, groups, ranks_of(units, self._seed), rows, block)

        columns = list(dict.fromkeys([*reader.columns, *_own(table, shown)]))
        yield from ordered_map(keyed, table.blocks(columns), self._options.jobs)
        self._notes += map(str, reader.finish())


_BLANK_ID = "the id is blank, so no label can be joined to the row"


def _own(table: Table, names: Sequence[str]) -> list[str]:
    own = locate(table, names)
    for name in names:
        if name not in own:
            raise InputError(f"{table.name} has no column {name!r}.{choices(name, table.columns)}")
    return [own[name] for name in names]


def _hashed(table: Table, rows: Rows, columns: Sequence[str], if_blank: str) -> Hashes:
    texts = keys.combined([rows.keys[name] for name in columns])
    if not (present := arrays.present(texts)).all():
        place = table.place(rows.line(int(present.argmin())), ",".join(columns))
        raise InputError(f"{place}: {if_blank}. Fill it in, or delete the row.")
    return keys.hashed(texts)
