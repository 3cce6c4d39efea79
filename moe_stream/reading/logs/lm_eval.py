"""The samples of lm-evaluation-harness. A row is a document under one filter."""

from collections.abc import Sequence
from dataclasses import replace

from moe_stream.reading.columns import matching
from moe_stream.reading.formats.json_objects import JsonObject
from moe_stream.reading.formats.json_table import RecordLayout
from moe_stream.reading.table import LogItems, Table
from moe_stream.reading.tool_folders import lm_eval_run

_DEFAULT_AGGREGATIONS = {"perplexity": "perplexity"}
"""The harness's other metrics are means, or else are no number in a sample."""


class LmEvalSamples(RecordLayout):
    @staticmethod
    def recognizes(record: JsonObject) -> bool:
        return record.keys() >= {"doc_id", "filter", "filtered_resps"}

    def finalize(self, columns: list[str], *, uses_added: bool) -> LogItems | None:
        # Where several tasks are in one file, each counts its documents from 0.
        item = ("doc_id", "doc_hash") if "doc_hash" in columns else ("doc_id",)
        return LogItems(item, "filter", "filters") if "doc_id" in columns else None


def describe_run(table: Table, path: str, names: Sequence[str]) -> dict[str, str]:
    """Tell a table of samples what its path and its run's summary say. Returns the columns that those give.

    `names` are the columns in use.
    """
    if not {"doc_id", "filtered_resps"} <= set(table.columns) or not (run := lm_eval_run(path)):
        return {}
    if table.log_items:
        table.log_items = replace(table.log_items, numbered_task=run.task, run_id=f"{run.model} {run.task} {run.date}")
    used = {column for name in names for column in matching(name, table.columns)}
    for metric, aggregation in (_DEFAULT_AGGREGATIONS | run.aggregations).items():
        if metric in used and aggregation not in ("mean", "nanmean"):
            how = "a function of the task's" if "\n" in aggregation or "<" in aggregation else repr(aggregation)
            note = f"{table.name}: the harness sums {metric!r} up by {how}, so its figure may be no mean of the rows."
            table.notes = [*table.notes, note]
    return {"model": run.model, "task": run.task}
