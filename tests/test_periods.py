"""Times, their periods, and states that have periods."""

import datetime as dt
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import moe_stream as ms
from moe_stream.chunks.periods import EVERY, Periods
from moe_stream.chunks.times import periods_in
from moe_stream.store import store_of
from tests.helpers import assert_same, codes
from tests.storage import kept

MOMENTS = pd.date_range("2026-01-31 20:00", periods=120, freq="7min", tz="UTC").as_unit("ns")
SECONDS = MOMENTS.asi8 // 10**9
FORMS = {
    "iso": list(MOMENTS.strftime("%Y-%m-%dT%H:%M:%SZ")),
    "offsets": [moment.isoformat() for moment in MOMENTS.tz_convert("Asia/Kolkata")],
    "spaces": list(MOMENTS.strftime("%Y/%m/%d %H:%M:%S.%f UTC")),
    "mixed": [int(s) if i % 2 else m.isoformat() for i, (s, m) in enumerate(zip(SECONDS, MOMENTS, strict=True))],
    "datetimes": list(MOMENTS.tz_convert("America/Lima").to_pydatetime()),
    **{unit: pd.Series(MOMENTS.tz_convert("Europe/Paris").as_unit(unit)) for unit in ("s", "ms", "us", "ns")},
    "polars": pl.Series(MOMENTS.to_series()),
    "arrow": pa.chunked_array([pa.array(MOMENTS)]),
    "categories": pd.Series(MOMENTS.strftime("%Y-%m-%d %H:%M+00:00"), dtype="category"),
    "seconds": SECONDS,
    "fractions": SECONDS + 0.25,
    "milliseconds": SECONDS * 1000,
    "nanoseconds": SECONDS * 10**9,
    "seconds as text": pl.Series(SECONDS).cast(pl.String),
}


def sizes(groups):
    return {key: group.n_labeled + group.n_unlabeled for key, group in groups.groups.items()}


def fed(times, **settings):
    groups = ms.Grouped([], ["judge"], time="ts", **settings)
    groups.update({"ts": times, "judge": np.zeros(len(times))})
    return groups


