import gzip
import io
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from moe_stream.errors import InputError


def as_parquet(**columns):
    file = io.BytesIO()
    parquet.write_table(pa.table(columns), file, row_group_size=2)
    return file.getvalue()


def as_workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "column",
    [
        [1, None, 0],
        [True, None, False],
        pa.array([1, float("nan"), 0], pa.float32()),
        [Decimal("1.0"), None, Decimal("0.0")],
        pa.array(["yes", "N/A", "no"]).dictionary_encode(),
    ],
)
def test_parquet_types(read, column):
    assert read(as_parquet(a=column)) == {"a": [1, None, 0]}


def test_parquet_structs_ids_and_gzip(read):
    content = as_parquet(id=[7.0, None, 1.5], j=[{"a": 1, "t": "x"}, None, {"a": 3, "t": None}], k=[[1], [], None])
    for form in content, gzip.compress(content):
        assert read(form, ["j.a"], ["id"]) == {"j.a": [1, None, 3], "id": ["7", None, "1.5"]}
    assert read(as_parquet(id=[1234567890123456789]), ids=["id"]) == {"id": ["1234567890123456789"]}


def test_parquet_refusals(read):
    with pytest.raises(InputError, match="row 3, column 'a'"):
        read(as_parquet(a=[1, 2, float("inf")]))
    with pytest.raises(InputError, match="lost digits"):
        read(as_parquet(id=[2.0**53]), ids=["id"])
    with pytest.raises(InputError, match="cut short or damaged"):
        read(as_parquet(a=[1])[:-3])


def test_workbook(read):
    rows = [["Labels"], [], ["id", " A", "b"], [7, 1.234, True], [], ["007", "0,5"], [8.0, "#N/A", "no"]]
    found = read(as_workbook(Notes=[["Read me"]], Data=rows), ids=["id"])
    assert found == {"a": [1.234, 0.5, None], "b": [1, None, 0], "id": ["7", "007", "8"]}
    assert read(as_workbook(Data=[["id"], [1.234]]), [], ["id"]) == {"id": ["1.234"]}


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"S": [["id", "a"], [1, "#DIV/0!"]]}, "row 2, column 'a'.*#DIV/0!"),
        ({"S": [["id", "a"], [1, "=1+1"]]}, "result was never saved"),
        ({"S": [["id", "a"], [1234567890123456789, 1]]}, "lost digits"),
        ({"S": [["id", "a"], [1, 1], ["Total", 1]]}, "row 3: the row starts with 'Total'"),
        ({"S": [["id", "a"], [1, 1]], "T": [["id", "a"], [2, 1]]}, "the sheets 'S', 'T' all have"),
        ({}, "is empty"),
    ],
)
def test_workbook_refusals(read, sheets, message):
    with pytest.raises(InputError, match=message):
        read(as_workbook(**sheets), ids=["id"])


def test_cut_workbook(read):
    with pytest.raises(InputError, match="cut short or damaged"):
        read(as_workbook(S=[["a"], [1]])[:-100])
