"""Label Studio's JSON export. A row is a task or, once `annotator` or a label is named, an annotation."""

import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from moe_stream.errors import InputError
from moe_stream.reading.columns import fold, same_name
from moe_stream.reading.formats.json_objects import JsonObject, cell_text, dig, objects_in
from moe_stream.reading.formats.json_table import RecordLayout
from moe_stream.reading.table import LogItems, Table

_VALUE_KEYS = {"textarea": "text", "pairwise": "selected"}
"""The other controls keep their value under the name of their type."""

_VOIDED = _CANCELLED, _REJECTED, _OVERRULED = (
    "cancelled annotations",
    "annotations that a reviewer rejected",
    "annotations that a ground truth overrules",
)
_SETTLED_AFTER_REVIEW = ("accepted", "fixed_and_accepted", "updated", "deleted_review")
"""After these values of `last_action`, an earlier rejection no longer holds."""

_RUNS = "annotations"
_IMPORTED_ID = re.compile(r"data\.(.*[_.])?(id|idx|index|item)")


class LabelStudio(RecordLayout):
    added = ("annotator", "labels")
    notes = tuple(f"{kind}, which are left out" for kind in _VOIDED)

    def __init__(self) -> None:
        self._by_annotation = True

    @staticmethod
    def recognizes(record: JsonObject) -> bool:
        annotations = record.get("annotations")
        is_task = "id" in record and type(record.get("data")) is dict and type(annotations) is list
        return (
            is_task
            and record.keys().isdisjoint(LabelStudio.added)
            and all("result" in a for a in objects_in(annotations))
        )

    def changes(self, data: bytes) -> bool:
        return True

    def rows(self, record: JsonObject) -> Iterable[JsonObject]:
        """A task that has no annotation is one row with no label, since it belongs to the pool."""
        annotations = objects_in(record.get("annotations"))
        verdicts = list(zip(annotations, _why_voided(annotations), strict=True))
        kept = [annotation for annotation, voided in verdicts if not voided]
        if len(kept) < len(annotations):
            # A label can also be named by its place in the task, as in annotations.0.result.0.value.rating.
            record = record | {"annotations": [each | {"result": []} if voided else each for each, voided in verdicts]}
        rows = [record | {"annotator": _annotator(annotation), "labels": _labels(annotation)} for annotation in kept]
        return (rows if self._by_annotation else rows[:1]) or [record | {"annotator": None}]

    def counts(self, record: JsonObject) -> tuple[int, ...]:
        return tuple(map(_why_voided(objects_in(record.get("annotations"))).count, _VOIDED))

    def finalize(self, columns: list[str], *, uses_added: bool) -> LogItems | None:
        self._by_annotation = uses_added
        return LogItems(("id",), "annotator", _RUNS) if uses_added else None


def check_joinable(table: Table, keys: Sequence[str], renamed: Collection[str]) -> list[str]:
    """Refuse an export whose labels would go to the wrong rows. Returns notes.

    What the user imported is under `data`, while `id` is the task's number, which may well match the pool's ids by
    chance. `keys` are the columns of the id and the groups, and `renamed` those that --rename has set.
    """
    if not (table.log_items and table.log_items.noun == _RUNS):
        return []
    keys = [key for key in keys if not same_name(key, list(renamed))]
    imported = {key: same_name(f"data.{key}", table.columns) for key in keys}
    number = next((key for key in keys if fold(key) == "id"), None)
    if number and not imported[number]:
        imported[number] = [column for column in table.columns if _IMPORTED_ID.fullmatch(fold(column))]
    if flags := [shlex.join(["--rename", f"{columns[0]}={key}"]) for key, columns in imported.items() if columns]:
        own = " If the tasks' numbers are your ids, say so with --rename id=id." if number and imported[number] else ""
        raise InputError(
            f"{table.name}: Label Studio keeps your columns under 'data', and numbers the tasks itself. To join by "
            f"your columns, pass {' '.join(flags)}.{own}"
        )
    note = (
        f"{table.name} is joined by 'id', Label Studio's number for a task. For your own id, pass --rename data.COL=id."
    )
    return [note] if number else []


def _why_voided(annotations: list[JsonObject]) -> list[str | None]:
    """For each of a task's annotations, one of `_VOIDED`, or None if it is a label."""
    own = [
        _CANCELLED if each.get("was_cancelled") is True else _REJECTED if _is_rejected(each) else None
        for each in annotations
    ]
    truths = [each.get("ground_truth") is True and not voided for each, voided in zip(annotations, own, strict=True)]
    return [
        voided or (_OVERRULED if any(truths) and not is_truth else None)
        for voided, is_truth in zip(own, truths, strict=True)
    ]


def _is_rejected(annotation: JsonObject) -> bool:
    """By what was last done to it or, where the export does not say, by its latest review."""
    action, reviews = annotation.get("last_action"), objects_in(annotation.get("reviews"))
    if action == "rejected":
        return True
    if action in _SETTLED_AFTER_REVIEW or not reviews:
        return False
    return sorted(reviews, key=_time_of)[-1].get("accepted") is False


def _time_of(review: JsonObject) -> tuple[str, str]:
    """Text that sorts as the reviews were made. Ids count up."""
    return cell_text(review.get("created_at")), cell_text(review.get("id")).zfill(20)


def _annotator(annotation: JsonObject) -> Any:
    person = annotation.get("completed_by")
    return (person.get("email") or person.get("id")) if type(person) is dict else person


def _labels(annotation: JsonObject) -> JsonObject:
    """Each control's value. Several choices or regions stay a list, which is no number."""
    values = defaultdict(list)
    for result in objects_in(annotation.get("result")):
        if isinstance(name := result.get("from_name"), str):
            kind, stored = cell_text(result.get("type")), result.get("value")
            value = dig(stored, _VALUE_KEYS.get(kind, kind))
            if value is None and type(stored) is dict and len(stored) == 1:
                (value,) = stored.values()
            values[name].append(value)
    return {name: _only(found) for name, found in values.items()}


def _only(value: Any) -> Any:
    while type(value) is list and len(value) <= 1:
        value = value[0] if value else None
    return value
