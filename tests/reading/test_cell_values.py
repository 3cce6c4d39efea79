"""A cell has one value, whatever the format and the locale that it was saved in."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import moe_stream as ms
from moe_stream.ids import canonical_id
from moe_stream.reading import arrays, keys
from moe_stream.reading.formats import json_table
from moe_stream.reading.opening import open_table
from moe_stream.reading.source import Source
from moe_stream.reading.table import View
from moe_stream.store import store_of
from tests.helpers import codes
from tests.storage.test_features import header
from tests.storage.test_released import DATA

ROLES = {"label": "y", "experts": "p"}
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "german": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "german with tabs": lambda table, path: table.to_csv(path, index=False, sep="\t", decimal=","),
    "widened": lambda table, path: table.astype({"T": float, "id": float, "c": float}).to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "half": lambda table, path: table.astype({"T": np.float16}).to_parquet(path),
    "json lines": lambda table, path: Path(path).write_text("\n".join(map(json.dumps, table.to_dict("records")))),
    "pandas json": lambda table, path: table.to_json(path, orient="records", lines=True),
    "workbook": lambda table, path: table.to_excel(f"{path}.xlsx", index=False) or Path(f"{path}.xlsx").rename(path),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table():
    """The rows of float32-keys.moe, which a release that kept a float's long digits saved."""
    i = np.arange(60)
    keys = {"id": i / 10 + 0.01, "T": np.array([0.2, 0.7, 1])[i % 3], "c": i // 6 / 10 + 0.05}
    return pd.DataFrame(keys).astype(np.float32).assign(p=i % 7 / 7, y=np.where(i < 30, i % 2, np.nan))


def rows(state):
    return state.n_labeled + state.n_unlabeled


def clusters(state):
    return state.overall().n_clusters


@pytest.mark.parametrize("form", WRITERS)
def test_conditions_maps_and_thresholds_see_the_value(form):
    WRITERS[form](table(), "t")
    kept = {"T>=0.7": 40, "T>0.2": 40, "T<=0.2": 20, "T=0.7": 20, "T=0.70": 20, "T!=0.2": 40, "T=1": 20, "T<0.7": 20}
    assert {where: rows(ms.read("t", **ROLES, where=where)) for where in kept} == kept
    mapped = ms.read("t", label="T", experts=[], map_in={"T": {0.7: 5, 0.2: None}})
    assert (mapped.n_labeled, mapped.mean().estimate) == (40, pytest.approx(3))
    assert rows(ms.read("t", **ROLES, decision="T", threshold=0.7)[1]) == 40


@pytest.mark.parametrize("form", WRITERS)
def test_groups_ids_and_clusters_match_those_of_a_plain_file(form):
    WRITERS[form](table(), "t")
    table().to_csv("plain.csv", index=False)
    table().drop(columns="y").to_csv("pool.csv", index=False)
    state = ms.read("t", **ROLES, id="id", by="T", cluster="c")
    ms.read("plain.csv", into=state)
    state.update(table())
    state.update(table().to_dict("records"))
    assert (list(state), rows(state), rows(state[np.float32(0.7)])) == ([*map(str, (0.2, 0.7, 1))], 60, 20)
    assert clusters(ms.read(["t", "plain.csv"], **ROLES, by="T", cluster="c", again=True)) == clusters(state)
    assert ms.read("pool.csv", **ROLES, id="id", join="t").n_labeled == 30


def test_a_folder_of_two_locales_pivots_as_one_table():
    long = table().melt(["id", "T"], ["p", "y"])
    Path("f").mkdir()
    WRITERS["german"](long[:60], "f/a.csv")
    WRITERS["parquet"](long[60:], "f/b.parquet")
    state = ms.read("f", **ROLES, id="id", by="T", pivot="variable=value")
    assert (len(state), state.n_labeled, rows(state)) == (3, 30, 60)


def test_small_and_large_numbers_as_each_program_writes_them():
    rates = ["1e-05", "0.00001", "1E-05", "1.0E-5", "1e-5", "1e+05", "1.00E+05", "100000"]
    pd.DataFrame({"rate": rates, "y": 1}).to_csv("t.csv", index=False)
    state = ms.read("t.csv", label="y", experts=[], by="rate")
    assert sorted(group.n_labeled for group in state.groups.values()) == [3, 5]


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_ids_that_are_text_keep_their_identity(delimiter):
    ids = ["7", "007", "1.1", "1.10", "1,1", "1e3", "1000", "1E3", "1,000", "1", "1234567.125", "1234567.1"]
    ids += ["0.69999999", "0.7", "0.12345678901234567891", "0.12345678901234567892"]
    pd.DataFrame({"id": ids, "y": 1, "p": 1}).to_csv("t.csv", index=False, sep=delimiter)
    assert ms.read("t.csv", **ROLES, id="id").n_labeled == len(ids)


def test_a_comma_in_an_id_is_no_decimal_mark_among_points():
    pool = pd.DataFrame({"id": [f"{i},{i % 4}" for i in range(20)], "p": 0.5, "y": np.arange(20) % 2})
    pool[["id", "p"]].to_csv("pool.csv", index=False, sep=";")
    pool[["id", "y"]].to_csv("labels.csv", index=False)
    assert ms.read("pool.csv", **ROLES, id="id", join="labels.csv").n_labeled == 20
    assert ms.read("pool.csv", **ROLES, id="id", join=pool[["id", "y"]]).n_labeled == 20


def test_a_condition_knows_the_files_mark_for_thousands():
    Path("t.csv").write_text("y;p;n;m\n1;0,5;1.234;1,234\n0;0,25;900;2\n")
    assert rows(ms.read("t.csv", **ROLES, where="m<2")) == 1
    with pytest.raises(ms.InputError, match=r"cannot tell where '1\.234' stands"):
        ms.read("t.csv", **ROLES, where="n>1000")


def test_stored_numbers_are_never_turned_into_text(monkeypatch):
    WRITERS["pandas json"](table(), "t")
    monkeypatch.setattr(json_table.JsonTable, "_cell", None)
    assert rows(ms.read("t", **ROLES, where=["T>=0.7", "p!=0.5"], map_in={"p": {0: None}}, rename={"c": "d"})) == 40


def test_long_whole_numbers_are_compared_by_their_digits():
    frame = pd.DataFrame({"n": [2**60, 2**60 + 1, 7], "y": 1, "p": 1})
    assert [rows(ms.read(frame, **ROLES, where=f"n!={n}")) for n in (2**60, "007", 7)] == [2, 3, 2]


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.text("0179.-+eE", max_size=7) | st.floats(-9, 9, width=32).map(repr) | st.floats(0, 1).map(repr)))
def test_a_column_is_spelled_as_its_cells_are_and_spelling_twice_changes_nothing(texts):
    plain = View(open_table(Source("t", [b"a\n1\n"])))
    names = keys.read(plain, "a", arrays.from_strings(texts)).to_pylist()
    assert names == list(map(canonical_id, texts)) == list(map(canonical_id, names))


