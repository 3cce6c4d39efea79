import gzip
import io
import json
import uuid
import zipfile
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


@pytest.mark.parametrize("encoding", ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"])
def test_parquet_text_in_a_delta_encoding(read, encoding):
    file = io.BytesIO()
    table = pa.table({"id": ["item-1", "item-2"], "a": [1, 2]})
    parquet.write_table(table, file, use_dictionary=False, column_encoding={"id": encoding, "a": "DELTA_BINARY_PACKED"})
    assert read(file.getvalue(), ids=["id"]) == {"id": ["item-1", "item-2"], "a": [1, 2]}


ASCII_UUID = uuid.UUID(bytes=b"0123456789abcdef")


@pytest.mark.parametrize(
    ("column", "first"),
    [
        (pa.array([ASCII_UUID.bytes, None], pa.uuid()), str(ASCII_UUID)),
        (pa.array(["x", None], pa.string_view()), "x"),
        (pa.array([b"x", None], pa.binary_view()), "x"),
        (pa.array([b"x", None], pa.binary(1)), "x"),
        (pa.array([Decimal(10**30), None], pa.decimal256(50, 0)), str(10**30)),
        (pa.array([7, None], pa.float16()), "7"),
        (pa.array([2**24 - 1, None], pa.float32()), "16777215"),
        (pa.array([2**64 - 1, None], pa.uint64()), str(2**64 - 1)),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_parquet_keys_of_any_type(read, column, first):
    assert read(as_parquet(id=column), ids=["id"]) == {"id": [first, None]}


@pytest.mark.parametrize(("kind", "first_inexact"), [(pa.float16(), 2**11), (pa.float32(), 2**24)])
def test_ids_in_a_narrow_float_are_refused_where_it_rounds(read, kind, first_inexact):
    column = pa.array([1.0, float(first_inexact)]).cast(kind)
    with pytest.raises(InputError, match=r"row 2.*lost digits"):
        read(as_parquet(id=column), ids=["id"])
    assert read(as_parquet(a=column), words=["-1=NA"]) == {"a": [1, first_inexact]}


@pytest.mark.parametrize("words", [[], ["9=NA"]])
def test_hugging_face_class_labels_have_minus_one_for_no_label(read, words):
    label = {"names": ["bad", "good"], "_type": "ClassLabel"}
    features = {"a": label, "b": {"dtype": "int64", "_type": "Value"}, "j": {"c": label}}
    table = pa.table({"a": [1, -1], "b": [1, -1], "j": [{"c": -1}, {"c": 0}]})
    file = io.BytesIO()
    parquet.write_table(
        table.replace_schema_metadata({"huggingface": json.dumps({"info": {"features": features}})}), file
    )
    assert read(file.getvalue(), ["a", "b", "j.c"], words=words) == {"a": [1, None], "b": [1, -1], "j.c": [None, 0]}


def rewritten(workbook, changes, added=None):
    """The workbook with some of its XML replaced, as other writers have it."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode().replace(" />", "/>").replace("<v></v>", "<v/>")
            for before, after in changes.items():
                xml = xml.replace(before, after)
            new.writestr(name, (added or {}).get(name, xml))
        for name in (added or {}).keys() - set(old.namelist()):
            new.writestr(name, added[name])
    return file.getvalue()


def test_strict_open_xml(read):
    usual, strict = "http://schemas.openxmlformats.org/{}/2006/", "http://purl.oclc.org/ooxml/{}/"
    changes = {usual.format(part): strict.format(part) for part in ("spreadsheetml", "officeDocument")}
    rows = [["id", "a"], *([f"item-{i}", i] for i in range(1500))]
    assert read(rewritten(as_workbook(S=rows), changes))["a"] == list(range(1500))


def test_escaped_characters_in_a_workbook(read):
    texts = ["no_x000D_", "tile_x005F_x000D_", "a_x0020_b"]
    strings = "".join(f"<si><t>{text}</t></si>" for text in texts)
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    changes = {f't="n"><v>10{i}<': f't="s"><v>{i}<' for i in range(3)}
    changes["</Types>"] = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    shared = f'<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">{strings}</sst>'
    book = as_workbook(S=[["id", "a"], [101, 100], [102, "yes_x000D_"], ["tile_x0012_", 1]])
    found = read(rewritten(book, changes, {"xl/sharedStrings.xml": shared}), ids=["id"])
    assert found == {"id": ["tile_x000D_", "a b", "tile_x0012_"], "a": [0, 1, 1]}


def test_zeros_that_stand_for_formulas_never_computed(read):
    book = as_workbook(S=[["id", "a", "b"], ["=C2", "=1-1", "=2-2"], ["=C3", "=0+1", "=2-1"]])
    zeros = {"2-1</f><v/>": "2-1</f><v>1</v>", "</f><v/>": "</f><v>0</v>"}
    with pytest.raises(InputError, match=r"row 2, column 'a'.*=1-1.*never saved"):
        read(rewritten(book, zeros), ["a"], words=["*=1"])
    with pytest.raises(InputError, match=r"row 2, column 'id'.*never saved"):
        read(rewritten(book, zeros), [], ["id"])
    assert read(rewritten(book, zeros), ["b"]) == {"b": [0, 1]}
    assert read(rewritten(book, zeros | {' fullCalcOnLoad="1"': ""}), ["a"]) == {"a": [0, 0]}
