"""The interval as it was at earlier looks, for the owner's page."""

import json
import time
from typing import NamedTuple

from moe_stream.campaign.database import Transaction
from moe_stream.results.interval_table import Interval

GROWTH = 1.02
"""A look is kept once the labels have grown by this factor, so 10,000 labels leave about 300 looks."""


class PastLook(NamedTuple):
    n_labeled: int
    interval: Interval


def past_looks(db: Transaction) -> list[PastLook]:
    found = db.sql.execute("SELECT n_labeled, result FROM history ORDER BY number")
    return [PastLook(n_labeled, Interval(**json.loads(result))) for n_labeled, result in found]


def is_worth_keeping(db: Transaction, n_labeled: int) -> bool:
    (latest,) = db.sql.execute("SELECT coalesce(max(n_labeled), 0) FROM history").fetchone()
    return not latest <= n_labeled < GROWTH * latest


def keep(db: Transaction, look: PastLook) -> None:
    """It replaces the looks with as many labels or more, since labels were then withdrawn."""
    result = {name: getattr(look.interval, name) for name in ("estimate", "low", "high")}
    db.sql.execute("DELETE FROM history WHERE n_labeled >= ?", [look.n_labeled])
    db.sql.execute(
        "INSERT INTO history (time, n_labeled, result) VALUES (?, ?, ?)",
        [time.time(), look.n_labeled, json.dumps(result)],
    )
