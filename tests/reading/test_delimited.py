import gzip
import re

import pytest

from moe_stream.errors import InputError
from moe_stream.reading import limits

CLEAN = "id,a,b,note\n1,0.5,1,café\n2,,0,x\n3,12.25,1,y\n"
VALUES = {"a": [0.5, None, 12.25], "b": [1, 0, 1]}

FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'a,b\n"0,5",1\n,0\n"12,25",1\n',
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "mark": CLEAN.encode("utf-8-sig"),
    "mark before a quote": '\ufeff"a","b"\n0.5,1\n,0\n12.25,1\n',
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two parts": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "titles": "Scores, week 3\n\nExported:,2024-01-01,,\n" + CLEAN,
    "title that is a column's name": "a\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n2", "\n\n,,,\n  \n,\n2") + ",,,\n",
    "empty rows of full width": CLEAN.replace("\n2", '\n,,,\n"","","",""\n2'),
    "names": CLEAN.replace("a,b", " A , B "),
    "spaces": CLEAN.replace(",", ", "),
    "spaces before quotes": 'note, a, b\nx, 0.5, "1"\n "p, q", , 0\ny, "12.25", 1\n',
    "spare delimiter in rows": "a,b\n0.5,1,\n,0,\n12.25,1,\n",
    "spare delimiter in header": "a,b,\n0.5,1\n,0\n12.25,1\n",
    "quoted newlines": CLEAN.replace(",x", ',"one,\ntwo, ""three"", four, five\r\n\n"'),
    "zero byte in text": CLEAN.replace(",x", ",x\0"),
    "inches": CLEAN.replace(",x", ',5" disk').replace(",y", ',"p\nq"'),
    "text that starts with a quotation": CLEAN.replace(",x", ',"Hi" she said'),
    "prose with other delimiters": CLEAN.replace("café", "p;q|r").replace(",x", ",p;q|r").replace(",y", ",p;q|r"),
    "unused columns of one name": "n,n,a,b\n1,1,0.5,1\n1,1,,0\n1,1,12.25,1\n",
    "percent": "a,b\n50%,100 %\nN/A,0%\n1225%,100%\n",
    "words": "a,b\n0.5,Yes\n#N/A,FAIL\n12.25, true \n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, any_blocks, form):
    assert read(FORMS[form]) == VALUES


REFUSALS = {
    "a,b\n1,2\n3,4,5\n6,7\n": "line 3: the row has too many fields, 3 where the header has 2: '3,4,5'",
    "a,b,c\n1,2,\n3,4,5,\n6,7,\n": "line 3: the row has too many fields",
    "a,b,c\n1,2,3\n4,5": "line 3: the row has too few fields",
    "id\tq\ta\tb\n1\t0\t1\n2\t1\t1\n": "line 2: the row has too few fields, 3 where the header has 4",
    'a,b,c\n1,2,x\n1,2,"open\n3,4,y\n': "line 3: an unclosed quote",
    'a,b,c\n1,2,"open\n3,4,y\n5,6,"next"\n': "line 2: an unclosed quote",
    'a,b,c\n1,2,"open\n3,4,y\n5,6,7"\n': "line 2: an unclosed quote",
    'a,b,c\n1,2,"\n3,4,"\n5,6,z\n': "line 2: an unclosed quote",
    'a,b,"c\n1,2,3\n4,5,6\n': "line 1: an unclosed quote",
    "a,b,a\n1,2,3\n": "2 columns of one name",
    'a,b,c\r\n1,2,"x\r\ny"\r\n\r\n3,maybe,z\r\n': "line 5, column 'b': expected a number, found 'maybe'",
    "a,b\r1,2\r\rinf,3\r": "line 4, column 'a': expected a finite number",
    "a,b\n1,2\n1e60,3\n": "line 3, column 'a': expected a finite number",
    "a,b\n1,#DIV/0!\n": "found '#DIV/0!'",
    "a,b\n1,2\na,b\n3,4\n": "line 3, column 'a': found 'a', so the header is repeated",
    "id,a,b\n1,1,2\n2,3,4\nTotal,4,6\n": "line 4: the row starts with 'Total'",
    "1,2\n3,4\na,b\n5,6\n": "a row above it looks like data",
    "": "is empty",
    "\n \n": "is empty",
}


@pytest.mark.parametrize("content", REFUSALS)
def test_refusals(read, any_blocks, content):
    with pytest.raises(InputError, match=re.escape(REFUSALS[content])):
        read(content)


def test_a_row_with_no_used_value_is_still_a_row(read, any_blocks):
    assert read("id,a,b\n1,,\n,,\n2,NA,NA\n") == {"a": [None, None], "b": [None, None]}


def test_a_group_named_average_is_not_a_summary(read, any_blocks):
    assert read("kind,a\naverage,1\ngood,2\naverage,3\n") == {"a": [1, 2, 3]}


def test_types_are_not_fixed_by_the_first_block(read, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 50_000)
    found = read("a,b\n" + "1,\n" * 100_000 + "0.5,yes\n")
    assert found == {"a": [1] * 100_000 + [0.5], "b": [None] * 100_000 + [1]}


def test_header_only(read):
    assert read("a,b") == {"a": [], "b": []}


def test_ids_keep_their_identity(read):
    ids = ["7", '"7"', "7.0", "007", "1234567890123456789", "1234567890123456788", " é ", "NA", "12e45678", ""]
    content = ("id,a\n" + "".join(f"{key},1\n" for key in ids)).encode("cp1252")
    assert read(content, ids=["id"])["id"] == ["7", "7", "7", *ids[3:6], "é", "NA", "12e45678", None]
    with pytest.raises(InputError, match=r"line 2, column 'id'.*lost digits"):
        read("id,a\n1.23457E+18,1\n", ids=["id"])


def test_reading_from_an_offset_keeps_line_numbers(read, any_blocks):
    assert read("a,b\r\n1,2\r\n3,4\r\n", start=9) == {"a": [3], "b": [4]}
    with pytest.raises(InputError, match="line 4"):
        read("a,b\r\n1,2\r\n3,4\r\n5,x\r\n", start=9)


def test_cut_files(read):
    with pytest.raises(InputError, match="gzip data is cut short"):
        read(gzip.compress(CLEAN.encode())[:-5])
    with pytest.raises(InputError, match="not valid utf-16"):
        read(CLEAN.encode("utf-16")[:-1])
