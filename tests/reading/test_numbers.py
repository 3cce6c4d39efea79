import math
import re

import pytest

from moe_stream.errors import InputError
from moe_stream.reading.cells.vocabulary import Vocabulary


def column(*cells):
    return "id;a\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["", "NA", "n/A", "null", "NaN", "#N/A", " None "], [None] * 7),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1,234.5", "1,234,567", "1 234"], [1234.5, 1234567, 1234]),
        (["1.234,5", "1\u202f234,5"], [1234.5, 1234.5]),
        (["1e-3", "+.5", "5.", "−2", "１２"], [0.001, 0.5, 5, -2, 12]),
        (["7%", "0", "98.8115%"], [0.07, 0, 0.988115]),
        (["yes", "0.5", "No."], [1, 0.5, 0]),
    ],
)
def test_values(read, any_blocks, cells, values):
    assert read(column(*cells))["a"] == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["12", "1,234"], "line 3, column 'a': '1,234' is ambiguous: it could be 1234 or 1.234"),
        (["0.5", "1,234", "0,5"], "'1,234' is ambiguous"),
        (["0,5", "1.234", "2"], "'1.234' is ambiguous"),
        (["85%", "90", "1"], "'90' has no % sign"),
        (["4", "fail", "3"], "'fail' stands among scores such as 4, so it may mark a failed call"),
        (["1", "error"], "found 'error'"),
        (["1", "-"], "found '-'"),
        (["1_000"], "found '1_000'"),
        (["0x10"], "found '0x10'"),
        (["10²"], "found '10²'"),
        (["4/5"], "found '4/5'"),
    ],
)
def test_refusals(read, any_blocks, cells, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(column(*cells))


def test_one_column_settles_another(read):
    assert read("a;b\n1,234;0,5\n2,345;0,25\n")["a"] == [1.234, 2.345]
    with pytest.raises(InputError, match=r"column 'a': '1\.234' is ambiguous"):
        read("a;b\n1.234;0,5\n2.345;0,25\n")


def test_map(read):
    cells = ["Good", "Yes, it is", "no way", "None", "N/A", "skip", "-1.0", "3", "so, so"]
    words = ["good=2,Yes*=1,No*=0,skip=NA", "-1=NA,so, so=0.5"]
    assert read(column(*cells), words=words)["a"] == [2, 1, 0, None, None, None, None, 3, 0.5]
    assert read(column("1", "2"), words=["1=0,2=1"])["a"] == [0, 1]
    assert read(column("4", "fail"), words=["fail=NA"])["a"] == [4, None]
    assert math.isnan(Vocabulary.from_flags(["*=0"]).read("")[0])


@pytest.mark.parametrize("flag", ["good", "good=", "=1", "good=x", "a=1,a=2", "a=1e999", "a=0,5"])
def test_bad_map(flag):
    with pytest.raises(InputError):
        Vocabulary.from_flags([flag])


def test_unreadable_is_missing_unless_most_is(read, any_blocks):
    assert read(column("1", "timeout", "inf", "0", "1"), lenient=True)["a"] == [1, None, None, 0, 1]
    with pytest.raises(InputError, match=r"line 3.*most of the column \(2 of 3 cells\)"):
        read(column("1", "good", "", "", "bad"), lenient=True)
