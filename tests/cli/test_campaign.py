"""`campaign add`, `status` and `export`, and a campaign as an INPUT."""

import csv
import gzip
import json
import os
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import moe_stream as ms
from tests.campaign.helpers import dump, items_seen_by_another_process
from tests.cli.test_watch import counts, steps  # noqa: F401

FLAGS = "--id item --label gold --experts 'pred_*'"


@pytest.fixture
def files(scores):
    """The table of scores in many shapes."""
    scores[["item", "pred_a", "pred_b"]].to_csv("items.csv", index=False)
    scores[["item", "pred_c"]][::-1].to_json("judge.jsonl", orient="records", lines=True)
    labels = scores.dropna()[["item", "gold"]]
    labels.assign(gold=labels.gold.map({0: "bad", 1: "good"})).to_csv("words.csv", index=False)
    pd.concat([labels, labels[:30].assign(gold=0.0)]).to_csv("raters.csv", index=False)
    pd.concat([scores, scores[:90].assign(pred_a=0.5, gold=scores.gold[:90] * 0)]).to_csv("retries.csv", index=False)
    scores.drop(columns=["x", "team"]).melt(["item"], var_name="judge").to_csv("long.csv", index=False)
    scores.assign(w=1 + scores.x.abs(), user=scores.item // 7).to_excel("design.xlsx", index=False)
    scores.to_parquet("folder", partition_cols=["team"])


@pytest.mark.parametrize(
    "inputs",
    [
        "scores.csv",
        "scores.csv --where team=red",
        "items.csv --join judge.jsonl --join words.csv --map good=1,bad=0",
        "items.csv --join raters.csv --duplicates mean",
        "retries.csv --duplicates last",
        "retries.csv --duplicates mean",
        "retries.csv --duplicates min",
        "long.csv --pivot judge=value",
        "design.xlsx --weight w --cluster user",
        "folder",
        "folder --by team --cluster item",
    ],
)
def test_add_reads_as_a_state_does(run, files, inputs):
    run(f"campaign add run.db {inputs} {FLAGS}")
    expected = run.records(f"mean {inputs} {FLAGS}")
    for found, wanted in zip(run.records("mean run.db"), expected, strict=True):
        numbers = ["low", "high", "n_labeled", "n_unlabeled"]
        assert [found[key] for key in numbers] == pytest.approx([wanted[key] for key in numbers], rel=1e-9)


def test_a_blank_weight_or_cluster_leaves_what_was_there(run):
    Path("first.csv").write_text("id,judge,w,user\n1,1,2,ann\n2,1,,\n3,1,,\n")
    Path("second.csv").write_text("id,w,user\n1,,\n2,3,bob\n")
    run("campaign add run.db first.csv --id id --experts judge --weight w --cluster user")
    run("campaign add run.db second.csv")
    campaign = ms.Campaign("run.db")
    assert campaign.to_frame()[["w", "user"]].dropna().to_dict("list") == {"w": [2, 3], "user": ["ann", "bob"]}
    assert (campaign.status().n_incomplete, campaign.state().n_unlabeled) == (1, 2)
    Path("bad.csv").write_text("id,w\n3,0\n")
    assert "line 2, column 'w': found 0" in run.error("campaign add run.db bad.csv")


def test_columns_come_one_file_at_a_time(run, files):
    first = run(f"campaign add run.db items.csv {FLAGS} --experts later --choices bad=0,good=1 --show team")
    assert "600 rows brought 600 new items and 0 labels" in first.stdout
    assert "waits for it" in first.stderr
    assert run.records("campaign add run.db words.csv --labeler ann") == [
        {"rows": 120, "items": 0, "labels": 120, "replaced": 0}
    ]
    assert run.records("campaign add run.db words.csv --labeler ann")[0]["labels"] == 0
    assert ms.Campaign("run.db").next("bob") is None
    run("campaign add run.db judge.jsonl --experts 'pred_*' --join scores.csv")
    assert type(ms.Campaign("run.db").next("bob")["item"]) is int
    run.same("mean run.db --experts 'pred_*'", f"mean scores.csv {FLAGS} --range 0,1")
    (status,) = run.records("campaign status run.db")
    assert status["missing"] == {"pred_a": 0, "pred_b": 0, "later": 600, "pred_c": 0}
    assert (status["n_items"], status["n_incomplete"], status["labelers"][0]["n_labeled"]) == (600, 0, 120)
    assert status["result"] == run.records("mean run.db")[0]
    assert "600 items: 120 labeled" in run("campaign status run.db").stdout
    assert not os.path.exists("run.db-wal")


def test_files_with_different_rates_are_cohorts(run, scores):
    scores[:300].to_csv("day1.csv", index=False)
    scores[300:].assign(gold=scores.gold.where(scores.item % 25 == 0)).to_csv("day2.csv", index=False)
    scores.dropna().to_csv("labeled.csv", index=False)
    scores[scores.gold.isna()].to_csv("others.csv", index=False)
    run(f"campaign add days.db day1.csv day2.csv {FLAGS}")
    run(f"campaign add split.db labeled.csv others.csv {FLAGS}")
    assert ms.read("days.db").label_probability
    assert run.records("mean split.db")[0]["notes"] == run.records(f"mean scores.csv {FLAGS}")[0]["notes"]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("item,pred_a\n900,1\n901,oops\n", "", "line 3, column 'pred_a'"),
        ("item,pred_a\n900,1\n,1\n", "", "line 3, column 'item': the id is blank"),
        ("item,gold\n1,1\n9000,1\n", "", "line 3, column 'gold': The campaign has no item '9000'"),
        ("item,gold\n1,1\n9000,1\n", "--duplicates mean", "no item '9000'"),
        ("item,gold\n1,1\n2,7\n", "", "line 3, column 'gold': the label 7 is not among the choices"),
        ("item,gold\n1,1\n1,0\n", "", "--duplicates"),
        ("item,other\n1,1\n", "", "none of the campaign's columns"),
        ("row,pred_a\n1,1\n", "", "no column 'item'"),
        ("item,judge_one\n1,1\n", "--experts judge_onw", "Did you mean 'judge_one'"),
    ],
)
def test_a_failed_add_changes_nothing(run, scores, text, flags, message):
    Path("bad.csv").write_text(text)
    line = f"campaign add run.db scores.csv bad.csv {FLAGS} --choices 0,1 {flags}"
    assert message in run.error(line)
    assert sorted(os.listdir()) == ["bad.csv", "scores.csv"]
    run("campaign add run.db scores.csv --id item --label gold --experts pred_a --choices 0,1")
    before = dump("run.db")
    assert message in run.error(line + " --width 0.1")
    assert dump("run.db") == before


