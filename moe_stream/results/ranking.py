"""Groups in order, with the ranks that each may hold."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import group_json, group_text, html_headline, html_text
from moe_stream.results.interval_table import IntervalPlot, IntervalTable, TableRow, wrapped
from moe_stream.results.means import NoEstimate
from moe_stream.results.notes import Note, labels_lacking
from moe_stream.results.result import IntervalResult, OnDemand, data_frame, numeric_columns

if TYPE_CHECKING:
    import pandas

MOST_NAMED = 4


@dataclass(frozen=True)
class RankRow:
    """`result` is None for a group with too few labels, and `problem` then says why."""

    group: Hashable
    result: Estimate | None
    best_rank: int
    worst_rank: int
    n_labeled: int
    n_unlabeled: int
    problem: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The result's keys and the row's. With no result, the numbers are None and a note says why."""
        own = {"group": group_json(self.group), "best_rank": self.best_rank, "worst_rank": self.worst_rank}
        return own | (self.result or NoEstimate(self.n_labeled, self.n_unlabeled, self.problem or "")).to_dict()

    @property
    def _ranks(self) -> str:
        return f"{self.best_rank}" + f"-{self.worst_rank}" * (self.worst_rank > self.best_rank)

    def _table_row(self) -> TableRow:
        name, cells = group_text(self.group), [self._ranks, f"{self.n_labeled:,}"]
        if self.result:
            return self.result._table_row(name, cells)
        return TableRow(name, None, cells, remark=labels_lacking(self.n_labeled, self.n_labeled + self.n_unlabeled))


@dataclass(frozen=True)
class Pair:
    """`a` is listed above `b`. `result` is a − b, with an interval of its own; `pvalue` is Holm's, over all pairs."""

    a: Hashable
    b: Hashable
    result: Estimate
    pvalue: float

    def to_dict(self) -> dict[str, Any]:
        return {"a": group_json(self.a), "b": group_json(self.b), "pvalue": self.pvalue, **self.result.to_dict()}

    @property
    def _significant(self) -> bool:
        return self.pvalue < 1 - self.result.confidence_level

    @property
    def _name(self) -> str:
        return f"{group_text(self.a)} less {group_text(self.b)}"


@dataclass(frozen=True)
class Ranking(IntervalResult):
    """`rows` go best first. Their ranges of ranks are all true at once, at the confidence level.

    `pairs` is a read-only sequence, whose items are made as they are read.
    """

    rows: tuple[RankRow, ...]
    pairs: OnDemand[Pair] = field(repr=False)
    lower_is_better: bool
    notes: tuple[Note, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "rows": [row.to_dict() for row in self.rows],
            "pairs": [pair.to_dict() for pair in self.pairs],
            "lower_is_better": bool(self.lower_is_better),
            "notes": [note.to_dict() for note in self.notes],
        }

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each group, best first, under its own key. A group with no estimate has NaN.

        `in_doubt` says that the group has a warning of its own, or no estimate.
        """
        results = [row.result for row in self.rows]
        return data_frame(
            {
                "group": [row.group for row in self.rows],
                **numeric_columns(results, ["estimate", "low", "high"]),
                **numeric_columns(self.rows, ["best_rank", "worst_rank", "n_labeled", "n_unlabeled"]),
                **numeric_columns(results, ["standard_error", "effective_labels"]),
                "in_doubt": [result is None or result._in_doubt for result in results],
            }
        )

    def summary(self, pairs: bool = False) -> str:
        """The printed form, less the notes. `pairs` adds the differences."""
        lines = [
            *wrapped(self._headline()),
            *self._table().lines(),
            *wrapped(f"{self._conclusion()} {self._guarantee()}"),
        ]
        if pairs and self.pairs:
            about = "Each interval holds for its own pair; the P-values allow for all pairs (Holm)."
            lines += ["", *self._pairs_table().lines(), *wrapped(about)]
        return "\n".join(lines)

    def _html(self) -> str:
        conclusion = f"<p>{html_text(self._conclusion())} {html_text(self._guarantee())}</p>"
        return html_headline(self._headline()) + self._table().html() + conclusion

    def _plot(self) -> IntervalPlot:
        rows = [replace(row._table_row(), cells=[f"rank {row._ranks.replace('-', '–')}"]) for row in self.rows]
        return IntervalPlot(self._title(), self._first._axis_label, IntervalTable(["", "rank"], rows), self.notes)

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        rows = tuple(replace(row, result=row.result and change(row.result)) for row in self.rows)
        pairs = self.pairs.map(partial(_with_result, change))
        return replace(super()._map_parts(change), rows=rows, pairs=pairs)

    @property
    def _first(self) -> Estimate:
        return next(row.result for row in self.rows if row.result)

    def _title(self) -> str:
        return f"{self._first._caption.subject}, {'lowest' if self.lower_is_better else 'highest'} first"

    def _headline(self) -> str:
        return f"{self._title()}, with {self._first._caption.interval}s"

    def _table(self) -> IntervalTable:
        return IntervalTable(["", "rank", "labels"], [row._table_row() for row in self.rows])

    def _pairs_table(self) -> IntervalTable:
        def cells(pair: Pair) -> list[str]:
            return ["yes" if pair._significant else "no", f"{pair.pvalue:.3f}"]

        rows = [pair.result._table_row(pair._name, cells(pair)) for pair in self.pairs]
        return IntervalTable(["", "settled", "P-value"], rows, bars=False)

    def _conclusion(self) -> str:
        """Which differences are significant, in words."""
        return f"{self._winner()} {self._order()}".strip()

    def _winner(self) -> str:
        contenders = [group_text(row.group) for row in self.rows if row.best_rank == 1]
        if len(self.rows) == 1:
            return f"{contenders[0]} is the only group, so there is nothing to rank."
        if len(contenders) == 1:
            return f"{contenders[0]} is the best."
        if len(contenders) <= MOST_NAMED:
            return f"The best is {_either(contenders)}, but which is not settled."
        return f"Any of {len(contenders):,} groups may be the best."

    def _order(self) -> str:
        total = len(self.rows) * (len(self.rows) - 1) // 2
        significant = sum(row.best_rank - 1 for row in self.rows)
        if total < 2:
            return ""
        if significant == total:
            return "Every rank is settled."
        if not significant:
            return "No two groups can be told apart yet."
        last = self.rows[-1]
        worst = f"{group_text(last.group)} is last. " if last.best_rank == len(self.rows) else ""
        return f"{worst}The order is settled in {significant:,} of {total:,} pairs, and open in the rest."

    def _guarantee(self) -> str:
        if len(self.rows) == 1:
            return ""
        doubt = ", but a warning puts that in doubt" if any(note.serious for note in self.notes) else ""
        return f"The ranks all hold at once, with {100 * self._first.confidence_level:.10g}% confidence{doubt}."


def _with_result(change: Callable[[Estimate], Estimate], pair: Pair) -> Pair:
    return replace(pair, result=change(pair.result))


def _either(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}"
