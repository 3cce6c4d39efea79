"""With `unique_ids`, the cases of docs/ids.md where a known id alone does not tell whether a row is new."""

import numpy as np
import pytest

import moe_stream as ms
from tests.helpers import assert_same, codes

SIZE = 200


def table():
    """Scores that never agree by chance, with a label on every fourth row."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=SIZE)
    label = np.where(np.arange(SIZE) % 4, np.nan, truth)
    return {"item": np.arange(SIZE), "team": np.full(SIZE, "a"), "score": truth + rng.normal(size=SIZE), "label": label}


def taken(rows, places):
    return {name: column[places] for name, column in rows.items()}


def counts(state):
    return state.n_labeled, state.n_labeled + state.n_unlabeled


def mean(state):
    return state.overall() if isinstance(state, ms.Grouped) else state.mean()


@pytest.fixture(params=["accumulator", "grouped"])
def state(request):
    settings = {"experts": ["score"], "id": "item", "unique_ids": True}
    return ms.Grouped("team", **settings) if request.param == "grouped" else ms.Accumulator(**settings)


@pytest.mark.parametrize("unchanged", [20, 80, 160])
def test_scores_that_agree_in_part_show_the_same_rows(state, unchanged):
    """Even a tenth is far more than chance explains. The first predictions stay."""
    state.update(table())
    before, again = mean(state), table()
    again["score"][unchanged:] += 1
    state.update(again)
    assert counts(state) == (50, SIZE)
    assert_same(mean(state), before)
    assert "repeated-ids" in codes(mean(state))


def test_scores_that_never_agree_show_other_rows(state):
    state.update(table())
    state.update(table() | {"score": table()["score"] + 1, "label": np.full(SIZE, np.nan)})
    assert counts(state) == (50, 2 * SIZE)
    assert "repeated-ids" in codes(mean(state))


@pytest.mark.parametrize("repeated_in", ["the chunk", "the state"])
def test_known_rows_with_further_rows_of_their_ids_are_refused(state, repeated_in):
    """The last two rows could be new ones or changed ones. Taking them for changed ones would drop them."""
    twice = taken(table(), [*range(SIZE), 1, 2])
    twice["score"][-2:] += 1
    if repeated_in == "the chunk":
        first, second = table(), twice
    else:
        first, second = twice, taken(twice, slice(3, None))
        second["score"] = second["score"] + (np.arange(SIZE - 1) >= SIZE - 3)
    state.update(first)
    before = state.to_bytes()
    with pytest.raises(ms.InputError, match="new rows cannot be told from changed ones"):
        state.update(second)
    assert state.to_bytes() == before


@pytest.mark.parametrize("row_was_fed", [True, False], ids=["fed with a blank id", "not fed yet"])
def test_a_row_that_follows_its_late_label_counts_once(state, row_was_fed):
    """In a pool that has rows with no id, a late label for an unknown id is for one of those."""
    rows = table()
    first = taken(rows, [0])
    state.update(taken(rows, slice(1, None)))
    if row_was_fed:
        state.update(first | {"item": [None], "label": [np.nan]})
    state.update(first, seen=True)
    state.update(first)
    at_once = state.empty_copy()
    at_once.update(rows)
    assert counts(state) == (50, SIZE)
    assert_same(mean(state), mean(at_once))
