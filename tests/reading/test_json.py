import json
import re

import pytest

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.formats import json_table
from moe_stream.reading.formats.json_table import JsonTable

ROWS = [
    {"id": 1, "a": 0.5, "j": {"b": True, "why": 'a "}" ] \\'}},
    {"id": 2, "j": {"b": False}, "tags": []},
    {"id": 3, "a": 12, "j": None, "tags": [{"x": 1}]},
]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)
FORMS = {
    "lines": LINES,
    "mark, crlf and blank lines": "\ufeff" + LINES.replace("\n", "\r\n\r\n"),
    "cr": LINES.replace("\n", "\r"),
    "utf-16": LINES.encode("utf-16"),
    "windows-1252": LINES.replace(" ] ", "é").encode("cp1252"),
    "array": json.dumps(ROWS),
    "indented array": json.dumps(ROWS, indent=2),
    "indented objects": "\n".join(json.dumps(row, indent=2) for row in ROWS),
    "objects over several lines": LINES.replace(', "', ',\n"').replace("[{", "[\n{").replace("}}", "}\n}"),
    "only a later object over several lines": LINES.replace('12, "', '12,\r\n  "'),
    "numbers as text": LINES.replace("0.5", '"50%"').replace("12", '"1200%"'),
    "a failed call in place of the object": LINES.replace("null", '"timeout"'),
    "names spelled two ways": LINES.replace('"a": 12', '" A": 12').replace('"j": {"b": false}', '"j.b": false'),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, any_blocks, form):
    assert read(FORMS[form], ["a", "j.b"], ["id"]) == {"a": [0.5, None, 12], "j.b": [1, 0, None], "id": ["1", "2", "3"]}


@pytest.mark.parametrize("block_bytes", [2000, limits.BLOCK_BYTES])
def test_key_that_first_appears_late(read, monkeypatch, block_bytes):
    monkeypatch.setattr(limits, "BLOCK_BYTES", block_bytes)
    found = read('{"a": 1}\n' * 3000 + '{"a": 0.5, "b": 2}')
    assert found == {"a": [1] * 3000 + [0.5], "b": [None] * 3000 + [2]}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("array", [False, True])
def test_regular_files_take_the_fast_parser(read, monkeypatch, array, indent):
    monkeypatch.setattr(JsonTable, "_cell", None)
    rows = [{"id": i, "a": i / 2, "why": "x, {y}"} for i in range(300)]
    content = json.dumps(rows, indent=indent) if array else "\n".join(json.dumps(r, indent=indent) for r in rows)
    assert read(content, ids=["id"])["a"] == [row["a"] for row in rows]


def test_keys_that_are_data_do_not_hide_a_column(read, monkeypatch):
    monkeypatch.setattr(limits, "COLUMNS", 50)
    content = "".join(f'{{"a": 1, "logprobs": {{"token{i}": -1}}}}\n' for i in range(600)) + '{"b": 2}\n'
    assert read(content)["b"] == [None] * 600 + [2]


def test_ids(read, any_blocks):
    ids = ["7", '"7"', "7.0", '"007"', "9234567890123456789", "1234567890123456789", '"2024-01-01"']
    found = read("".join(f'{{"id": {key}}}\n' for key in ids), [], ["id"])
    assert found["id"] == ["7", "7", "7", "007", "9234567890123456789", "1234567890123456789", "2024-01-01"]


REFUSALS = {
    '{"a": 0.': "line 1: not valid JSON",
    '// run 3\n{"a": 1}\n': "line 1: not valid JSON",
    '{"a": 1}\n{"a": 0.': "line 2: not valid JSON",
    '{"a": 1}\n\n{"a": 1,\n{"a": 2}\n': "line 3: not valid JSON",
    '{"a": 1}\nnull\n': "line 2: expected an object",
    '{"a": 1}\n{"a": 1, "a": 0}\n': "the key 'a' appears twice",
    '{"a": 1, "A": 0}\n': "two keys have this name",
    '{"a": 1}\n{"a": [1]}\n': "line 2, column 'a': expected a number",
    '{"a": 1}\n{"a": {"error": 1}}\n': "line 2, column 'a': expected a number",
    '{"a": 1}\n{"a": Infinity}\n': "line 2, column 'a': expected a finite number",
    '{"a": 0.7}\n{"a": false}\n': "may mark a failed call",
    '[{"a": 1},\n{"a": "x"}]': "line 2, column 'a'",
    '[{"a": 1},\n{"a": 2}': "array is cut short",
    '[{"a": 1}]\n[{"a": 2}]': "more text follows",
    '[{"a": 1}, 2]': "expected an object",
    "[" + '{"a": 1},' * 300 + 'null, {"a": 1}]': "expected an object",
    "[" + '{"a": 1},' * 300 + '[{"a": 1}]]': "expected an object",
}


@pytest.mark.parametrize("content", REFUSALS, ids=range(len(REFUSALS)))
def test_refusals(read, any_blocks, content):
    with pytest.raises(InputError, match=re.escape(REFUSALS[content])):
        read(content)


def test_python_reads_little_of_a_block_in_which_a_key_is_new(read, monkeypatch):
    seen, leaves = [], json_table.leaves
    monkeypatch.setattr(json_table, "leaves", lambda *arguments: seen.append(arguments[1]) or leaves(*arguments))
    found = read('{"a": 1}\r\n' * 50_000 + '{"a": 1, "b": 2}\r\n' + '{"a": 1}\r\n' * 50_000)
    assert found["b"] == [None] * 50_000 + [2] + [None] * 50_000
    assert 50_001 in seen
    assert len(seen) < 4000
    with pytest.raises(InputError, match="line 70001: not valid JSON"):
        read('{"a": 1}\r\n' * 70_000 + '{"a": }\r\n' + '{"a": 1}\r\n' * 30_000)