def traffic(days=6, rows=80, seed=0, start="2026-02-01"):
    rng, size = np.random.default_rng(seed), days * rows
    truth = (rng.random(size) < 0.7) * 1.0
    ts = pd.Timestamp(start) + pd.to_timedelta(np.arange(size) * (86_400 // rows), "s")
    label = np.where(np.arange(size) % 2, np.nan, truth)
    columns = {"id": np.arange(size) % rows, "judge": (truth + rng.normal(0, 0.3, size)).round(3), "label": label}
    return pd.DataFrame({"ts": ts, "team": rng.choice(["a", "b"], size), **columns})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_time_gives_the_same_periods(form):
    times, expected = FORMS[form], {"2026-01-31": 78, "2026-02-01": 42}
    assert sizes(fed(times, timezone="America/New_York")) == expected
    assert sizes(fed(times[70:90], timezone="America/New_York")) == {"2026-01-31": 8, "2026-02-01": 12}
    table = {"ts": times, "judge": np.zeros(120), "label": np.full(120, np.nan)}
    assert sizes(ms.read(table, label="label", experts="judge", time="ts", timezone="America/New_York")) == expected


@pytest.mark.parametrize("count", [1, 100])
@pytest.mark.parametrize(
    "time",
    ["2026-02-01", "2026-02-01 00:30", dt.date(2026, 2, 1), np.datetime64("2026-02-01T00"), 46054, 46054.99, 20260201],
)
def test_a_time_with_no_zone_is_on_the_local_clock(time, count):
    for column in [time] * count, np.array([time] * count):
        assert fed(column, timezone="America/Los_Angeles").keys() == ["2026-02-01"]


@pytest.mark.parametrize(
    ("every", "key"),
    [("hour", "2026-02-04T13:00"), ("day", "2026-02-04"), ("week", "2026-02-02"), ("month", "2026-02-01")],
)
def test_a_key_is_the_start_of_its_period(every, key):
    groups = ms.Grouped("team", ["judge"], time="ts", every=every)
    groups.update({"team": "a", "ts": "2026-02-04T13:59:59.999Z", "judge": 1.0})
    assert (groups.keys(), groups.by, groups.time, groups.every) == ([("a", key)], ("team",), "ts", every)


def test_days_and_hours_follow_a_change_of_clocks():
    spring, autumn = (
        pd.date_range(day, periods=96, freq="h", tz="UTC") for day in ("2026-03-27 23:00", "2026-10-23 22:00")
    )
    assert list(sizes(fed(spring, timezone="Europe/Paris")).values())[:3] == [24, 23, 24]
    assert list(sizes(fed(autumn, timezone="Europe/Paris")).values())[:3] == [24, 25, 24]
    hours = fed(autumn, every="hour", timezone="Europe/Paris").keys()
    assert hours[26:28] == ["2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00"]
    assert len(hours) == 96


@given(
    st.sampled_from(EVERY),
    st.sampled_from(["UTC", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Havana"]),
    st.sampled_from([1775300000, 1788600000, 1791000000, 1793400000]),  # shortly before their clocks change
    st.integers(60, 20_000),
    st.booleans(),
)
def test_a_column_gets_the_periods_that_its_times_get_one_by_one(every, timezone, start, step, local):
    periods, seconds = Periods.of(every, timezone), start + step * np.random.default_rng(step).permutation(70)
    column = seconds.astype("M8[s]") if local else seconds
    names = periods_in(column, periods, ms.InputError).to_list()
    assert names == [periods.name_of(time) for time in column]
    assert [periods.name_of(name) for name in names] == names


@pytest.mark.parametrize("before", [1, 100])
@pytest.mark.parametrize(
    ("time", "reason"),
    [
        ("01/02/2026", "day-first or month-first"),
        ("13.2.26 10:00", "day-first or month-first"),
        ("", "blank"),
        (None, "blank"),
        ("2026-02-30", "expected a time"),
        ("9999-12-31", "expected a time"),
        ("soon", "expected a time"),
        (17, "expected a time"),
        (True, "expected a time"),
        (202602011430, "expected a time"),
    ],
)
def test_what_is_no_time_is_refused_with_its_place(time, reason, before):
    groups, table = fed(["2026-01-01"]), {"ts": ["2026-02-01"] * before + [time], "judge": np.zeros(before + 1)}
    with pytest.raises(ms.InputError, match=f"row {before} .*'ts'.*{reason}"):
        groups.update(table)
    with pytest.raises(ms.InputError, match=f"row {before + 1}, column 'ts'.*{reason}"):
        ms.read(table, into=groups)
    assert sizes(groups) == {"2026-01-01": 1}


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"time": "ts", "every": "year"}, "every=: expected one of"),
        ({"time": "ts", "timezone": "Europe/Pari"}, "Did you mean 'Europe/Paris'"),
        ({"time": "ts", "timezone": "../x"}, "time zone's name"),
        ({"every": "day"}, "needs time="),
        ({"time": "ts", "id": ["user", "ts"]}, "no other role"),
        ({}, "one or more"),
    ],
)
def test_wrong_settings_are_refused(settings, reason):
    with pytest.raises(ms.InputError, match=reason):
        ms.Grouped([], ["judge"], **settings)


@pytest.mark.parametrize("design", [{}, {"unique_ids": True}, {"cluster": "id", "weight": "w"}])
def test_order_merges_late_labels_files_and_dask_give_one_state(design):
    import dask.dataframe as dd

    from moe_stream.dask import accumulate

    table = traffic(3).assign(w=lambda rows: 1 + rows.id % 3)
    whole = ms.Grouped("team", ["judge"], id="id", time="ts", **design)
    shuffled, late, first, second = (whole.empty_copy() for _ in range(4))
    others = [accumulate(dd.from_pandas(table, npartitions=2), whole), shuffled, late]
    whole.update(table)
    shuffled.update(table.sample(frac=1, random_state=0).set_index("ts"))
    late.update(table.drop(columns="label"))
    late.update(table.assign(ts=table.ts.dt.date.where(table.label.notna())), seen=True)
    first.update(table[:100])
    second.update(table[100:])
    others += [first + second, pickle.loads(pickle.dumps(whole)), ms.read(table, into=whole.empty_copy())]
    for other in others:
        assert (sizes(other), other.every) == (sizes(whole), "day")
        assert_same(other.overall(), whole.overall())


def test_an_id_counts_within_its_period_whichever_way_it_comes():
    table, groups = traffic(3), ms.Grouped([], ["judge"], id="id", unique_ids=True, time="ts")
    groups.update(table)
    ms.read(table.assign(ts=table.ts.dt.floor("h")), into=groups)
    assert (groups.n_labeled, groups.n_unlabeled) == (120, 120)


