import contextlib
import csv
import io
from unittest import mock

from hypothesis import example, given, settings
from hypothesis import strategies as st

from moe_stream.errors import InputError
from moe_stream.ids import canonical_id
from moe_stream.tables import arrays, keys, limits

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
    with mock.patch.object(limits, "BLOCK_BYTES", block_bytes), contextlib.suppress(InputError):
        return read(content, ids=["id"])


@seeded
@given(st.sampled_from(STARTS), BODIES)
@example(b"a,b\n", b'"1\n",2\n')
def test_any_bytes_give_a_result_or_our_error(read, start, body):
    whole, in_pieces = outcome(read, start + body, 1 << 20), outcome(read, start + body, 5)
    assert whole == in_pieces or None in (whole, in_pieces)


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
    expected = [canonical_id(text) for text in texts]
    assert spelled.to_pylist() == expected
    hashes = keys.hashed(spelled).tolist()
    assert len(set(hashes)) == len(set(expected)) == len(set(zip(hashes, expected, strict=True)))
