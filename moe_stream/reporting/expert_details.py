"""The end of a report: what the experts add, and which of them do it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from moe_stream.reporting.sections import Line, Section, Unit
from moe_stream.results.audit import Audit
from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import whole


@dataclass(frozen=True)
class Weight:
    expert: str
    weight: float
    share: float


@dataclass(frozen=True)
class ExpertDetails:
    """The `audit` of a plain mean; for another question, the `weights`."""

    added: Section | None = None
    audit: Audit | None = None
    weights: Sequence[Weight] = ()


def what_they_add(result: Estimate, unit: Unit) -> Section | None:
    """For an answer that is one interval."""
    if not (result.labels_only and result._uses_experts):
        return None
    lines = [
        Line(name, f"worth {whole(each.effective_labels)}", each._interval(), kind)
        for name, kind, each in [
            ("labels alone", "labels", result.labels_only),
            ("with the experts", "mixture", result),
        ]
    ]
    about = 'The experts are the automatic scores. "Worth" is the number of labels that alone would be as precise.'
    return Section("What the experts add", about, lines, unit)


def weights_of(results: Sequence[Estimate]) -> list[Weight]:
    """Averaged over the groups, largest share first."""
    weights = [
        Weight(
            name,
            fmean(result.expert_weights[name] for result in results),
            fmean(result._caption.shares[name] for result in results),
        )
        for name in (results[0].expert_weights if results[0]._uses_experts else ())
    ]
    return sorted(weights, key=lambda weight: -weight.share)
