"""Who labels what: offers and their leases, labels, skips and retractions.

Each is appended to the events. Then `refresh` works out what they come to for the item.

Within a group, items are offered strictly in the order of their ranks, so its labeled items stay a random sample. An
item that was offered is never dropped: it is *returned*, and goes before all that are waiting, until it has a label.
"""

import time
from collections.abc import Collection, Iterable
from typing import Any

from moe_stream.campaign.batch import shown_value, values_in
from moe_stream.campaign.database import Transaction
from moe_stream.campaign.order import goes_to_two, turn_of
from moe_stream.errors import InputError

LEASE_SECONDS = 30 * 60
UNNAMED = ""
"""The labeler of a label that was given without a name."""
LONGEST_NAME, LONGEST_REASON = 200, 10_000
IS_CURRENT_SKIP = """kind = 'skip' AND NOT EXISTS (
    SELECT 1 FROM events AS later WHERE later.item = events.item AND later.labeler = events.labeler
    AND later.number > events.number AND later.kind != 'offer'
)"""
"""The condition under which a row of `events` is a skip that its labeler has not undone, nor followed with a label."""


def checked_labeler(labeler: Any) -> str:
    if not isinstance(labeler, str) or not 0 < len(labeler.strip()) <= LONGEST_NAME:
        raise InputError(f"A labeler's name is text of 1 to {LONGEST_NAME} characters, not {labeler!r:.80}.")
    return labeler.strip()


# What labelers do


def record_label(db: Transaction, item: int, labeler: str, label: float) -> bool:
    """Returns False for a label that this labeler has given already, as a retry or a double click does."""
    written = db.sql.execute(
        "INSERT INTO labels (item, labeler, label) VALUES (?, ?, ?) "
        "ON CONFLICT (item, labeler) DO UPDATE SET label = excluded.label WHERE label != excluded.label",
        [item, labeler, label],
    )
    if not written.rowcount:
        return False
    _conclude(db, item, labeler, "label", label=label)
    return True


def retract(db: Transaction, item: int, labeler: str) -> None:
    if db.sql.execute("DELETE FROM labels WHERE item = ? AND labeler = ?", [item, labeler]).rowcount:
        _conclude(db, item, labeler, "retract")
        return
    if _latest_act(db, item, labeler) == "retract":
        return
    others = [repr(name) if name else "one without a name" for name in _labels_of(db, item)]
    whose = f"from {labeler!r}" if labeler else "that was given without a name"
    way_out = f"Its labelers are {', '.join(others)}: pass the right one." if others else "It has none at all."
    raise InputError(f"The item has no label {whose}. {way_out}")


def skip(db: Transaction, item: int, labeler: str, reason: Any) -> None:
    if not isinstance(reason, str) or len(reason) > LONGEST_REASON:
        raise InputError(f"A reason is text of up to {LONGEST_REASON:,} characters, not {reason!r:.80}.")
    if labeler in _labels_of(db, item):
        raise InputError(f"{labeler!r} has labeled this item. To pass it on, retract that label first.")
    if _latest_act(db, item, labeler) != "skip":
        _conclude(db, item, labeler, "skip", reason=reason)


def _conclude(
    db: Transaction, item: int, labeler: str, kind: str, label: float | None = None, reason: str | None = None
) -> None:
    _append(db, item, labeler, kind, label, reason)
    db.sql.execute("UPDATE leases SET item = NULL WHERE item = ? AND labeler = ?", [item, labeler])
    refresh(db, item)


def _append(
    db: Transaction, item: int, labeler: str, kind: str, label: float | None = None, reason: str | None = None
) -> None:
    db.sql.execute(
        "INSERT INTO events (item, labeler, kind, label, reason, time) VALUES (?, ?, ?, ?, ?, ?)",
        [item, labeler, kind, label, reason, time.time()],
    )


def _labels_of(db: Transaction, item: int) -> dict[str, float]:
    """By labeler, the first labeler first."""
    return dict(db.sql.execute("SELECT labeler, label FROM labels WHERE item = ? ORDER BY number", [item]))


def _latest_act(db: Transaction, item: int, labeler: str) -> str | None:
    query = "SELECT kind FROM events WHERE item = ? AND labeler = ? AND kind != 'offer' ORDER BY number DESC"
    return (db.sql.execute(query, [item, labeler]).fetchone() or [None])[0]


