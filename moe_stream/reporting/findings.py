"""What a report says of each kind of answer and of the experts, in words that need no statistics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from moe_stream.reporting.sections import PERCENT, PLAIN, POINTS, ReportLine, ReportSection, Unit
from moe_stream.results.audit import Audit
from moe_stream.results.estimate import Estimate, which_is_higher
from moe_stream.results.formatting import group_text, whole
from moe_stream.results.metrics import Metrics
from moe_stream.results.notes import labels_lacking
from moe_stream.results.ranking import Ranking

METRICS = {
    "precision": ("Precision", "how often a flag is right"),
    "recall": ("Recall", "true cases that it flags"),
    "f1": ("F1", "those two in one figure"),
    "accuracy": ("Accuracy", "decisions that are right"),
    "specificity": ("Specificity", "other rows that it lets pass"),
    "prevalence": ("Prevalence", "rows that are true cases"),
}
NOT_SIMULTANEOUS = "Each range holds for its own row; among many, a few miss by chance."


@dataclass(frozen=True)
class ReportText:
    """`lead` is the answer in a sentence, and `support` what qualifies it. Each row is in one of the `results`."""

    title: str
    lead: str
    support: str
    sections: Sequence[ReportSection]
    results: Sequence[Estimate]
    alerts: Sequence[str] = ()


@dataclass(frozen=True)
class Finding:
    """A group's answer, or the only one."""

    name: str
    n_labeled: int
    n_rows: int
    result: Estimate | None

    def line(self, kind: str = "", badge: str = "") -> ReportLine:
        labeled = f"{self.n_labeled:,} of {self.n_rows:,} labeled"
        if self.result is None:
            return ReportLine(self.name, labeled, None, badge=badge, remark=labels_lacking(self.n_labeled))
        return ReportLine.of(self.result, self.name, labeled, kind=kind, badge=badge)


def unit_of(*means: Estimate, difference: bool = False) -> Unit:
    return (POINTS if difference else PERCENT) if all(mean._caption.verdicts for mean in means) else PLAIN


def of_mean(
    groups: Sequence[Finding], overall: Finding, by: str, *, at_shares: bool, timed: bool = False
) -> ReportText:
    """Groups that are `timed` stay in the order of their periods."""
    results = [each.result for each in groups if each.result]
    first = overall.result or results[0]
    unit = unit_of(first, *results)
    subject = f"{'rate' if unit == PERCENT else 'mean'} of {first._caption.target}"
    if overall.result:
        lead = f"The {'overall ' * bool(groups)}{subject} is {with_range(first, unit)}."
        support = _range(first, unit) + " The groups count at given shares, not by their sizes." * at_shares
    else:
        lead = f"The {subject} is known in {len(results):,} of {len(groups):,} groups."
        support = "The others have too few labels, so there is no overall figure yet."
    ordered = sorted(groups, key=lambda each: -each.result.estimate if each.result else math.inf)
    support += " It is for all periods together; the report of the trend (--of trend) shows the latest." * (
        timed and bool(overall.result)
    )
    lines = [each.line() for each in (groups if timed else ordered)] + [overall.line("mixture")] * bool(overall.result)
    sections = [ReportSection(f"By {by}", f"{legend_of(first)} {NOT_SIMULTANEOUS}", lines, unit)] * bool(groups)
    return ReportText(subject[0].upper() + subject[1:], lead, support, sections, results or [first])


def of_ranking(ranking: Ranking, by: str, *, pairs: bool) -> ReportText:
    first = ranking._first
    unit, better = unit_of(first), "Lower" if ranking.lower_is_better else "Higher"
    lines = [
        Finding(group_text(row.group), row.n_labeled, row.n_labeled + row.n_unlabeled, row.result).line(
            "mixture" * (row.worst_rank == 1), row._ranks.replace("-", "–")
        )
        for row in ranking.rows
    ]
    about = f"{better} is better. On the left are the ranks that each may hold. {legend_of(first)}"
    sections = [ReportSection(f"Ranking by {first._caption.target}", about, lines, unit)]
    if pairs and ranking.pairs:
        gaps = unit_of(first, difference=True)
        lines = [
            ReportLine.of(
                pair.result,
                pair._name,
                "settled" if pair._significant else "open",
                kind="labels" * (not pair._significant),
            )
            for pair in ranking.pairs
        ]
        about = "A pair is settled only if chance cannot explain its gap, even among so many pairs."
        about += f" The figures are{gaps.name}." * bool(gaps.name)
        sections.append(ReportSection("Pair by pair", about, lines, gaps, with_zero=True))
    results = [row.result for row in ranking.rows if row.result]
    support = f"{ranking._order()} {ranking._guarantee()}".strip()
    return ReportText(f"Leaderboard by {by}", ranking._winner(), support, sections, results)