def test_nothing_overwrites_a_campaign(run, scores):
    run(f"campaign add run.csv scores.csv {FLAGS}")
    run(f"update run.moe scores.csv {FLAGS}")
    before = Path("run.csv").read_bytes()
    for line in "update run.csv scores.csv", "merge run.moe -o run.csv", "campaign export run.csv -o run.csv":
        assert "is a campaign" in run.error(line)
    with pytest.raises(ms.StateError, match="is a campaign"):
        ms.load("run.moe").save("run.csv")
    assert Path("run.csv").read_bytes() == before
    assert "not a campaign" in run.error("campaign add scores.csv run.csv")
    assert "only tables" in run.error("campaign add run.csv run.moe")
    assert "share a history" in run.error("mean run.csv ./run.csv")
    assert "campaign export" in run.error(f"mean scores.csv {FLAGS} --join run.csv")
    Path("run.gz").write_bytes(gzip.compress(before))
    assert "cannot be piped or gzipped" in run.error("mean run.gz")


def test_a_width_makes_every_answer_an_anytime_one(run, systems):
    flags = "systems.csv --id prompt --by system --label gold --experts judge"
    run(f"campaign add run.db {flags} --width 0.1")
    run("merge run.db -o copy.moe")
    for question in "mean", "rank", "diff --groups high,low", "quantile", "shares", "plan --width 0.2":
        expected = [r.get("low") for r in run.records(f"{question} {flags} --cluster prompt --anytime")]
        for name in "run.db", "copy.moe":
            found = [record.get("low") for record in run.records(f"{question} {name}")]
            np.testing.assert_allclose(np.array(found, float), np.array(expected, float), rtol=1e-9)
    assert "needs an anytime interval" in run.error("mean run.db --method ppi", 2)
    assert run.counts("run.db") == (180, 420)
    assert run.records("campaign status run.db")[0]["result"][0]["group"] == "high"

    campaign = ms.Campaign("run.db")
    one_look = campaign.state().difference("high", "low", alternative="greater").low
    for subject in campaign, campaign.state(), ms.read("run.db"):
        assert ms.gate(subject, of="diff", groups=("high", "low"), fail_under=one_look - 1e-3) == "inconclusive"
    ms.report(campaign, "report.html", of="rank")
    assert "anytime" in Path("report.html").read_text("utf-8")


