"""A join by the wrong column: two files that each number their rows, and share a real key under another name."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from moe_stream.errors import InputError
from moe_stream.reading import arrays, keys
from moe_stream.reading.arrays import Hashes, Texts
from moe_stream.reading.columns import locate, same_name
from moe_stream.reading.table import Block, Table

FEWEST_ROWS = 5
MOST_COLUMNS = 30


def refuse_rival_key(main: Table, joined: Table, id_names: Sequence[str], in_use: Sequence[str]) -> None:
    """Refuse if a further column is a unique key in both files, and would pair most rows differently than the id.

    Only each file's first block is read, unless that gives cause to.
    """
    spare = [name for name in joined.columns if name and not same_name(name, [*id_names, *in_use])]
    names = [n for n in spare if len(same_name(n, main.columns)) == len(same_name(n, joined.columns)) == 1]
    if not names or len(locate(main, id_names)) < len(id_names):
        return
    names = names[:MOST_COLUMNS]
    ours, theirs = (_first_rows(table, id_names, names) for table in (main, joined))
    for name in (name for name in names if name in ours and name in theirs):
        (our_ids, our_keys), (their_ids, their_keys) = (map(keys.hashed, rows[name]) for rows in (ours, theirs))
        if not (_is_unique(our_keys) and _is_unique(their_keys)) or _is_numbering(theirs[name][1]):
            continue
        paired = _look_up(our_ids, our_keys, their_ids)
        disagree = np.count_nonzero((paired != 0) & (paired != their_keys))
        if 2 * disagree > np.count_nonzero(paired) and _pairs_otherwise(main, id_names, name, their_ids, their_keys):
            raise InputError(
                f"{name!r} is a unique key in both {main.name} and {joined.name}, and would pair their rows "
                f"differently than --id {','.join(id_names)} does. If it is what identifies a row, pass --id {name}. "
                "If not, rename it in one of the files."
            )


def _first_rows(table: Table, id_names: Sequence[str], names: Sequence[str]) -> dict[str, tuple[Texts, Texts]]:
    """The ids and the values, for each column that can be read as text."""
    own = locate(table, [*id_names, *names])
    try:
        block = next(table.finished_blocks(list(own.values())), None)
        return _parsed(table, block, own, id_names) if block else {}
    except InputError:  # A column that is not in use may hold anything, such as lists.
        if len(names) == 1:
            return {}
        return {name: rows for each in names for name, rows in _first_rows(table, id_names, [each]).items()}


def _parsed(table: Table, block: Block, own: dict[str, str], id_names: Sequence[str]) -> dict[str, tuple[Texts, Texts]]:
    cells = table.parse(block, list(own.values())).columns
    texts = {name: keys.canonical(cells[column]) for name, column in own.items()}
    ids = keys.combined([texts.pop(name) for name in id_names])
    return {name: (ids, keys.matched(values)) for name, values in texts.items()}


def _is_unique(hashes: Hashes) -> bool:
    return len(hashes) >= FEWEST_ROWS and bool(hashes.all()) and not len(keys.repeated(hashes.copy()))


def _is_numbering(texts: Texts) -> bool:
    """Row numbers and ranks are unique in any file, and say nothing of which row is which."""
    if not arrays.to_mask(pc.match_substring_regex(texts, "^[0-9]{1,15}$")).all():
        return False
    return bool(np.ptp(arrays.to_indices(texts.cast(pa.int64()))) < 2 * len(texts))


def _look_up(hashes: Hashes, values: Hashes, wanted: Hashes) -> Hashes:
    """The value that goes with each wanted hash, or 0."""
    order = np.argsort(hashes)
    return np.append(values[order], np.uint64(0))[keys.find(hashes[order], wanted)]


def _pairs_otherwise(main: Table, id_names: Sequence[str], name: str, ids: Hashes, values: Hashes) -> bool:
    """Whether most of these values stand in the main table under other ids than these."""
    own, elsewhere = locate(main, [*id_names, name]), np.zeros(len(ids), bool)
    for block in main.finished_blocks(list(own.values())):
        our_ids, our_values = map(keys.hashed, _parsed(main, block, own, id_names)[name])
        found = _look_up(our_values, our_ids, values)
        elsewhere |= (found != 0) & (found != ids)
    return bool(elsewhere.mean() > 0.5)
