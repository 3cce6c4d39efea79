"""Trends: the coverage of days and windows, the alert's rates, and the time that three years of days take."""

import argparse
import time
import warnings

import numpy as np
from common import Table, add_table_arguments, best_times, chosen_tables, duration, markdown, markdown_row

import moe_stream as ms

LABELS, ROWS, WINDOW = 30, 300, 7
DAYS_AT_ONCE = 200


def stream(table: Table, rates, rows=ROWS, labels=LABELS, harsh=False, seed=0) -> ms.Grouped:
    """A day for each of the true `rates`, drawn from the table's passing and failing rows.

    On a `harsh` day the best judge fails three in ten rows whatever it would have said.
    """
    rng, best = (
        np.random.default_rng(seed),
        np.nanargmax([np.corrcoef(np.nan_to_num(f), table.y)[0, 1] for f in table.f.T]),
    )
    rows, labels, harsh = (np.broadcast_to(each, len(rates)) for each in (rows, labels, harsh))
    passing, failing = np.flatnonzero(table.y == 1), np.flatnonzero(table.y == 0)
    groups = ms.Grouped([], table.experts, time="day", quantiles=False)
    for first in range(0, len(rates), DAYS_AT_ONCE):
        sizes = rows[first : first + DAYS_AT_ONCE]
        day = first + np.arange(len(sizes)).repeat(sizes)
        passes = rng.random(len(day)) < rates[day]
        f = table.f[np.where(passes, rng.choice(passing, len(day)), rng.choice(failing, len(day)))]
        f[harsh[day] & (rng.random(len(day)) < 0.3), best] = np.nanmin(table.f[:, best])
        is_labeled = np.arange(len(day)) - (np.cumsum(sizes) - sizes).repeat(sizes) < labels[day]
        columns = {"day": np.datetime64("2000-01-01") + day, "label": np.where(is_labeled, passes, np.nan)}
        groups.update(columns | dict(zip(table.experts, f.T, strict=True)))
    return groups


def coverage(tables: list[Table], days: int) -> None:
    print(markdown(["table", "stream", "a day covers", "a window covers", "a day's width against labels alone"]))
    day = np.arange(days)
    drifting, busy, unlabeled = 0.7 + 0.1 * np.sin(day / 9), day % 3 == 0, day % 10 >= 7
    streams = {
        "drifting": (drifting, {}),
        "busy days have 10 times the rows, and are worse": (
            drifting - 0.15 * busy,
            {"rows": np.where(busy, 1000, 100)},
        ),
        "3 days in 10 are unlabeled, and worse": (drifting - 0.3 * unlabeled, {"labels": LABELS * ~unlabeled}),
        "a judge is harsh every other month": (drifting, {"harsh": day % 60 >= 30}),
    }
    for table in tables:
        for name, (rates, settings) in streams.items():
            groups, cells = stream(table, rates, **settings), []
            weights = np.broadcast_to(settings.get("rows", ROWS), days) * (settings.get("labels", LABELS) > 0)
            for window in WINDOW, 1:
                totals, sizes = (np.convolve(each, np.ones(window))[:days] for each in (rates * weights, weights))
                results = {i: row.result for i, row in enumerate(groups.trend(window).rows) if row.result}
                cells.insert(0, f"{np.mean([each.contains(totals[i] / sizes[i]) for i, each in results.items()]):.1%}")
            widths = np.mean([(r.high - r.low, r.labels_only.high - r.labels_only.low) for r in results.values()], 0)
            print(markdown_row([table.name, name, *cells, f"{widths[0] / widths[1]:.2f}"]), flush=True)


def alerts(groups: ms.Grouped, threshold: float, **options) -> np.ndarray:
    return np.array([row.alert for row in groups.trend(alert_under=threshold, **options).rows])


def days_between_false_alerts(alert: np.ndarray) -> str:
    count = np.count_nonzero(alert[1:] & ~alert[:-1])
    return f"{len(alert) / count:,.0f} ({count})" if count else f"over {len(alert):,} (0)"


def delays(alert: np.ndarray, steady: int, low: int) -> list[str]:
    """`alert` has a line for each round. The day of a change counts as 1, and a drop that is missed as all its days."""
    alert = alert[~alert[:, steady - 1]]
    found = np.column_stack([alert[:, steady : steady + low - 1], np.ones(len(alert), bool)]).argmax(1) + 1
    after = alert[alert[:, steady + low - 1], steady + low :]
    cleared = np.column_stack([after, np.zeros(len(after), bool)]).argmin(1) + 1
    return [f"{found.mean():.1f}", f"{cleared.mean():.1f} ({np.mean(cleared <= 7):.0%})"]


def alert_rates(tables: list[Table], days: int, threshold: float) -> None:
    false_alerts = ["days between false alerts (count)", "with a harsh judge"]
    print(markdown(["table", "experts", *false_alerts, "days to find a drop", "days to clear (within 7)"]))
    phases = 25, 30, 15
    one_round = np.repeat(threshold + np.array([0, -0.1, 0.1]), phases)
    for seed, table in enumerate(tables):
        at_threshold = np.full(days, threshold)
        steady = stream(table, at_threshold, seed=3 * seed)
        shifting = stream(table, at_threshold, harsh=np.arange(days) % 120 >= 60, seed=3 * seed + 1)
        dropping = stream(table, np.tile(one_round, max(days // 150, 2)), seed=3 * seed + 2)
        for name, options in ("all", {}), ("none", {"experts": []}):
            cells = [days_between_false_alerts(alerts(groups, threshold, **options)) for groups in (steady, shifting)]
            cells += delays(alerts(dropping, threshold, **options).reshape(-1, len(one_round)), *phases[:2])
            print(markdown_row([table.name, name, *cells]), flush=True)


def speed(tables: list[Table]) -> None:
    print(markdown(["table", "a loop of mean()", "trend()", "with a window and an alert"]))
    for table in tables:
        groups = stream(table, np.full(3 * 365, 0.8))
        days = list(groups.groups.values())
        calls = [lambda own=days: [day.mean() for day in own], groups.trend, lambda own=groups: own.trend(WINDOW, 0.8)]
        loop, *trends = best_times(*calls, repeats=3, clock=time.process_time)
        print(markdown_row([table.name, duration(loop), *(f"{duration(t)} ({t / loop:.2f})" for t in trends)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "alert", "speed"])
    add_table_arguments(parser)
    parser.add_argument("--days", type=int, help="in each stream (default: 3,000 for coverage, 20,000 for the alert)")
    parser.add_argument("--threshold", type=float, default=0.8)
    arguments = parser.parse_args()
    tables = [table for table in chosen_tables(arguments) if np.isin(table.y, (0, 1)).all()]
    warnings.simplefilter("ignore", ms.MoeStreamWarning)
    if arguments.what == "coverage":
        coverage(tables, arguments.days or 3_000)
    elif arguments.what == "alert":
        alert_rates(tables, arguments.days or 20_000, arguments.threshold)
    else:
        speed(tables)


if __name__ == "__main__":
    main()
