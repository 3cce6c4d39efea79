"""What the reader of a report calls the metric, and the target that it is held against."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from moe_stream import keywords
from moe_stream.errors import UsageError
from moe_stream.gates import FAILED, IN_DOUBT, INCONCLUSIVE, MET, NO_GATE, Gate, Verdict
from moe_stream.reporting.sections import PERCENT, PLAIN, Unit
from moe_stream.results.estimate import Estimate
from moe_stream.text import counted

MARKS = {MET: "▲", FAILED: "▼"}


@dataclass(frozen=True)
class Framing:
    """A verdict here is always that of the gate `--fail-under target`, so that a page and a build agree."""

    metric_name: str | None = None
    target: float | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Framing":
        name = keywords.text("metric_name", given.get("metric_name")) or ""
        return cls(name.strip() or None, keywords.finite_number("target", given.get("target")))

    @property
    def gate(self) -> Gate:
        return NO_GATE if self.target is None else Gate(fail_under=self.target)

    def label(self, result: Estimate) -> str:
        return self.metric_name or result._caption.target

    def subject(self, result: Estimate, unit: Unit) -> str:
        """A mean's name, as it stands within a sentence."""
        return self.metric_name or f"the {self.title(result, unit)}"

    def title(self, result: Estimate, unit: Unit) -> str:
        return self.metric_name or f"{'rate' if unit == PERCENT else 'mean'} of {result._caption.target}"

    def target_text(self, unit: Unit) -> str:
        assert self.target is not None
        if unit != PLAIN and not (0 if unit == PERCENT else -1) <= self.target <= 1:
            raise UsageError("the labels are 0 or 1, so give it as a share, such as 0.8 for 80%.", "--target")
        return f"{unit.factor * self.target:z.10g}{unit.sign}{unit.name}"

    def clause(self, verdict: Verdict | None, result: Estimate, unit: Unit) -> str:
        """What follows the figure in a headline, with its comma. It is empty without a target."""
        return f", {self.standing(verdict, result, unit)}" if verdict else ""

    def standing(self, verdict: Verdict, result: Estimate, unit: Unit) -> str:
        relation = {
            MET: "at" if result.low == result.high == self.target else "above",
            FAILED: "below",
            INCONCLUSIVE: "not clearly above or below",
            IN_DOUBT: "not shown to be above or below",
        }[verdict.word]
        return f"{relation} the target of {self.target_text(unit)}"

    def caveat(self, verdict: Verdict | None, result: Estimate) -> str:
        """Why a verdict can be settled beside a range that holds the target. It has a leading space."""
        if verdict and verdict.word in (MET, FAILED) and result.low < self.target < result.high:
            return " The range reaches just past the target, but the verdict needs only a bound on one side."
        return ""

    def tally(self, verdicts: Sequence[Verdict | None], unit: Unit) -> str:
        """How the groups stand, in a sentence with a leading space. It is empty without a target."""
        counts = Counter(verdict.word for verdict in verdicts if verdict)
        if not counts:
            return ""
        words = {MET: "above", FAILED: "below", INCONCLUSIVE: "not settled", IN_DOUBT: "in doubt"}
        found = [(counts[word], text) for word, text in words.items() if counts[word]]
        parts = [
            f"{f'{count:,}' if place else counted(count, 'group')} {'is' if count == 1 else 'are'} {text}"
            for place, (count, text) in enumerate(found)
        ]
        return f" Against the target of {self.target_text(unit)}, {', '.join(parts)}."


UNFRAMED = Framing()


def capitalized(text: str) -> str:
    """
    >>> capitalized("pass rate"), capitalized("iOS crashes")
    ('Pass rate', 'iOS crashes')
    """
    return text[0].upper() + text[1:] if text.partition(" ")[0].islower() else text
