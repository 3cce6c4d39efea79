"""Ids and groups in Python: one spelling for each, and rows known by them."""

import datetime as dt
import pickle
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import moe_stream as ms
from moe_stream.ids import canonical_id
from moe_stream.reading import arrays, keys
from moe_stream.store import store_of
from moe_stream.summaries import id_table
from tests.helpers import assert_same, codes
from tests.storage.test_released import DATA

RNG = np.random.default_rng(0)
TRUTH = RNG.normal(size=400)
ROWS = pd.DataFrame({"item": range(400), "f": RNG.normal(TRUTH), "label": np.where(np.arange(400) % 4, np.nan, TRUTH)})


def fed(*chunks, **settings):
    state = ms.Accumulator(["f"], id="item", **settings)
    for chunk in chunks:
        state.update(chunk)
    return state


class Tensor:
    """As PyTorch's: a scalar has no dimensions, and prints with its type."""

    def __init__(self, value):
        self.value, self.shape, self.ndim = np.asarray(value), np.shape(value), np.ndim(value)

    def item(self):
        return self.value.item()

    def __repr__(self):
        return f"tensor({self.value})"


@pytest.mark.parametrize(
    "spellings",
    [
        [1, True, np.True_, "true", "TRUE", 1.0, np.array(1), Tensor(1), Tensor(1.0), pa.scalar(1)],
        [dt.date(2024, 5, 1), "2024-05-01T00:00", *(np.datetime64("2024-05-01", unit) for unit in ("D", "h", "ns"))],
        [pd.Timestamp("2024-05-01 12:00:00.25"), "2024-05-01T12:00:00.250000Z", "2024-05-01 14:00:00.25+0200"],
        [dt.time(12), "12:00:00.000"],
        [dt.timedelta(hours=25), pd.Timedelta("25h"), np.timedelta64(1500, "m"), "1 days 01:00:00.000"],
        ["é", "e\u0301", "é".encode()],
        [None, np.nan, pd.NA, pd.NaT, np.datetime64("NaT", "s"), np.ma.masked, np.ma.array(3, mask=True), " "],
    ],
)
def test_spellings_that_are_one_id(spellings):
    assert len({canonical_id(value) for value in spellings}) == 1


def test_ids_that_stay_apart():
    texts = [
        "007",
        "7",
        "1.10",
        "1.1",
        "1:30",
        "1:3",
        "2024-05-10",
        "2024-05-10 00:00:10",
        "2024-05-10 10:00",
        "²",
        "2",
    ]
    assert len(set(map(canonical_id, texts))) == len(texts)


PIECES = [
    "2024-05-01",
    " ",
    "T",
    "00:00",
    "23:10",
    ":00",
    ":30",
    ".0",
    ".50",
    "Z",
    "+00:00",
    "-0130",
    "true",
    "e",
    "\u0301",
]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=2).map("".join), max_size=5), st.integers(0, 2**32))
def test_columns_are_respelled_as_single_values_are(texts, seed):
    parts = [PIECES[:1], PIECES[1:3], PIECES[3:5], ["", *PIECES[5:7]], ["", *PIECES[7:9]], ["", *PIECES[9:12]]]
    rng = np.random.default_rng(seed)
    texts += ["".join(rng.choice(part) for part in parts) for _ in range(seed % 4)]
    names = keys.combined([keys.canonical(arrays.from_strings(texts))]).to_pylist()
    assert names == [canonical_id(text) for text in texts] == [canonical_id(name) for name in names]


@pytest.mark.parametrize(
    "column",
    [
        np.array([True, False, True, True]),
        np.ma.array([1, 0, 1, 1]),
        [Tensor(1), Tensor(0), Tensor(1), Tensor(1)],
        pc.run_end_encode(pa.array([1, 0, 1, 1])),
        pa.array(["true", "false", "true", "true"], pa.string_view()),
        pl.Series([1, 0, 1, 1], dtype=pl.Int128),
    ],
    ids=lambda column: type(column).__name__,
)
@pytest.mark.parametrize("unique_ids", [False, True])
def test_groups_of_any_type(column, unique_ids):
    state = ms.Grouped("g", ["f"], id="item", cluster="g", unique_ids=unique_ids)
    for start, groups in (0, [1, 0, 0, 0]), (4, column):
        state.update({"g": groups, "item": range(start, start + 4), "f": np.arange(4.0)})
    assert {key: group.n_unlabeled for key, group in ms.from_bytes(state.to_bytes()).groups.items()} == {0: 4, 1: 4}


def test_uuids_are_their_text():
    names, state = [uuid.UUID(int=k) for k in (1, 2, 1)], ms.Grouped("g", ["f"])
    state.update(pa.table({"g": pa.array([name.bytes for name in names], pa.uuid()), "f": [1, 2, 3]}))
    assert state[str(names[0])].n_unlabeled == 2


@pytest.mark.parametrize("column", [np.ma.array([1, 2], mask=[0, 1]), np.array(["2024-05-01", "NaT"], "M8[s]")])
def test_what_is_masked_is_blank(column):
    with pytest.raises(ms.InputError, match=r"row 1 .* id is blank"):
        ms.Accumulator(1).update([1, 2], y=[1, 0], ids=column)
    with pytest.raises(ms.InputError, match=r"row 1 .* group is blank"):
        ms.Grouped("g", ["f"]).update({"g": column, "f": [1, 2]})


