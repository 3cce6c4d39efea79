"""--cluster, --weight, --label-probability, --no-experts and --duplicates, from files to a state."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import moe_stream as ms
from moe_stream.feeding.inputs import Purpose, gather
from moe_stream.feeding.watch.files import WatchedFiles
from moe_stream.reading.spec import InputSpec
from tests.cli.conftest import refused
from tests.helpers import assert_same_sums

DESIGN = {"cluster": "prompt", "weight": "w", "label_probability": "p"}
FLAGS = "--label gold --experts pred_a --id item --cluster prompt --weight w --label-probability p"


@pytest.fixture
def drawn(scores):
    rows = scores.assign(prompt=[f"c{i % 37}" for i in range(600)], w=1.0 + scores["item"] % 4)
    rows = rows.assign(p=np.where(rows.gold.isna(), np.nan, 0.125 * rows.w))
    rows.to_csv("drawn.csv", index=False)
    return rows


def expected(rows, covariates=(), **design):
    state = ms.Accumulator(["pred_a"], covariates, label="gold", **DESIGN | design)
    state.update(rows)
    return state


@pytest.mark.parametrize(
    "steps",
    [
        ["drawn.csv"],
        ["pool.csv", "pool.csv --join labels.csv"],
        ["pool.csv", "labeled.csv --seen"],
        ["bare.csv --join design.jsonl --join labels.csv"],
        ["twice.csv --duplicates max"],
    ],
)
def test_each_way_in_gives_the_librarys_sums(run, drawn, steps):
    drawn.drop(columns=["gold", "p"]).to_csv("pool.csv", index=False)
    drawn[["item", "pred_a"]].to_csv("bare.csv", index=False)
    drawn[["item", "prompt", "w"]].to_json("design.jsonl", orient="records", lines=True)
    drawn[["item", "gold", "p"]].dropna().to_csv("labels.csv", index=False)
    drawn.dropna().to_csv("labeled.csv", index=False)
    pd.concat([drawn[:99].assign(gold=None, p=None), drawn]).to_csv("twice.csv", index=False)
    for step in steps:
        run(f"update run.moe {step} {FLAGS}")
    assert_same_sums(ms.load("run.moe"), expected(drawn))
    assert run.records("info run.moe")[0].items() >= (DESIGN | {"cluster": ["prompt"]}).items()
    assert "made with --weight 'w'" in refused(run, "update run.moe drawn.csv --weight x")


@pytest.mark.parametrize(("cluster", "weight"), [("item", "w"), ("w", "w"), ("team", "pred_a")])
def test_a_column_may_have_a_second_role(run, drawn, cluster, weight):
    drawn = drawn.assign(pred_a=drawn.pred_a.abs() + 1)
    drawn.to_csv("drawn.csv", index=False)
    flags = FLAGS.replace("prompt", cluster).replace(" w ", f" {weight} ")
    run(f"update run.moe drawn.csv {flags} --covariates w --by team")
    red = expected(drawn[:300], ["w"], cluster=cluster, weight=weight)
    assert_same_sums(ms.load("run.moe")["red"], red)


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize(
    ("column", "value", "found"),
    [
        ("prompt", None, "blank"),
        *((c, v, "blank" if v is None else v) for c in "wp" for v in (0, -1, None)),
        ("p", 1.5, 1.5),
    ],
)
def test_a_bad_value_is_refused_at_its_place(run, drawn, column, value, found, joined):
    drawn[:100].to_csv("first.csv", index=False)
    run(f"update run.moe first.csv {FLAGS}")
    drawn.loc[105, column] = value
    drawn[100:].drop(columns=[column] * joined).to_csv("rest.csv", index=False)
    drawn[["item", column]].to_csv("more.csv", index=False)
    message = refused(run, "update run.moe rest.csv" + " --join more.csv" * joined)
    assert f"{'more.csv, line 107' if joined else 'rest.csv, line 7'}, column {column!r}" in message
    assert f" is {found}." in message


def test_labels_need_the_column_of_probabilities(run, drawn):
    drawn.drop(columns="p").to_csv("t.csv", index=False)
    assert "No file has the column 'p'" in run.error(f"update run.moe t.csv {FLAGS}")


def test_joined_weights_cannot_change(run, drawn):
    drawn.drop(columns="w").to_csv("t.csv", index=False)
    for weights, status in (drawn.w, 0), (drawn.w + 1, 1):
        drawn[["item"]].assign(w=weights).to_csv("w.csv", index=False)
        run(f"update run.moe t.csv --join w.csv {FLAGS}", status)


def test_a_watch_has_the_sums_of_a_fresh_run(run, drawn):
    drawn.drop(columns=["gold", "p"]).to_csv("pool.csv", index=False)
    columns = {"label": "gold", "experts": ("pred_a",), "id": ("item",)} | DESIGN | {"cluster": ("prompt",)}
    spec = InputSpec.of("pool.csv", {"join": "labels.csv"} | columns)
    files = WatchedFiles(spec, Purpose(quantiles=True, needs_covariates=False))
    for count in 50, 120:
        drawn[["item", "gold", "p"]].dropna()[:count].to_csv("labels.csv", index=False)
        assert_same_sums(files.read()[0], gather(spec).state)
    assert_same_sums(files.read()[0], expected(drawn))


def test_no_experts(run, scores):
    alone = run.records("mean scores.csv --label gold --experts pred_a")[0]["labels_only"]
    run("update all.moe scores.csv --label gold --experts pred_a")
    run("update run.moe scores.csv --label gold --no-experts")
    for inputs in "scores.csv --label gold --no-experts", "all.moe --no-experts", "run.moe":
        assert run.interval(f"mean {inputs}") == [alone["low"], alone["high"], 120, 480]
    scores[["item"]].to_csv("more.csv", index=False)
    run("update run.moe more.csv")
    assert run.counts() == (120, 1080)
    assert "--experts" in run.error("mean scores.csv --label gold", 2)
    assert "Choose one" in run.error("mean scores.csv --label gold --experts pred_a --no-experts", 2)


@pytest.mark.parametrize(("how", "mean"), [("min", 1 / 3), ("max", 8 / 3)])
@pytest.mark.parametrize("inputs", ["both.csv", "pool.csv --join both.csv", "pool.csv --join a.csv --join b.csv"])
def test_the_least_or_the_greatest_of_repeats(run, how, mean, inputs):
    a, b = "1,0\n2,5\n3,\n", "1,2\n2,0\n3,1\n"
    for name, lines in ("a", a), ("b", b), ("both", a + b):
        Path(f"{name}.csv").write_text(f"item,gold\n{lines}")
    Path("pool.csv").write_text("item\n1\n2\n3\n")
    (found,) = run.records(f"mean {inputs} --label gold --no-experts --id item --duplicates {how}")
    assert found["estimate"] == pytest.approx(mean)
