"""Logs of several tasks that are read together."""

from collections.abc import Sequence

from moe_stream.reading.columns import same_name, split_names
from moe_stream.reading.table import Table
from moe_stream.text import listed

_TELL_TASKS_APART = ("task", "doc_hash", "file")


def notes_on_tasks(tables: Sequence[Table], names: Sequence[str]) -> list[str]:
    """A note if the `names` in use take an item's number for its identity, though several tasks have that number."""
    logs = [table.log_items for table in tables if table.log_items and table.log_items.numbered_task]
    tasks, used = sorted({items.numbered_task for items in logs}), split_names(names)
    if len(tasks) < 2 or any(same_name(column, used) for column in _TELL_TASKS_APART):
        return []
    number = logs[0].item[0]
    if not same_name(number, used):
        return []
    by_content = " or --cluster doc_hash" if "doc_hash" in logs[0].item else ""
    return [
        f"The tasks {listed(tasks, 5)} each number their items from the start, so {number!r} alone takes different "
        f"items for one. Pass --cluster task,{number}{by_content}, and put task into any --id."
    ]
