"""What a report says of a trend: the latest window and any alert first, and then how it came to that."""

import math
from collections.abc import Sequence
from functools import partial

from moe_stream.errors import NotEnoughDataError
from moe_stream.gates import Verdict
from moe_stream.reporting.charts import Chart
from moe_stream.reporting.findings import NOT_SIMULTANEOUS, Finding, ReportText, legend_of, unit_of, with_range
from moe_stream.reporting.framing import UNFRAMED, Framing, capitalized
from moe_stream.reporting.sections import ReportLine, ReportSection
from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import group_text
from moe_stream.results.trend import Trend
from moe_stream.results.trend_rows import TrendRow, latest_with_result
from moe_stream.text import counted, listed

LATEST_PERIODS = 14
MOST_CHARTS = 12
INK = "#1b2229"


def of_trend(trend: Trend, by: str, framing: Framing = UNFRAMED, verdicts: Sequence[Verdict | None] = ()) -> ReportText:
    """With a target, there are `verdicts` for the trend's rows."""
    verdict_of = {row._name: verdict for row, verdict in zip(trend.rows, verdicts, strict=False)}.get
    latest = [row for rows in trend._series.values() if (row := latest_with_result(rows))]
    results = [row.result for row in latest if row.result]
    if not results:
        raise NotEnoughDataError(f"No {trend._every} has an estimate yet. Label a random sample of each one's rows.")
    unit = unit_of(*results)
    subject = framing.subject(results[0], unit)
    alerts = trend._alerts(capitalized(subject), lambda threshold: f"{unit.factor * threshold:.6g}{unit.sign}")
    if by:
        newest, groups = max(latest, key=lambda row: row._number), counted(len(trend._series), "group")
        lead = f"{capitalized(subject)} is known in {len(latest):,} of {groups}, up to {newest.period}."
        if raised := [group_text(group) for group, rows in trend._series.items() if rows[-1].alert]:
            lead = f"{capitalized(subject)} is in alert in {listed(raised, 3)}."
        lead += framing.tally([verdict_of(row._name) for row in latest], unit)
        shown = [(latest_with_result(rows) or rows[-1], rows[-1]) for rows in trend._series.values()]
        heading = f"The latest {trend._every if trend.window == 1 else 'window'}, by {by}"
    else:
        clause = framing.clause(verdict_of(latest[0]._name), results[0], unit)
        lead = f"{_span(trend, latest[0])}, {subject} was {with_range(results[0], unit)}{clause}."
        shown = [(row, row) for row in trend.rows[-LATEST_PERIODS:]]
        heading = f"The latest {trend._every if trend.window == 1 else 'window'}s"
    support = [] if alerts or not trend._thresholds else [_no_alert(trend, results)]
    if waiting := len({row.period for row in trend.rows if row._number > max(each._number for each in latest)}):
        support.append(f"Labels are still to come for the last {counted(waiting, trend._every)}.")
    ends = f" Each window of {trend.window:,} {trend._every}s is named by its last." * (trend.window > 1)
    lines = [_line(row, last, verdict_of(row._name)) for row, last in shown]
    about = f"{legend_of(results[0])} {NOT_SIMULTANEOUS}{ends}"
    section = ReportSection(heading, about, lines, unit, target=framing.target)
    title = f"{capitalized(framing.title(results[0], unit))} over time"
    caveat = "" if by else framing.caveat(verdict_of(latest[0]._name), results[0])
    return ReportText(title, lead, " ".join(support) + caveat, [section], results, alerts)


def charts_of(trend: Trend, target: float | None) -> list[Chart]:
    """One for each group, with those in alert first."""
    from matplotlib.axes import Axes

    from moe_stream.results.trend_plot import LegendEntry, draw_series

    def draw(rows: Sequence[TrendRow], axes: Axes) -> list[LegendEntry]:
        legend = draw_series(axes, trend._plot([rows]))
        if target is not None:
            axes.axhline(target, color=INK, linewidth=1.5, linestyle="--", zorder=2)
            low, high = axes.get_ylim()
            margin = (max(high, target) - min(low, target)) / 25
            axes.set_ylim(min(low, target - margin), max(high, target + margin))
            legend.insert(1, LegendEntry("target", INK, "dashed"))
        return legend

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
            partial(draw, rows),
        )
        for place, rows in enumerate(series[:MOST_CHARTS])
    ]


def _no_alert(trend: Trend, latest: Sequence[Estimate]) -> str:
    under, over = trend._thresholds.get("under", -math.inf), trend._thresholds.get("over", math.inf)
    if all(under <= result.estimate <= over for result in latest):
        return "There is no alert."
    return (
        "An estimate is past the alert's threshold, but there is no alert yet: an alert takes more evidence than one "
        f"range does, since it is checked every {trend._every}."
    )


def _span(trend: Trend, row: TrendRow) -> str:
    if trend.window > 1:
        last = row.period if trend._every == "day" else f"that of {row.period}"
        return f"In the {trend.window:,} {trend._every}s up to {last}"
    return f"On {row.period}" if trend._every == "day" else f"In the {trend._every} from {row.period}"


def _line(row: TrendRow, last: TrendRow, verdict: Verdict | None) -> ReportLine:
    """`last` says whether the line is in alert."""
    name, n_rows = row._name + " (alert)" * last.alert, row.n_labeled + row.n_unlabeled
    if not row.result:
        return ReportLine(name, f"{row.n_labeled:,} of {n_rows:,} labeled", None, remark="awaits labels")
    return Finding(name, row.n_labeled, n_rows, row.result, verdict).line("alerted" * last.alert)
