"""`fail_under` and `fail_over`: what a gate makes of an answer."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import Note

FAILED, IN_DOUBT, INCONCLUSIVE, MET = WORST_FIRST = "failed", "in-doubt", "inconclusive", "met"


@dataclass(frozen=True)
class Verdict:
    word: str
    reason: str = ""

    def __str__(self) -> str:
        return self.word.replace("-", " ")


NO_ESTIMATE = Verdict(INCONCLUSIVE, "There is no estimate.")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=lambda verdict: WORST_FIRST.index(verdict.word), default=Verdict(MET))


@dataclass(frozen=True)
class Gate:
    fail_under: float | None = None
    fail_over: float | None = None

    def __bool__(self) -> bool:
        return self.fail_under is not None or self.fail_over is not None

    def verdict(self, above: Estimate, below: Estimate) -> Verdict:
        """By the two one-sided intervals. A warning overrules their bounds, since it is about them too."""
        if doubts := dict.fromkeys(note.code for note in (*above.notes, *below.notes) if note.serious):
            return Verdict(IN_DOUBT, f"Validity is in doubt ({', '.join(doubts)}).")
        return worst(self._unmet(float(above.low), float(below.high)))

    def _unmet(self, low: float, high: float) -> Iterator[Verdict]:
        lower, upper = f"lower bound {low:.6g}", f"upper bound {high:.6g}"
        unsettled = "The one-sided {} is {}, but the {} is not. More labels may settle it."
        if self.fail_under is not None and not low >= self.fail_under:
            past = f"under {self.fail_under:g}"
            if high < self.fail_under:
                yield Verdict(FAILED, f"Even the one-sided {upper} is {past}.")
            else:
                yield Verdict(INCONCLUSIVE, unsettled.format(lower, past, upper))
        if self.fail_over is not None and not high <= self.fail_over:
            past = f"over {self.fail_over:g}"
            if low > self.fail_over:
                yield Verdict(FAILED, f"Even the one-sided {lower} is {past}.")
            else:
                yield Verdict(INCONCLUSIVE, unsettled.format(upper, past, lower))


NO_GATE = Gate()


def unbounded_label(mean: Estimate, options: Mapping[str, Any], labels: int | None = None) -> Note | None:
    """What a gate on a mean cannot rule out, unless the labels are 0 or 1 or have a stated range.

    `labels` is the count that matters, if it is not the result's own.
    """
    all_known = options.get("finite_pool") and not mean.n_unlabeled
    if mean._caption.verdicts or options.get("label_range") or all_known:
        return None
    count, unit = labels or mean.n_labeled, "rows"
    if mean.n_clusters is not None:
        count, unit = min(count, mean.n_clusters), "clusters"
    share = 1 - (1 - mean.confidence_level) ** (1 / count)
    return Note(
        "unbounded-label",
        f"With {count:,} labeled {unit}, about {100 * share:.2g}% of the {unit} could hold any value unseen, and the "
        "gate cannot allow for that. If labels have a least and a greatest possible value, pass --range LOW,HIGH.",
    )
