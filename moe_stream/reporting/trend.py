"""What a report says of a trend: the latest window and any alert first, and then how it came to that."""

from collections.abc import Sequence
from functools import partial

from moe_stream.errors import NotEnoughDataError
from moe_stream.reporting.charts import Chart
from moe_stream.reporting.findings import NOT_SIMULTANEOUS, Finding, ReportText, legend_of, unit_of, with_range
from moe_stream.reporting.sections import PERCENT, ReportLine, ReportSection, Unit
from moe_stream.results.formatting import group_text
from moe_stream.results.trend import Trend
from moe_stream.results.trend_rows import TrendRow, is_stalled, latest_with_result
from moe_stream.text import counted, listed

LATEST_PERIODS = 14
MOST_CHARTS = 12


def of_trend(trend: Trend, by: str) -> ReportText:
    latest = [row for rows in trend._series.values() if (row := latest_with_result(rows))]
    results = [row.result for row in latest if row.result]
    if not results:
        raise NotEnoughDataError(f"No {trend._every} has an estimate yet. Label a random sample of each one's rows.")
    unit = unit_of(*results)
    subject = f"{'rate' if unit == PERCENT else 'mean'} of {trend._label}"
    alerts = [text for rows in trend._series.values() for text in _alerts(trend, rows, subject, unit)]
    if by:
        newest, groups = max(latest, key=lambda row: row._number), counted(len(trend._series), "group")
        lead = f"The {subject} is known in {len(latest):,} of {groups}, up to {newest.period}."
        if raised := [group_text(group) for group, rows in trend._series.items() if rows[-1].alert]:
            lead = f"The {subject} is in alert in {listed(raised, 3)}."
        lines = [_line(latest_with_result(rows) or rows[-1], rows[-1]) for rows in trend._series.values()]
        heading = f"The latest {trend._every if trend.window == 1 else 'window'}, by {by}"
    else:
        lead = f"{_span(trend, latest[0])}, the {subject} was {with_range(results[0], unit)}."
        lines = [_line(row, row) for row in trend.rows[-LATEST_PERIODS:]]
        heading = f"The latest {trend._every if trend.window == 1 else 'window'}s"
    support = [] if alerts or not trend._thresholds else ["There is no alert."]
    if waiting := len({row.period for row in trend.rows if row._number > max(each._number for each in latest)}):
        support.append(f"Labels are still to come for the last {counted(waiting, trend._every)}.")
    ends = f" Each window of {trend.window:,} {trend._every}s is named by its last." * (trend.window > 1)
    section = ReportSection(heading, f"{legend_of(results[0])} {NOT_SIMULTANEOUS}{ends}", lines, unit)
    return ReportText(
        f"{subject[0].upper()}{subject[1:]} over time", lead, " ".join(support), [section], results, alerts
    )


def charts_of(trend: Trend) -> list[Chart]:
    """One for each group, with those in alert first."""
    from moe_stream.results.trend_plot import draw_series

    series = sorted(trend._series.values(), key=lambda rows: not rows[-1].alert)
    reading = "The band is the range of the true value."
    if any(row.expert_means for row in trend.rows):
        reading += (
            " Each thin line is a judge's own mean. If one moves and the band does not, the judge has shifted; if the "
            "band moves, the quality has."
        )
    reading += f" The first {MOST_CHARTS} of {len(series):,} groups are shown." * (len(series) > MOST_CHARTS)
    return [
        Chart.of(
            "Over time" if rows[0].group is None else f"{group_text(rows[0].group)} over time",
            "" if place else reading,
            partial(draw_series, plot=trend._plot([rows])),
        )
        for place, rows in enumerate(series[:MOST_CHARTS])
    ]


def _span(trend: Trend, row: TrendRow) -> str:
    if trend.window > 1:
        last = row.period if trend._every == "day" else f"that of {row.period}"
        return f"In the {trend.window:,} {trend._every}s up to {last}"
    return f"On {row.period}" if trend._every == "day" else f"In the {trend._every} from {row.period}"


def _alerts(trend: Trend, rows: Sequence[TrendRow], subject: str, unit: Unit) -> list[str]:
    last, alerts = rows[-1], []
    where = "" if last.group is None else f" in {group_text(last.group)}"
    if last._side:
        past = f"{last._side} {unit.factor * trend._thresholds[last._side]:.6g}{unit.sign}"
        alerts.append(f"The {subject}{where} has been in alert since {last.alert_since}, for being {past}.")
    return alerts + [trend._stalled(rows)] * bool(trend._thresholds and is_stalled(rows))


def _line(row: TrendRow, last: TrendRow) -> ReportLine:
    """`last` says whether the line is in alert."""
    name, n_rows = row._name + " (alert)" * last.alert, row.n_labeled + row.n_unlabeled
    if not row.result:
        return ReportLine(name, f"{row.n_labeled:,} of {n_rows:,} labeled", None, remark="awaits labels")
    return Finding(name, row.n_labeled, n_rows, row.result).line("alerted" * last.alert)
