"""Trends: their rows, their coverage, the alert, and the other questions on a state that has periods."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import moe_stream as ms
from moe_stream.inference.cusum import alert_starts
from tests.helpers import assert_covers, assert_same, codes


def days(rates, rows=120, labels=30, harsh=0.0, seed=0):
    """A day for each true rate. Any argument may differ by day, and a day may have no rows."""
    rng = np.random.default_rng(seed)
    rates, rows, labels, harsh = np.broadcast_arrays(rates, rows, labels, harsh)
    day = np.arange(len(rates)).repeat(rows)
    truth = (rng.random(len(day)) < rates[day]) * 1.0
    is_labeled = np.arange(len(day)) - (np.cumsum(rows) - rows)[day] < labels[day]
    verdict = np.where(rng.random(len(day)) < 0.9, truth, 1 - truth) * (rng.random(len(day)) >= harsh[day])
    columns = {"label": np.where(is_labeled, truth, np.nan), "a": verdict, "b": truth + rng.normal(0, 0.5, len(day))}
    return pd.DataFrame({"ts": np.datetime64("2026-01-01") + day, "day": day, **columns})


def fed(table, by=(), **settings):
    groups = ms.Grouped(by, ["a", "b"], time="ts", quantiles=False, **settings)
    groups.update(table)
    return groups


def test_rows_come_oldest_first_and_a_window_counts_calendar_days():
    table = days([0.8] * 6, rows=[100, 400, 0, 0, 100, 200])
    groups = fed(table[::-1])
    trend = groups.trend(window=3, experts=[])
    assert [(row.period, row.group, row.n_labeled) for row in trend.rows] == [
        ("2026-01-01", None, 30),
        ("2026-01-02", None, 60),
        ("2026-01-05", None, 30),
        ("2026-01-06", None, 60),
    ]
    assert_same(trend.rows[-1].result, groups.since("2026-01-05").overall(experts=[]))
    assert_same(groups.trend().rows[0].result, groups["2026-01-01"].mean())
    assert groups.trend(2).rows[1].expert_means == pytest.approx(dict(table[["a", "b"]][:500].mean()))
    assert "no rows for 2 days" in str(trend)


@pytest.mark.parametrize(
    ("every", "times"),
    [
        ("hour", ["2026-10-24T23:30Z", "2026-10-25T00:30Z", "2026-10-25T01:30Z", "2026-10-25T03:30Z"]),
        ("week", ["2025-12-28", "2025-12-29", "2026-01-11", "2026-01-19"]),
        ("month", ["2025-11", "2025-12-31", "2026-01-01", "2026-03-01"]),
    ],
)
def test_windows_of_other_periods(every, times):
    table = days([0.8] * 4)
    groups = fed(table.assign(ts=np.array(times)[table.day]), every=every, timezone="Europe/Paris")
    assert [row.n_labeled for row in groups.trend(2).rows] == [30, 60, 60, 30]
    pyplot.close(groups.trend(2).plot().figure)


def test_a_period_that_awaits_labels_never_borrows_the_judges_word():
    table = days([0.8, 0.8, 0.1, 0.8, 0.1], labels=[30, 30, 1, 30, 0])
    groups, labeled = fed(table), fed(table[table.day.isin([0, 1, 3])])
    trend = groups.trend(window=7, alert_under=0.5)
    assert [row.result is None for row in trend.rows] == [False, False, True, False, True]
    assert trend.rows[3].result.estimate == labeled.trend(window=7).rows[2].result.estimate
    assert groups.overall().estimate == labeled.overall().estimate
    for result in trend, trend.rows[3].result, groups.overall():
        assert "awaiting-labels" in codes(result)
    assert (groups.means()["2026-01-05"], trend.alerts) == (None, ())
    assert ms.gate(groups, fail_under=0.3) == "inconclusive"
    with pytest.raises(ms.NotEnoughDataError, match="2026-01-05"):
        groups.difference("2026-01-05", "2026-01-01")


def with_a_new_label(table):
    table.loc[table.index[(table.day == 8) & table.label.notna()][0], "label"] = 0.5


def with_failed_calls(table):
    table.loc[(table.day >= 8) & (table.index % 7 == 0), "a"] = np.nan


def with_a_judge_that_wakes(table):
    table.loc[table.day < 8, ["a", "b"]] = 1.0


def with_more_clusters_than_are_kept(table):
    table["user"] = np.where(table.day >= 8, table.index, table.index % 40)


@pytest.mark.parametrize("window", [1, 4])
@pytest.mark.parametrize(
    ("change", "settings"),
    [
        (len, {}),
        (len, {"by": "team", "weight": "w"}),
        (with_a_new_label, {}),
        (with_failed_calls, {}),
        (with_a_judge_that_wakes, {}),
        (with_more_clusters_than_are_kept, {"cluster": "user", "retained_rows": 50}),
    ],
)
def test_a_new_day_leaves_the_earlier_rows_as_they_were(change, settings, window):
    table = days(np.linspace(0.9, 0.5, 10))
    table = table.assign(team=table.index % 2, w=1 + table.index % 3)
    change(table)
    groups, before = fed(table[:0], **settings), []
    for _, day in table.groupby("day"):
        groups.update(day)
        rows = [row.to_dict() for row in groups.trend(window, alert_under=0.8).rows]
        assert rows[: len(before)] == before
        before = rows


def test_rows_that_are_far_from_the_cut_outlast_since():
    groups = fed(days([0.8] * 70))
    assert groups.since("2026-01-06").trend(7).rows[62:] == groups.trend(7).rows[67:]


def test_days_and_windows_cover_with_uneven_labeling_and_a_judge_that_shifts():
    """The windows that are counted share no day."""
    day = np.arange(2100)
    rows = np.where(day % 3, 60, 600)
    rates = 0.7 + 0.1 * np.sin(day / 9) - 0.2 * (rows == 600)
    groups = fed(days(rates, rows, harsh=0.3 * (day % 60 >= 30)))
    assert_covers([row.result.contains(rate) for row, rate in zip(groups.trend().rows, rates, strict=True)], most=0.98)
    means = (rates * rows).reshape(-1, 3).sum(1) / rows.reshape(-1, 3).sum(1)
    apart = groups.trend(3).rows[2::3]
    assert_covers([row.result.contains(rate) for row, rate in zip(apart, means, strict=True)], most=0.97)


def test_normal_evidence_raises_a_false_alert_once_in_about_620_periods():
    """It fails by chance on fewer than 1 seed in 1,000."""
    starts = alert_starts(np.random.default_rng(0).normal(size=300_000).tolist())
    fewest, most = stats.poisson.interval(0.9999, 300_000 / 620)
    assert fewest <= len(set(starts) - {None}) <= most


def test_the_alert_is_the_cusum_of_each_days_own_one_look_pvalue():
    groups, total, alert, expected = fed(days([0.8] * 10 + [0.62] * 12 + [0.92] * 8)), 0.0, False, []
    for row in groups.trend(alternative="less").rows:
        total = np.clip(total + stats.norm.isf(row.result.pvalue(0.8)) - 0.5, 0, 7)
        expected.append(alert := bool(total > 4.6 or (alert and total > 0)))
    assert [expected[9], expected[21], expected[29]] == [False, True, False]
    for options in {}, {"window": 7}, {"anytime": True, "confidence_level": 0.99}:
        rows = groups.trend(alert_under=0.8, **options).rows
        assert [row.alert for row in rows] == expected
        assert rows[21].alert_since == rows[expected.index(True)].period


def test_a_judge_that_turns_harsh_raises_no_alert_and_a_rise_raises_one_over():
    trend = fed(days([0.85] * 30, harsh=[0] * 10 + [0.5] * 20)).trend(alert_under=0.8)
    assert not any(row.alert for row in trend.rows)
    assert trend.rows[-1].expert_means["a"] < 0.55
    (alert,) = fed(days([0.1] * 5 + [0.4] * 5)).trend(alert_under=0.01, alert_over=0.2).alerts
    assert alert.endswith("for being over 0.2.")


def test_an_alert_outlasts_days_without_labels_and_seven_of_them_are_one_too():
    assert fed(days([0.4] * 6, labels=[30] * 4 + [0] * 2)).trend(alert_under=0.8).rows[-1].alert
    table = days([0.9] * 10, labels=[30] * 3 + [0] * 7)
    assert fed(table[table.day < 9]).trend(alert_under=0.8).alerts == fed(table).trend().alerts == ()
    assert fed(table).trend(alert_under=0.8).alerts == (
        "Labeling has stopped: no day has had enough labels since 2026-01-03.",
    )


def test_each_group_has_its_own_windows_and_alert():
    good, bad = days([0.9] * 5).assign(team="good"), days([0.5] * 5, seed=1).assign(team="bad")
    groups = fed(pd.concat([good, bad]), "team")
    trend = groups.trend(3, alert_under=0.8)
    assert [(row.period, row.group) for row in trend.rows[:2]] == [("2026-01-01", "bad"), ("2026-01-01", "good")]
    assert [row.alert for row in trend.rows[-2:]] == [True, False]
    assert_same(trend.rows[-1].result, fed(good).trend(3).rows[-1].result)
    with pytest.raises(ms.InputError, match="Follow each group with trend"):
        groups.rank()
    with pytest.raises(ms.InputError, match="end each name with its period"):
        ms.gate(groups, of="diff", groups=("good", "bad"), fail_under=0)
    assert ms.gate(groups, of="diff", groups=[("good", "2026-01-05"), ("bad", "2026-01-05")], fail_under=0) == "met"


def test_only_a_warning_on_the_latest_result_is_one_of_the_trend():
    old, new = (fed(days([0.8] * 3, labels=labels)).trend() for labels in ([10, 30, 30], [30, 30, 10]))
    assert [note.serious for trend in (old, new) for note in trend.notes if note.code == "few-labels"] == [False, True]
    assert old.to_frame().in_doubt.tolist() == [True, False, False]


def test_the_same_items_on_every_day_need_a_cluster():
    table = pd.concat([days([0.5], labels=60).assign(ts=f"2026-01-0{day}", id=range(120)) for day in range(1, 8)])
    with pytest.warns(ms.MoeStreamWarning, match="shared-ids"):
        narrow = fed(table, id="id").trend(7).rows[-1].result
    assert fed(table, id="id", cluster="id").trend(7).rows[-1].result.standard_error > 2 * narrow.standard_error


@pytest.mark.parametrize("options", [{"method": "classical"}, {"method": "moe++"}, {"finite_pool": True}])
def test_other_options(options):
    groups = fed(days([0.5] * 4))
    assert_same(groups.trend(**options).rows[0].result, groups["2026-01-01"].mean(**options))
    assert groups.trend(2, alert_under=0.8, **options).rows[-1].alert


def test_the_frame_the_json_and_the_plot_show_the_rows():
    table = days([0.9, 0.5, 0.5, 0.5, 0.5, 0.5], rows=[120, 120, 120, 0, 120, 120], labels=[30] * 5 + [0])
    groups = ms.Grouped([], ["_$a$", "b"], time="ts")
    groups.update(table.assign(b=table.b + 4).rename(columns={"a": "_$a$"}))
    trend = groups.trend(alert_under=0.8)
    frame, records = trend.to_frame(), json.loads(json.dumps(trend.to_dict(), allow_nan=False))["rows"]
    estimates = [row.result and row.result.estimate for row in trend.rows]
    assert [record["estimate"] for record in records] == estimates
    np.testing.assert_array_equal(frame.estimate, np.array(estimates, float))
    assert frame.alert.tolist() == [record["alert"] for record in records] == [row.alert for row in trend.rows]

    ax = trend.plot()
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [*estimates[:3], np.nan, estimates[3]])
    names = {text.get_text() for text in ax.get_legend().get_texts()}
    assert names >= {"alert under 80%", "in alert", "awaits labels", "_$a$", "b (right axis)"}
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    "arguments", [{"window": 0}, {"window": 1.5}, {"alert_under": np.nan}, {"alert_under": 0.9, "alert_over": 0.1}]
)
def test_wrong_arguments_are_refused(arguments):
    with pytest.raises(ms.InputError):
        fed(days([0.8])).trend(**arguments)


def test_a_trend_needs_periods_and_rows_but_no_labels():
    with pytest.raises(ms.InputError, match="time="):
        ms.Grouped("team", ["a"]).trend()
    with pytest.raises(ms.NotEnoughDataError):
        fed(days([0.8])[:0]).trend()
    trend = fed(days([0.8], labels=0)).trend()
    assert "awaits labels" in str(trend)
    pyplot.close(trend.plot().figure)