def test_a_watch_sees_writes_that_are_still_in_the_log(run, scores, steps):  # noqa: F811
    campaign = ms.Campaign("run.db", ["pred_a"], id="item", label="gold")
    labels = scores.dropna()[["item", "gold"]].sample(frac=1, random_state=0)
    steps += [partial(campaign.update, rows) for rows in (scores[["item", "pred_a"]], labels[:40], labels[40:70])]
    steps += [partial(campaign.retract, labels.item.iloc[0])]
    campaign.status()
    before = os.stat("run.db").st_mtime_ns
    assert counts(run("mean run.db --watch --json")) == [40, 70, 69, 69]
    assert os.stat("run.db").st_mtime_ns == before


def test_reading_an_open_campaign_keeps_its_locks(run):
    campaign = ms.Campaign("run.db", ["a"])
    campaign.update({"id": 1, "a": 1})
    assert ms.read("run.db").n_unlabeled == items_seen_by_another_process("run.db") == 1
    assert os.path.exists("run.db-wal")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "jsonl", "parquet"])
def test_an_export_reads_back(run, scores, suffix):
    run(f"campaign add run.db scores.csv {FLAGS} --show team")
    run(f"campaign export run.db -o out.{suffix}")
    run(f"campaign add again.db out.{suffix} {FLAGS} --show team")
    pd.testing.assert_frame_equal(
        ms.Campaign("again.db").to_frame(), scores[["item", "team", "pred_a", "pred_b", "pred_c", "gold"]]
    )


def test_an_exported_cell_is_never_a_formula(run):
    campaign = ms.Campaign("run.db", ["=judge"], show="q")
    campaign.update({"id": ["=1+1", "a;@b"], "q": ["=HYPERLINK(1)", "x,-2+3\x1b"], "=judge": [-1e-5, None]})
    for label in 1, 0:
        campaign.update({"id": "=1+1", "label": label}, labeler="+ann")
    campaign.retract("=1+1", labeler="+ann")
    campaign.update({"id": "=1+1", "label": 1})
    assert list(csv.reader(run("campaign export run.db").stdout.splitlines())) == [
        ["id", "q", " =judge", "label"],
        [" =1+1", "'=HYPERLINK(1)", "-1e-05", "1"],
        ["a; @b", "x, -2+3\\x1b", "", ""],
    ]
    run("campaign export run.db -o out.xlsx")
    cells = next(openpyxl.load_workbook("out.xlsx").active.iter_rows(min_row=2))
    assert [(cell.value, cell.data_type) for cell in cells[:3]] == [("=1+1", "s"), ("=HYPERLINK(1)", "s"), (-1e-5, "n")]
    run("campaign export run.db --all-labels -o labels.jsonl")
    rows = [json.loads(line) for line in Path("labels.jsonl").read_text().splitlines()]
    assert [(row["label"], row["labeler"], row["standing"]) for row in rows] == [
        (1, "+ann", "replaced"),
        (0, "+ann", "retracted"),
        (1, None, "current"),
    ]
    assert abs(pd.Timestamp(rows[0]["time"]) - pd.Timestamp.now("UTC")) < pd.Timedelta(hours=1)
    assert ",'+ann," in run("campaign export run.db --all-labels").stdout
