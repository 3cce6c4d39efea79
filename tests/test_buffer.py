"""Small chunks wait in a buffer. Nothing may show that they do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import moe_stream as ms
from moe_stream.chunks.backlog import Backlog
from tests.helpers import assert_same_records, saved_record

rows = st.lists(st.tuples(st.integers(0, 12), st.sampled_from([np.nan, 0.0, 1.0])), min_size=1, max_size=5)
chunks = st.lists(st.tuples(rows, st.booleans(), st.booleans()), max_size=8)


@given(chunks, st.sampled_from([3, 8, 100]))
def test_the_counts_are_those_after_summarising(chunks, retained_rows):
    waiting, emptied = (ms.Accumulator(1, retained_rows=retained_rows) for _ in range(2))
    for chunk, seen, with_ids in chunks:
        ids, labels = np.array(chunk).T
        for state in waiting, emptied:
            state.update(ids / 2, y=labels, ids=ids if with_ids else None, seen=seen)
        emptied = ms.from_bytes(emptied.to_bytes())
        assert (waiting.n_labeled, waiting.n_unlabeled) == (emptied.n_labeled, emptied.n_unlabeled)


def test_the_callers_arrays_are_free_once_the_update_returns():
    state, f, y, w = ms.Accumulator(1, weight="w"), np.zeros(10), np.zeros(10), np.ones(10)
    for value in range(50):
        f[:], y[:], w[:] = value, value, 1 + value
        state.update(f, y=y, weights=w)
    assert np.isclose(state.mean().estimate, np.average(np.arange(50), weights=1 + np.arange(50)))


def thin_chunks(settings):
    """Few rows for each group. Some groups lack labels, some a judge, and 7 is also spelled "7"."""
    rng = np.random.default_rng(0)
    for number, size in enumerate([300, 1, 40, 200, 2, 300]):
        team = rng.integers(30, size=size)
        columns = {
            "team": team.astype(str) if number % 2 else team,
            "x": 1e6 + rng.normal(size=size),
            "a": np.where((team % 5 == 0) & (rng.random(size) < 0.3), np.nan, rng.normal(size=size)),
            "b": np.where(team == 3, np.nan, 0.1),
            "label": np.where((team > 2) & (rng.random(size) < 0.3), rng.normal(size=size), np.nan),
            "item": rng.integers(2000, size=size),
            "w": rng.lognormal(size=size),
            "prompt": rng.integers(50, size=size),
            "p": rng.uniform(0.1, 0.5, size),
        }
        if number == 2:
            columns["label"][:] = np.nan
        yield columns, number == 3 and "late" in settings


GROUP_SETTINGS = {
    "plain": {},
    "sampled": {"retained_rows": 8},
    "late labels": {"late": True},
    "ids": {"id": "item", "late": True},
    "drawn": {"weight": "w", "cluster": "prompt", "label_probability": "p"},
}


@pytest.mark.parametrize("settings", GROUP_SETTINGS.values(), ids=GROUP_SETTINGS)
@pytest.mark.parametrize("look", [id, len], ids=["split at the end", "split each time"])
def test_groups_summarised_together_are_as_if_each_were_alone(settings, look, monkeypatch):
    def fed(look):
        groups = ms.Grouped("team", ["a", "b"], ["x"], **{k: v for k, v in settings.items() if k != "late"})
        for columns, seen in thin_chunks(settings):
            groups.update(columns, seen=seen)
            for column in columns.values():
                column[:] = column[0]  # The caller's arrays are free again.
            look(groups)
        return saved_record(groups)

    together = fed(look)
    monkeypatch.setattr(Backlog, "takes", lambda *_: False)
    alone = fed(lambda groups: [group.to_bytes() for group in groups.groups.values()])
    sums = [key for key in together if key.endswith(".inverse")]
    np.testing.assert_allclose([together.pop(key) for key in sums], [alone.pop(key) for key in sums])
    assert_same_records(together, alone, tolerance=1e-6)  # x is a million times its spread


def test_a_view_and_a_copy_have_the_rows_that_wait_to_be_split():
    groups = ms.Grouped("team", ["f"])
    rows = {"team": ["a", "b", "a"], "f": [1.0, 2.0, 3.0]}
    groups.update(rows)
    view = groups["a"]
    groups.update(rows)
    assert view.n_unlabeled == 4
    groups.update(rows)
    view.update([5.0])
    groups.update({"team": ["c"], "f": [1.0]})
    assert {key: own.n_unlabeled for key, own in groups.copy().groups.items()} == {"a": 7, "b": 3, "c": 1}


def test_a_chunk_that_would_wait_to_be_split_is_checked_at_once():
    groups = ms.Grouped("team", ["f"])
    groups.update({"team": ["a", "b"], "f": [1.0, 2.0]})
    with pytest.raises(ms.InputError, match=r"row 1 .*infinite"):
        groups.update({"team": ["a", "c"], "f": [1.0, np.inf]})
    assert (groups.keys(), groups.n_unlabeled) == (["a", "b"], 2)