def refresh(db: Transaction, item: int) -> None:
    """Bring the item's progress, its lease, its place in the queue and its group's count into line with its events."""
    sql, settings = db.sql, db.settings
    name, group, was_waiting, was_taken, is_leased = sql.execute(
        "SELECT name, group_number, is_waiting, is_taken, EXISTS (SELECT 1 FROM leases WHERE item = ?1) "
        "FROM items LEFT JOIN progress ON item = number WHERE number = ?1",
        [item],
    ).fetchone()
    given = _labels_of(db, item)
    kinds = {kind for (kind,) in sql.execute("SELECT kind FROM events WHERE item = ?", [item])}
    label = given.get(UNNAMED, next(iter(given.values()), None))
    was_offered = not kinds.isdisjoint(("offer", "skip"))
    skips = f"SELECT 1 FROM events WHERE item = ? AND {IS_CURRENT_SKIP}"
    was_skipped = "skip" in kinds and bool(sql.execute(skips, [item]).fetchone())
    wants_second = len(given) == 1 and UNNAMED not in given and goes_to_two(name, settings.seed, settings.overlap)
    wants_labeler = wants_second or (was_offered and not given)
    if is_leased and not wants_labeler:
        sql.execute("UPDATE leases SET item = NULL WHERE item = ?", [item])
    is_taken = bool(given or (is_leased and wants_labeler))
    sql.execute(
        "INSERT OR REPLACE INTO progress VALUES (?, ?, ?, ?, ?, ?)",
        [item, label, int(was_offered), int(was_skipped), int(is_taken), int(wants_labeler and not is_leased)],
    )
    if is_taken != bool(was_taken):
        sql.execute("UPDATE groups SET n_taken = n_taken + ? WHERE number = ?", [1 if is_taken else -1, group])
    if was_waiting or not (given or was_offered):
        requeue(db, [item])


# The queue


def requeue(db: Transaction, items: Iterable[int] | None = None) -> None:
    """Work out again whether these items, or all, are waiting."""
    is_fresh = "NOT EXISTS (SELECT 1 FROM progress WHERE item = items.number AND (was_offered OR label NOT NULL))"
    update = f"UPDATE items SET is_waiting = ({is_ready(db)} AND {is_fresh})"
    if items is None:
        db.sql.execute(update)
        db.sql.execute("UPDATE groups SET is_stale = 1")
        return
    rows = [(item,) for item in items]
    db.sql.executemany(f"{update} WHERE number = ?", rows)
    db.sql.executemany(f"{_MARK_STALE} (SELECT group_number FROM items WHERE number = ?)", rows)


def is_ready(db: Transaction) -> str:
    """The condition under which a row of `items` can be offered: it is in the state, and has something to show."""
    settings = db.settings
    places = ", ".join(str(settings.text_columns.index(name)) for name in settings.own_show)
    has_text = f"EXISTS (SELECT 1 FROM texts WHERE item = items.number AND place IN ({places}))" if places else "1"
    return f"(position NOT NULL AND {has_text})"


_MARK_STALE = "UPDATE groups SET is_stale = 1 WHERE is_stale = 0 AND number ="


def mark_stale(db: Transaction, groups: Collection[int]) -> None:
    """Say that these groups have other waiting items."""
    db.sql.executemany(f"{_MARK_STALE} ?", [(group,) for group in groups])


def count_early_labels(db: Transaction, items: Iterable[int]) -> None:
    """These items have only now entered their groups, and may have had a label before."""
    db.sql.executemany(
        "UPDATE groups SET n_taken = n_taken + 1 WHERE number = "
        "(SELECT group_number FROM progress CROSS JOIN items ON items.number = item WHERE item = ? AND is_taken)",
        [(item,) for item in items],
    )


