"""Each encoding that docs/input.md lists gives the same cells, in each text format, wherever the accents are."""

import codecs
import gzip
import json
import sys

import pytest

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.source import Source
from moe_stream.storage.format import MAGIC

MARKS = {
    "utf-8": codecs.BOM_UTF8,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-32-le": codecs.BOM_UTF32_LE,
    "utf-32-be": codecs.BOM_UTF32_BE,
}
ENCODINGS = [("cp1252", False), *((name, marked) for name in MARKS for marked in (False, True))]
ACCENTED = ["Köln", "„Fuß“", "5 €", "café"]


def as_csv(ids):
    return "a,id\n" + "\n".join(f"1,{name}" for name in ids)


FORMATS = {
    "csv": as_csv,
    "csv with a blank row": lambda ids: as_csv(ids).replace("\n1,Köln", "\n,\n1,Köln"),
    "json lines": lambda ids: "\n".join(json.dumps({"a": 1, "id": name}, ensure_ascii=False) for name in ids),
    "json array": lambda ids: json.dumps([{"a": 1, "id": name} for name in ids], ensure_ascii=False),
}


@pytest.mark.parametrize("plain_rows", [0, 2000], ids=["early accent", "late accent"])
@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(("encoding", "marked"), ENCODINGS)
def test_each_encoding_gives_the_same_ids(read, monkeypatch, encoding, marked, form, plain_rows):
    monkeypatch.setattr(limits, "BLOCK_BYTES", 5000)
    ids = [f"q{i}" for i in range(plain_rows)] + ACCENTED
    content = (MARKS[encoding] if marked else b"") + FORMATS[form](ids).encode(encoding)
    assert (
        read(content, ["a"], ["id"]) == read(gzip.compress(content), ["a"], ["id"]) == {"a": [1] * len(ids), "id": ids}
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_accents_above_the_first_row_do_not_shift_it(read, any_blocks, encoding):
    content = 'Résumé à côté\r\nid,"größe\r\nété",Maß\r\né,x,1\r\nè,y,2\r\n'.encode(encoding)
    assert read(content, ["Maß"], ["id"]) == {"Maß": [1, 2], "id": ["é", "è"]}


def test_utf_16_without_a_mark_may_begin_in_any_script(read):
    content = "题目编号,评审分数\n第一题,1\n第二题,0\n".encode("utf-16-le")
    assert read(content, ["评审分数"], ["题目编号"]) == {"评审分数": [1, 0], "题目编号": ["第一题", "第二题"]}


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_may_go_on_with_a_long_text_in_another_script(read, encoding):
    assert read(("item,a,b,reason\nq1,1,0," + "这个回答是正确的。" * 700).encode(encoding)) == {"a": [1], "b": [0]}


@pytest.mark.parametrize("form", ["csv", "csv with a blank row", "json lines"])
def test_rows_appended_in_another_encoding_do_not_respell_the_others(read, any_blocks, form):
    first, _, last = FORMATS[form](ACCENTED).rpartition("\n")
    assert read(first.encode() + b"\n" + last.encode("cp1252"), ["a"], ["id"])["id"] == ACCENTED


@pytest.mark.parametrize(
    "content", ["id,a,why\nKöln,1,so ü\n,,\n", '{"id": "Köln", "a": 1}\n{"id": "Bonn", "a": 1, "why": "so ü"}\n']
)
def test_a_text_cut_inside_a_character_does_not_respell_other_cells_or_json_lines(read, content):
    assert read(content.encode().replace("ü".encode(), b"\xc3"), ["a"], ["id"])["id"][0] == "Köln"


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32"])
def test_a_file_cut_inside_a_character_is_refused(read, encoding):
    with pytest.raises(InputError, match=f"cut short or is not valid {encoding}"):
        read(as_csv(ACCENTED * 500).encode(encoding)[:-1])


@pytest.mark.parametrize("head", ["id,a\nKöln,1\n".encode(), b"PAR1\0", b"PK\3\4\0", MAGIC + b"\0"])
def test_common_files_open_without_loading_chardet(monkeypatch, head):
    monkeypatch.setitem(sys.modules, "chardet", None)
    assert Source("t", [head]).head(100) == head
