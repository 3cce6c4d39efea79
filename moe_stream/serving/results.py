"""All the work that needs the campaign's state. To watch is to look many times, so intervals are anytime ones.

Those of a trend are not, since each of its periods has a fixed number of labels.
"""

import time
from collections.abc import Sequence

from moe_stream.campaign import history
from moe_stream.campaign.database import Database, version_of
from moe_stream.campaign.export import csv_pieces
from moe_stream.campaign.pool import Pool
from moe_stream.campaign.state import current_state
from moe_stream.campaign.status import result_of
from moe_stream.campaign.tables import item_rows, label_rows
from moe_stream.errors import NotEnoughDataError
from moe_stream.question import Question
from moe_stream.reporting.write import page_of
from moe_stream.results.estimate import Estimate
from moe_stream.serving.overview import render_overview

OVERVIEW_SECONDS = 30
"""An overview says how long ago each labeler was active, so it goes stale even if the file does not change."""


class Results:
    """It reads only what has changed in the file since the last call."""

    def __init__(self, path: str) -> None:
        self._database, self._pool = Database(path), Pool()
        self._looked_at: object = None
        self._is_done = False
        self._overview: tuple[object, str] = None, ""

    def look(self) -> bool:
        """Whether the campaign is done. It adds the interval to the history."""
        with self._database.reading() as db:
            if (version := version_of(db)) == self._looked_at:
                return self._is_done
            result, self._is_done = result_of(db.settings, current_state(db, self._pool), anytime=True)
            self._looked_at = version
            if not (isinstance(result, Estimate) and history.is_worth_keeping(db, result.n_labeled)):
                return self._is_done
        with self._database.writing() as db:
            history.keep(db, history.PastLook(result.n_labeled, result._interval()))
        return self._is_done

    def overview(self, home: str, labelers: Sequence[str]) -> str:
        """The sections of the owner's page, as HTML. `home` is that page's path."""
        with self._database.reading() as db:
            key = version_of(db), home, labelers, time.time() // OVERVIEW_SECONDS
            if key != self._overview[0]:
                self._overview = key, render_overview(db, current_state(db, self._pool), home, labelers)
        return self._overview[1]

    def report(self) -> bytes | None:
        """None while there are too few labels."""
        with self._database.reading() as db:
            state, name = current_state(db, self._pool), "rank" if db.settings.by else "mean"
            question = Question.of("trend", {}) if db.settings.time else Question.of(name, {"anytime": True})
        try:
            return page_of(state, question, None)[0]
        except NotEnoughDataError:
            return None

    def labels(self, *, every: bool) -> bytes:
        """As CSV: the labeled items with the label that counts, or every label that was ever given."""
        with self._database.reading() as db:
            listing = label_rows(db) if every else item_rows(db, only_labeled=True)
            return b"".join(["\ufeff".encode(), *csv_pieces(listing)])
