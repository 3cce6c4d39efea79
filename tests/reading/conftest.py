import math

import pytest

from moe_stream.reading import limits
from moe_stream.reading.cells.reader import Reader, ReadOptions
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.reading.columns import locate, wanted_by
from moe_stream.reading.opening import open_table
from moe_stream.reading.source import Source


def _read(path, numbers=("a", "b"), ids=(), words=(), lenient=False, start=0):
    table = open_table(Source(str(path)), wanted_by([*numbers, *ids]))
    own = locate(table, [*numbers, *ids])
    columns = [own[name] for name in numbers if name in own]
    options = ReadOptions(Vocabulary.from_flags(words), lenient)
    reader = Reader(table, options, numbers=columns, predictions=columns, ids=[own[n] for n in ids if n in own])
    found = {name: [] for name in own}
    for rows in reader.rows(start) if own else ():
        for name, column in own.items():
            values = rows.keys[column].to_pylist() if name in ids else rows.numbers[column].tolist()
            found[name] += [None if isinstance(v, float) and math.isnan(v) else v for v in values]
    reader.finish()
    return found


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as a file: lists of values by column, with None for what is missing."""
    path = tmp_path_factory.mktemp("tables") / "t"

    def read(content, *args, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return _read(path, *args, **options)

    return read


@pytest.fixture(params=[7, 64, limits.BLOCK_BYTES], ids=["tiny blocks", "small blocks", "one block"])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", request.param)