def offer(db: Transaction, labeler: str) -> int | None:
    """Lease an item to this labeler: the one that they have, a returned one, or else the next that is waiting."""
    sql, now = db.sql, time.time()
    item, rank = sql.execute("SELECT item, rank FROM leases WHERE labeler = ?", [labeler]).fetchone() or (None, None)
    if item is not None:
        sql.execute("UPDATE leases SET expires = ? WHERE labeler = ?", [now + LEASE_SECONDS, labeler])
        return item
    for (expired,) in sql.execute("SELECT item FROM leases WHERE item NOT NULL AND expires <= ?", [now]).fetchall():
        _release(db, expired)
    if (item := _first_returned(db, labeler) or _first_waiting(db, rank)) is not None:
        _lease(db, item, labeler)
    return item


def undo(db: Transaction, item: int, labeler: str) -> None:
    """Withdraw this labeler's label or skip, and offer them the item again. The one that they had is returned."""
    db.sql.execute("DELETE FROM labels WHERE item = ? AND labeler = ?", [item, labeler])
    _conclude(db, item, labeler, "retract")
    query = "SELECT item FROM leases WHERE item NOT NULL AND (labeler = ? OR item = ?)"
    for (leased,) in db.sql.execute(query, [labeler, item]).fetchall():
        _release(db, leased)
    _lease(db, item, labeler)


def _lease(db: Transaction, item: int, labeler: str) -> None:
    db.sql.execute(
        "INSERT OR REPLACE INTO leases SELECT ?, number, ?, rank FROM items WHERE number = ?",
        [labeler, time.time() + LEASE_SECONDS, item],
    )
    _append(db, item, labeler, "offer")
    refresh(db, item)


def _release(db: Transaction, item: int) -> None:
    db.sql.execute("UPDATE leases SET item = NULL WHERE item = ?", [item])
    refresh(db, item)


def _first_returned(db: Transaction, labeler: str) -> int | None:
    """Among those that this labeler has neither labeled nor skipped. One that has no label goes first."""
    found = db.sql.execute(
        f"""SELECT item FROM progress CROSS JOIN items ON number = item
        WHERE is_returned = 1
            AND NOT EXISTS (SELECT 1 FROM labels WHERE item = progress.item AND labeler = ?1)
            AND NOT EXISTS (SELECT 1 FROM events WHERE item = progress.item AND labeler = ?1 AND {IS_CURRENT_SKIP})
            AND {is_ready(db)}
        ORDER BY label NOT NULL, rank, tie LIMIT 1""",
        [labeler],
    ).fetchone()
    return found and found[0]


def _first_waiting(db: Transaction, latest_rank: int | None) -> int | None:
    """The first item of a group: of one that goes on with the labeler's cluster, or else of the least labeled.

    A cluster is followed only into groups where it is first in line. Otherwise the clusters that a group shares with a
    smaller one would be labeled more often than its others.
    """
    for (group,) in db.sql.execute("SELECT number FROM groups WHERE is_stale = 1").fetchall():
        _find_head(db, group)
    heads = "SELECT head FROM groups WHERE head NOT NULL"
    found = (
        db.sql.execute(f"{heads} AND head_rank = ? ORDER BY head_turn LIMIT 1", [latest_rank]).fetchone()
        or db.sql.execute(f"{heads} ORDER BY n_taken, head_turn LIMIT 1").fetchone()
    )
    return found and found[0]


def _find_head(db: Transaction, group: int) -> None:
    head, rank, tie = db.sql.execute(
        "SELECT number, rank, tie FROM items WHERE is_waiting = 1 AND group_number = ?1 "
        "AND band = (SELECT min(band) FROM items WHERE is_waiting = 1 AND group_number = ?1) "
        "ORDER BY rank, tie LIMIT 1",
        [group],
    ).fetchone() or (None, None, None)
    db.sql.execute(
        "UPDATE groups SET is_stale = 0, head = ?, head_rank = ?, head_turn = ? WHERE number = ?",
        [head, rank, None if rank is None else turn_of(rank, tie), group],
    )


def task_of(db: Transaction, item: int) -> dict[str, Any]:
    """The item's id, group and `show` columns."""
    settings = db.settings
    (key,) = db.sql.execute("SELECT key FROM items WHERE number = ?", [item]).fetchone()
    texts = dict(db.sql.execute("SELECT place, value FROM texts WHERE item = ?", [item]))
    shown = {name: shown_value(texts.get(settings.text_columns.index(name))) for name in settings.own_show}
    return dict(zip(settings.item_key, values_in(key), strict=True)) | shown