def of_difference(result: Estimate, a: Finding, b: Finding) -> ReportText:
    assert a.result
    unit, label = unit_of(result, difference=True), a.result._caption.target
    estimate = unit.figures(result._interval())[0]
    support = f"In {label}, {a.name} less {b.name} is estimated at {estimate}{unit.name}. {_range(result, unit)}"
    about = f"{legend_of(result)} The dark line is no difference." + f" The figures are{unit.name}." * bool(unit.name)
    sections = [
        ReportSection(
            "The difference", about, [ReportLine.of(result, f"{a.name} less {b.name}", kind="mixture")], unit, True
        ),
        ReportSection(
            "Each by itself",
            "Whether these two overlap does not decide the question; the difference above does.",
            [a.line(), b.line()],
            unit_of(result),
        ),
    ]
    return ReportText(
        f"{a.name} against {b.name}", which_is_higher(result, a.name, b.name), support, sections, [result]
    )


def of_metrics(metrics: Metrics) -> ReportText:
    precision, recall = (with_range(metrics[name], PERCENT) for name in ("precision", "recall"))
    lead = f"The classifier catches {recall} of the true cases, and {precision} of its flags are right."
    if math.isnan(metrics["precision"].estimate):
        lead = "The classifier flags nothing."
    elif math.isnan(metrics["recall"].estimate):
        lead = "No labeled row should be flagged, so what the classifier catches is not known."
    lines = [ReportLine.of(result, *METRICS[name]) for name, result in metrics.items()]
    accuracy = metrics["accuracy"]
    sections = [ReportSection("The metrics", f"{legend_of(accuracy)} {NOT_SIMULTANEOUS}", lines, PERCENT)]
    return ReportText(
        f"The classifier against {accuracy._caption.target}",
        lead,
        f"{metrics._flagged()} The ranges hold with {_confidence(accuracy)}.",
        sections,
        [accuracy],
    )


def of_quantiles(entries: Sequence[tuple[float, Finding]], by: str) -> ReportText:
    """The page leads with the first quantile asked for."""
    q, results = entries[0][0], [each.result for own, each in entries if each.result and own == entries[0][0]]
    first = results[0]
    subject = f"{'median' if q == 0.5 else f'{100 * q:.10g}% quantile'} of {first._caption.target}"
    meaning = f"At least {100 * q:.10g}% of the rows have that value or less."
    if by:
        least, most = (PLAIN.figures(pick(results, key=lambda r: r.estimate)._interval())[0] for pick in (min, max))
        lead, support = f"By {by}, the {subject} runs from {least} to {most}.", ""
    else:
        lead, support = f"The {subject} is {with_range(first, PLAIN)}.", f"{meaning} {_range(first, PLAIN)}"
    section = ReportSection(
        f"By {by}" if by else "The quantiles", legend_of(first), [each.line() for _, each in entries]
    )
    return ReportText(f"Quantiles of {first._caption.target}", lead, support, [section] * (len(entries) > 1), results)


