import contextlib
import csv
import io
import random
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from moe_stream.errors import InputError
from moe_stream.ids import old_id
from moe_stream.reading import arrays, keys, limits

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)

STARTS = [
    b"",
    b"a,b\n",
    b"id;a;b\r\n1;2;3\r\n",
    b'{"a": 1}\n',
    b'[{"a":',
    b"\xff\xfe",
    b"\x1f\x8b\x08",
    b"PAR1",
    b"PK\3\4",
    b"ARROW1\0\0",
    b"\xff\xff\xff\xff",
    b'{"columns": ["id", "a"], "data": [',
    b'{"a": {"0": 1}, "b": {"0":',
    b",a,a\n,b,id\n",
    b"id,a,b,c\n1,2,3\n4,5,6\n",
]
TOKENS = [bytes([c]) for c in b'ab10,;\t|"\n\r {}[]:.%-e\\\0\xe9\xff'] + [
    b'"a"',
    b'"id"',
    b"null",
    b"Total",
    b"\xef\xbb\xbf",
]
BODIES = st.binary(max_size=80) | st.lists(st.sampled_from(TOKENS), max_size=40).map(b"".join)


def outcome(read, content, block_bytes):
    """The columns, or None for a refusal. Its words may differ: of two faults, the blocks decide which is met first."""
    with mock.patch.object(limits, "BLOCK_BYTES", block_bytes), contextlib.suppress(InputError):
        return read(content, ids=["id"])


@seeded
@given(st.sampled_from(STARTS), BODIES)
@example(b"a,b\n", b'"1\n",2\n')
def test_any_bytes_give_one_result_or_our_error_whatever_the_block_size(read, start, body):
    assert outcome(read, start + body, 5) == outcome(read, start + body, 1 << 20)


TABLES = [
    b'id,a,b,note\n1,0.5,2,x\n2,,3,"y,\n""z"""\n3,1e1,4,\n',
    b"id;a;b\r\n1;2,5;3\r\n2;4;5\r\n3;6;7\r\n",
    b'{"id": 1, "a": 0.5, "b": 2}\n{"id": 2, "a": null, "b": 3, "note": "}\\""}\n{"id": 3, "a": 1, "b": 4}\n',
    b'[{"id": 1, "a": 0.5, "b": 2},\n {"id": 2, "a": 1, "b": 3, "note": "],"}, {"id": 3, "a": 1, "b": 4}]',
    b'{"columns": ["id", "a", "b"], "index": [0, 1, 2], "data": [[1, 0.5, 2], [2, null, 3], [3, 1, 4]]}',
    b'{"id": {"0": 1, "1": 2, "2": 3}, "a": {"0": 0.5, "1": null, "2": 1}, "b": {"0": 2, "1": 3, "2": 4}}',
    b"id,a,b,Approve,Reject\n1,0.5,2\n2,,3\n3,1,4\n",
]


@seeded
@given(st.sampled_from(TABLES), st.integers(0, 100), st.integers(0, 2), st.sampled_from(TOKENS), st.integers(3, 40))
def test_block_size_does_not_decide_whether_a_damaged_table_is_read(read, table, place, cut, token, block_bytes):
    """Arbitrary bytes are mostly refused at once. One slip in a sound table lies nearer the line between the two."""
    assert len(outcome(read, table, block_bytes)["a"]) == 3
    place %= len(table) + 1
    damaged = table[:place] + token + table[place + cut :]
    assert outcome(read, damaged, block_bytes) == outcome(read, damaged, 1 << 20)


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
def test_a_damaged_arrow_file_gives_rows_or_our_error(read, writer, compression):
    words = pa.array(["yes", "no", None]).dictionary_encode()
    table, file = pa.table({"id": ["x", "yy", "z"], "a": [0.5, None, 1], "b": words}), io.BytesIO()
    with writer(file, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as out:
        out.write_table(table, 2)
    content, rng = file.getvalue(), random.Random(0)
    assert outcome(read, content, 64)["b"] == [1, 0, None]
    assert [size for size in range(8, len(content), 8) if outcome(read, content[:size], 64)] == []
    for _ in range(120):
        damaged = bytearray(content)
        damaged[rng.randrange(len(content))] = rng.choice([0, 1, 0x7F, 0xFF, rng.randrange(256)])
        found = outcome(read, bytes(damaged), 1 << 20)
        assert not found or len(set(map(len, found.values()))) == 1


def test_block_size_does_not_decide_on_a_total_before_the_last_row(read):
    content = b"id,a,b\nTotal,1,2\n2,3,4\n3,5,6\n"
    assert outcome(read, content, 5) == outcome(read, content, 1 << 20) is not None
    assert outcome(read, content + b"Sum,1,2\n,,\n\n", 5) is None


@seeded
@given(
    st.lists(st.tuples(st.text('xé ,;|\t"\n\r', max_size=8), st.none() | st.floats(-1e9, 1e9), st.integers(0, 5))),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([11, 1 << 20]),
)
def test_what_a_csv_writer_wrote_is_read_back(read, rows, delimiter, quoting, encoding, block_bytes):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("text", "a", "b"), *rows])
    with mock.patch.object(limits, "BLOCK_BYTES", block_bytes):
        found = read(text.getvalue().encode(encoding))
    assert found == {"a": [row[1] for row in rows], "b": [row[2] for row in rows]}


@seeded
@given(st.lists(st.text("07.- e\t\xa0", max_size=5)))
def test_ids_are_spelled_as_in_the_library_and_hash_apart(texts):
    spelled = keys.canonical(arrays.from_strings(texts))
    expected = [old_id(text) for text in texts]
    assert spelled.to_pylist() == expected
    hashes = keys.hashed(spelled).tolist()
    assert len(set(hashes)) == len(set(expected)) == len(set(zip(hashes, expected, strict=True)))
