"""--pivot over several tables gives what it would over one, unless their ids clearly start again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moe_stream.reading.arrays import Hashes
from moe_stream.reading.columns import fold
from moe_stream.reading.inputs import OpenTables
from moe_stream.reading.pools import pools_of, shared_hashes
from moe_stream.reading.shaping.folder import Stacked
from moe_stream.reading.shaping.pivoted import Pivoted, pivoted_in
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table, source_name
from moe_stream.summaries.known_rows import Identities, is_first


def with_long_tables_together(opened: OpenTables) -> OpenTables:
    """Pivot the long tables as one, if an item's cells lie in several. Split a folder whose files' ids start again."""
    long = {table: found for table in opened.tables if (found := pivoted_in(table))}
    long = {t: long[t] for t in {source_name(t): t for t in long}.values()} if len(long) > 1 else long
    if len(long) < 2 and not any(isinstance(own.inner, Stacked) and own.has_repeats for own in long.values()):
        return opened
    files = opened.files

    def pivot(table: Table) -> Table:
        return files.recipe.apply_pivot(table, files.ids, files.groups, files.options, joined=False)

    apart: list[Table] = []
    for table, own in long.items():
        apart += map(pivot, own.inner.parts) if isinstance(own.inner, Stacked) else [table]
    each = [found for table in apart if (found := pivoted_in(table))]
    cells = [own.cells() for own in each]
    pools = pools_of([np.sort(own.hashes) for _, own in cells], [own for _, own in cells], has_predictions=True)
    if len(pools) == 1 and len(long) == 1:
        return opened
    tables: list[Table] = []
    for pool in pools:
        if _are_whole([each[place] for place in pool], [cells[place] for place in pool]) and len(each) == len(apart):
            tables += [apart[place] for place in pool]
        else:
            tables.append(pivot(_stacked([each[place].inner for place in pool])))
    first = next(place for place, table in enumerate(opened.tables) if pivoted_in(table))
    wide = [table for table in opened.tables if not pivoted_in(table)]
    kept = {note for own in each for note in own.inner.notes}
    of_folders = [str(note) for own in long.values() for note in own.inner.notes if note not in kept]
    files = replace(files, notes=(*files.notes, *of_folders))
    return replace(opened, files=files, tables=[*wide[:first], *tables, *wide[first:]])


def _are_whole(tables: Sequence[Pivoted], cells: Sequence[tuple[Hashes, Identities]]) -> bool:
    """Whether each table has all the columns, and all the cells of its items. They then need no stacking."""
    if len({frozenset(map(fold, table.columns)) for table in tables}) > 1:
        return False
    shared = shared_hashes([np.unique(table.item_hashes) for table in tables])
    if not any(map(len, shared)):
        return True
    items = np.concatenate([own for own, _ in cells])
    items = np.sort(items[is_first(np.concatenate([own.hashes for _, own in cells]))])
    wanted = (np.searchsorted(items, t.item_hashes, "right") - np.searchsorted(items, t.item_hashes) for t in tables)
    return all(counts.sum() == len(own) for counts, (own, _) in zip(wanted, cells, strict=True))


def _stacked(parts: Sequence[Table]) -> Table:
    """As for a folder, the content by which the ledger knows it lists those of its parts."""
    name = " and ".join(part.name for part in parts) if len(parts) < 3 else f"{parts[0].name} and {len(parts) - 1} more"
    return Stacked(Source(name, (f"{part.digests(())}\n".encode() for part in parts)), parts)
