"""One labeler's offers, and what they did with each.

An offer is known by its place among that labeler's own: their first, their second, and so on. So a form can name an
item without its id or its position, either of which may tell which system wrote it.
"""

from typing import NamedTuple

from moe_stream.campaign.database import Transaction

UNDO_DEPTH = 20
"""How many offers back `latest_answered` looks."""

_OF_LABELER = "FROM events WHERE labeler = ? AND kind = 'offer'"


class Act(NamedTuple):
    """`kind` is "label", "skip" or "retract"."""

    kind: str
    label: float | None


class Offer(NamedTuple):
    """`place` counts from 1. `acts` has all that the labeler has done with the item since this offer."""

    place: int
    item: int
    acts: list[Act]

    @property
    def is_open(self) -> bool:
        return not self.acts

    @property
    def answer(self) -> Act | None:
        """The label or the skip that closed it, unless that was undone or changed later."""
        return self.acts[0] if len(self.acts) == 1 and self.acts[0].kind != "retract" else None


def offer_at(db: Transaction, labeler: str, place: int) -> Offer | None:
    query = f"SELECT number, item {_OF_LABELER} ORDER BY number LIMIT 1 OFFSET ?"
    found = db.sql.execute(query, [labeler, place - 1]).fetchone() if 0 < place < 2**63 else None
    return Offer(place, found[1], _acts_since(db, labeler, *found)) if found else None


def count_offers(db: Transaction, labeler: str) -> int:
    """It is also the place of the offer whose item the labeler has now."""
    return db.sql.execute(f"SELECT count(*) {_OF_LABELER}", [labeler]).fetchone()[0]


def count_labels(db: Transaction, labeler: str) -> int:
    return db.sql.execute("SELECT count(*) FROM labels WHERE labeler = ?", [labeler]).fetchone()[0]


def latest_answered(db: Transaction, labeler: str) -> Offer | None:
    """The offer whose answer an undo would withdraw."""
    n_offers = count_offers(db, labeler)
    query = f"SELECT number, item {_OF_LABELER} ORDER BY number DESC LIMIT {UNDO_DEPTH}"
    for back, (event, item) in enumerate(db.sql.execute(query, [labeler]).fetchall()):
        offer = Offer(n_offers - back, item, _acts_since(db, labeler, event, item))
        if offer.answer:
            return offer
    return None


def _acts_since(db: Transaction, labeler: str, event: int, item: int) -> list[Act]:
    found = db.sql.execute(
        "SELECT kind, label FROM events WHERE item = ? AND labeler = ? AND number > ? AND kind != 'offer' "
        "ORDER BY number",
        [item, labeler, event],
    )
    return [Act(*row) for row in found]
