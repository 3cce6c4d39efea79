"""The public class. Each of its methods is one transaction."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from moe_stream.accumulator import Accumulator
from moe_stream.campaign import labels
from moe_stream.campaign.batch import batches_in
from moe_stream.campaign.database import Database, version_of
from moe_stream.campaign.items import Update, change_settings, number_of
from moe_stream.campaign.pool import Pool
from moe_stream.campaign.settings import CampaignSettings, checked_arguments
from moe_stream.campaign.state import current_state
from moe_stream.campaign.status import Status, status_of
from moe_stream.campaign.tables import item_rows
from moe_stream.chunks.settings import Names
from moe_stream.errors import InputError, StateError
from moe_stream.grouped import Grouped
from moe_stream.keywords import speaking_of_keywords
from moe_stream.results.result import data_frame

if TYPE_CHECKING:
    import pandas


class Campaign:
    """Items, verdicts and labels in one SQLite file on a local disk. Each may come at any time, and again.

    It creates the file or opens it, and `Campaign(path)` alone opens it with its settings. Experts that it lacks are
    added; `show`, `instructions`, `overlap` and `width` may change; any other difference is an error.

    `id` ("id"), `label` ("label"), `by`, `cluster` and `weight` name columns, as for `Grouped`, and `show` those that a
    labeler reads. With `by`, the cluster defaults to the id. `choices` is a list of numbers, or a dict from words to
    numbers. A share `overlap` (0) of the items goes to two labelers. `width` is the interval's width at which the
    campaign is done, and `seed` (0) fixes the order of the items.

    `time`, `every` and `timezone` cut the items into periods, as for `Grouped`. An item keeps its first time, and its
    later verdicts and labels need none.

    Any number of threads and processes may use one file. A call that returned is on disk, and one that raised changed
    nothing.

    >>> from tempfile import TemporaryDirectory
    >>> folder = TemporaryDirectory()
    >>> campaign = Campaign(f"{folder.name}/run.db", experts=["judge"], show=["answer"])
    >>> campaign.update({"id": 7, "answer": "Paris"})
    >>> campaign.update({"id": 7, "judge": 0.9})
    >>> campaign.next("ann")
    {'id': 7, 'answer': 'Paris'}
    >>> campaign.update({"id": 7, "label": 1}, labeler="ann")
    >>> campaign.state().n_labeled
    1
    >>> campaign.close()
    >>> folder.cleanup()
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        experts: Names | None = None,
        *,
        id: str | Iterable[str] | None = None,
        label: str | None = None,
        show: str | Iterable[str] | None = None,
        by: str | Iterable[str] | None = None,
        cluster: str | Iterable[str] | None = None,
        weight: str | None = None,
        time: str | None = None,
        every: str | None = None,
        timezone: str | None = None,
        choices: Iterable[float] | Mapping[str, float] | None = None,
        label_range: tuple[float, float] | None = None,
        instructions: str | None = None,
        overlap: float | None = None,
        width: float | None = None,
        seed: int | None = None,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"A campaign's path is text or a Path, not a {type(path).__name__}.")
        self._database, self._pool = Database(path), Pool()
        columns = {"experts": experts, "id": id, "label": label, "show": show, "by": by, "cluster": cluster}
        columns |= {"time": time, "every": every, "timezone": timezone}
        labeling = {"choices": choices, "label_range": label_range, "instructions": instructions, "overlap": overlap}
        try:
            with speaking_of_keywords():
                self._open(checked_arguments(columns | labeling | {"weight": weight, "width": width, "seed": seed}))
        except BaseException:
            self.close()
            raise

    def _open(self, given: Mapping[str, Any]) -> None:
        database = self._database
        if database.is_blank():
            if not given:
                raise StateError(
                    f"There is no campaign at {database.name}. Check the path. To create one, name its experts, or "
                    "use: moe-stream campaign add"
                )
            with database.creating(CampaignSettings.new(given)) as db:
                change_settings(db, given)
            return
        with database.reading() as db:
            is_unchanged = db.settings.changed(given) == db.settings
        database.use_write_ahead_log()
        if not is_unchanged:
            with database.writing() as db:
                change_settings(db, given)

    def update(self, rows: Any, *, labeler: str | None = None) -> None:
        """Take one row or a table, with the id and any of the other columns.

        A value replaces the earlier one, and a null leaves it. With `by`, an item is its id within its group. Any
        labels are the `labeler`'s. One that is given without a name overrules the others, which settles a dispute.
        """
        name = labels.UNNAMED if labeler is None else labels.checked_labeler(labeler)
        with self._database.writing() as db:
            update = Update(db, name)
            for batch in batches_in(db.settings, rows, from_labeler=labeler is not None):
                update.write(batch)
            update.finish()

    def retract(self, item: Any, *, labeler: str | None = None) -> None:
        """Withdraw that labeler's label, or the one that was given without a name.

        `item` is an id, or a dict with the id and group columns.
        """
        name = labels.UNNAMED if labeler is None else labels.checked_labeler(labeler)
        with self._database.writing() as db:
            labels.retract(db, number_of(db, item), name)

    def next(self, labeler: str) -> dict[str, Any] | None:
        """The next item to label, as a dict of its id, group and `show` columns, or None if there is none.

        It is the same item until that is labeled or skipped. After half an hour with no call, another labeler may get
        it.
        """
        with self._database.writing() as db:
            item = labels.offer(db, labels.checked_labeler(labeler))
            return None if item is None else labels.task_of(db, item)

    def skip(self, item: Any, labeler: str, reason: str = "") -> None:
        """Pass an item on to another labeler."""
        with self._database.writing() as db:
            labels.skip(db, number_of(db, item), labels.checked_labeler(labeler), reason)

    def state(self) -> Accumulator | Grouped:
        """The campaign as it is now, to ask. Its answers carry the campaign's notes. Changing it changes no file."""
        with self._database.reading() as db:
            return current_state(db, self._pool)

    def status(self) -> Status:
        """The counts, each labeler's work, their agreement and disputes, and the answer so far."""
        with self._database.reading() as db:
            return status_of(db, current_state(db, self._pool))

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each item, with the label that counts."""
        with self._database.reading() as db:
            listing = item_rows(db)
            columns = list(zip(*listing.rows, strict=True)) or [()] * len(listing.header)
        return data_frame(
            {
                name: np.array(values, np.float64) if name in listing.numbers else list(values)
                for name, values in zip(listing.header, columns, strict=True)
            }
        )

    def close(self) -> None:
        """Let go of the file. A later call opens it again."""
        self._database.close()

    def _version(self) -> object:
        with self._database.reading() as db:
            return version_of(db)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """So that a campaign can be handed to another process."""
        return type(self), (self._database.path,)

    def __repr__(self) -> str:
        return f"<Campaign at {self._database.name!r}>"
