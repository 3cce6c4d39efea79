"""How rankings, metrics and shares print, show in a notebook and turn into JSON."""

import io
import json
import sys

import numpy as np
import pytest

import moe_stream as ms
from moe_stream.results.interval_table import Interval, IntervalTable, TableRow

NAME = "<img src=x>$a$"


def results():
    groups, flags = ms.Grouped(["system", "lang"], [], label=NAME), ms.Grouped("flag", [], label=NAME)
    table = {"system": [NAME, "b"] * 40 + ["c"], "lang": ["en"] * 81, "flag": [0] * 81, NAME: np.arange(81) % 3 % 2}
    groups.update(table)
    flags.update(table)
    return [groups.rank(), flags.classifier(), flags[0].shares()]


@pytest.mark.parametrize("which", range(3))
def test_text_html_and_json(which):
    result = results()[which]
    assert NAME in str(result)
    assert "●" in str(result)
    assert "<img" not in result._repr_html_()
    assert "&lt;img" in result._repr_html_()
    assert "nan" not in str(result) + result._repr_html_()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()


def test_output_that_cannot_show_bars_gets_ascii(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert all(str(result).isascii() for result in results())


def test_bars_stand_where_the_scale_says_whatever_the_names():
    rows = [TableRow("模型", Interval(2, 0, 4)), TableRow("n" * 70, Interval(9, 8, 10))]
    heading, wide, long_name, figures = IntervalTable([""], rows).lines(60)
    start = heading.index("0.00")
    assert long_name == "n" * 70
    assert heading.endswith("10.00")
    assert (wide.index("├") + 2, figures.index("┤")) == (start, 59)
    assert figures.index("├") == round(start + 0.8 * (59 - start))
