"""Feeding rows: the forms taken, ids, refusals and threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import moe_stream as ms
from tests.helpers import assert_same, codes, simulate

DATA = simulate(n=60, unlabeled=200, covariates=1, experts=2)
DATA.f[::11, 1] = np.nan


def nulls(values):
    return [None if np.isnan(value) else float(value) for value in values]


COLUMNS = {
    "note": ["text"] * 260,
    "label": nulls(DATA.shown),
    "f2": nulls(DATA.f[:, 1]),
    "x1": nulls(DATA.x[:, 0]),
    "f1": nulls(DATA.f[:, 0]),
    "item": [2**62 + i if i < 250 else None for i in range(260)],
}
ROWS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]
FORMS = {
    "dict": [COLUMNS],
    "rows one by one": ROWS,
    "list of rows": [ROWS],
    "pandas": [pd.DataFrame({**COLUMNS, "item": pd.array(COLUMNS["item"], "Int64")}).set_axis(range(260, 0, -1))],
    "pandas, nullable": [pd.DataFrame(COLUMNS, dtype=object).convert_dtypes()],
    "pandas, objects": [pd.DataFrame(COLUMNS, dtype=object)],
    "pandas rows": [row for _, row in pd.DataFrame(COLUMNS, dtype=object).iterrows()],
    "polars": [pl.DataFrame(COLUMNS)],
    "arrow": [pa.table(COLUMNS)],
    "arrow, dictionaries": [pa.table({name: pa.array(cells).dictionary_encode() for name, cells in COLUMNS.items()})],
    "pandas, categories": [pd.DataFrame(COLUMNS, dtype=object).astype("category")],
    "arrow batches": pa.table(COLUMNS).to_batches(100),
}


@pytest.mark.parametrize("chunks", FORMS.values(), ids=FORMS)
def test_every_form_of_table(chunks):
    acc = ms.Accumulator(2, 1, id="item")
    for chunk in chunks:
        acc.update(chunk)
    acc.update(DATA.f[:60], y=DATA.y[:60], x=DATA.x[:60], ids=[str(2**62 + i) for i in range(60)])
    assert_same(acc.ols(), DATA.fed().ols())


@pytest.mark.parametrize(
    "form",
    [np.ndarray.tolist, np.asfortranarray, np.ma.masked_invalid, lambda a: a.astype(">f8"), lambda a: a.astype(object)],
)
def test_every_form_of_array(form):
    acc = ms.Accumulator(2, 1)
    acc.update(form(DATA.f), y=form(DATA.shown[:, None]), x=form(DATA.x[:, 0]))
    assert_same(acc.ols(), DATA.fed().ols())


def test_booleans_and_integers_are_numbers():
    acc = ms.Accumulator(["pass", "score"])
    acc.update(pd.DataFrame({"pass": [True, False, True], "score": [1, 2, 3], "label": pd.array([True, False, None])}))
    assert (acc.n_labeled, acc.n_unlabeled, acc.mean(method="classical").estimate) == (2, 1, 0.5)


def test_the_callers_buffer_may_be_reused():
    acc, buffer = ms.Accumulator(2, 1), np.empty((20, 2))
    for rows in np.split(np.arange(260), 13):
        buffer[:] = DATA.f[rows]
        acc.update(buffer, y=DATA.shown[rows], x=DATA.x[rows])
    assert_same(acc.mean(), DATA.fed().mean())


def test_empty_chunks_change_nothing():
    acc = ms.Accumulator(2, 1)
    for chunk in ([], np.empty((0, 2)), pd.DataFrame(COLUMNS).iloc[:0]):
        acc.update(chunk)
    assert acc.to_bytes() == acc.empty_copy().to_bytes()


@pytest.mark.parametrize("size", [50, 40_000])
@pytest.mark.parametrize("row", [3, 45])
@pytest.mark.parametrize(
    ("column", "value", "words"),
    [("f2", np.inf, "infinite"), ("f1", -1e300, "larger"), ("x1", np.nan, "missing"), ("label", -np.inf, "infinite")],
)
def test_a_bad_value_is_named_and_changes_nothing(size, row, column, value, words):
    data, acc = simulate(n=10, unlabeled=size, covariates=1, experts=2), DATA.fed()
    table, before = {"f1": data.f[:, 0], "f2": data.f[:, 1], "x1": data.x[:, 0], "label": data.shown}, acc.to_bytes()
    table[column][row] = value
    with pytest.raises(ms.InputError, match=f"row {row} .*column '{column}'.*{words}"):
        acc.update(table)
    assert acc.to_bytes() == before


@pytest.mark.parametrize(
    ("data", "arguments", "words"),
    [
        (np.ones((5, 3)), {"x": np.ones(5)}, "2 experts"),
        (np.ones(5), {"x": np.ones(5)}, "2 experts"),
        (np.ones((5, 2)), {}, "covariates"),
        (np.ones((5, 2)), {"x": np.ones(4)}, "4 rows"),
        (np.ones((5, 2)), {"x": np.ones(5), "y": np.ones(4)}, "4 values"),
        (np.ones((5, 2)), {"x": np.ones(5), "y": np.ones((5, 2))}, "one number for each row"),
        (np.ones((5, 2)), {"x": np.ones(5), "seen": True}, "no y"),
        (np.ones((5, 2)), {"x": np.ones(5), "y": np.ones(5), "ids": [1, 2]}, "2 ids"),
        (np.ones((2, 2)), {"x": np.ones(2), "y": np.ones(2), "ids": [1, None]}, "row 1 .*blank"),
        (np.ones((2, 2)), {"x": np.ones(2), "y": np.ones(2), "ids": [1, 1e18]}, "digits"),
        (np.ones((1, 2)), {"x": [1], "y": [1], "ids": np.float32([2**24])}, "32-bit"),
        (np.ones((1, 2)), {"x": [1], "y": [1], "ids": pa.table({"id": [1]})}, "one column"),
        ([[1, 2], [3]], {"x": [1, 2]}, "rectangular"),
        ([[1, "good"]], {"x": [1]}, "row 0, column 1.*'good'"),
        ({"f1": [1], "F2": [1], "x1": [1]}, {}, "no column 'f2'.*Did you mean 'F2'"),
        ({"f1": [1, 2], "f2": [1], "x1": [1, 2]}, {}, "'f2' has 1 values"),
        ({"f1": ["0.5"], "f2": [1], "x1": [1]}, {}, "'f1', row 0.*'0.5'"),
        ({"f1": [1], "f2": [1], "x1": np.array(["2020-01-01"], "M8[s]")}, {}, "dates"),
        ({"f1": [1], "f2": [1], "x1": [1], "label": [1]}, {"y": [1]}, "both"),
        ({"f1": 1, "f2": 10**400, "x1": 1}, {}, "infinite"),
        (pd.DataFrame([[1, 2, 3, 4]], columns=["f1", "f2", "f2", "x1"]), {}, "two columns named 'f2'"),
        (pl.LazyFrame({"f1": [1]}), {}, "lazy"),
    ],
)
def test_bad_chunks(data, arguments, words):
    acc = ms.Accumulator(2, 1)
    with pytest.raises(ms.InputError, match=words):
        acc.update(data, **arguments)
    assert acc.to_bytes() == acc.empty_copy().to_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"experts": 0}, "1 to"),
        ({"experts": ["a", "a"]}, "more than once"),
        ({"experts": ["label"]}, "more than once"),
        ({"experts": [1, 2]}, "names"),
        ({"experts": 1, "covariates": ["intercept"]}, "reserved"),
        ({"experts": 1, "retained_rows": 0}, "retained_rows"),
        ({"experts": 20, "covariates": 100}, "256 MB"),
    ],
)
def test_bad_settings(arguments, words):
    with pytest.raises(ms.InputError, match=words):
        ms.Accumulator(**arguments)


@pytest.mark.parametrize("seen_first", [False, True])
@pytest.mark.parametrize("seen_later", [False, True])
def test_a_repeat_counts_once_and_a_correction_works(seen_first, seen_later):
    data, acc, ids = simulate(), ms.Accumulator(3), np.arange(1100)
    wrong = data.shown + (ids < 10)
    if seen_first:
        acc.update(data.f)
    acc.update(data.f, y=wrong, ids=ids, seen=seen_first)
    acc = ms.from_bytes(acc.to_bytes())
    acc.update(data.f[:50], y=data.y[:50], ids=[f"{i}.0" for i in range(50)], seen=seen_later)
    assert_same(acc.mean(), data.fed().mean())


def test_the_last_label_of_an_id_wins_within_a_chunk():
    acc = ms.Accumulator(1)
    acc.update([1, 2, 1, 3], y=[9, 2, 4, 6], ids=[7, "007", "7", "a"])
    assert (acc.n_labeled, acc.mean().estimate) == (3, 4)


def test_past_the_retained_rows_ids_are_no_longer_matched():
    data, acc = simulate(), ms.Accumulator(3, retained_rows=100)
    acc.update(data.f, y=data.shown, ids=range(1100))
    acc.update(data.f[:1], y=[0], ids=[0])
    assert (acc.n_labeled, codes(acc.mean())) == (100, set())
    acc.update(data.f[100:101], y=[0], ids=[100])
    with pytest.warns(ms.MoeStreamWarning, match="id-limit"):
        ms.from_bytes(acc.to_bytes()).mean()
    assert "id-limit" not in codes(data.fed(retained_rows=50).mean())


def test_more_late_labels_than_rows_fail_only_at_the_query():
    data, labels, pool = simulate(), ms.Accumulator(3), ms.Accumulator(3)
    labels.update(data.f, y=data.shown, seen=True)
    with pytest.raises(ms.NotEnoughDataError, match="100 labels but only 0 rows"):
        labels.mean()
    pool.update(data.f)
    assert_same((labels + pool).mean(), data.fed().mean())


@pytest.mark.parametrize("size", [10, 30_000])
def test_updates_and_queries_from_several_threads(size):
    data = simulate(n=20 * size, unlabeled=20 * size)
    acc = ms.Accumulator(3, retained_rows=1000)
    shown = data.shown

    def feed(rows):
        acc.update(data.f[rows], y=shown[rows])
        return acc.copy().n_labeled

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(feed, np.split(np.arange(40 * size), 40)))
    assert_same(acc.mean(), data.fed().mean())