def of_vectors(entries: Sequence[Finding], by: str) -> ReportText:
    """Shares, or a regression's coefficients."""
    results = [each.result for each in entries if each.result]
    first = results[0]
    is_regression = first._has_coefficients
    if is_regression:
        noun, unit, describe = "coefficients", PLAIN, _effects
        legend = f"{legend_of(first)} Each is a covariate's effect with the others held fixed; the dark line is none."
        support = "That is how they go together, which need not be cause and effect."
    else:
        noun, unit, describe = "shares", PERCENT, _commonest
        legend = legend_of(first)
        support = "" if by else _range(first, PERCENT, int(np.argmax(first.estimate)))

    sections: list[ReportSection] = []
    for each in entries:
        lines, about = [each.line()], "" if sections else legend
        if each.result:
            lines = [ReportLine.of(each.result, name, entry=j) for j, name in enumerate(each.result.names)]
            if by:
                about = f"{describe(each.result)} {about}"
        heading = f"{by}: {each.name}" if by else f"The {noun}"
        sections.append(
            ReportSection(heading, about, lines, unit, with_zero=is_regression, one_scale=not is_regression)
        )
    lead = f"Here are the {noun} for {len(results):,} of {len(entries):,} groups." if by else describe(first)
    return ReportText(first._caption.subject, lead, support, sections, results)


def _commonest(result: Estimate) -> str:
    top = int(np.argmax(result.estimate))
    share = PERCENT.figures(result._interval(top))[0]
    return f"The largest estimated share of {result._caption.target} is {share}, for the value {result.names[top]}."


def _effects(result: Estimate) -> str:
    covariates = [(name, result._interval(j)) for j, name in enumerate(result.names) if name != "intercept"]
    clauses = {
        "rises with": [name for name, interval in covariates if interval.low > 0],
        "falls with": [name for name, interval in covariates if interval.high < 0],
    }
    found = [f"{verb} {', '.join(names)}" for verb, names in clauses.items() if names]
    label = result._caption.target
    return f"{label} {' and '.join(found)}." if found else f"No covariate clearly goes with {label}."


def with_range(result: Estimate, unit: Unit) -> str:
    """A headline's figure, with its range so that it is not quoted without."""
    estimate, low, high = unit.figures(result._interval())
    return estimate if result.low == result.high else f"about {estimate} ({low} to {high})"


def _confidence(result: Estimate) -> str:
    return f"{100 * result.confidence_level:.10g}% confidence"


def _range(result: Estimate, unit: Unit, entry: int = 0) -> str:
    interval = result._interval(entry)
    _, low, high = unit.figures(interval)
    span = f"between {low} and {high}{unit.name}"
    if math.isinf(interval.low) or math.isinf(interval.high):
        bounds = [f"at least {low}"] * math.isfinite(interval.low) + [f"at most {high}"] * math.isfinite(interval.high)
        span = f"{bounds[0]}; the labels give no other limit" if bounds else "not limited by so few labels"
    return f"With {_confidence(result)}, the true value is {span}."


def legend_of(result: Estimate) -> str:
    return f"A dot is the best estimate, and its bar the range of the true value, with {_confidence(result)}."


@dataclass(frozen=True)
class ExpertWeight:
    """An expert's weight, and its share of all the weight whatever its scale."""

    expert: str
    weight: float
    share: float


@dataclass(frozen=True)
class ExpertDetails:
    """The end of a report: what the experts add, then the `audit` of a plain mean or else the `weights`."""

    added: ReportSection | None = None
    audit: Audit | None = None
    weights: Sequence[ExpertWeight] = ()


def what_they_add(result: Estimate, unit: Unit) -> ReportSection | None:
    """For an answer that is one interval."""
    if not (result.labels_only and result._uses_experts):
        return None
    lines = [
        ReportLine(name, f"worth {whole(each.effective_labels)}", each._interval(), kind)
        for name, kind, each in [
            ("labels alone", "labels", result.labels_only),
            ("with the experts", "mixture", result),
        ]
    ]
    about = 'The experts are the automatic scores. "Worth" is the number of labels that alone would be as precise.'
    return ReportSection("What the experts add", about, lines, unit)


def weights_of(results: Sequence[Estimate]) -> list[ExpertWeight]:
    """Averaged over the groups, largest share first."""
    weights = [
        ExpertWeight(
            name,
            fmean(result.expert_weights[name] for result in results),
            fmean(result._caption.shares[name] for result in results),
        )
        for name in (results[0].expert_weights if results[0]._uses_experts else ())
    ]
    return sorted(weights, key=lambda weight: -weight.share)
