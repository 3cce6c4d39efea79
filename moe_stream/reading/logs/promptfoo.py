"""promptfoo's results, .json or .jsonl. A row is a test under one prompt and one provider."""

import re
from collections.abc import Iterable
from typing import Any

from moe_stream.reading.formats.json_objects import JsonObject, cell_text, dig, objects_in
from moe_stream.reading.formats.json_table import RecordLayout
from moe_stream.reading.table import LogItems

PATH = "results.results"

_CALL_FAILED = "2"
"""The `failureReason` of a provider's error. An assertion that fails has 1, and sets `error` too."""

_MAY_HAVE_FAILED = re.compile(rb'"failureReason"\s*:\s*2|"graderError"')
_VERDICTS = ("score", "success", "pass")


class Promptfoo(RecordLayout):
    notes = ("results with an error of the provider or of a grader, whose scores count as missing",)

    def __init__(self, first: JsonObject) -> None:
        self._gives_reasons = "failureReason" in first

    @staticmethod
    def recognizes(record: JsonObject) -> bool:
        return record.keys() >= {"success", "score", "prompt"} and not record.keys().isdisjoint(
            ("testIdx", "namedScores")
        )

    def changes(self, data: bytes) -> bool:
        return bool(_MAY_HAVE_FAILED.search(data)) if self._gives_reasons else b'"error"' in data

    def rows(self, record: JsonObject) -> Iterable[JsonObject]:
        if self._call_failed(record):
            return (_blanked(record, None),)
        if failed := _failed_graders(record):
            metrics = {cell_text(dig(part, "assertion", "metric")) for part in failed}
            return (_blanked(record, metrics),)
        return (record,)

    def counts(self, record: JsonObject) -> tuple[int, ...]:
        return (self._call_failed(record) or bool(_failed_graders(record)),)

    def finalize(self, columns: list[str], *, uses_added: bool) -> LogItems | None:
        # Under --repeat each run of a test has a testIdx of its own, so the variables tell tests apart.
        item = [column for column in columns if column.startswith("vars.")] or ["testIdx"] * ("testIdx" in columns)
        run = "promptIdx" if "promptIdx" in columns else "prompt.label"
        return LogItems(tuple(item), run, "prompts, providers or repeats") if item else None

    def _call_failed(self, record: JsonObject) -> bool:
        if self._gives_reasons:
            return record.get("failureReason") == _CALL_FAILED
        return bool(record.get("error")) and not record.get("gradingResult")


def _failed_graders(record: JsonObject) -> list[JsonObject]:
    return list(filter(_grader_failed, objects_in(dig(record, "gradingResult", "componentResults"))))


def _grader_failed(part: JsonObject) -> bool:
    return dig(part, "metadata", "graderError") is True


def _blanked(result: Any, metrics: set[str] | None) -> Any:
    """A result or a part of one, without its verdict and without these named scores, or all of them."""
    if type(result) is not dict:
        return result
    blanked = result | {key: None for key in _VERDICTS if key in result}
    if type(named := result.get("namedScores")) is dict:
        blanked["namedScores"] = named | {name: None for name in named if metrics is None or name in metrics}
    if "gradingResult" in result:
        blanked["gradingResult"] = _blanked(result["gradingResult"], metrics)
    if parts := objects_in(result.get("componentResults")):
        blanked["componentResults"] = [
            _blanked(part, None) if metrics is None or _grader_failed(part) else part for part in parts
        ]
    return blanked
