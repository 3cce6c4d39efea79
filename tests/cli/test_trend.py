"""Periods and trends on the command line, in saved states, campaigns and reports."""

import os
from pathlib import Path

import pandas as pd
import pytest

import moe_stream as ms
from tests.cli.conftest import refused
from tests.estimators.test_trend import days, fed

COLUMNS = "--label label --experts a,b --time ts"


def saved(table, name="days.csv"):
    table = table.assign(id=table.index, ts=table.ts + pd.to_timedelta(table.index % 24, "h"))
    table.to_csv(name, index=False)
    return table


def test_trend_prints_the_rows_and_exits_with_3_in_alert(run):
    table = saved(days([0.9] * 4 + [0.5] * 5, labels=[30] * 8 + [0]))
    expected = fed(table).trend(3, alert_under=0.8)
    records = run.records(f"trend days.csv {COLUMNS} --every day --window 3 --alert-under 0.8", status=3)
    assert [(each["period"], each["group"], each["alert"]) for each in records] == [
        (row.period, None, row.alert) for row in expected.rows
    ]
    assert [each["low"] for each in records] == pytest.approx([row.result and row.result.low for row in expected.rows])
    done = run(f"trend days.csv {COLUMNS} --alert-under 0.8", 3)
    assert "awaits labels" in done.stdout
    assert f"in alert since {expected.rows[-1].alert_since}" in done.stderr
    assert "No alert" in run(f"trend days.csv {COLUMNS} --alert-under 0.5").stdout


def test_a_job_fails_once_labeling_has_stopped(run):
    saved(days([0.9] * 8, labels=[30] + [0] * 7))
    assert "Labeling has stopped" in run(f"trend days.csv {COLUMNS} --alert-under 0.8", 3).stderr
    run(f"trend days.csv {COLUMNS}")


@pytest.mark.parametrize("name", ["days.xlsx", "days.parquet", "days.jsonl", "iso.json"])
def test_each_format_gives_its_times(run, name):
    table = saved(days([0.8] * 2, rows=70))
    zoned = table.assign(ts=table.ts.dt.tz_localize("Asia/Tokyo"))
    table.to_excel("days.xlsx")
    zoned.to_parquet("days.parquet")
    zoned.assign(ts=zoned.ts.dt.as_unit("ms").astype("int64")).to_json("days.jsonl", orient="records", lines=True)
    zoned.to_json("iso.json", orient="records", date_format="iso")
    records = run.records(f"trend {name} {COLUMNS} --timezone Asia/Tokyo")
    assert [(each["period"], each["n_unlabeled"]) for each in records] == [("2026-01-01", 40), ("2026-01-02", 40)]


def test_labels_join_by_id_with_their_time_or_without(run):
    table = saved(days([0.8] * 3))
    table.drop(columns="label").assign(n=table.id % 120).to_csv("rows.csv", index=False)
    table.dropna()[["id", "label"]].to_csv("plain.csv", index=False)
    table.dropna().assign(n=table.id % 120, ts=table.ts.dt.date)[["n", "ts", "label"]].to_csv("dated.csv", index=False)
    expected = pytest.approx([each["low"] for each in run.records(f"trend days.csv {COLUMNS}")])
    for id, labels in ("id", "plain.csv"), ("n", "dated.csv"):
        run(f"update {id}.moe rows.csv {COLUMNS} --id {id}")
        run(f"update {id}.moe rows.csv --join {labels}")
        assert [each["low"] for each in run.records(f"trend {id}.moe")] == expected


def test_a_state_that_drops_old_periods_stops_growing(run):
    sizes = []
    for day, table in days([0.8] * 12).groupby("day"):
        saved(table, f"{day}.csv")
        run(f"update run.moe {day}.csv {COLUMNS} --id id --since 2026-01-{max(day - 1, 1):02}")
        sizes.append(os.path.getsize("run.moe"))
    assert sizes[-1] < 1.02 * sizes[3]
    assert "before 2026-01-10, which were passed over: 120" in run("update run.moe 0.csv 11.csv").stderr
    assert (run.counts(), len(run.records("trend run.moe --since 2026-01-12"))) == ((90, 270), 1)
    run("update run.moe --since 2026-01-11")
    assert ms.load("run.moe").keys() == ["2026-01-11", "2026-01-12"]


