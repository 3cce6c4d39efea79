"""Tables as pandas, Polars, Hugging Face and survey tools write them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

import moe_stream as ms
from moe_stream.reading.opening import open_table
from moe_stream.reading.source import Source
from tests.helpers import mean_of

ROLES = {"label": "y", "experts": "p"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(ids=None):
    i = np.arange(40)
    ids = [f"q{k}" for k in i] if ids is None else ids
    return pd.DataFrame(
        {"id": ids, "s": np.where(i < 20, "a", "b"), "p": i % 5 / 4, "y": np.where(i % 3, i % 2, np.nan)}
    )


def answer(state):
    result = mean_of(state)
    return result.n_labeled, result.n_unlabeled, round(result.low, 9), round(result.high, 9)


def messages(state):
    return " ".join(note.message for note in state.mean().notes)


def assert_joins_by(path, id, frame, **flags):
    """The labels reach the right rows only if the file's index is read as it was."""
    labels = frame.rename(columns={"id": id})[[id, "y"]][::-1]
    joined = ms.read(path, label="j.y", experts="p", id=id, join={"j": labels}, **flags)
    assert answer(joined) == answer(ms.read(frame, **ROLES, **flags))


def write_stream(rows, path):
    with pa.ipc.new_stream(str(path), rows.schema) as out:
        out.write_table(rows, 16)


ARROW = {
    "feather": lambda frame: frame.to_feather("t"),
    "zstd": lambda frame: frame.to_feather("t", compression="zstd", chunksize=7),
    "stream": lambda frame: write_stream(pa.Table.from_pandas(frame), "t"),
    "polars": lambda frame: pl.from_pandas(frame).cast({"s": pl.Categorical}).write_ipc("t"),
    "polars stream": lambda frame: pl.from_pandas(frame).write_ipc_stream("t", compression="lz4"),
}


@pytest.mark.parametrize("form", ARROW)
def test_arrow_files(form):
    ARROW[form](table())
    assert_joins_by("t", "id", table(), by="s")


def test_numbers_that_look_like_a_compressed_frame():
    feather.write_feather(table(ids=np.arange(40) + 0xFD2FB528 - 9), "t", compression="uncompressed")
    assert answer(ms.read("t", **ROLES)) == answer(ms.read(table(), **ROLES))


def test_two_streams_in_one_file_are_not_read_as_the_first():
    ARROW["stream"](table())
    Path("t").write_bytes(Path("t").read_bytes() * 2)
    with pytest.raises(ms.InputError, match="does not end where its stream does"):
        ms.read("t", **ROLES)


def save_to_disk(frame, folder):
    features = {"info": {"features": {"y": {"_type": "ClassLabel"}}}}
    rows = pa.Table.from_pandas(frame.fillna(-1).astype({"y": int}), preserve_index=False)
    rows = rows.replace_schema_metadata({"huggingface": json.dumps(features)})
    shards = {"data-00000-of-00002.arrow": rows[:9], "data-00001-of-00002.arrow": rows[9:]}
    folder.mkdir(parents=True)
    for name, part in (shards | {"cache-5e1f.arrow": rows[3:], "data-00000-of-00001.arrow": rows[::2]}).items():
        write_stream(part, folder / name)
    (folder / "dataset_info.json").write_text(json.dumps(features["info"]))
    (folder / "state.json").write_text(json.dumps({"_data_files": [{"filename": name} for name in shards]}))


def test_a_dataset_saved_to_disk():
    save_to_disk(table()[:20], Path("d/test"))
    save_to_disk(table()[20:], Path("d/train"))
    Path("d/dataset_dict.json").write_text('{"splits": ["train", "test"]}')
    assert answer(ms.read("d/test", **ROLES)) == answer(ms.read(table()[:20], **ROLES))
    assert answer(both := ms.read("d", **ROLES)) == answer(ms.read(table(), **ROLES))
    assert "splits 'test', 'train' are read as one table" in messages(both)
    Path("d/test/data-00001-of-00002.arrow").unlink()
    with pytest.raises(ms.InputError, match=r"00001-of-00002\.arrow does not exist"):
        ms.read("d/test", **ROLES)


PANDAS = {
    "csv": lambda frame: frame.to_csv("t"),
    "parquet": lambda frame: frame.to_parquet("t", row_group_size=16),
    "feather": lambda frame: frame.to_feather("t", chunksize=16),
    "workbook": lambda frame: frame.to_excel("t.xlsx") or Path("t.xlsx").rename("t"),
    "table": lambda frame: frame.to_json("t", orient="table"),
    "columns": lambda frame: frame.to_json("t"),
    "index": lambda frame: frame.to_json("t", orient="index", indent=1),
    "split": lambda frame: frame.to_json("t", orient="split"),
}
NAMELESS = ("columns", "index", "split")


@pytest.mark.parametrize("form", PANDAS)
@pytest.mark.parametrize("ids", [None, pd.RangeIndex(100, 20, -2)], ids=["texts", "a range"])
@pytest.mark.parametrize("name", ["id", None])
def test_what_pandas_writes_with_an_index(form, ids, name):
    frame = table(ids)
    PANDAS[form](frame.drop(columns="id").set_axis(pd.Index(frame.id if ids is None else ids)).rename_axis(name))
    assert_joins_by("t", "id" if name and form not in NAMELESS else "index", frame)


