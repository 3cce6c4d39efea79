"""What a report says of the judges. It claims a gain only where an interval is narrower than the labels' own."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from moe_stream.reporting.sections import ReportLine, ReportSection, Unit
from moe_stream.results.audit import LITTLE_GAIN, Audit
from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import whole


@dataclass(frozen=True)
class JudgeDetails:
    """The end of a report: what the judges add, then the `audit` of a plain mean or else the `weights`."""

    added: ReportSection | None = None
    audit: Audit | None = None
    weights: Sequence[tuple[str, float]] = ()


def has_gain(result: Estimate, entry: int = 0) -> bool:
    if not (result.labels_only and result._uses_experts):
        return False
    return result._is_narrower(entry) and result.effective_labels >= LITTLE_GAIN * result.n_labeled


def gain_of(results: Sequence[Estimate]) -> str:
    """A sentence on these answers' intervals. Only a single one is given a worth, since worths do not add up."""
    if not results[0]._uses_experts:
        return ""
    gains = [has_gain(result, entry) for result in results for entry in range(len(result.names))]
    if not any(gains):
        return "The judges' automatic scores add little or nothing to them."
    if len(gains) == 1:
        return f"With the judges' automatic scores, they are worth {whole(results[0].effective_labels)} labels."
    which = "every range" if all(gains) else f"{sum(gains):,} of the {len(gains):,} ranges"
    return f"The judges' automatic scores narrow {which}."


def what_they_add(result: Estimate, unit: Unit) -> ReportSection | None:
    """For an answer that is one interval."""
    if not (result.labels_only and result._uses_experts):
        return None
    about, worth = "Here the judges do not make the range clearly narrower.", ""
    if has_gain(result):
        about = '"Worth" is the number of labels that alone would be as precise.'
        worth = f"worth {whole(result.effective_labels)} labels"
    lines = [
        ReportLine("labels alone", f"{result.n_labeled:,} labels", result.labels_only._interval(), "labels"),
        ReportLine("with the judges", worth, result._interval(), "mixture"),
    ]
    return ReportSection("What the judges add", about, lines, unit)


def weights_of(results: Sequence[Estimate]) -> list[tuple[str, float]]:
    """Each judge with its share of all the weight, whatever its scale: averaged over the groups, largest first."""
    judges = results[0].expert_weights if results[0]._uses_experts else ()
    shares = {judge: fmean(result._caption.shares[judge] for result in results) for judge in judges}
    return sorted(shares.items(), key=lambda item: -item[1]) if any(shares.values()) else []