def test_a_narrow_float_is_spelled_as_numpy_prints_it():
    for number in np.float32(np.random.default_rng(0).lognormal(0, 2, 500)):
        assert canonical_id(number) == canonical_id(float(str(number)))


# States of a release that kept the long digits


def test_an_old_state_still_knows_its_rows_and_clusters():
    state = ms.load(DATA / "float32-keys.moe")
    table().to_parquet("t.parquet")
    labeled = clusters(state)
    for _ in range(2):
        state.update(table())
        ms.read("t.parquet", into=state)
        assert (len(state), rows(state), rows(state[0.7]), clusters(state)) == (3, 60, 20, labeled)
        state = ms.from_bytes((state + state.empty_copy()).to_bytes())
    state.update(table().assign(id=np.arange(100, 160)))
    assert (rows(state), clusters(state)) == (120, labeled)
    assert "short_floats" not in header(state)["features"]


def test_a_new_state_lists_a_feature_and_does_not_merge_with_the_old_spelling():
    state = ms.Grouped("T", ["p"], label="y", id="id", cluster="c", unique_ids=True)
    old = ms.load(DATA / "float32-keys.moe")
    assert store_of(state + old).schema.old_keys
    state.update(table())
    assert "short_floats" in header(state)["features"]
    assert not store_of(ms.from_bytes(state.to_bytes())).schema.old_keys
    with pytest.raises(ms.MergeError, match="earlier release"):
        state + old