def test_a_log_that_grows_is_followed_past_since(run):
    table = days([0.8] * 5)
    for last in 2, 3, 4:
        saved(table[table.day <= last])
        run(f"update run.moe days.csv {COLUMNS} --since 2026-01-0{last}")
        assert run.counts() == (60, 180)


def test_flags_that_cannot_apply_are_refused(run):
    saved(days([0.8] * 2))
    assert "--time" in run.error("trend days.csv --label label --experts a", 2)
    assert "--every needs --time" in run.error("mean days.csv --label label --experts a --every day", 2)
    assert "day-first" in run.error(f"trend days.csv {COLUMNS} --since 1/2/2026", 2)
    assert "no column 'when'" in run.error("trend days.csv --label label --experts a --time when")
    assert "INPUT" in run.error("update run.moe --since 2026-01-01", 2)
    run(f"update run.moe days.csv {COLUMNS}")
    assert "made with --every 'day'" in refused(run, "update run.moe days.csv --every week")
    assert "made with --timezone 'UTC'" in refused(run, "update run.moe days.csv --timezone Asia/Tokyo")


def test_the_report_leads_with_the_latest_window_and_the_alert(run):
    table = saved(days([0.95] * 6 + [0.5] * 6))
    last = fed(table).trend(3, alert_under=0.8).rows[-1]
    run(f"report days.csv {COLUMNS} --of trend --window 3 --alert-under 0.8")
    page = Path("report.html").read_text("utf-8")
    assert f"In the 3 days up to 2026-01-12, the rate of label was about {last.result.estimate:.1%}" in page
    assert page.index(f"in alert since {last.alert_since}") < page.index("<svg")
    run(f"report days.csv {COLUMNS}")
    page = Path("report.html").read_text("utf-8")
    places = [page.index(f"2026-01-{day:02}") for day in range(1, 13)]
    assert places == sorted(places)


def test_a_report_of_groups_keeps_names_as_text(run):
    table = days([0.5] * 4, rows=240, labels=60).rename(columns={"a": "<i>$a$"})
    state = ms.read(table.assign(team=["<b>", "c"] * 480), label="label", experts="<i>$a$", by="team", time="ts")
    ms.report(state, "report.html", of="trend", alert_under=0.8)
    page = Path("report.html").read_text("utf-8")
    assert (page.count("<svg"), page.count("<b>"), page.count("<i>$a$")) == (4, 0, 0)
    assert "&lt;b&gt; over time" in page


@pytest.mark.parametrize("by", ["", "--by team"])
def test_a_campaign_with_periods(run, by):
    from moe_stream.serving.results import Results

    table = saved(days([0.8] * 3, rows=240, labels=60).assign(team=["x", "y"] * 360))
    table.drop(columns="label").to_csv("items.csv", index=False)
    table.dropna()[["id", "team", "label"]].to_csv("labels.csv", index=False)
    run(f"campaign add run.db items.csv --id id {COLUMNS} --every day --show ts --width 0.1 {by}")
    assert run.records("campaign status run.db")[0]["result"] is None
    run("campaign add run.db labels.csv")

    expected = run.records(f"trend days.csv {COLUMNS} {by} {'--cluster id' * bool(by)}")
    assert [each["low"] for each in run.records("trend run.db")] == pytest.approx([each["low"] for each in expected])
    (status,) = run.records("campaign status run.db")
    assert (status["n_labeled"], status["done"], bool(status["result"])) == (180, False, True)
    assert "2026-01-03 23:00:00" in run("campaign export run.db").stdout
    results = Results("run.db")
    assert not results.look()
    assert "rate of label" in results.overview("/", [])
    assert b"over time" in results.report()
