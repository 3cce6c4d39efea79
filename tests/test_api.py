"""`read`, `sample`, `report` and `gate`: each gives what its command does, and speaks of keywords."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import moe_stream as ms
from moe_stream.keywords import in_keywords
from tests.cli.conftest import run, scores, systems  # noqa: F401

# ruff: noqa: F811

COLUMNS = {"label": "gold", "experts": "pred_*"}
FLAGS = "--label gold --experts 'pred_*'"


def interval(result):
    return [result.low, result.high, result.n_labeled, result.n_unlabeled]


FRAMES = {
    "path": lambda frame: Path("scores.csv"),
    "pandas": lambda frame: frame,
    "index": lambda frame: frame.set_index("item"),
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "stream": lambda frame: pa.Table.from_pandas(frame).to_reader(),
    "columns": lambda frame: {name: column.to_numpy() for name, column in frame.items()},
    "rows": lambda frame: frame.to_dict("records"),
    "two frames": lambda frame: [frame[:300], frame[300:]],
    "words": lambda frame: frame.assign(gold=frame.gold.map({1: "Yes", 0: "no"})),
    "words among numbers": lambda frame: frame.assign(gold=frame.gold.map({1: "yes", 0: 0})),
    "nullable": lambda frame: frame.assign(gold=frame.gold.astype("boolean")),
    "objects beside": lambda frame: frame.assign(unused=[object()] * len(frame), empty=[{}] * len(frame)),
}


@pytest.mark.parametrize("form", FRAMES)
def test_every_kind_of_input_gives_the_commands_answer(run, scores, form):
    state = ms.read(FRAMES[form](scores), id="item", **COLUMNS)
    assert interval(state.mean()) == run.interval(f"mean scores.csv {FLAGS}")


def test_frames_are_joined_by_name_and_shaped(run, scores):
    judge = scores[["item", "pred_a"]].rename(columns={"pred_a": "score"})[::-1]
    labels = scores.dropna().assign(verdict=lambda rows: rows.gold.map({1: "good", 0: "bad"}))[["item", "verdict"]]
    state = ms.read(
        scores[["item", "team"]],
        id="item",
        join=[{"gpt": judge}, labels.rename(columns={"item": "key"})],
        rename={"key": "item"},
        map={"good": 1, "bad": 0},
        where=["team=red", "item>=10"],
        label="verdict",
        experts="*.score",
    )
    assert state.experts == ["gpt.score"]
    expected = run.interval("mean scores.csv --label gold --experts pred_a --where team=red --where 'item>=10'")
    assert interval(state.mean()) == expected


def test_a_state_that_was_read_takes_more(run, scores):
    pool, labels = scores.drop(columns="gold"), scores[["item", "gold"]].dropna()
    state = ms.read(pool[:400], id="item", **COLUMNS)
    assert ms.read(pool, into=state, join=[labels[:50]]) is state
    assert (state.n_labeled, state.n_unlabeled) == (50, 550)
    ms.read(pool, into=state, join=[labels[:50], labels[50:]])
    assert interval(state.mean()) == run.interval(f"mean scores.csv {FLAGS}")
    ms.read(pool, into=state, join=[labels[:50].assign(gold=1), labels[50:].assign(gold=1)])
    assert state.mean(method="classical").estimate == 1


def test_a_saved_state_knows_the_files_that_were_read(run, scores):
    ms.read("scores.csv", **COLUMNS).save("run.moe")
    assert "already fed" in run("update run.moe scores.csv").stdout


def test_into_is_all_or_nothing(run, scores):
    groups = ms.read(scores[:400], by="team", **COLUMNS)
    red, before = groups["red"], groups.to_bytes()
    scores[500:].assign(pred_a="oops").to_csv("bad.csv", index=False)
    with pytest.raises(ms.InputError, match=r"bad\.csv, line 2, column 'pred_a'.*map="):
        ms.read([scores[400:500], "bad.csv"], into=groups)
    assert groups.to_bytes() == before
    ms.read(scores[400:].assign(team="red"), into=groups)
    assert red.n_labeled + red.n_unlabeled == 500


def test_notes_from_reading_stand_on_the_answer(run, scores):
    scores[["item", "gold"]].dropna().assign(item=lambda rows: rows.item + 10).to_csv("labels.csv", index=False)
    scores.drop(columns="gold").to_csv("pool.csv", index=False)
    result = ms.read("pool.csv", id="item", join="labels.csv", **COLUMNS).mean()
    (note,) = [note for note in result.notes if note.code == "reading"]
    assert "labels.csv" in note.message
    assert not note.serious
    (record,) = run.records(f"mean pool.csv --id item --join labels.csv {FLAGS}")
    assert {"code": "reading", "message": note.message, "serious": False} in record["notes"]


def test_quotes_around_a_conditions_value_get_a_note(run, scores):
    result = ms.read(scores, label="gold", experts="pred_*", where="team != 'red'").mean()
    assert any("takes the quotes in 'red' as part of the value" in note.message for note in result.notes)


def test_a_campaign_is_told_from_a_saved_state(run):
    ms.Campaign("run.db", ["judge"]).close()
    with pytest.raises(ms.StateError, match=r"Open a campaign with moe_stream\.Campaign"):
        ms.load("run.db")
    with pytest.raises(ms.InputError, match="is a campaign"):
        ms.sample("run.db", 5, id="id")


def test_a_config_file_stands_in_for_keywords(run, scores):
    Path("run.toml").write_text('label = "gold"\nexperts = ["pred_a", "pred_b"]\nfail-under = 0.5\nsheet = "x"\n')
    assert ms.read("scores.csv", config="run.toml").experts == ["pred_a", "pred_b"]
    assert ms.read("scores.csv", config="run.toml", experts=[]).experts == []


def test_a_classifier_is_read_by_its_decision(run, scores):
    metrics = ms.read(scores, label="gold", experts="pred_b", decision="pred_a", threshold=0.5).classifier()
    records = run.records("classifier scores.csv --label gold --experts pred_b --decision pred_a --threshold 0.5")
    assert [metrics[record["metric"]].low for record in records] == pytest.approx([r["low"] for r in records])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({}, r"with label= and experts=\..*\nFor example: label='gold', experts='pred_\*'"),
        (COLUMNS | {"lable": "gold"}, "no keyword 'lable'. Did you mean 'label'"),
        (COLUMNS | {"label": "truth"}, "label='truth' matches no column"),
        (COLUMNS | {"label": ["gold", "x"]}, "Invalid value for label=: expected one text"),
        (COLUMNS | {"join": "scores.csv"}, "join= needs id=, to say"),
        (COLUMNS | {"join": 7, "id": "item"}, "a path or a data frame, not a int"),
        (COLUMNS | {"duplicates": "first"}, "duplicates=: expected one of 'last'"),
        (COLUMNS | {"map": {"good": "high"}}, "Invalid value for map=: expected WORD=NUMBER"),
        (COLUMNS | {"where": "team"}, "Invalid value for where="),
        (COLUMNS | {"extract": {"gold": "("}}, "not a regular expression"),
        (COLUMNS | {"seen": True, "again": True}, "seen=True says .* again=True that"),
        (COLUMNS | {"seen": "no"}, "True or False"),
        (COLUMNS | {"jobs": 0}, "a whole number from 1"),
        (COLUMNS | {"into": "run.moe"}, "into= takes an Accumulator or a Grouped, not a str"),
    ],
)
def test_wrong_usage_speaks_of_keywords(scores, flags, message):
    with pytest.raises(ms.InputError, match=message) as raised:
        ms.read("scores.csv", **flags)
    assert "--" not in str(raised.value)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([], "no inputs"),
        (pl.LazyFrame({"gold": [1]}), "is lazy"),
        ({"gold": [1, 0], "pred_a": [1]}, "cannot be read"),
        ({"gold": 1}, "a value for each row"),
        (np.zeros((3, 2)), "not a ndarray"),
        (ms.Accumulator(1), "pass it as into="),
    ],
)
def test_what_is_no_input_is_refused(inputs, message):
    with pytest.raises(ms.InputError, match=message):
        ms.read(inputs, **COLUMNS)


def test_users_text_and_shell_commands_are_not_respelled():
    for message in "found '--label'.", "Run: moe-stream update NEW.moe t.csv --label gold", "a--id", "Try --watch.":
        assert in_keywords(message) == message


def test_a_sample_is_the_commands_and_joins_back(run, scores):
    sheet = ms.sample(scores, 30, id="item", label="gold", show="team", seed=4)
    sheet.save("drawn.csv")
    assert (
        Path("drawn.csv").read_text()
        == run("sample scores.csv -n 30 --id item --label gold --show team --seed 4").stdout
    )
    frame = sheet.to_frame()
    assert list(frame.columns) == ["item", "team", "gold"]
    assert len(frame.merge(scores, on="item")) == len(sheet) == 30
    filled = frame.assign(gold="yes")
    assert ms.read(scores, id="item", join=[filled], **COLUMNS).n_labeled == 120 + 30
    assert not {*ms.sample(scores, 30, id="item", label="gold", join=[filled], seed=4).to_frame().item} & {*frame.item}


def test_a_sheet_overwrites_no_labels(run, scores):
    sheet = ms.sample("scores.csv", 5, id="item", label="gold")
    sheet.to_frame().assign(gold=1).to_csv("done.csv", index=False)
    for path, message in ("done.csv", "has 5 labels.*Give the file a new name"), ("scores.csv", "also an input"):
        with pytest.raises(ms.InputError, match=message):
            sheet.save(path)
    with pytest.raises(ms.InputError, match="Only a workbook holds choices="):
        ms.sample(scores, 5, id="item", choices=[0, 1]).save("drawn.csv")
    with pytest.raises(ms.InputError, match="with id="):
        ms.sample(scores, 5)


def test_a_sheet_warns_of_ids_that_a_spreadsheet_would_change(run):
    sheet = ms.sample(pd.DataFrame({"item": ["007", "008"]}), 2, id="item")
    assert sorted(sheet.to_frame().item) == ["007", "008"]
    with pytest.warns(ms.MoeStreamWarning, match="may rewrite ids"):
        sheet.save("drawn.csv")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--of rank --lower-is-better", {"of": "rank", "lower_is_better": True}),
        ("--of diff --groups high,low --range 0,1", {"of": "diff", "groups": ("high", "low"), "range": (0, 1)}),
        ("--of quantile -q 0.3 --title '<b>'", {"of": "quantile", "q": 0.3, "title": "<b>"}),
    ],
)
def test_a_report_is_the_commands(run, systems, flags, options):
    run(f"report systems.csv --label gold --experts judge --by system --cluster prompt {flags} -o command.html")
    ms.report(ms.read(systems, label="gold", experts="judge", by="system", cluster="prompt"), "own.html", **options)
    own, command = (re.sub(r"\d\d:\d\d", "", Path(name).read_text()) for name in ("own.html", "command.html"))
    assert own == command


def test_a_report_of_a_classifier_takes_words_for_decisions(run, scores):
    state = ms.read(scores.assign(flagged=np.where(scores.pred_a > 0.5, "yes", "no")), by="flagged", **COLUMNS)
    ms.report(state, "report.html", of="classifier")
    assert "recall" in Path("report.html").read_text().lower()
    with pytest.raises(ms.InputError, match="will not be overwritten"):
        ms.report(state, "scores.csv")


@pytest.mark.parametrize(
    ("flags", "options", "verdict"),
    [
        ("mean --fail-under 0.01", {"fail_under": 0.01}, "met"),
        ("mean --fail-under 0.5", {"fail_under": 0.5}, "failed"),
        ("diff --groups high,low --fail-under 0", {"of": "diff", "groups": ("high", "low"), "fail_under": 0}, "met"),
        (
            "diff --groups low,middle --fail-over -0.02",
            {"of": "diff", "groups": "low,middle", "fail_over": -0.02},
            "inconclusive",
        ),
    ],
)
def test_a_gate_is_the_commands(run, systems, flags, options, verdict):
    groups = ms.read(systems, label="gold", experts="judge", by="system", cluster="prompt")
    assert ms.gate(groups, **options) == verdict
    line = f"{flags} systems.csv --label gold --experts judge --by system --cluster prompt"
    assert verdict in {record["gate"] for record in run.records(line, status=0 if verdict == "met" else 3)}


def test_a_gate_in_doubt_says_why(scores):
    state = ms.read(scores[:100], **COLUMNS)
    with pytest.warns(ms.MoeStreamWarning, match="few-labels"):
        assert ms.gate(state, fail_under=0.01) == "in-doubt"
    assert ms.gate(state, fail_under=0.01, ignore="few-labels") == "met"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "fail_under=, fail_over="),
        ({"fail_under": float("nan")}, "a finite number"),
        ({"fail_under": 0, "of": "rank"}, "one of 'mean'"),
        ({"fail_under": 0, "of": "diff"}, "Name the two groups"),
        ({"fail_under": 0, "q": 0.5}, "q= goes with of='quantile', not with of='mean'"),
        ({"fail_under": 0, "method": "best"}, "one of 'ridge'"),
        ({"fail_under": 0, "level": 0.9}, "no keyword 'level'"),
    ],
)
def test_a_gate_refuses_wrong_usage(scores, options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.gate(ms.read(scores, **COLUMNS), **options)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (lambda frame: frame.to_dict(), "found one dict"),
        (lambda frame: dict(frame.items()) | {"gold": frame.gold[::-1]}, "different indexes"),
        (lambda frame: io.StringIO(frame.to_csv()), "not an open file"),
    ],
)
def test_columns_that_would_be_misread_are_refused(scores, form, cause):
    with pytest.raises(ms.InputError, match=cause):
        ms.read(form(scores), **COLUMNS)


def test_rows_may_come_from_an_iterator_and_a_name_may_have_several_tables(scores):
    right, labels = interval(ms.read(scores, **COLUMNS).mean()), scores[["item", "gold"]]
    assert interval(ms.read(iter(scores.to_dict("records")), **COLUMNS).mean()) == pytest.approx(right)
    labels[:100].to_csv("first.csv", index=False)
    join = {"human": ["first.csv", labels[100:]]}
    state = ms.read(scores.drop(columns="gold"), id="item", join=join, label="human.gold", experts="pred_*")
    assert interval(state.mean()) == pytest.approx(right)


@pytest.mark.parametrize(("by", "question"), [(None, "mean"), ("team", "rank")])
def test_with_no_answer_the_error_has_the_reading_notes(by, question):
    pool, labels = {"item": [1, 2], "team": ["a", "b"]}, {"item": ["01", "02"], "gold": [1, 0]}
    state = ms.read(pool, join=labels, id="item", by=by, label="gold", experts=[])
    with pytest.raises(ms.NotEnoughDataError, match="2 of its 2 ids match no row"):
        getattr(state, question)()


def test_messages_name_no_flag_and_no_path_for_a_frame(scores):
    with pytest.raises(ms.InputError, match="Invalid value for n="):
        ms.sample(scores, 0, id="item")
    with pytest.raises(ms.InputError, match="from an earlier input"):
        ms.read([scores, scores[::-1]], **COLUMNS)


@pytest.mark.parametrize("groups", [pd.cut(range(4), 2), pd.period_range("2026-01-30", periods=4).asfreq("M")])
def test_the_intervals_and_periods_of_pandas_are_read_as_they_print(groups):
    state = ms.read(pd.DataFrame({"gold": [1, 0, 1, 0], "group": groups}), label="gold", experts=[], by="group")
    assert set(state) == set(map(str, groups))


def test_a_name_steps_into_dicts_of_mixed_types():
    verdicts = [{"ok": "yes", "why": "\ud800"}, {"ok": np.int64(0)}, {"ok": None}, {"ok": 1.0, "why": object()}]
    state = ms.read([{"human": verdict, "text": "\ud800"} for verdict in verdicts], label="human.ok", experts=[])
    assert (state.n_labeled, state.n_unlabeled, state.mean().estimate) == (3, 1, pytest.approx(2 / 3))
