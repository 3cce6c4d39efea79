"""What a report says of each kind of answer, in words that need no statistics."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from moe_stream.gates import FAILED, MET, Verdict
from moe_stream.reporting.framing import MARKS, UNFRAMED, Framing, capitalized
from moe_stream.reporting.sections import PERCENT, PLAIN, POINTS, ReportLine, ReportSection, Unit
from moe_stream.results.estimate import Estimate, which_is_higher
from moe_stream.results.formatting import group_text
from moe_stream.results.interval_table import precision_of
from moe_stream.results.metrics import Metrics
from moe_stream.results.notes import labels_lacking
from moe_stream.results.ranking import Ranking
from moe_stream.text import counted

METRICS = {
    "precision": ("Precision", "how often a flag is right"),
    "recall": ("Recall", "true cases that it flags"),
    "f1": ("F1", "those two in one figure"),
    "accuracy": ("Accuracy", "decisions that are right"),
    "specificity": ("Specificity", "other rows that it lets pass"),
    "prevalence": ("Prevalence", "rows that are true cases"),
}
IN_DOUBT = "But this answer is in doubt."
NOT_SIMULTANEOUS = "Each range holds for its own row; among many, a few miss by chance."


@dataclass(frozen=True)
class ReportText:
    """`lead` is the answer in a sentence, and `support` what qualifies it. Each row is in one of the `results`.

    `compared` are the answers whose gain from the judges the page states, if not the `results`. `doubt` follows the
    lead if there is a warning.
    """

    title: str
    lead: str
    support: str
    sections: Sequence[ReportSection]
    results: Sequence[Estimate]
    alerts: Sequence[str] = ()
    compared: Sequence[Estimate] = ()
    doubt: str = IN_DOUBT


@dataclass(frozen=True)
class Finding:
    """A group's answer, or the only one. It has a `verdict` if there is a target."""

    name: str
    n_labeled: int
    n_rows: int
    result: Estimate | None
    verdict: Verdict | None = None

    def line(self, kind: str = "", badge: str = "") -> ReportLine:
        detail = f"{self.n_labeled:,} of {self.n_rows:,} labeled"
        if self.result is None:
            return ReportLine(self.name, detail, None, badge=badge, remark=labels_lacking(self.n_labeled))
        line = ReportLine.of(self.result, self.name, detail, kind=kind, badge=badge)
        return replace(line, mark=MARKS.get(self.verdict.word, "")) if self.verdict else line


def unit_of(*means: Estimate, difference: bool = False) -> Unit:
    return (POINTS if difference else PERCENT) if all(mean._caption.verdicts for mean in means) else PLAIN


def of_mean(
    groups: Sequence[Finding],
    overall: Finding,
    by: str,
    *,
    at_shares: bool,
    timed: bool = False,
    framing: Framing = UNFRAMED,
) -> ReportText:
    """The groups stay in the order given. They are `timed` if each is one period's."""
    results = [each.result for each in groups if each.result]
    first = overall.result or results[0]
    unit = unit_of(first, *results)
    subject, verdicts = capitalized(framing.subject(first, unit)), [each.verdict for each in groups]
    if overall.result:
        lead = f"{subject} is {with_range(first, unit)}{' overall' * bool(groups)}"
        lead += framing.clause(overall.verdict, first, unit)
        # A gate is met only if every group meets it too.
        unmet = sum(verdict.word != MET for verdict in verdicts if verdict)
        if unmet and overall.verdict and overall.verdict.word == MET:
            lead += f", but that is not shown for {unmet:,} of the {len(groups):,} groups"
        support = _range(first, unit) + framing.caveat(overall.verdict, first)
        support += " The groups count at given shares, not by their sizes." * at_shares
        support += " It is for all periods together; the report of the trend (--of trend) shows the latest." * timed
    else:
        lead = f"{subject} is known in {len(results):,} of {len(groups):,} groups"
        support = "The others have too few labels, so there is no overall figure yet."
    support += framing.tally(verdicts, unit)
    lines = [each.line() for each in groups] + [overall.line("mixture")] * bool(overall.result)
    sections = []
    if groups:
        about = f"{legend_of(first)} {NOT_SIMULTANEOUS}"
        sections.append(ReportSection(f"By {by}", about, lines, unit, target=framing.target))
    elif framing.target is not None:
        sections.append(_against_target(overall, framing.title(first, unit), unit, framing))
    title, compared = capitalized(framing.title(first, unit)), [first] * bool(overall.result)
    doubt = "Some groups' own figures are in doubt." if groups and overall.result and not first._in_doubt else IN_DOUBT
    return ReportText(title, f"{lead}.", support, sections, results or [first], compared=compared, doubt=doubt)


