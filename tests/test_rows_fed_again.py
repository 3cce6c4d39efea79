"""With `unique_ids`, the cases of docs/ids.md where a known id alone does not tell whether a row is new."""

import numpy as np
import pytest

import moe_stream as ms
from tests.helpers import assert_same, codes, mean_of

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


@pytest.fixture(params=["accumulator", "grouped"])
def state(request):
    settings = {"experts": ["score"], "id": "item", "unique_ids": True}
    return ms.Grouped("team", **settings) if request.param == "grouped" else ms.Accumulator(**settings)


@pytest.mark.parametrize("unchanged", [20, 80, 160])
def test_scores_that_agree_in_part_show_the_same_rows(state, unchanged):
    """Even a tenth is far more than chance explains. The first predictions stay."""
    state.update(table())
    before, again = mean_of(state), table()
    again["score"][unchanged:] += 1
    state.update(again)
    assert counts(state) == (50, SIZE)
    assert_same(mean_of(state), before)
    assert "repeated-ids" in codes(mean_of(state))


def test_scores_that_never_agree_show_other_rows(state):
    state.update(table())
    state.update(table() | {"score": table()["score"] + 1, "label": np.full(SIZE, np.nan)})
    assert counts(state) == (50, 2 * SIZE)
    assert "repeated-ids" in codes(mean_of(state))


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
    assert_same(mean_of(state), mean_of(at_once))


def failed(rows, places):
    score = rows["score"].copy()
    score[places] = np.nan
    return rows | {"score": score}


def serious(state):
    return [note.message for note in mean_of(state).notes if note.code == "repeated-ids" and note.serious]


@pytest.mark.parametrize("size", [1, 9, 50])
@pytest.mark.parametrize("failure_comes", ["first", "last"])
def test_a_failed_call_and_its_retry_are_one_row(state, size, failure_comes):
    retried = np.arange(1, SIZE, 4)
    first, second = failed(table(), retried), table()
    first, second = (first, second) if failure_comes == "first" else (second, first)
    state.update(first)
    for start in range(0, len(retried), size):
        state.update(taken(second, retried[start : start + size]))
    assert counts(state) == (50, SIZE)
    assert "Campaign" in serious(state)[0]


@pytest.mark.parametrize("experts", [2, 3, 6])
def test_retries_of_some_of_several_experts(experts):
    rng, state = np.random.default_rng(1), ms.Accumulator(experts, unique_ids=True)
    scores = rng.random((SIZE, experts))
    fails = rng.random(scores.shape) < 0.15
    state.update(np.where(fails, np.nan, scores), ids=range(SIZE))
    state.update(scores[fails.any(1)], ids=np.flatnonzero(fails.any(1)))
    assert counts(state) == (0, SIZE)
    state.update(np.where(fails, np.nan, rng.random(scores.shape)), ids=range(SIZE))
    assert counts(state) == (0, 2 * SIZE)


def test_a_retry_in_the_same_chunk_fills_the_gap(state):
    rows, tidy = table(), state.empty_copy()
    both = taken(rows, [*range(SIZE), *range(0, SIZE, 3)])
    state.update(failed(both, np.arange(0, SIZE, 3)))
    tidy.update(rows)
    assert_same(mean_of(state), mean_of(tidy))
    assert "repeated-ids" not in codes(mean_of(state))


def test_an_id_on_several_rows_of_a_chunk_gets_a_note(state):
    rows = taken(table(), [*range(SIZE), 1, 2])
    rows["score"][-2:] += 1
    state.update(rows)
    assert (counts(state), "repeated-ids" in codes(mean_of(state))) == ((50, SIZE + 2), True)


@pytest.mark.parametrize(("changed", "rows"), [(9, SIZE), (10, SIZE + 10)])
def test_it_takes_ten_rows_to_show_that_ids_start_again(state, changed, rows):
    state.update(table())
    other = state.empty_copy()
    again = taken(table(), np.arange(changed) * 4 + 1)
    other.update(again := again | {"score": again["score"] + 1})
    if rows == SIZE:
        with pytest.raises(ms.MergeError, match="same rows"):
            state + other
    else:
        assert counts(state + other) == (50, rows)
    state.update(again)
    assert (counts(state), bool(serious(state))) == ((50, rows), rows == SIZE)


def test_a_state_of_retries_does_not_merge_with_that_of_the_failures(state):
    retries = state.empty_copy()
    state.update(failed(table(), np.arange(1, SIZE, 4)))
    retries.update(taken(table(), np.arange(1, SIZE, 4)))
    for first, second in (state, retries), (retries, state):
        with pytest.raises(ms.MergeError, match="same rows"):
            first + second


