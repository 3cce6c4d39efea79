"""What the owner's page says: the answer in the report's words, what is still needed, and the labelers' work."""

import itertools
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from moe_stream.campaign import activity
from moe_stream.campaign.database import Transaction
from moe_stream.campaign.history import PastLook, past_looks
from moe_stream.campaign.items import number_of
from moe_stream.campaign.labels import task_of
from moe_stream.campaign.settings import CampaignSettings
from moe_stream.campaign.status import Status, status_of
from moe_stream.errors import NotEnoughDataError
from moe_stream.grouped import Grouped
from moe_stream.reporting import findings
from moe_stream.reporting.judges import what_they_add
from moe_stream.reporting.trend import of_trend
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import FEW_LABELS
from moe_stream.results.plan import Plan
from moe_stream.results.ranking import Ranking
from moe_stream.results.result import answer_of
from moe_stream.results.trend import Trend
from moe_stream.serving.blindness import warnings_about_show
from moe_stream.serving.chart import HistoryChart
from moe_stream.serving.choices import choices_of, range_of, word_for
from moe_stream.serving.content import plain_text
from moe_stream.serving.rendering import render
from moe_stream.states import EitherState
from moe_stream.text import counted

MOST_LISTED = 100
"""Of the disputes, and of the skipped items."""
EXCERPT_CHARACTERS = 160


class LabelerRow(NamedTuple):
    name: str
    n_labeled: int
    mean: str
    pace: str
    last_label: str


class ItemToSettle(NamedTuple):
    """`remarks` has each labeler's label, or their reason for skipping."""

    number: int
    name: str
    excerpts: dict[str, str]
    remarks: Mapping[str, str]


def render_overview(db: Transaction, state: EitherState, home: str, labelers: Sequence[str]) -> str:
    settings, status = db.settings, status_of(db, state, anytime=True)
    notes = status.result.notes if status.result else ()
    disputes = {
        number_of(db, each.item): {name: word_for(settings, label) for name, label in each.labels.items()}
        for each in status.disputes[:MOST_LISTED]
    }
    skipped = itertools.islice(activity.skipped_items(db).items(), MOST_LISTED)
    return render(
        "overview.html",
        **_answer(db, status.result),
        home=home,
        status=status,
        outlook=_outlook(settings, state, status),
        warnings=[note for note in notes if note.serious],
        notes=[note for note in notes if not note.serious],
        show_warnings=warnings_about_show(db),
        labelers=_labeler_rows(db, status, labelers),
        disputes=[_to_settle(db, *each) for each in disputes.items()],
        skipped=[_to_settle(db, *each) for each in skipped],
        choices=choices_of(settings),
        ends=range_of(settings),
    )


def _answer(db: Transaction, result: Estimate | Ranking | Trend | None) -> dict[str, Any]:
    """The report's `text` and `sections`; and for a mean, its `chart` and the `figure` as the command prints it."""
    answer: dict[str, Any] = {"text": None, "sections": [], "chart": None, "figure": ""}
    answer["guarantee"] = "Ranges here hold at every look."
    if isinstance(result, Ranking):
        text = findings.of_ranking(result, ", ".join(db.settings.by), pairs=False)
        answer |= {"text": text, "sections": text.sections}
    elif isinstance(result, Trend):
        text = of_trend(result, ", ".join(db.settings.by))
        guarantee = "Each range holds for a number of labels fixed in advance."
        answer |= {"text": text, "sections": text.sections, "guarantee": guarantee}
    elif result:
        whole = findings.Finding("", result.n_labeled, result.n_labeled + result.n_unlabeled, result)
        unit, now = findings.unit_of(result), PastLook(result.n_labeled, result._interval())
        looks = [*(look for look in past_looks(db) if look.n_labeled < now.n_labeled), now]
        answer |= {
            "text": findings.of_mean([], whole, "", at_shares=False),
            "sections": list(filter(None, [what_they_add(result, unit)])),
            "chart": HistoryChart.of(looks, unit),
            "figure": result._headline(),
        }
    return answer


class Outlook(NamedTuple):
    """What it still takes to be done. `more_labels` is None where there is no such figure."""

    sentence: str
    more_labels: int | None = None


def _outlook(settings: CampaignSettings, state: EitherState, status: Status) -> Outlook:
    if settings.width is None:
        return Outlook("The campaign has no width to reach, so labeling goes on until you stop it.")
    aim = f"width of {settings.width:g}" + " in every group" * isinstance(state, Grouped)
    if status.done:
        return Outlook(f"Done: the {aim} is reached, with no warning. Labelers get no more items.", 0)
    if not (plans := _plans(state, settings.width, settings.implied_options)):
        return Outlook(f"The aim is a {aim}. It takes a few more labels to tell how many are needed.")
    if any(plan.more_labels is None for plan in plans):
        return Outlook(f"A {aim} is out of reach, even with every item labeled. Add items, or allow a greater width.")
    needs = [max(plan.more_labels or 0, FEW_LABELS - plan.n_labeled, 0) for plan in plans]
    if not any(needs) and status.result and any(note.serious for note in status.result.notes):
        return Outlook(f"The {aim} is reached, but labeling goes on while a warning stands.")
    # Groups take turns, so each is labeled until the one that needs most has enough.
    level = max(plan.n_labeled + need for plan, need in zip(plans, needs, strict=True) if need or not any(needs))
    more = max(sum(max(min(level - plan.n_labeled, plan.n_unlabeled), 0) for plan in plans), 1)
    return Outlook(f"A {aim} takes about {counted(more, 'more label')}.", more)


def _plans(state: EitherState, width: float, options: Mapping[str, Any]) -> list[Plan]:
    """One for each group, or none while any group has no estimate."""
    if isinstance(state, Grouped):
        plans = state._plans(width, **options)
        return list(plans.values()) if len(plans) == len(state) else []
    try:
        return [answer_of(state.plan, width=width, **options)]
    except NotEnoughDataError:
        return []


def _labeler_rows(db: Transaction, status: Status, invited: Sequence[str]) -> list[LabelerRow]:
    work, rows = {each.name: each for each in status.labelers}, []
    for name in dict.fromkeys([*invited, *work]):
        own, pace = work.get(name), activity.pace_of(db, name)
        rows.append(
            LabelerRow(
                name,
                own.n_labeled if own else 0,
                f"{own.mean:.3f}" if own else "",
                _duration(pace.seconds) if pace else "",
                _ago(time.time() - pace.latest) if pace else "",
            )
        )
    return rows


def _duration(seconds: float) -> str:
    """
    >>> [_duration(seconds) for seconds in (0.42, 42.4, 420, 42_000, 420_000)]
    ['0.4 s', '42 s', '7 min', '12 h', '5 days']
    """
    for unit, size in ("days", 86_400), ("h", 3_600), ("min", 60), ("s", 1):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.1f} s"


def _ago(seconds: float) -> str:
    return "just now" if seconds < 120 else f"{_duration(seconds)} ago"


def _to_settle(db: Transaction, number: int, remarks: Mapping[str, str]) -> ItemToSettle:
    task, excerpts = task_of(db, number), {}
    for column in db.settings.own_show:
        text = plain_text(task[column])
        excerpts[column] = text[:EXCERPT_CHARACTERS] + "…" * (len(text) > EXCERPT_CHARACTERS)
    return ItemToSettle(number, item_name(db.settings, task), excerpts, remarks)


def item_name(settings: CampaignSettings, task: Mapping[str, Any]) -> str:
    return ", ".join(f"{column} {task[column]}" for column in settings.item_key)