def test_a_released_state_with_the_old_spellings_opens_whole_and_matches_its_rows():
    """Version 0.1.0 kept its groups True and "1" apart, with these ids in both, and three unlabeled rows in each."""
    state = ms.load(DATA / "released-spellings.moe")
    assert (len(state), state.n_labeled, state.n_unlabeled) == (1, 8, 6)
    ids = ["2024-05-01 00:00:00", True, Tensor(5), "é"]
    state.update({"g": [1] * 4, "item": ids, "f": [1, 2, 3, 4], "label": [9] * 4}, seen=True)
    assert (state.n_labeled, state[1].mean(method="classical").estimate) == (8, pytest.approx(5))


@pytest.mark.parametrize("size", [1, 7, 400])
def test_chunks_that_overlap_count_each_row_once(size):
    stream = pd.concat([ROWS[:30].assign(label=np.nan), ROWS[20:60].assign(label=0), ROWS[:60]])
    stream = stream.assign(label=stream.label.where(stream["item"] % 4 == 0))
    state = fed(*(stream[i : i + size] for i in range(0, len(stream), size)), unique_ids=True)
    assert_same(pickle.loads(pickle.dumps(state)).mean(), fed(ROWS[:60]).mean())
    assert "repeated-ids" not in codes(state.mean())


def test_ids_are_the_same_from_any_source():
    state = ms.Accumulator(["f"], ["x"], id=["a", "b"], unique_ids=True)
    rows = {"a": np.arange(-20_000, 20_000), "b": np.zeros(40_000, bool), "f": RNG.random(40_000), "x": np.ones(40_000)}
    state.update(rows["f"], x=rows["x"], ids=list(zip(rows["a"], rows["b"], strict=True)))
    for table in pa.table(rows), pl.DataFrame(rows), rows | {"a": rows["a"].astype(str), "b": np.zeros(40_000)}:
        state.update(table)
    assert state.n_unlabeled == 40_000
    with pytest.raises(ms.InputError, match="every chunk needs ids"):
        state.update([1.0], x=[1.0])


@pytest.mark.parametrize("unique_ids", [False, True])
@pytest.mark.parametrize("later", [[ROWS], [ROWS[:3], ROWS[3:]], [ROWS.assign(label=np.nan), ROWS.dropna()]])
def test_labels_may_come_before_their_rows(unique_ids, later):
    state = fed(unique_ids=unique_ids)
    state.update(ROWS.dropna(), seen=True)
    for chunk in later:
        state = ms.from_bytes(state.to_bytes())
        state.update(chunk)
    assert_same(state.mean(), fed(ROWS).mean())


@pytest.mark.parametrize(("size", "unique_ids"), [(1, False), (1, True), (100, False), (5, True)])
def test_ids_that_start_again_in_each_chunk_warn(unique_ids, size):
    rows = ROWS[:120].assign(item=ROWS["item"] % 100)
    state = fed(*(rows[i : i + size] for i in range(0, 120, size)), unique_ids=unique_ids)
    with pytest.warns(ms.MoeStreamWarning, match="repeated-ids"):
        ms.from_bytes(state.to_bytes()).mean()
    assert "repeated-ids" not in codes(fed(ROWS, ROWS.dropna().assign(label=1, f=ROWS.f + 1e-12)).mean())


def test_a_refused_update_changes_nothing(monkeypatch):
    monkeypatch.setattr(id_table, "MOST_IDS", 320)
    state = fed(ROWS[:300], unique_ids=True, retained_rows=16)
    before = state.to_bytes()
    with pytest.raises(ms.InputError, match="larger retained_rows"):
        state.update(ROWS[290:].assign(label=ROWS.label + 1))
    assert state.to_bytes() == before
    state.update(ROWS[290:])
    before = state.to_bytes()
    with pytest.raises(ms.InputError, match="only a sample of its ids"):
        state.update(ROWS[290:])
    assert state.to_bytes() == before


@given(st.lists(st.tuples(st.lists(st.integers(0, 12), min_size=1, max_size=3), st.booleans()), max_size=16))
@settings(max_examples=60)
def test_looking_at_a_state_never_changes_it(chunks):
    looked_at, left_alone = (ms.Accumulator(1, retained_rows=4) for _ in range(2))
    for label, (ids, seen) in enumerate(chunks):
        for state in looked_at, left_alone:
            state.update(np.add(ids, label % 2), y=[label] * len(ids), ids=ids, seen=seen)
        repr(looked_at)
    ours, theirs = store_of(looked_at).states()[()], store_of(left_alone).states()[()]
    assert ours.counters == theirs.counters
    for a, b in zip(ours.parts, theirs.parts, strict=True):
        assert (a.count, a.ids) == (b.count, b.ids)
        np.testing.assert_allclose(a.moments.mean, b.moments.mean)


class Relation:
    """As DuckDB's: it names its columns, but gives them only as a stream."""

    columns = property(lambda self: list(self.rows))

    def __init__(self, rows):
        self.rows = rows

    def __arrow_c_stream__(self, requested_schema=None):
        return pa.table(self.rows).to_reader(max_chunksize=150).__arrow_c_stream__(requested_schema)


@pytest.mark.parametrize("stream", [Relation, lambda rows: pa.table(rows).to_reader(max_chunksize=150)])
def test_an_arrow_stream_is_fed_wholly_or_not_at_all(stream):
    assert_same(fed(stream(ROWS)).mean(), fed(ROWS).mean())
    groups = ms.Grouped("g", ["f"])
    with pytest.raises(ms.InputError, match="Chunk 2 of the stream"):
        groups.update(stream(ROWS.assign(g=1, f=ROWS.f.mask(ROWS["item"] == 399, np.inf))))
    assert groups.keys() == []
