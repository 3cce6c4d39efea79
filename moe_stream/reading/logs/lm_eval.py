"""The samples of lm-evaluation-harness. A row is a document under one filter."""

from moe_stream.reading.formats.json_objects import JsonObject
from moe_stream.reading.formats.json_table import RecordLayout
from moe_stream.reading.table import LogItems


class LmEvalSamples(RecordLayout):
    @staticmethod
    def recognizes(record: JsonObject) -> bool:
        return record.keys() >= {"doc_id", "filter", "filtered_resps"}

    def finalize(self, columns: list[str], *, uses_added: bool) -> LogItems | None:
        # Where several tasks are in one file, each counts its documents from 0.
        item = ("doc_id", "doc_hash") if "doc_hash" in columns else ("doc_id",)
        return LogItems(item, "filter", "filters") if "doc_id" in columns else None