def test_labeled_ids_that_start_again_are_refused_in_every_way(state):
    others, rows = state.empty_copy(), table() | {"score": table()["score"] + 1}
    state.update(table())
    others.update(rows)
    before = state.to_bytes()
    for add in lambda: state.update(rows), lambda: ms.read(rows, into=state), lambda: state + others:
        with pytest.raises(ms.MoeStreamError, match="give them different ids"):
            add()
    assert state.to_bytes() == before


@pytest.mark.parametrize("corrected", [2, 40])
@pytest.mark.parametrize("alone", [True, False], ids=["alone", "in the whole table"])
def test_labels_are_corrected_where_there_are_no_experts(corrected, alone):
    state, labels = ms.Accumulator([], unique_ids=True), np.where(np.arange(900) < 500, np.arange(900) % 2, np.nan)
    state.update(None, y=labels, ids=range(900))
    labels[:corrected] = 1 - labels[:corrected]
    labels[0] = 1
    for size in (corrected if alone else 900), 900:
        state.update(None, y=labels[:size], ids=range(size))
    assert (counts(state), serious(state)) == ((500, 900), [])
    with pytest.raises(ms.InputError, match="give them different ids"):
        state.update(None, y=np.random.default_rng(0).integers(2, size=500), ids=range(500))


def test_known_rows_beside_blank_ids_are_refused(state):
    rows = table() | {"item": np.array([None if i > 100 and i % 4 else i for i in range(SIZE)])}
    state.update(rows)
    with pytest.raises(ms.InputError, match="with no id"):
        state.update(taken(rows, slice(90, 120)))
    assert counts(state) == (50, SIZE)


def test_a_group_is_fed_through_the_ids_of_all():
    groups, rows = ms.Grouped(["team", "day"], ["score"], id="item", unique_ids=True), table() | {"day": [1] * SIZE}
    rows["day"] = np.array(rows["day"])
    groups.update(taken(rows, slice(100)))
    group = groups["a", 1]
    group.update(taken(rows, slice(50, 150)))
    group.update(rows["score"][140:], y=rows["label"][140:], ids=range(140, SIZE))
    group.update(rows["score"][:1], y=[9], ids=[0], seen=True)
    groups.update(rows)
    tidy = groups.empty_copy()
    tidy.update(rows)
    assert_same(groups.overall(), tidy.overall())
    group.update([0.1, 0.2, 0.3], y=[1, 0, np.nan])
    group.update([0.3, 0.4], y=[1, 0], seen=True)
    assert counts(groups) == (54, SIZE + 3)


@pytest.mark.parametrize("other_rows", [0, 30])
@pytest.mark.parametrize("first_has_unique_ids", [False, True])
def test_labels_that_wait_for_their_rows_survive_a_merge(other_rows, first_has_unique_ids):
    state, other = (ms.Accumulator(["score"], id="item", unique_ids=u) for u in (first_has_unique_ids, False))
    state.update(table(), seen=True)
    state.update(taken(table(), slice(100)))
    other.update(np.zeros(other_rows))
    for total in state + other, other + state:
        total = ms.from_bytes(total.to_bytes())
        total.update(taken(table(), slice(100, None)))
        assert counts(total) == (50, SIZE + other_rows)


@pytest.mark.parametrize("by", [None, "team"])
@pytest.mark.parametrize("way", ["update", "read"])
def test_some_labeled_rows_that_come_again_in_other_clusters_get_a_warning(by, way):
    rows = table() | {"user": np.arange(SIZE)}
    state = ms.read(rows, id="item", label="label", experts="score", cluster="user", by=by)
    feed = state.update if way == "update" else lambda chunk: ms.read(chunk, into=state)
    feed(taken(rows, slice(40, 140)))
    assert "repeated-ids" not in codes(mean_of(state))
    feed(taken(rows | {"user": np.arange(SIZE) // 8}, slice(50, 150)))
    assert any(note.serious and "other clusters" in note.message for note in mean_of(state).notes)


def test_a_frame_that_comes_again_in_other_groups_gets_a_note():
    state = ms.read(table(), id="item", label="label", experts="score", cluster="item", by="team")
    ms.read(table() | {"team": np.full(SIZE, "b")}, into=state)
    assert any("in other groups" in note.message for note in mean_of(state).notes)


def test_a_merge_warns_of_rows_that_may_be_retries_of_one_judge():
    rows = table() | {"other": np.random.default_rng(1).random(SIZE)}
    failed = np.arange(SIZE) % 8 == 1

    def shard(chunk):
        state = ms.Accumulator(["score", "other"], id="item", unique_ids=True)
        state.update(chunk)
        return state

    def warns(first):
        notes = (shard(first) + shard(taken(rows, failed))).mean().notes
        return next(note.serious for note in notes if note.code == "repeated-ids")

    assert warns(rows | {"other": np.where(failed, np.nan, rows["other"])})
    assert not warns(rows | {"other": 1 - rows["other"]})