def _against_target(finding: Finding, name: str, unit: Unit, framing: Framing) -> ReportSection:
    assert finding.result
    line = replace(finding, name=name).line("mixture")
    return ReportSection("Against the target", legend_of(finding.result), [line], unit, target=framing.target)


def of_ranking(
    ranking: Ranking,
    by: str,
    *,
    pairs: bool,
    framing: Framing = UNFRAMED,
    verdicts: Mapping[Hashable, Verdict | None] | None = None,
) -> ReportText:
    first, verdicts = ranking._first, verdicts or {}
    unit, better = unit_of(first), "Lower" if ranking.lower_is_better else "Higher"
    lines = [
        Finding(
            group_text(row.group), row.n_labeled, row.n_labeled + row.n_unlabeled, row.result, verdicts.get(row.group)
        ).line("mixture" * (row.worst_rank == 1), row._ranks.replace("-", "–"))
        for row in ranking.rows
    ]
    about = f"{better} is better. On the left are the ranks that each may hold. {legend_of(first)}"
    sections = [ReportSection(f"Ranking by {framing.label(first)}", about, lines, unit, target=framing.target)]
    if pairs and ranking.pairs:
        gaps = unit_of(first, difference=True)
        lines = [
            ReportLine.of(
                pair.result,
                f"{group_text(pair.a)} minus {group_text(pair.b)}",
                "settled" if pair._significant else "open",
                kind="labels" * (not pair._significant),
            )
            for pair in ranking.pairs
        ]
        about = "A pair is settled only if chance cannot explain its gap, even among so many pairs. Each range holds "
        about += "for its own pair alone, so that of an open pair may still miss the dark line, which is no difference."
        about += f" The figures are{gaps.name}." * bool(gaps.name)
        sections.append(ReportSection("Pair by pair", about, lines, gaps, with_zero=True))
    results, lead = [row.result for row in ranking.rows if row.result], ranking._winner()
    if verdicts:
        good, side = (FAILED, "below") if ranking.lower_is_better else (MET, "above")
        count = sum(verdict.word == good for verdict in verdicts.values() if verdict)
        lead += f" Of the {len(verdicts):,}, {count or 'none'} {'are' if count > 1 else 'is'} shown to be {side} "
        lead += f"the target of {framing.target_text(unit)}."
    support = f"{ranking._order()} {ranking._guarantee()}".strip()
    return ReportText(f"Leaderboard by {by}", lead, support, sections, results)


def of_difference(difference: Finding, a: Finding, b: Finding, framing: Framing) -> ReportText:
    result = difference.result
    assert result
    assert a.result
    unit, name = unit_of(result, difference=True), f"{a.name} minus {b.name}"
    lead, estimate = which_is_higher(result, a.name, b.name), unit.figures(result._interval())[0]
    if result._in_doubt:  # The page says so itself.
        lead = which_is_higher(replace(result, notes=()), a.name, b.name)
    if difference.verdict:
        lead += f" The difference, {name}, is {framing.standing(difference.verdict, result, unit)}."
    support = f"In {framing.label(a.result)}, {name} is estimated at {estimate}{unit.name}. {_range(result, unit)}"
    support += framing.caveat(difference.verdict, result)
    about = f"{legend_of(result)} The dark line is no difference." + f" The figures are{unit.name}." * bool(unit.name)
    line = replace(difference, name=name).line("mixture")
    sections = [
        ReportSection("The difference", about, [line], unit, with_zero=True, target=framing.target),
        ReportSection(
            "Each by itself",
            "Whether these two overlap does not decide the question; the difference above does.",
            [a.line(), b.line()],
            unit_of(result),
        ),
    ]
    return ReportText(f"{a.name} against {b.name}", lead, support, sections, [result])