def test_states_with_other_periods_do_not_merge():
    for other in {"every": "week"}, {"timezone": "Asia/Tokyo"}:
        with pytest.raises(ms.MergeError, match="a period for each day of 'ts' in UTC"):
            fed(["2026-02-01"]) + fed(["2026-02-02"], **other)


def test_the_file_lists_time_as_a_feature():
    assert b'"time"]' in fed(["2026-02-01"]).to_bytes()


def test_a_kept_state_still_knows_its_periods_and_their_ids():
    """It had 90 of these rows, by the hour in Paris, and then dropped the first hour. It is never written again."""
    groups = ms.load(Path(__file__).parent / "data" / "periods" / "hours.moe")
    groups.update(kept.rows(0, 100) | {"ts": 1792886400 + 120 * np.arange(100)})
    assert sizes(groups) == {"2026-10-25T02:00+01:00": 30, "2026-10-25T03:00+01:00": 30, "2026-10-25T04:00+01:00": 10}
    assert len(store_of(groups.since("2026-10-25 03:00")).known.rows) == 40


def test_since_gives_a_copy_that_passes_over_older_rows():
    table, groups = traffic(), ms.Grouped([], ["judge"], id="id", unique_ids=True, time="ts")
    groups.update(table[:400])
    later = ms.from_bytes(groups.since("2026-02-04 10:00").to_bytes())
    assert (len(groups), later.keys()) == (5, ["2026-02-04", "2026-02-05"])
    assert len(store_of(later).known.rows) == 160

    later.update(table[:80], seen=True)
    later.update(table)
    assert sizes(later) == dict.fromkeys(["2026-02-04", "2026-02-05", "2026-02-06"], 80)
    assert "old-rows" in codes(later.overall())
    assert later.since("2020-01-01").since(dt.date(2026, 2, 6)).keys() == ["2026-02-06"]


def test_a_sum_starts_with_the_later_of_its_parts():
    total = fed(["2026-02-01", "2026-02-03"]) + fed(["2026-02-01", "2026-02-02"]).since("2026-02-02")
    assert sizes(total) == {"2026-02-02": 1, "2026-02-03": 1}


def test_since_needs_periods_and_a_date():
    with pytest.raises(ms.InputError, match="time="):
        ms.Grouped("team", ["judge"]).since("2026-02-01")
    with pytest.raises(ms.InputError, match="day-first"):
        fed(["2026-02-01"]).since("1/2/2026")


def test_a_campaigns_item_keeps_its_first_time_and_waits_for_one(tmp_path):
    with ms.Campaign(tmp_path / "run.db", ["judge"], by="team", time="ts", timezone="Asia/Tokyo") as campaign:
        campaign.update({"id": 1, "team": "a", "judge": 0.5})
        assert (len(campaign.state()), campaign.status().n_incomplete, campaign.next("ann")) == (0, 1, None)
        campaign.update([{"id": 1, "team": "a", "ts": time} for time in (None, "2026-02-01T15:00Z", "2026-03-01")])
        campaign.update({"id": 1, "team": "a", "ts": "2026-04-01", "judge": 0.7})
        campaign.update(campaign.next("ann") | {"label": 1}, labeler="ann")
        with pytest.raises(ms.InputError, match=r"'ts'.*day-first"):
            campaign.update({"id": 2, "team": "a", "ts": "1/2/2026"})
        assert campaign.state()["a", "2026-02-02"].n_labeled == campaign.status().n_items == 1
        assert campaign.to_frame().ts.tolist() == ["2026-02-01T15:00Z"]
    with pytest.raises(ms.InputError, match="every='day', which cannot change"):
        ms.Campaign(tmp_path / "run.db", every="week")


def test_a_campaign_has_the_state_of_its_rows_and_offers_the_least_labeled_period(tmp_path):
    table = traffic(3).assign(id=range(240)).drop(columns="team")
    table.loc[160:, "label"] = np.nan
    groups = ms.Grouped([], ["judge"], time="ts")
    groups.update(table)
    with ms.Campaign(tmp_path / "run.db", ["judge"], time="ts") as campaign:
        campaign.update(table.drop(columns="label"))
        campaign.update(table[["id", "label"]])
        assert sizes(campaign.state()) == sizes(groups)
        assert_same(campaign.state()["2026-02-02"].mean(), groups["2026-02-02"].mean())
        assert campaign.next("ann")["id"] >= 160


@pytest.mark.parametrize("count", [1, 100])
def test_a_period_of_pandas_stands_for_its_start(count):
    assert fed(pd.Series([pd.Period("2026-02", "M")] * count)).keys() == ["2026-02-01"]
