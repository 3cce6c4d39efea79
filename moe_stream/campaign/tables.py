"""A campaign's contents as rows: its items with the labels that count, and all that its labelers did."""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

from moe_stream.campaign.batch import shown_value, values_in
from moe_stream.campaign.database import Transaction, verdict_columns


class ExportRows(NamedTuple):
    """The first `n_keys` columns identify an item. The rows must be read within the transaction."""

    header: list[str]
    rows: Iterator[list[Any]]
    n_keys: int
    numbers: frozenset[str]
    """The columns that hold numbers or None."""


def item_rows(db: Transaction, *, only_labeled: bool = False) -> ExportRows:
    """In the order of arrival."""
    settings = db.settings
    shown = settings.plain_texts
    numbers = [*settings.weights, *settings.experts, settings.label]
    selected = [
        f"(SELECT value FROM texts WHERE item = number AND place = {settings.text_columns.index(name)})"
        for name in shown
    ]
    selected += ["time"] * len(settings.times) + ["weight"] * len(settings.weights)
    selected += [*verdict_columns(settings), "label"]
    found = db.sql.execute(
        f"SELECT key, cluster, {', '.join(selected)} FROM items LEFT JOIN progress ON item = number "
        f"{'WHERE number IN (SELECT item FROM progress WHERE label NOT NULL)' * only_labeled} ORDER BY number"
    )
    no_cluster = [None] * len(settings.own_cluster)
    rows = (
        [*values_in(key), *(values_in(cluster) if cluster else no_cluster), *map(shown_value, others)]
        for key, cluster, *others in found
    )
    keys = [*settings.item_key, *settings.own_cluster]
    return ExportRows([*keys, *shown, *settings.times, *numbers], rows, len(keys), frozenset(numbers))


def label_rows(db: Transaction) -> ExportRows:
    """Every label that was ever given, oldest first, with whether it is "current", "replaced" or "retracted"."""
    settings = db.settings
    found = db.sql.execute(
        """SELECT key, label, labeler, events.time, (
            SELECT kind FROM events AS later WHERE later.item = events.item AND later.labeler = events.labeler
            AND later.number > events.number AND kind IN ('label', 'retract') ORDER BY later.number LIMIT 1
        ) FROM events CROSS JOIN items ON items.number = item WHERE kind = 'label' ORDER BY events.number"""
    )
    standings = {None: "current", "label": "replaced", "retract": "retracted"}
    rows = (
        [*values_in(key), label, labeler or None, _iso(seconds), standings[next_act]]
        for key, label, labeler, seconds, next_act in found
    )
    header = [*settings.item_key, settings.label]
    for name in "labeler", "time", "standing":
        while name in header:
            name += "_"
        header.append(name)
    return ExportRows(header, rows, len(settings.item_key), frozenset([settings.label]))


def _iso(seconds: float) -> str:
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).isoformat(timespec="milliseconds")