# Ids that spell "no value"


def notes_on(state):
    return [note.serious for note in state.mean().notes if note.code == "no-value-id"]


@pytest.mark.parametrize("word", ["NA", "null", "NaN", "None", "\\N", "#N/A", "<NA>"])
def test_an_id_that_spells_no_value_is_never_silently_a_key(word):
    frame = table().assign(id=[f"i{i}" if i < 50 else word for i in range(60)])
    frame.to_csv("t.csv", index=False)
    assert notes_on(ms.read("t.csv", **ROLES, id="id", duplicates="last")) == [True]
    assert notes_on(ms.read(frame[:51], **ROLES, id="id")) == [False]
    assert notes_on(ms.read("t.csv", **ROLES, cluster="id")) == [False]
    assert notes_on(ms.read(frame[:50], **ROLES, id="id")) == []


@pytest.mark.parametrize("unique_ids", [False, True])
def test_update_says_so_too(unique_ids):
    state = ms.Accumulator(["p"], label="y", id="id", unique_ids=unique_ids)
    state.update(table().assign(id=[f"i{i}" for i in range(60)]))
    for expected in [], [False], [True]:
        assert notes_on(state) == expected
        state.update({"id": "nan", "p": 0.5, "y": 1})
    state = ms.Accumulator(["p"], label="y", cluster="c")
    state.update(table().assign(c=[str(i) if i % 9 else "None" for i in range(60)]))
    assert notes_on(state) == [False]


# What a table knows of its columns


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ({"rename": {"team": "t"}}, "t"),
        ({"rename": {"team": "t"}, "where": "p<9", "extract": {"c": "(.*)"}}, "t"),
        ({"id": "id", "join": {"j": "f"}}, "j.team"),
    ],
)
def test_a_view_keeps_the_categories(flags, name):
    Path("f").mkdir()
    table().assign(team=pd.Categorical([1, 2, 3, 4] * 15)).to_parquet("f/t.parquet")
    assert "category-as-number" in codes(ms.read("f/t.parquet", **ROLES, covariates=name, **flags).mean())


def test_a_column_that_takes_a_categorys_name_is_none():
    frame = table().assign(team=pd.Categorical(["1", "2"] * 30))
    assert "category-as-number" not in codes(ms.read(frame, **ROLES, covariates="team", rename={"T": "team"}).mean())


def test_a_joined_files_id_does_not_hide_the_column_that_a_path_gives():
    for name in "ab":
        table()[["id", "p"]].to_csv(f"{name}.csv", index=False)
    labels = pd.concat([table()[:10].assign(file="a"), table()[5:25].assign(file="b")])
    labels[["id", "file", "y"]].to_csv("labels.csv", index=False)
    state = ms.read(["a.csv", "b.csv"], **ROLES, id="id,file", join="labels.csv")
    assert (state.n_labeled, rows(state)) == (30, 120)


@pytest.mark.parametrize("form", ["csv", "workbook"])
@pytest.mark.parametrize("answer", ["Totally fine", "Total", "Total, I think"])
def test_only_its_own_column_makes_a_total_an_item(form, answer):
    frame = pd.DataFrame({"id": ["a", "b", "Total"], "p": 1, "y": 1, "answer": [answer, "ok", ""]})
    WRITERS[form](frame, "t")
    with pytest.raises(ms.InputError, match="looks like a summary"):
        ms.read("t", **ROLES)
    WRITERS[form](frame.assign(id=["Total", "b", "Total"]), "t")
    assert rows(ms.read("t", **ROLES)) == 3
