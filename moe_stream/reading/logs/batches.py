"""The results of OpenAI's and Anthropic's batch interfaces. A row is a request, and `text` is the reply."""

from collections.abc import Iterable
from typing import Any

from moe_stream.reading.formats.json_objects import JsonObject, dig, embedded, objects_in
from moe_stream.reading.formats.json_table import RecordLayout

_ANTHROPIC_ENDS = ("succeeded", "errored", "canceled", "expired")


class BatchResults(RecordLayout):
    added = ("text",)
    notes = ("failed requests, whose text counts as missing",)

    def __init__(self) -> None:
        self._has_replies = False

    @staticmethod
    def recognizes(record: JsonObject) -> bool:
        if "custom_id" not in record or "text" in record:
            return False
        failed_unsent = "error" in record and record.get("response", 0) is None
        return (
            failed_unsent
            or dig(record, "response", "body") is not None
            or dig(record, "result", "type") in _ANTHROPIC_ENDS
        )

    def changes(self, data: bytes) -> bool:
        return True

    def rows(self, record: JsonObject) -> Iterable[JsonObject]:
        text = None if _failed(record) else _reply(record)
        self._has_replies = self._has_replies or text is not None
        verdict = embedded(text) if text else None
        keys = {f"text.{key}": value for key, value in verdict.items()} if type(verdict) is dict else {}
        return (record | {"text": text} | keys,)

    def counts(self, record: JsonObject) -> tuple[int, ...]:
        return (_failed(record),)

    def implies(self, name: str) -> bool:
        """OpenAI puts the failed requests in a file of their own, where no reply shows its keys."""
        return not self._has_replies and name.startswith("text.") and not set(name) & {"*", ","}


def _failed(record: JsonObject) -> bool:
    if dig(record, "result", "type") in _ANTHROPIC_ENDS:
        return record["result"]["type"] != "succeeded"
    response = record.get("response")
    return bool(record.get("error") or dig(response, "body", "error")) or dig(response, "status_code") not in (
        None,
        "200",
    )


def _reply(record: JsonObject) -> str | None:
    """The reply in a message of Anthropic's, or in OpenAI's chat completions, completions or responses."""
    body = dig(record, "response", "body")
    if choice := dig(body, "choices", 0):
        return _joined(dig(choice, "message", "content") or dig(choice, "text"))
    if messages := [item for item in objects_in(dig(body, "output")) if item.get("type") == "message"]:
        return _joined(messages[-1].get("content"))
    return _joined(dig(record, "result", "message", "content"))


def _joined(content: Any) -> str | None:
    """The text of a message, without its reasoning and its tool calls."""
    if isinstance(content, str):
        return content
    texts = (part.get("text") for part in objects_in(content) if part.get("type") in ("text", "output_text"))
    return "".join(text for text in texts if isinstance(text, str)) or None