@pytest.mark.parametrize("form", [form for form in PANDAS if form not in ("columns", "index")])
def test_an_index_of_two_levels(form):
    PANDAS[form](table().set_index(["s", "id"]))
    by, id = ("level_0", "level_1") if form in NAMELESS else ("s", "id")
    assert answer(ms.read("t", **ROLES, by=by, id=id)) == answer(ms.read(table(), **ROLES, by="s"))


@pytest.mark.parametrize("form", [form for form in PANDAS if form != "table"])
def test_no_pattern_takes_the_row_numbers(form):
    PANDAS[form](table()[["p", "y"]])
    assert list(ms.read("t", label="y", experts="*").experts) == ["p"]
    assert open_table(Source("t")).columns[-2:] == ["p", "y"]


def test_a_range_that_no_longer_fits_the_rows_is_no_id():
    rows = pa.Table.from_pandas(table().drop(columns="id").rename_axis("id"))
    parquet.write_table(rows[5:], "t")
    with pytest.raises(ms.InputError, match="'id' matches no column"):
        ms.read("t", **ROLES, id="id")


@pytest.mark.parametrize("name", ["id", None])
def test_a_frames_index_counts_in_update_and_in_read(name):
    frame, id = table().set_index("id").rename_axis(name), name or "index"
    state = ms.Accumulator(["p"], label="y", id=id, unique_ids=True)
    state.update(frame[:30])
    state.update(frame[10:])
    assert answer(state) == answer(ms.read(frame, **ROLES, id=id))
    assert answer(ms.read(frame[::-1], into=state)) == answer(ms.read(table(), **ROLES))


def test_groups_and_clusters_in_a_frames_index():
    indexed, plain = (ms.Grouped("s", ["p"], label="y", cluster="id") for _ in range(2))
    indexed.update(table().set_index(["s", "id"]))
    plain.update(table())
    assert answer(indexed) == answer(plain)


def test_json_of_columns_and_data_or_of_lists():
    frame = table().astype(object).where(table().notna(), None)
    rows = [[*row, {"ok": row[-1]}] for row in frame.to_numpy().tolist()]
    Path("t").write_text(json.dumps({"_type": "table", "data": rows, "columns": [*frame, "judge"]}))
    Path("lists").write_text(json.dumps(frame.to_dict("list")))
    for path, label in ("t", "y"), ("t", "judge.ok"), ("lists", "y"):
        assert answer(ms.read(path, label=label, experts="p")) == answer(ms.read(table(), **ROLES))
    Path("t").write_text(json.dumps({"columns": ["p", "y"], "data": [[1, 1], [0]]}))
    with pytest.raises(ms.InputError, match="row 2: the row has 1 values"):
        ms.read("t", **ROLES)


def test_one_record_of_nested_objects_stays_one_row():
    Path("t").write_text('{"judge": {"score": 0.5, "n": 2}, "gold": {"score": 1, "n": 3}}\n')
    state = ms.read("t", label="gold.score", experts="judge.score")
    assert (state.n_labeled, state.n_unlabeled) == (1, 0)


def test_rows_that_all_lack_the_headers_last_columns():
    header, *lines = table().to_csv(index=False).splitlines()
    Path("t").write_text("\n".join([f"{header},Approve,Reject", *lines, ""]))
    assert answer(state := ms.read("t", **ROLES)) == answer(ms.read(table(), **ROLES))
    assert "lack the header's last columns, 'Approve', 'Reject'" in messages(state)
    with pytest.raises(ms.InputError, match="line 2: the row has too few fields, 4 where the header has 6"):
        ms.read("t", label="Approve", experts="p")
    Path("t").write_text("\n".join([f"{header},Approve", *lines, "a comma, unquoted,b,0.5,1", ""]))
    with pytest.raises(ms.InputError, match="line 42: the row has too many fields"):
        ms.read("t", **ROLES)


@pytest.mark.parametrize("form", ["csv", "workbook"])
@pytest.mark.parametrize("label", ["y", "first"])
def test_columns_of_two_levels_are_named_as_the_cause(form, label):
    PANDAS[form](table().groupby("id").agg({"p": ["max"], "y": ["first"]}))
    with pytest.raises(ms.InputError, match="the header takes several rows"):
        ms.read("t", label=label, experts=[])


def test_further_header_rows_are_named_as_the_cause():
    Path("t").write_text('p,y\nScore,Is it right?\n"{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"\n1,1\n0,0\n')
    with pytest.raises(ms.InputError, match="the header takes several rows"):
        ms.read("t", **ROLES, map="*=0")
    Path("t").write_text("p,y\nScore,Is it right?\n1,1\n0,0\n")
    with pytest.raises(ms.InputError, match="a second header row"):
        ms.read("t", **ROLES)


@pytest.mark.parametrize("write", [pl.DataFrame.write_parquet, pl.DataFrame.write_ipc, None])
def test_a_type_that_pyarrow_lacks_is_named_as_the_cause(write):
    frame = pl.from_pandas(table(ids=range(40))).cast({"id": pl.Int128})
    if write:
        write(frame, "t")
    with pytest.raises(ms.InputError, match="a type or an encoding that pyarrow lacks"):
        ms.read("t" if write else frame, **ROLES)
