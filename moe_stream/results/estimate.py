"""An estimate with its interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from moe_stream.errors import InputError
from moe_stream.results.formatting import html_headline, html_table, html_text, interval_cells, rounded, strict, whole
from moe_stream.results.interval_table import Interval, IntervalPlot, IntervalTable, TableRow
from moe_stream.results.notes import Note
from moe_stream.results.result import IntervalResult, data_frame
from moe_stream.text import aligned, printable

if TYPE_CHECKING:
    import pandas

SHOWN_EXPERTS = 5
FRAME_COLUMNS = ("estimate", "low", "high", "standard_error", "n_labeled", "n_unlabeled", "effective_labels")
"""What a table of several estimates gives of each."""


class HypothesisTest(Protocol):
    """The test that an interval inverts. Each method takes one value for each name."""

    def pvalue(self, null: NDArray[np.floating[Any]]) -> NDArray[np.floating[Any]]: ...

    def contains(self, value: NDArray[np.floating[Any]]) -> bool: ...


@dataclass(frozen=True)
class Caption:
    """What printing needs beyond the numbers.

    `measure` is such as "Mean of" and `target` such as the label's name. `shares` is each expert's part of the weight,
    whatever its scale. `verdicts` says that the labels are 0 or 1. Several estimates are `coefficients`, to be tested
    against 0, unless they are the shares of the label's values. `ratio` names what the exponential of one is, if
    that has a meaning.
    """

    measure: str
    target: str
    interval: str
    shares: Mapping[str, float]
    verdicts: bool
    coefficients: bool = True
    ratio: str | None = None
    one_sided: bool = False

    @property
    def subject(self) -> str:
        return f"{self.measure} {self.target}"


@dataclass(frozen=True, eq=False)
class Estimate(IntervalResult):
    """`estimate`, `low`, `high` and `standard_error` are floats; for a regression, arrays in the order of `names`.

    `effective_labels` is the number of labels that alone would be as precise; for a regression, its geometric mean
    over the coefficients. `labels_only` is the answer without the experts, and is None on that answer itself.
    `dof` are the degrees of freedom of Student's t, and infinite for the normal distribution. `n_clusters` counts the
    clusters that have a label.
    """

    estimate: Any
    low: Any
    high: Any
    standard_error: Any
    names: tuple[str, ...]
    covariance: NDArray[np.floating[Any]] = field(repr=False)
    confidence_level: float
    method: str
    expert_weights: dict[str, float]
    n_labeled: int
    n_unlabeled: int
    labels_only: "Estimate | None" = field(repr=False)
    effective_labels: float
    notes: tuple[Note, ...]
    _law: HypothesisTest = field(repr=False)
    _caption: Caption = field(repr=False)
    dof: Any = math.inf
    n_clusters: int | None = None

    def pvalue(self, null: ArrayLike = 0.0) -> Any:
        """The p-value of `null` under this result's `alternative`; for a regression, one for each coefficient."""
        values = self._law.pvalue(self._one_for_each_name(null))
        return values if np.ndim(self.estimate) else float(values[0])

    def contains(self, value: ArrayLike) -> bool:
        """Whether the interval holds `value`; for a regression, whether every coefficient's does.

        Where a published method gives a set, this is the set's own test.
        """
        return self._law.contains(self._one_for_each_name(value))

    def _one_for_each_name(self, value: ArrayLike) -> NDArray[np.floating[Any]]:
        try:
            values = np.broadcast_to(np.asarray(value, np.float64), (len(self.names),))
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if np.isnan(values).any():
            raise InputError(f"Expected a number, or one for each of {self.names}, but found {value!r}.")
        return values

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values under the attributes' names; an infinite bound is None."""
        return {
            **{name: strict(getattr(self, name)) for name in ("estimate", "low", "high", "standard_error")},
            "names": list(self.names),
            "covariance": strict(self.covariance),
            "confidence_level": self.confidence_level,
            "method": self.method,
            "expert_weights": {name: strict(weight) for name, weight in self.expert_weights.items()},
            "n_labeled": self.n_labeled,
            "n_unlabeled": self.n_unlabeled,
            "n_clusters": self.n_clusters,
            "dof": strict(self.dof),
            "labels_only": self.labels_only and self.labels_only.to_dict(),
            "effective_labels": strict(self.effective_labels),
            "notes": [note.to_dict() for note in self.notes],
        }

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each name, with the p-value of 0. Logistic and Poisson fits also get odds or rate ratios."""
        columns = {name: getattr(self, name) for name in ("estimate", "standard_error", "low", "high")}
        columns |= {"pvalue": self.pvalue(), "dof": self.dof}
        if self._caption.ratio:
            name = self._caption.ratio.replace(" ", "_")
            columns |= dict(zip([name, f"{name}_low", f"{name}_high"], self._ratios(), strict=True))
        return data_frame(columns, index=list(self.names))

    def _ratios(self) -> NDArray[np.floating[Any]]:
        with np.errstate(over="ignore"):
            return np.exp([self.estimate, self.low, self.high])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self.to_dict() == other.to_dict()

    def summary(self) -> str:
        """The printed form, less the notes."""
        table = []
        if np.ndim(self.estimate):
            table = aligned(self._coefficients()) if self._has_coefficients else self._shares().lines()
        return "\n".join([printable(self._headline()), *table, *map(printable, self._details())])

    def _html(self) -> str:
        table = ""
        if np.ndim(self.estimate):
            table = html_table(self._coefficients()) if self._has_coefficients else self._shares().html()
        details = "<br>".join(map(html_text, self._details()))
        return f"{html_headline(self._headline())}{table}<p>{details}</p>"

    def _plot(self) -> IntervalPlot:
        rows = [self._table_row(name, entry=j) for j, name in enumerate(self.names)]
        table = IntervalTable([""], rows, one_scale=not self._has_coefficients)
        return IntervalPlot(self._caption.subject, self._axis_label, table, self.notes, self._is_tested_against_zero)

    @property
    def _axis_label(self) -> str:
        quantity = "Coefficient" if self._has_coefficients else "Share" if np.ndim(self.estimate) else "Estimate"
        return f"{quantity} with {self._caption.interval}"

    @property
    def _is_tested_against_zero(self) -> bool:
        return self._has_coefficients or self.names == ("difference",)

    @property
    def _has_coefficients(self) -> bool:
        return bool(np.ndim(self.estimate)) and self._caption.coefficients

    @property
    def _entry(self) -> str:
        return "coefficient" if self._has_coefficients else "value"

    @property
    def _uses_experts(self) -> bool:
        return self.method != "classical" and bool(self.expert_weights)

    @property
    def _in_doubt(self) -> bool:
        return any(note.serious for note in self.notes)

    def _interval(self, entry: int = 0) -> Interval:
        return Interval(*(float(np.atleast_1d(values)[entry]) for values in (self.estimate, self.low, self.high)))

    def _table_row(self, name: str, cells: Sequence[str] = (), entry: int = 0) -> TableRow:
        return TableRow(name, self._interval(entry), cells, self._in_doubt)

    def _shares(self) -> IntervalTable:
        return IntervalTable(["value"], [TableRow(name, self._interval(j)) for j, name in enumerate(self.names)])

    def _headline(self) -> str:
        subject, interval = self._caption.subject, self._caption.interval
        if np.ndim(self.estimate):
            return f"{subject}, {interval} for each {self._entry}"
        estimate, low, high = interval_cells(self.estimate, self.low, self.high)
        return f"{subject}: {estimate}, {interval} [{low}, {high}]"

    def _coefficients(self) -> list[list[str]]:
        statistic = "z" if np.isinf(self.dof).all() else "t"
        rows = [["", "coef", "std err", statistic, "P-value", "[low", "high]"]]
        for name, estimate, error, p, low, high in zip(
            self.names, self.estimate, self.standard_error, self.pvalue(), self.low, self.high, strict=True
        ):
            cells = rounded([estimate, error, low, high], error)
            rows.append([name, *cells[:2], f"{estimate / error:.2f}" if error else "n/a", f"{p:.3f}", *cells[2:]])
        if self._caption.ratio:
            ratios = [[f"{value:#.3g}".rstrip(".") for value in own] for own in self._ratios().T]
            rows = [
                row + more for row, more in zip(rows, [[self._caption.ratio, "[low", "high]"], *ratios], strict=True)
            ]
        return rows

    def _details(self) -> list[str]:
        clusters = "" if self.n_clusters is None else f" in {self.n_clusters:,} clusters"
        lines = [
            f'{self.n_labeled:,} labels{clusters} and {self.n_unlabeled:,} unlabeled rows, by method "{self.method}".'
        ]
        alone = self.labels_only
        if alone is None or not self._uses_experts:
            return lines
        lines.append(self._gain(alone))
        shares = self._caption.shares
        used = sorted((name for name in shares if shares[name] >= 0.005), key=lambda name: -shares[name])
        if used:
            shown = [f"{name} {self.expert_weights[name]:+.3g} ({shares[name]:.0%})" for name in used[:SHOWN_EXPERTS]]
            rest = f" and {len(used) - SHOWN_EXPERTS} more" if len(used) > SHOWN_EXPERTS else ""
            lines.append(f"Weights: {', '.join(shown)}{rest}.")
        return lines

    def _gain(self, alone: "Estimate") -> str:
        worth = f"With the judges, the labels are worth {whole(self.effective_labels)}"
        narrower = self._caption.one_sided or any(map(self._is_narrower, range(len(self.names))))
        if np.ndim(self.estimate):
            return f"{worth} for a typical {self._entry}." if narrower else "The judges narrow none of the intervals."
        _, low, high = interval_cells(alone.estimate, alone.low, alone.high)
        if narrower:
            return f"{worth}; alone they give [{low}, {high}]."
        return f"The judges do not narrow the interval: the labels alone give [{low}, {high}]."

    def _is_narrower(self, entry: int = 0) -> bool:
        """Than the labels' own interval. With few labels, less variance can come with a wider one."""
        assert self.labels_only
        mixed, alone = self._interval(entry), self.labels_only._interval(entry)
        return mixed.high - mixed.low < alone.high - alone.low


def which_is_higher(difference: Estimate, a: str, b: str) -> str:
    """What the interval of `difference`, which is a − b, says in a sentence."""
    if difference.low > 0 or difference.high < 0:
        higher, lower = (a, b) if difference.low > 0 else (b, a)
        return f"{higher} is higher than {lower}{', but a warning puts that in doubt' * difference._in_doubt}."
    if difference.low == difference.high:
        return f"{a} and {b} are equal."
    if math.isinf(difference.high - difference.low):
        return f"The labels do not show that {a} is {'higher' if math.isinf(difference.high) else 'lower'} than {b}."
    return f"The labels do not settle whether {a} or {b} is higher."
