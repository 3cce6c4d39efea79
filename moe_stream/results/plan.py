"""How many labels a target width or power takes, and at what cost."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from moe_stream.results.formatting import group_json, group_text, html_headline, html_table, html_text
from moe_stream.results.interval_table import wrapped
from moe_stream.results.notes import FEW_LABELS, Note
from moe_stream.results.result import Result, data_frame, numeric_columns
from moe_stream.text import aligned

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class GroupPlan:
    """One group's part of a plan for the overall mean."""

    group: Hashable
    labels_needed: int
    n_labeled: int
    rows_needed: dict[str, int]

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "group": group_json(self.group)}


@dataclass(frozen=True)
class Plan(Result):
    """A count is None where even a label on every row of this pool would not reach the target.

    With costs, `rows_needed` has each expert's rows: the pool, the one subset that partial experts share, or 0. `cost`
    is that of the whole plan, rows and labels so far included; `cost_alone` is that of labels alone, and `cost_all`
    that with every expert on every row. With a `budget`, `width` is what it buys.
    """

    labels_needed: int | None
    more_labels: int | None
    labels_needed_alone: int | None
    n_labeled: int
    n_unlabeled: int
    width: float | None
    effect: float | None
    power: float | None
    notes: tuple[Note, ...]
    budget: float | None = None
    rows_needed: dict[str, int] | None = None
    cost: float | None = None
    cost_alone: float | None = None
    cost_all: float | None = None
    groups: tuple[GroupPlan, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            **vars(self),
            "groups": [group.to_dict() for group in self.groups],
            "notes": [note.to_dict() for note in self.notes],
        }

    def to_frame(self) -> "pandas.DataFrame":
        """One row, with NaN for None; or, for a plan that is shared out among groups, a row for each group.

        With costs, each expert has a column `rows_needed_<expert>`.
        """
        parts: Sequence[Plan | GroupPlan] = self.groups or [self]
        if self.groups:
            columns = {"group": [each.group for each in self.groups]}
            columns |= numeric_columns(parts, ["labels_needed", "n_labeled"])
        else:
            counts = ["labels_needed", "more_labels", "labels_needed_alone", "n_labeled", "n_unlabeled"]
            costs = ["budget", "cost", "cost_alone", "cost_all"]
            columns = numeric_columns(parts, [*counts, "width", "effect", "power", *costs])
        for expert in self.rows_needed or {}:
            columns[f"rows_needed_{expert}"] = [(part.rows_needed or {})[expert] for part in parts]
        return data_frame(columns)

    def summary(self) -> str:
        """The printed form, less the notes."""
        lead, *rest = self._sentences()
        if self.cost is None:
            return "\n".join([lead, *rest])
        tables = (line for table in self._tables() for line in aligned(table))
        return "\n".join([*wrapped(lead), *tables, *wrapped(" ".join(rest))])

    def _html(self) -> str:
        lead, *rest = self._sentences()
        tables = "".join(map(html_table, self._tables()))
        return f"{html_headline(lead)}{tables}<p>{' '.join(map(html_text, rest))}</p>"

    @property
    def _aim(self) -> str:
        if self.effect is None:
            return f"A width of {self.width:g}"
        return f"{self.power:.0%} power at an effect of {self.effect:g}"

    @property
    def _pool(self) -> int:
        return self.n_labeled + self.n_unlabeled

    @property
    def _on_subset(self) -> list[str]:
        return [expert for expert, rows in (self.rows_needed or {}).items() if 0 < rows < self._pool]

    def _sentences(self) -> list[str]:
        if self.labels_needed is None and self.budget is not None:
            return [
                f"A budget of {_money(self.budget)} is too small for a plan.",
                f"It must pay for {FEW_LABELS} labels, and with groups for that many in each.",
            ]
        if self.labels_needed is None:
            return [
                f"{self._aim} is out of reach, even with labels on all {self._pool:,} rows.",
                "Feed more unlabeled rows or, if these rows are all that matters, ask about the finite pool.",
            ]
        more = f"{self.more_labels:,} more than" if self.more_labels else "no more than"
        labels = f"{self.labels_needed:,} labels, {more} the {self.n_labeled:,} so far."
        if self.groups:  # one may have more labels than its part
            labels = f"{self.labels_needed:,} labels, of which {self.more_labels:,} are still to come."
        if self.cost is not None:
            return self._on_costs(self.cost, labels)
        alone = "not reach it" if self.labels_needed_alone is None else f"take {self.labels_needed_alone:,}"
        return [f"{self._aim} takes about {labels}", f"Labels alone would {alone}."]

    def _on_costs(self, cost: float, labels: str) -> list[str]:
        overall = " for the overall mean" * bool(self.groups)
        if self.budget is None:
            sentences = [f"{self._aim}{overall} costs about {_money(cost)}. It takes {labels}"]
        else:
            bought = f"a width of about {self.width:.3g}{overall}, for {_money(cost)}"
            sentences = [f"A budget of {_money(self.budget)} buys {bought}. It takes {labels}"]
        if self.rows_needed:
            alone = "not reach that" if self.cost_alone is None else f"cost {_money(self.cost_alone)}"
            sentences.append(f"Labels alone would {alone}.")
        if self.rows_needed and self.cost_all is not None and min(self.rows_needed.values()) < self._pool:
            sentences.append(f"With every judge on every row it would cost {_money(self.cost_all)}.")
        sentences.append("Costs are for the whole plan, with the part that is done.")
        if self._on_subset:
            sentences.append("Draw the subset at random, label within it, and name its experts as partial (--partial).")
        return sentences

    def _tables(self) -> list[list[list[str]]]:
        experts = [["expert", "rows", "run it on"]]
        for expert, rows in sorted((self.rows_needed or {}).items(), key=lambda pair: -pair[1]):
            where = "every row" if rows == self._pool else "a subset" if rows else "none: drop it"
            experts.append([expert, f"{rows:,}", where])
        subset = self._on_subset[:1]
        groups = [["group", "labels", "so far", *["rows in the subset"] * len(subset)]]
        for each in self.groups:
            counts = each.labels_needed, each.n_labeled, *(each.rows_needed[expert] for expert in subset)
            groups.append([group_text(each.group), *(f"{count:,}" for count in counts)])
        return [table for table in (experts, groups) if len(table) > 1]


def _money(amount: float) -> str:
    """
    >>> _money(12345.6), _money(12.5), _money(0.004)
    ('12,346', '12.5', '0.004')
    """
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
