import gzip
import io
import zipfile

import pyarrow as pa
import pytest
from pyarrow import parquet

from moe_stream.errors import InputError
from moe_stream.reading import limits


def zipped(name, data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr(name, data)
    return file.getvalue()


def long_parquet_text():
    file, column = io.BytesIO(), pa.DictionaryArray.from_arrays([0] * 5000, ["x" * limits.MIB])
    parquet.write_table(pa.table({"a": column}), file, store_schema=False, write_statistics=False)
    return file.getvalue()


def as_arrow(table, compression=None):
    file = io.BytesIO()
    with pa.ipc.new_file(file, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as out:
        out.write_table(table)
    return file.getvalue()


def packed_arrow(compression):
    """It says that its 8,000 bytes of zeros unpack to a terabyte."""
    content = as_arrow(pa.table({"a": [0.0] * 1000}), compression)
    before, size, after = content.rpartition((8000).to_bytes(8, "little"))
    assert size
    return before + (2**40).to_bytes(8, "little") + after


def long_arrow_text(encoded):
    return as_arrow(pa.table({"a": encoded(pa.array(["x" * (limits.MIB // 16)]))}))


LONG = limits.LINE_BYTES + limits.MIB
CASES = {
    "first line": (lambda: b"x" * LONG, "line 1: the row is longer than the limit"),
    "later line": (lambda: b"a,b\n1,2\n" + b"x" * LONG + b",1\n", "line 3: the row is longer"),
    "gzip": (lambda: gzip.compress(b"a,b\n1,2\n") + gzip.compress(b"1" * limits.MIB) * 5000, "longer than the limit"),
    "open quote": (lambda: b'a,b\n1,"x\n' + (b"1," + b"2" * 99 + b"\n") * (LONG // 100), "line 2.*never closed"),
    "json line": (lambda: b'{"a": "' + b"x" * LONG, "longer than the limit"),
    "json element": (lambda: b'[{"a": "' + b"x" * LONG, "longer than the limit"),
    "columns": (lambda: b"a," * (limits.COLUMNS + 1), "columns, over the limit"),
    "nesting": (lambda: b'{"a":' * 100 + b"1" + b"}" * 100 + b"\n", "nested over the limit"),
    "deep nesting": (lambda: b'{"a":' + b"[" * 100_000 + b"\n", "nested over the limit"),
    "nesting in an array": (lambda: b"[" * 100_000, "nested over the limit"),
    "parquet footer": (lambda: b"PAR1\0\xff\xff\xff\x7fPAR1", "footer is over the limit"),
    "workbook row": (lambda: zipped("xl/worksheets/sheet1.xml", b"<c/>" * (LONG // 4)), "a row unpacks"),
    "workbook rows": (lambda: zipped("xl/worksheets/sheet1.xml", b"<row></row>" * 1_100_000), "more rows than"),
    "parquet text": (long_parquet_text, "rows unpack to more than the limit"),
    "arrow lz4": (lambda: packed_arrow("lz4"), "one batch unpacks"),
    "arrow zstd": (lambda: packed_arrow("zstd"), "one batch unpacks"),
    "arrow nulls": (lambda: as_arrow(pa.table({"a": pa.Array.from_buffers(pa.null(), 2**30, [None])})), "one batch"),
    "arrow dictionary": (
        lambda: long_arrow_text(lambda text: pa.DictionaryArray.from_arrays([0] * 5000, text)),
        "rows unpack to more",
    ),
    "arrow runs": (
        lambda: long_arrow_text(lambda text: pa.RunEndEncodedArray.from_arrays([5000], text)),
        "rows unpack to more",
    ),
    "arrow columns": (
        lambda: as_arrow(pa.schema([(str(i), pa.null()) for i in range(limits.COLUMNS + 1)]).empty_table()),
        "columns, over the limit",
    ),
    "frame columns": (lambda: b'{"data": [], "columns": [' + b'"a",' * limits.COLUMNS + b'"b"]}', "over the limit"),
    "frame nesting": (lambda: b'{"a": {"0": ' + b'{"a":' * 100 + b"1" + b"}" * 102, "nested over the limit"),
    "frame values": (
        lambda: (
            b'{"columns": ["a"], "data": [["'
            + b"," * (limits.JSON_FRAME_COMMAS // 2)
            + b'"], ["'
            + b"," * (limits.JSON_FRAME_COMMAS // 2)
            + b'"], ["'
            + b"x" * 5 * limits.MIB
            + b'"]]}'
        ),
        "A data frame in one JSON object may have",
    ),
    "workbook styles": (lambda: zipped("xl/styles.xml", b" " * LONG), "styles.xml' unpacks"),
}


@pytest.mark.parametrize("case", CASES)
def test_limit(read, case):
    content, message = CASES[case]
    with pytest.raises(InputError, match=message):
        read(content())


def test_a_long_row_within_the_limit_is_read(read):
    assert read(b'a,b,c\n1,2,"' + b"word\n" * limits.MIB + b'"\n3,4,x\n') == {"a": [1, 3], "b": [2, 4]}
