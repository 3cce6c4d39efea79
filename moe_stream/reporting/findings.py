"""What a report says of each kind of answer, in words that need no statistics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from moe_stream.reporting.sections import PERCENT, PLAIN, POINTS, Line, Section, Unit
from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import group_text
from moe_stream.results.metrics import Metrics
from moe_stream.results.notes import labels_lacking
from moe_stream.results.ranking import Ranking
from moe_stream.results.wording import which_is_higher

METRICS = {
    "precision": ("Precision", "how often a flag is right"),
    "recall": ("Recall", "true cases that it flags"),
    "f1": ("F1", "those two in one figure"),
    "accuracy": ("Accuracy", "decisions that are right"),
    "specificity": ("Specificity", "other rows that it lets pass"),
    "prevalence": ("Prevalence", "rows that are true cases"),
}
EACH_ALONE = "Each range holds for its own row; among many, a few miss by chance."


@dataclass(frozen=True)
class Findings:
    """`lead` is the answer in a sentence, and `support` what qualifies it. Each row is in one of the `results`."""

    title: str
    lead: str
    support: str
    sections: Sequence[Section]
    results: Sequence[Estimate]


@dataclass(frozen=True)
class Finding:
    """A group's answer, or the only one."""

    name: str
    n_labeled: int
    n_rows: int
    result: Estimate | None

    def line(self, kind: str = "", badge: str = "") -> Line:
        labeled = f"{self.n_labeled:,} of {self.n_rows:,} labeled"
        if self.result is None:
            return Line(self.name, labeled, None, badge=badge, remark=labels_lacking(self.n_labeled))
        return Line.of(self.result, self.name, labeled, kind=kind, badge=badge)


def unit_of(*means: Estimate, difference: bool = False) -> Unit:
    return (POINTS if difference else PERCENT) if all(mean._caption.verdicts for mean in means) else PLAIN


def of_mean(groups: Sequence[Finding], overall: Finding, by: str, *, at_shares: bool) -> Findings:
    results = [each.result for each in groups if each.result]
    first = overall.result or results[0]
    unit = unit_of(first, *results)
    subject = f"{'rate' if unit == PERCENT else 'mean'} of {first._caption.target}"
    if overall.result:
        lead = f"The {'overall ' * bool(groups)}{subject} is {_about(first, unit)}."
        support = _range(first, unit) + " The groups count at given shares, not by their sizes." * at_shares
    else:
        lead = f"The {subject} is known in {len(results):,} of {len(groups):,} groups."
        support = "The others have too few labels, so there is no overall figure yet."
    ordered = sorted(groups, key=lambda each: -each.result.estimate if each.result else math.inf)
    lines = [each.line() for each in ordered] + [overall.line("mixture")] * bool(overall.result)
    sections = [Section(f"By {by}", f"{_key(first)} {EACH_ALONE}", lines, unit)] * bool(groups)
    return Findings(subject[0].upper() + subject[1:], lead, support, sections, results or [first])


def of_ranking(ranking: Ranking, by: str, *, pairs: bool) -> Findings:
    first = ranking._first
    unit, better = unit_of(first), "Lower" if ranking.lower_is_better else "Higher"
    lines = [
        Finding(group_text(row.group), row.n_labeled, row.n_labeled + row.n_unlabeled, row.result).line(
            "mixture" * (row.worst_rank == 1), row._ranks.replace("-", "–")
        )
        for row in ranking.rows
    ]
    about = f"{better} is better. On the left are the ranks that each may hold. {_key(first)}"
    sections = [Section(f"Ranking by {first._caption.target}", about, lines, unit)]
    if pairs and ranking.pairs:
        gaps = unit_of(first, difference=True)
        lines = [
            Line.of(
                pair.result, pair._name, "settled" if pair._settled else "open", kind="labels" * (not pair._settled)
            )
            for pair in ranking.pairs
        ]
        about = "A pair is settled only if chance cannot explain its gap, even among so many pairs."
        about += f" The figures are{gaps.name}." * bool(gaps.name)
        sections.append(Section("Pair by pair", about, lines, gaps, with_zero=True))
    results = [row.result for row in ranking.rows if row.result]
    support = f"{ranking._order()} {ranking._basis()}".strip()
    return Findings(f"Leaderboard by {by}", ranking._winner(), support, sections, results)


