"""What the labelers have been doing, beyond `status`: how fast they work, and what they skipped and why."""

import statistics
from typing import NamedTuple

from moe_stream.campaign.database import Transaction
from moe_stream.campaign.labels import IS_CURRENT_SKIP

RECENT_OFFERS = 100


class Pace(NamedTuple):
    """The median `seconds` from an offer to its label, and the time of the `latest` of those labels."""

    seconds: float
    latest: float


def pace_of(db: Transaction, labeler: str) -> Pace | None:
    """Over the labeler's recent offers. Labels that were added from a file have no pace."""
    found = db.sql.execute(
        f"""SELECT time, (
            SELECT min(time) FROM events AS later WHERE later.item = events.item AND later.labeler = events.labeler
            AND later.number > events.number AND later.kind = 'label'
        ) FROM events WHERE labeler = ? AND kind = 'offer' ORDER BY number DESC LIMIT {RECENT_OFFERS}""",
        [labeler],
    )
    spans = [(offered, labeled) for offered, labeled in found if labeled is not None]
    if not spans:
        return None
    return Pace(statistics.median(labeled - offered for offered, labeled in spans), max(end for _, end in spans))


def skipped_items(db: Transaction) -> dict[int, dict[str, str]]:
    """The items that were skipped and still have no label, oldest first, with each labeler's reason."""
    found = db.sql.execute(
        "SELECT item, labeler, reason FROM progress CROSS JOIN events USING (item) "
        f"WHERE was_skipped AND progress.label IS NULL AND {IS_CURRENT_SKIP} ORDER BY number"
    )
    reasons: dict[int, dict[str, str]] = {}
    for item, labeler, reason in found:
        reasons.setdefault(item, {})[labeler] = reason
    return reasons


def was_handled(db: Transaction, item: int) -> bool:
    """Whether the item was ever offered or labeled."""
    return item < 2**63 and bool(db.sql.execute("SELECT 1 FROM progress WHERE item = ?", [item]).fetchone())
