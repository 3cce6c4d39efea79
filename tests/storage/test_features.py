"""States that need a feature of the reader list it, and the others list none. The files are never written again."""

import json
import struct

import numpy as np
import pytest

import moe_stream as ms
from moe_stream.store import store_of
from tests.helpers import assert_same_sums, codes, mean_of
from tests.storage.test_released import DATA, SETTINGS, rows

DESIGN = {"cluster": "prompt", "weight": "w", "label_probability": "p", "retained_rows": 16}


def header(state):
    data = state.to_bytes()
    return json.loads(data[28 : 28 + struct.unpack_from("<Q", data, 8)[0]])


def drawn(start, stop, labeled=5):
    i = np.arange(start, stop)
    return rows(start, stop, labeled) | {"prompt": [f"c{k % 23}" for k in i], "w": 1 + i % 3, "p": 0.125 + i % 2 / 4}


def with_design():
    """More rows, labels and clusters than it retains."""
    state = ms.Accumulator(**SETTINGS | DESIGN)
    state.update(drawn(0, 200))
    state.update(drawn(101, 105, labeled=1), seen=True)
    return state


def test_a_saved_design_opens_and_goes_on():
    old, new = ms.load(DATA / "design.moe"), with_design()
    assert header(old)["features"] == ["weight", "label_probability", "cluster"]
    for _ in range(2):
        assert_same_sums(old, new)
        for ours, theirs in zip(store_of(old).states()[()].parts, store_of(new).states()[()].parts, strict=True):
            np.testing.assert_array_equal(*(p.sample.rows[np.argsort(p.sample.keys)] for p in (ours, theirs)))
        for state in old, new:
            state.update(drawn(200, 320) | {"gold": np.full(120, np.nan)})


@pytest.mark.parametrize("name", ["unique-ids.moe", "unique-ids-grouped.moe"])
def test_saved_ids_are_known_again(name):
    """Each holds the first 200 rows, with `unique_ids`; the second is grouped by system."""
    state = ms.load(DATA / name)
    assert header(state)["features"] == ["unique_ids"]
    state.update(rows(100, 320))
    assert (state.n_labeled, state.n_unlabeled, store_of(state).corrections, store_of(state).notes) == (64, 256, 0, [])


def with_categories():
    state = ms.Accumulator(
        ["judge", "dtype"],
        ["size", "system", "size:system"],
        id="item",
        unique_ids=True,
        retained_rows=16,
        categories={"system": ["y", "x", 7], "dtype": [False, True]},
    )
    state.update(by_level(0, 200))
    return state


def by_level(start, stop):
    i = np.arange(start, stop)
    columns = {"item": i, "judge": i % 11 / 8, "dtype": i % 7 < 3, "size": i % 13 / 4}
    return columns | {"system": np.array(["x", "y", "7"])[i % 3], "label": np.where(i % 5, np.nan, i % 11 / 4 + i % 2)}


def test_saved_categories_open_and_know_their_rows_again():
    old, new = ms.load(DATA / "categories.moe"), with_categories()
    assert header(old)["features"] == ["unique_ids", "categories"]
    assert old.categories == {"system": ["y", "x", 7], "dtype": [False, True]}
    for state in old, new:
        state.update(by_level(100, 320))
    assert (old.n_labeled, old.n_unlabeled, store_of(old).notes) == (64, 256, [])
    assert_same_sums(old, new)
    assert old.ols().names == ("intercept", "size", "system[x]", "system[7]", "size:system[x]", "size:system[7]")


def test_a_state_that_uses_nothing_new_asks_nothing_new_of_a_reader():
    state = ms.Accumulator(**SETTINGS)
    state.update(rows(0, 200))
    assert header(state)["features"] == []
    assert header(state)["state"]["settings"].keys() == {*SETTINGS, "quantiles"}


@pytest.mark.parametrize("by", [None, "system"])
def test_notes_on_a_file_reach_every_answer_until_it_is_read_again(by):
    state = ms.Grouped(by, **SETTINGS) if by else ms.Accumulator(**SETTINGS)
    store_of(state).add_notes("a.csv", ["plain text", ms.Note("recoded-label", "It was.")])
    state.update(rows(0, 200))
    assert header(state)["features"] == ["notes"]
    state = ms.from_bytes((state.empty_copy() + state).to_bytes())
    assert "recoded-label" in codes((state["x"] if by else state).mean())
    store_of(state).add_notes("a.csv", [], replacing=True)
    assert "recoded-label" not in codes(mean_of(state))