def of_metrics(metrics: Metrics, framing: Framing) -> ReportText:
    precision, recall = (with_range(metrics[name], PERCENT) for name in ("precision", "recall"))
    lead = f"The classifier catches {recall} of the true cases, and {precision} of its flags are right."
    if math.isnan(metrics["precision"].estimate):
        lead = "The classifier flags nothing."
    elif math.isnan(metrics["recall"].estimate):
        lead = "No labeled row should be flagged, so what the classifier catches is not known."
    lines = [ReportLine.of(result, *METRICS[name]) for name, result in metrics.items()]
    accuracy = metrics["accuracy"]
    sections = [ReportSection("The metrics", f"{legend_of(accuracy)} {NOT_SIMULTANEOUS}", lines, PERCENT)]
    title = f"The classifier against {framing.label(accuracy)}"
    return ReportText(title, lead, metrics._flagged(), sections, [accuracy], compared=list(metrics.values()))


def of_quantiles(entries: Sequence[tuple[float, Finding]], by: str, framing: Framing) -> ReportText:
    """The page leads with the first quantile asked for that has an answer."""
    q = next(own for own, each in entries if each.result)
    leading = [each for own, each in entries if own == q]
    results = [each.result for each in leading if each.result]
    first, label = results[0], framing.label(results[0])
    subject = f"{_quantile_name(q)} of {label}"
    if by:
        precision = precision_of([each.result._interval() for _, each in entries if each.result])
        least, most = (PLAIN.figures(pick(results, key=_estimate)._interval(), precision)[0] for pick in (min, max))
        span = f"is {least} in each group" if least == most else f"runs from {least} to {most}"
        lead = f"By {by}, the {subject} {span}." + framing.tally([each.verdict for each in leading], PLAIN)
        support = f"At least {100 * q:.10g}% of a group's rows have its value or less."
    else:
        lead = f"The {subject} is {with_range(first, PLAIN)}{framing.clause(leading[0].verdict, first, PLAIN)}."
        support = f"At least {100 * q:.10g}% of the rows have that value or less. {_range(first, PLAIN)}"
        support += framing.caveat(leading[0].verdict, first)
    sections = []
    if len(entries) > 1:
        lines = [
            replace(each, name=each.name.replace(f"q = {own:g}", _quantile_name(own))).line() for own, each in entries
        ]
        about = f"{legend_of(first)} {NOT_SIMULTANEOUS}"
        sections.append(ReportSection(f"By {by}" if by else "The quantiles", about, lines, target=framing.target))
    elif framing.target is not None:
        sections.append(_against_target(leading[0], subject, PLAIN, framing))
    compared = [each.result for _, each in entries if each.result]
    return ReportText(f"Quantiles of {label}", lead, support, sections, results, compared=compared)


def _quantile_name(q: float) -> str:
    return "median" if q == 0.5 else f"{100 * q:.10g}% quantile"


def _estimate(result: Estimate) -> float:
    return float(result.estimate)


