"""`plan`, `compare` and `demo`."""

import os
from pathlib import Path

import pytest

import moe_stream as ms

FLAGS = "scores.csv --label gold --experts 'pred_*'"


def state_of(frame):
    state = ms.Accumulator(["pred_a", "pred_b", "pred_c"], label="gold")
    state.update(frame)
    return state


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--width 0.1", {"width": 0.1}),
        ("--width 0.2 --anytime --planned-labels 200", {"width": 0.2, "anytime": True, "planned_labels": 200}),
        ("--effect 0.09 --power 0.9 --alternative less", {"effect": 0.09, "power": 0.9, "alternative": "less"}),
        ("--width 0.001", {"width": 0.001}),
    ],
)
def test_plan_is_the_librarys(run, scores, flags, arguments):
    plan = state_of(scores).plan(**arguments)
    assert run.records(f"plan {FLAGS} {flags}") == [plan.to_dict()]
    assert run(f"plan {FLAGS} {flags}").stdout == plan.summary() + "\n"


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--width 1 --effect 1",
        "--width 1 --power 0.8",
        "--width 1 --alternative less",
        "--width 1 --planned-labels 9",
    ],
)
def test_plan_refuses_what_does_not_apply(run, scores, flags):
    run.error(f"plan {FLAGS} {flags}", status=2)


def test_compare_is_the_librarys(run, scores):
    comparison = state_of(scores).compare(confidence_level=0.9)
    records = run.records(f"compare {FLAGS} --confidence-level 0.9")
    assert [(r["name"], r["low"]) for r in records] == [(r.name, pytest.approx(r.result.low)) for r in comparison.rows]
    assert run(f"compare {FLAGS} --confidence-level 0.9").stdout == comparison.summary() + "\n"


def test_a_group_without_labels_stops_no_other(run, scores):
    scores.loc[1, "team"] = "green"
    scores.to_csv("scores.csv", index=False)
    assert "team = green: no answer" in run(f"compare {FLAGS} --by team").stderr
    blue, red = run.records(f"plan {FLAGS} --by team --width 0.15")
    assert blue == {"group": "blue", **state_of(scores[300:]).plan(width=0.15).to_dict()}
    assert red["group"] == "red"
    assert "No group" in run.error(f"compare {FLAGS} --by item")


@pytest.mark.parametrize("design", ["--experts judge --cluster prompt", "--experts judge --weight w", "--no-experts"])
def test_advice_and_report_go_with_every_design(run, systems, design):
    systems.assign(w=1 + systems.prompt % 3).to_csv("systems.csv", index=False)
    flags = f"systems.csv --label gold {design}"
    (mean,), (plan,) = run.records(f"mean {flags}"), run.records(f"plan {flags} --width 0.14")
    assert next(r for r in run.records(f"compare {flags}") if r["kind"] == "mixture")["low"] == mean["low"]
    assert (plan["more_labels"] > 0) == (mean["high"] - mean["low"] > 0.14)
    assert run.records(f"report {flags}") == [mean]
    assert ("judge" in Path("report.html").read_text("utf-8")) == (design != "--no-experts")


def test_plans_by_group_are_one_table(run, scores):
    line = f"plan {FLAGS} --by team --width 0.15"
    rows = [row.split()[:4] for row in run(line).stdout.splitlines()[2:]]
    assert rows == [[r["group"], "300", "60", str(r["labels_needed"])] for r in run.records(line)]


def test_demo_tells_a_campaign_and_leaves_no_file(run):
    result = run("demo")
    assert "simulated" in result.stdout.splitlines()[0]
    assert all(
        words in result.stdout for words in ("Labels alone would", "narrow enough", "without length", "the best")
    )
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert not os.listdir()


def test_demo_json_ends_at_the_first_narrow_interval(run):
    records = run.records("demo")
    assert all(record["simulated"] for record in records)
    assert [record["high"] - record["low"] <= 0.06 for record in records[-2:]] == [False, True]
