import json
from dataclasses import replace

import pytest

from moe_stream.errors import MergeError, StateError
from moe_stream.storage.ledger import Entry, Ledger

A = Entry("/a.csv", 9000, "aa", 300, labels=5, marks={"m1": 4096, "m2": 8192}, ordered="1", unordered="2", telling=2)
B = Entry("/a.csv", 9000, "bb", 300)


def test_released_form():
    stored = [{"path": "/a.csv", "size": 9000, "digest": "bb", "rows": 300, "from_a_later_version": []}]
    assert Ledger.from_json(stored) == Ledger((B,))
    ledger = Ledger((A, replace(B, joined={"gpt=/g": "cc"}, earlier={"dd": 10})))
    assert Ledger.from_json(json.loads(json.dumps(ledger.to_json()))) == ledger


@pytest.mark.parametrize(
    "change",
    [{"size": -1}, {"rows": True}, {"path": 3}, {"marks": []}, {"marks": {"a": "1"}}, {"ordered": "xyz"}, {"pool": 1}],
)
def test_damaged_entry(change):
    with pytest.raises(StateError, match="damaged"):
        Ledger.from_json([Ledger((A,)).to_json()[0] | change])


@pytest.mark.parametrize("stored", [None, {}, [[]], [{}]])
def test_damaged_list(stored):
    with pytest.raises(StateError, match="damaged"):
        Ledger.from_json(stored)


@pytest.mark.parametrize(
    "other",
    [
        replace(B, digest="aa"),
        replace(B, earlier={"aa": 9000}),
        replace(B, marks={"m1": 4096, "m2": 8192, "m3": 16384}),
        replace(B, ordered="7", unordered="2", telling=2),
        replace(A, pool=False),
    ],
    ids=["same bytes", "grown", "same start", "reordered", "labels without ids"],
)
def test_shared_rows_do_not_merge(other):
    for a, b in (A, other), (other, A):
        with pytest.raises(MergeError, match=r"/a\.csv"):
            Ledger((a,)).merged(Ledger((b,)))


@pytest.mark.parametrize(
    "other",
    [B, replace(A, again=True), replace(A, pool=False, labels=0), replace(B, ordered="7", unordered="2", telling=1)],
    ids=["same path only", "again", "seen", "rows too plain to tell"],
)
def test_other_rows_merge(other):
    assert Ledger((A,)).merged(Ledger((other,))).entries == (A, other)