def of_difference(result: Estimate, a: Finding, b: Finding) -> Findings:
    assert a.result
    unit, label = unit_of(result, difference=True), a.result._caption.target
    estimate = unit.figures(result._interval())[0]
    support = f"In {label}, {a.name} less {b.name} is estimated at {estimate}{unit.name}. {_range(result, unit)}"
    about = f"{_key(result)} The dark line is no difference." + f" The figures are{unit.name}." * bool(unit.name)
    sections = [
        Section("The difference", about, [Line.of(result, f"{a.name} less {b.name}", kind="mixture")], unit, True),
        Section(
            "Each by itself",
            "Whether these two overlap does not decide the question; the difference above does.",
            [a.line(), b.line()],
            unit_of(result),
        ),
    ]
    return Findings(f"{a.name} against {b.name}", which_is_higher(result, a.name, b.name), support, sections, [result])


def of_metrics(metrics: Metrics) -> Findings:
    precision, recall = (_about(metrics[name], PERCENT) for name in ("precision", "recall"))
    lead = f"The classifier catches {recall} of the true cases, and {precision} of its flags are right."
    if math.isnan(metrics["precision"].estimate):
        lead = "The classifier flags nothing."
    elif math.isnan(metrics["recall"].estimate):
        lead = "No labeled row should be flagged, so what the classifier catches is not known."
    lines = [Line.of(result, *METRICS[name]) for name, result in metrics.items()]
    accuracy = metrics["accuracy"]
    sections = [Section("The metrics", f"{_key(accuracy)} {EACH_ALONE}", lines, PERCENT)]
    return Findings(
        f"The classifier against {accuracy._caption.target}",
        lead,
        f"{metrics._flagged()} The ranges hold with {_confidence(accuracy)}.",
        sections,
        [accuracy],
    )


def of_quantiles(entries: Sequence[tuple[float, Finding]], by: str) -> Findings:
    """The page leads with the first quantile asked for."""
    q, results = entries[0][0], [each.result for own, each in entries if each.result and own == entries[0][0]]
    first = results[0]
    subject = f"{'median' if q == 0.5 else f'{100 * q:.10g}% quantile'} of {first._caption.target}"
    meaning = f"At least {100 * q:.10g}% of the rows have that value or less."
    if by:
        least, most = (PLAIN.figures(pick(results, key=lambda r: r.estimate)._interval())[0] for pick in (min, max))
        lead, support = f"By {by}, the {subject} runs from {least} to {most}.", ""
    else:
        lead, support = f"The {subject} is {_about(first, PLAIN)}.", f"{meaning} {_range(first, PLAIN)}"
    section = Section(f"By {by}" if by else "The quantiles", _key(first), [each.line() for _, each in entries])
    return Findings(f"Quantiles of {first._caption.target}", lead, support, [section] * (len(entries) > 1), results)


def of_vectors(entries: Sequence[Finding], by: str) -> Findings:
    """Shares, or a regression's coefficients."""
    results = [each.result for each in entries if each.result]
    first, tested = results[0], results[0]._has_coefficients
    about = _key(first) + " Each is a covariate's effect with the others held fixed; the dark line is none." * tested
    sections: list[Section] = []
    for each in entries:
        result, lines = each.result, [each.line()]
        if result:
            lines = [Line.of(result, name, entry=j) for j, name in enumerate(result.names)]
        heading = f"{by}: {each.name}" if by else "The coefficients" if tested else "The shares"
        said = f"{_effects(result) if tested else _commonest(result)} " if by and result else ""
        sections.append(
            Section(heading, said + about * (not sections), lines, PLAIN if tested else PERCENT, tested, not tested)
        )
    lead = _effects(first) if tested else _commonest(first)
    support = "That is how they go together, which need not be cause and effect." * tested
    if by:
        lead = f"Here are the {'coefficients' if tested else 'shares'} for {len(results):,} of {len(entries):,} groups."
    elif not tested:
        support = _range(first, PERCENT, int(np.argmax(first.estimate)))
    return Findings(first._caption.subject, lead, support, sections, results)


def _commonest(shares: Estimate) -> str:
    top = int(np.argmax(shares.estimate))
    share = PERCENT.figures(shares._interval(top))[0]
    return f"The largest estimated share of {shares._caption.target} is {share}, for the value {shares.names[top]}."


def _effects(fit: Estimate) -> str:
    covariates = [(name, fit._interval(j)) for j, name in enumerate(fit.names) if name != "intercept"]
    clauses = {
        "rises with": [name for name, interval in covariates if interval.low > 0],
        "falls with": [name for name, interval in covariates if interval.high < 0],
    }
    found = [f"{verb} {', '.join(names)}" for verb, names in clauses.items() if names]
    label = fit._caption.target
    return f"{label} {' and '.join(found)}." if found else f"No covariate clearly goes with {label}."


def _about(result: Estimate, unit: Unit) -> str:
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


def _key(result: Estimate) -> str:
    return f"A dot is the best estimate, and its bar the range of the true value, with {_confidence(result)}."
