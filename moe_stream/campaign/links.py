"""The secret tokens in the labeling page's links. They are kept in the file, so that they survive a restart."""

import secrets
from collections.abc import Iterable

from moe_stream.campaign.database import Transaction
from moe_stream.campaign.labels import UNNAMED

OWNER = UNNAMED
"""The name on the owner's link. As for any label without a name, the owner's overrules the others."""
TOKEN_BYTES = 32


def tokens_of(db: Transaction) -> dict[str, str]:
    """By the name of whoever holds each."""
    return dict(db.sql.execute("SELECT labeler, token FROM links"))


def issue(db: Transaction, names: Iterable[str]) -> None:
    """Give a token to each of these who has none."""
    rows = [(secrets.token_urlsafe(TOKEN_BYTES), name) for name in names]
    db.sql.executemany("INSERT OR IGNORE INTO links (token, labeler) VALUES (?, ?)", rows)


def revoke(db: Transaction, names: Iterable[str]) -> None:
    db.sql.executemany("DELETE FROM links WHERE labeler = ?", [(name,) for name in names])


def holder_of(db: Transaction, token: str) -> str | None:
    given = token.encode(errors="replace")
    return next((name for name, own in tokens_of(db).items() if secrets.compare_digest(own.encode(), given)), None)
