"""How far a campaign has come: its counts, its labelers, and its answer so far."""

import contextlib
import itertools
from dataclasses import asdict, dataclass
from typing import Any

from moe_stream.campaign.agreement import krippendorff_alpha
from moe_stream.campaign.batch import values_in
from moe_stream.campaign.database import Transaction, verdict_columns
from moe_stream.campaign.labels import UNNAMED, is_ready
from moe_stream.campaign.settings import CampaignSettings
from moe_stream.errors import NotEnoughDataError
from moe_stream.grouped import Grouped
from moe_stream.results.estimate import Estimate
from moe_stream.results.ranking import Ranking
from moe_stream.results.result import answer_of
from moe_stream.results.trend import Trend
from moe_stream.states import EitherState
from moe_stream.text import aligned, counted, printable

DISPUTES_SHOWN = 10


@dataclass(frozen=True)
class Labeler:
    name: str
    n_labeled: int
    mean: float


@dataclass(frozen=True)
class Dispute:
    """An item whose labelers differ, and that has no label without a name. `item` has its id and group columns."""

    item: dict[str, Any]
    labels: dict[str, float]


@dataclass(frozen=True, repr=False)
class Status:
    """`n_incomplete` items lack their cluster, weight or time, or anything to show. `n_skipped` still have no label.

    `missing` counts the items that each expert has not scored. `result` is the mean, or with groups their ranking, and
    is None while there are too few labels. With periods it is the trend, whose intervals are never anytime ones.
    `done` says that every interval is at most `width` wide, with no warning.
    """

    n_items: int
    n_incomplete: int
    n_labeled: int
    n_skipped: int
    missing: dict[str, int]
    labelers: list[Labeler]
    agreement: float | None
    disputes: list[Dispute]
    result: Estimate | Ranking | Trend | None
    done: bool
    width: float | None

    def to_dict(self) -> dict[str, Any]:
        """For JSON. A ranking or a trend is the list of its rows."""
        result = self.result
        return vars(self) | {
            "labelers": list(map(asdict, self.labelers)),
            "disputes": list(map(asdict, self.disputes)),
            "result": [row.to_dict() for row in result.rows]
            if isinstance(result, Ranking | Trend)
            else result and result.to_dict(),
        }

    def __repr__(self) -> str:
        counts = f"{self.n_labeled:,} labeled, {self.n_skipped:,} skipped, {self.n_incomplete:,} incomplete"
        parts = [
            [f"{counted(self.n_items, 'item')}: {counts}"],
            _table(["judge", "missing"], [[name, f"{count:,}"] for name, count in self.missing.items()]),
            _table(
                ["labeler", "labels", "mean"], [[e.name, f"{e.n_labeled:,}", f"{e.mean:.3f}"] for e in self.labelers]
            ),
            self._agreement_lines(),
            str(self.result or "There are too few labels for an estimate.").splitlines(),
        ]
        if self.width is not None:
            parts.append(
                [f"{'Reached' if self.done else 'Not yet at'} the aim, a width of {self.width:g} with no warning."]
            )
        return "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines)

    def _agreement_lines(self) -> list[str]:
        lines = [] if self.agreement is None else [f"Agreement (Krippendorff's alpha): {self.agreement:.3f}"]
        if self.disputes:
            lines.append(f"{counted(len(self.disputes), 'dispute')}, which a label with no labeler's name settles:")
        for dispute in self.disputes[:DISPUTES_SHOWN]:
            item = ", ".join(f"{column} {value}" for column, value in dispute.item.items())
            lines.append(f"  {item}: {', '.join(f'{name} {label:g}' for name, label in dispute.labels.items())}")
        if len(self.disputes) > DISPUTES_SHOWN:
            lines.append(f"  and {len(self.disputes) - DISPUTES_SHOWN:,} more")
        return lines


def status_of(db: Transaction, state: EitherState, **options: Any) -> Status:
    sql, settings = db.sql, db.settings
    counts = ["count(*)", f"count(CASE WHEN is_waiting OR {is_ready(db)} THEN 1 END)"]
    counts += [f"count({column})" for column in verdict_columns(settings)]
    n_items, n_ready, *n_scored = sql.execute(f"SELECT {', '.join(counts)} FROM items").fetchone()
    n_labeled, n_skipped = sql.execute(
        "SELECT count(label), total(was_skipped AND label IS NULL) FROM progress"
    ).fetchone()
    labelers = sql.execute(
        "SELECT labeler, count(*), avg(label) FROM labels WHERE labeler != ? GROUP BY labeler ORDER BY labeler",
        [UNNAMED],
    ).fetchall()
    shared, disputes = _shared_items(db)
    result, done = result_of(settings, state, **options)
    return Status(
        n_items=n_items,
        n_incomplete=n_items - n_ready,
        n_labeled=n_labeled,
        n_skipped=int(n_skipped),
        missing={name: n_items - count for name, count in zip(settings.experts, n_scored, strict=True)},
        labelers=[Labeler(*row) for row in labelers],
        agreement=krippendorff_alpha(shared),
        disputes=disputes,
        result=result,
        done=done,
        width=settings.width,
    )


def result_of(
    settings: CampaignSettings, state: EitherState, **options: Any
) -> tuple[Estimate | Ranking | Trend | None, bool]:
    """The answer so far, and whether it has reached the campaign's width."""
    result, options = None, settings.implied_options | options
    with contextlib.suppress(NotEnoughDataError):
        if not isinstance(state, Grouped):
            result = answer_of(state.mean, **options)
        elif settings.time:
            trend = answer_of(state.trend, **{name: options[name] for name in options.keys() - {"anytime"}})
            result = trend if trend._first else None
        else:
            result = answer_of(state.rank, **options)
    if result is None or settings.width is None or any(note.serious for note in result.notes):
        return result, False
    estimates = [row.result for row in result.rows] if isinstance(result, Ranking) else [result]
    if isinstance(state, Grouped) and settings.time:  # To stop at a width takes anytime intervals.
        estimates = list(answer_of(state.means, **options).values())
    return result, all(each and not each._in_doubt and each.high - each.low <= settings.width for each in estimates)


def _shared_items(db: Transaction) -> tuple[list[list[float]], list[Dispute]]:
    """The named labelers' labels of each item that has several labels, and the disputes among those."""
    found = db.sql.execute(
        "SELECT key, labeler, label FROM labels CROSS JOIN items ON items.number = item "
        "WHERE item IN (SELECT item FROM labels GROUP BY item HAVING count(*) > 1) ORDER BY item, labels.number"
    )
    shared, disputes = [], []
    for key, rows in itertools.groupby(found, lambda row: row[0]):
        labels = {labeler: label for _, labeler, label in rows}
        is_settled = labels.pop(UNNAMED, None) is not None
        shared.append(list(labels.values()))
        if len(set(labels.values())) > 1 and not is_settled:
            disputes.append(Dispute(dict(zip(db.settings.item_key, values_in(key), strict=True)), labels))
    return shared, disputes


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    return aligned([header, *rows]) if rows else []