def of_shares(entries: Sequence[Finding], by: str, framing: Framing) -> ReportText:
    """All groups are drawn on one scale."""
    results = [each.result for each in entries if each.result]
    first, label = results[0], framing.label(results[0])
    every = [result._interval(j) for result in results for j in range(len(result.names))]
    sections = [
        replace(section, unit=PERCENT, beside=every)
        for section in _vector_sections(entries, by, "The shares", f"{legend_of(first)} {NOT_SIMULTANEOUS}")
    ]
    tops = Counter(result.names[int(np.argmax(result.estimate))] for result in results)
    value, count = tops.most_common(1)[0]
    if by:
        lead = f"The value {value} has the largest estimated share of {label} in {_of_groups(count, len(entries))}."
    else:
        top = first._interval(first.names.index(value))
        share, low, high = PERCENT.figures(top, precision_of(every))
        lead = f"The largest estimated share of {label} is {share} ({low} to {high}), for the value {value}."
    return ReportText(f"Shares of {label}", lead, "", sections, results)


def of_regression(entries: Sequence[Finding], by: str, framing: Framing) -> ReportText:
    results = [each.result for each in entries if each.result]
    first, label = results[0], framing.label(results[0])
    about = f"{legend_of(first)} Each is a covariate's effect with the others held fixed; the dark line is no effect."
    about += f" The figures are the logarithms of {first._caption.ratio}s." * bool(first._caption.ratio)
    sections = [
        replace(section, with_zero=True, one_scale=False)
        for section in _vector_sections(entries, by, "The coefficients", f"{about} Each row has its own scale.")
    ]
    effects = Counter(effect for result in results for effect in _clear_effects(result))
    clauses = []
    for verb in "rises", "falls":
        names = [
            f"{name} (in {_of_groups(count, len(entries))})" if by else name
            for (own, name), count in effects.items()
            if own == verb
        ]
        clauses += [f"{verb} with {', '.join(names)}"] * bool(names)
    lead = f"{label} {' and '.join(clauses)}." if clauses else f"No covariate clearly goes with {label}."
    support = "That is how they go together, which need not be cause and effect." * bool(clauses)
    return ReportText(f"{first._caption.measure} {label}", lead, support, sections, results)


def _vector_sections(entries: Sequence[Finding], by: str, heading: str, legend: str) -> list[ReportSection]:
    """One for each group, with a line for each entry of its answer. The first has the legend."""
    sections = []
    for place, each in enumerate(entries):
        lines, about = [each.line()], "" if place else legend
        if each.result:
            lines = [ReportLine.of(each.result, name, entry=j) for j, name in enumerate(each.result.names)]
            about = f"{each.n_labeled:,} of {each.n_rows:,} labeled. " * bool(by) + about
        sections.append(ReportSection(f"{by}: {each.name}" if by else heading, about.strip(), lines))
    return sections


def _clear_effects(result: Estimate) -> Iterator[tuple[str, str]]:
    for j, name in enumerate(result.names):
        interval = result._interval(j)
        if name != "intercept" and (interval.low > 0 or interval.high < 0):
            yield "rises" if interval.low > 0 else "falls", name


def _of_groups(count: int, total: int) -> str:
    return f"{count:,} of {counted(total, 'group')}"


def with_range(result: Estimate, unit: Unit) -> str:
    """A headline's figure, with its range so that it is not quoted without."""
    estimate, low, high = unit.figures(result._interval())
    return estimate if result.low == result.high else f"about {estimate} ({low} to {high})"


def _confidence(result: Estimate) -> str:
    return f"{100 * result.confidence_level:.10g}% confidence"


def _range(result: Estimate, unit: Unit) -> str:
    interval = result._interval()
    _, low, high = unit.figures(interval)
    span = f"between {low} and {high}{unit.name}"
    if math.isinf(interval.low) or math.isinf(interval.high):
        bounds = [f"at least {low}"] * math.isfinite(interval.low) + [f"at most {high}"] * math.isfinite(interval.high)
        span = f"{bounds[0]}; the labels give no other limit" if bounds else "not limited by so few labels"
    return f"With {_confidence(result)}, the true value is {span}."


def legend_of(result: Estimate) -> str:
    return f"A dot is the best estimate, and its bar the range of the true value, with {_confidence(result)}."
