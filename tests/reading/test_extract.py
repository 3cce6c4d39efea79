import pickle
import re

import pytest

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.opening import open_table
from moe_stream.reading.shaping.extracted import Extract, extracted
from moe_stream.reading.source import Source


def cells(content, pattern, flags=0):
    table = extracted(open_table(Source("t.csv", [content.encode()])), [Extract("reply", re.compile(pattern, flags))])
    return [text for block in table.blocks(()) for text in table.parse(block, ["reply"]).texts("reply").to_pylist()]


def test_a_search_that_would_not_end_names_the_cell_and_the_pattern(monkeypatch):
    monkeypatch.setattr(limits, "EXTRACT_SECONDS", 0.2)
    expected = "t.csv, line 4, column 'reply': --extract reply '(a|aa)+$' took over 0.2 seconds on 'aaa"
    with pytest.raises(InputError, match=re.escape(expected)):
        cells("id,reply\n1,a\n2,a\n3," + "a" * 80 + "b\n", "(a|aa)+$")


def test_the_flags_of_a_compiled_pattern_hold():
    assert cells("id,reply\n1,SCORE 7é\n", r"score (\w+)", re.IGNORECASE | re.ASCII) == ["7"]


def test_a_bare_brace_that_is_not_understood_is_refused():
    assert cells("id,reply\n1,{score}3\n", r"\{score}(\d)") == ["3"]
    with pytest.raises(InputError, match=re.escape(r"Write a brace as \{")):
        cells("id,reply\n1,{score}3\n", r"{score}(\d)")


def test_a_pattern_that_was_used_can_be_sent_to_a_worker():
    extract = Extract("reply", re.compile(r"(\d)"))
    assert extract.cell("1 or 2") == pickle.loads(pickle.dumps(extract)).cell("1 or 2") == "2"
