"""--fail-under and --fail-over: what a gate makes of an answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import click

from moe_stream.cli import terminal
from moe_stream.cli.options import Gate
from moe_stream.cli.queries import Query
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import Note
from moe_stream.text import printable

GATE_NOT_MET = 3
MET, FAILED, INCONCLUSIVE, IN_DOUBT = "met", "failed", "inconclusive", "in-doubt"
MEANS = ("mean", "overall", "difference")
"""The calls whose answer a few extreme labels can move without limit."""


@dataclass(frozen=True)
class Verdict:
    word: str
    reason: str = ""

    def __str__(self) -> str:
        return self.word.replace("-", " ")


NO_ESTIMATE = Verdict(INCONCLUSIVE, "There is no estimate.")


def verdict_on(query: Query, gate: Gate) -> Verdict:
    """By the two one-sided bounds. A warning overrules them, since it is about them too."""
    above, below = query.ask(alternative="greater"), query.ask(alternative="less")
    if doubts := dict.fromkeys(note.code for note in (*above.notes, *below.notes) if note.serious):
        return Verdict(IN_DOUBT, f"Validity is in doubt ({', '.join(doubts)}).")
    unmet = sorted(_unmet(gate, above.low, below.high), key=lambda verdict: verdict.word != FAILED)
    return unmet[0] if unmet else Verdict(MET)


def _unmet(gate: Gate, low: float, high: float) -> Iterator[Verdict]:
    lower, upper = f"lower bound {low:.6g}", f"upper bound {high:.6g}"
    unsettled = "The one-sided {} is {}, but the {} is not. More labels may settle it."
    if gate.fail_under is not None and not low >= gate.fail_under:
        past = f"under {gate.fail_under:g}"
        if high < gate.fail_under:
            yield Verdict(FAILED, f"Even the one-sided {upper} is {past}.")
        else:
            yield Verdict(INCONCLUSIVE, unsettled.format(lower, past, upper))
    if gate.fail_over is not None and not high <= gate.fail_over:
        past = f"over {gate.fail_over:g}"
        if low > gate.fail_over:
            yield Verdict(FAILED, f"Even the one-sided {lower} is {past}.")
        else:
            yield Verdict(INCONCLUSIVE, unsettled.format(upper, past, lower))


def unbounded_label(query: Query, result: Estimate) -> Note | None:
    """What a gate on a mean cannot rule out, unless the labels are 0 or 1 or have a stated range."""
    all_known = query.arguments.get("finite_pool") and not result.n_unlabeled
    if query.call not in MEANS or result._caption.verdicts or query.arguments.get("label_range") or all_known:
        return None
    count, unit = query.fewest_labels or result.n_labeled, "rows"
    if result.n_clusters is not None:
        count, unit = min(count, result.n_clusters), "clusters"
    share = 1 - (1 - result.confidence_level) ** (1 / count)
    return Note(
        "unbounded-label",
        f"With {count:,} labeled {unit}, about {100 * share:.2g}% of the {unit} could hold any value unseen, and the "
        "gate cannot allow for that. If labels have a least and a greatest possible value, pass --range LOW,HIGH.",
    )


def enforce(verdicts: Sequence[tuple[Query, Verdict]]) -> None:
    """Say how the gate went, and exit unless every answer met it."""
    unmet = [query.about(f"{verdict}. {verdict.reason}") for query, verdict in verdicts if verdict.word != MET]
    for line in [f"gate not met: {each}" for each in unmet] or ["gate met"]:
        terminal.tell(printable(line))
    if unmet:
        raise click.exceptions.Exit(GATE_NOT_MET)
