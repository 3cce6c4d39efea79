"""The results of OpenAI's and Anthropic's batch interfaces. A row is a request, and `text` is the reply."""

from collections.abc import Iterable, Mapping
from typing import Any

from moe_stream.failures import (
    CUT_SHORT,
    ERRED,
    FILTERED,
    NOT_PARSED,
    REFUSED,
    after_thinking,
    with_failure,
)
from moe_stream.reading.formats.json_objects import JsonObject, cell_text, dig, embedded, objects_in
from moe_stream.reading.formats.json_table import RecordLayout

_ANTHROPIC_ENDS = ("succeeded", "errored", "canceled", "expired")

_TOKEN_LIMITS = ("length", "max_output_tokens", "max_tokens")
_STOPS = {
    **dict.fromkeys(_TOKEN_LIMITS, CUT_SHORT),
    **dict.fromkeys(("model_context_window_exceeded", "pause_turn", "compaction", "server_timeout"), CUT_SHORT),
    "content_filter": FILTERED,
    "refusal": REFUSED,
    "schema_enforcement_failed": NOT_PARSED,
}
"""The reasons to stop, in any of the interfaces, that leave no whole reply."""

_REPLIES = ("text", "response.body.choices", "response.body.output", "result.message.content")
"""The columns that hold the reply."""


class BatchResults(RecordLayout):
    added = ("text",)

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
        text, failure = _outcome(record)
        self._has_replies = self._has_replies or text is not None
        verdict = embedded(text) if text else None
        keys = {f"text.{key}": value for key, value in verdict.items()} if type(verdict) is dict else {}
        return (_without_failed_replies(record, failure) | {"text": text} | keys,)

    def failures(self, record: JsonObject) -> Mapping[str, str]:
        _, failure = _outcome(record)
        return dict.fromkeys(_REPLIES, failure) if failure else {"text": NOT_PARSED}

    def implies(self, name: str) -> bool:
        """OpenAI puts the failed requests in a file of their own, where no reply shows its keys."""
        return not self._has_replies and name.startswith("text.") and not set(name) & {"*", ","}


def _outcome(record: JsonObject) -> tuple[str | None, str | None]:
    """The reply, and why the request has none to score. At least one is None."""
    if failure := _failure(record):
        return None, failure
    text = _reply(record)
    return (None, CUT_SHORT) if text and after_thinking(text) == CUT_SHORT else (text, None)


def _failure(record: JsonObject) -> str | None:
    if "result" in record and (end := dig(record, "result", "type")) in _ANTHROPIC_ENDS:
        message = record["result"].get("message")
        return _stop(dig(message, "stop_reason"), message) if end == "succeeded" else ERRED
    response = record.get("response")
    body = dig(response, "body")
    if record.get("error") or dig(body, "error") or dig(response, "status_code") not in (None, "200"):
        return FILTERED if dig(body, "error", "code") == "content_filter" else ERRED
    choice = dig(body, "choices", 0)
    return _failure_of_choice(choice, body) if choice else _failure_of_response(body)


def _failure_of_choice(choice: Any, body: Any) -> str | None:
    return REFUSED if dig(choice, "message", "refusal") else _stop(dig(choice, "finish_reason"), body)


def _failure_of_response(body: Any) -> str | None:
    status = dig(body, "status")
    if status == "incomplete":
        return _STOPS.get(cell_text(dig(body, "incomplete_details", "reason")), CUT_SHORT)
    if status in ("failed", "cancelled", "in_progress", "queued"):
        return ERRED
    contents = (part for item in objects_in(dig(body, "output")) for part in objects_in(item.get("content")))
    return REFUSED if any(part.get("type") == "refusal" for part in contents) else None


def _stop(reason: Any, message: Any) -> str | None:
    """A judge that is allowed a single token always stops at that limit, and the token is its whole verdict."""
    if reason in _TOKEN_LIMITS and "1" in (
        dig(message, "usage", key) for key in ("completion_tokens", "output_tokens")
    ):
        return None
    return _STOPS.get(cell_text(reason))


def _without_failed_replies(record: JsonObject, failure: str | None) -> JsonObject:
    """The reply can also be named by its place in the record. What says why it stopped is kept."""
    if failure and type(message := dig(record, "result", "message")) is dict:
        return record | {"result": record["result"] | {"message": with_failure(message, ["content"], failure)}}
    body = dig(record, "response", "body")
    if type(body) is not dict or not (failure or dig(body, "choices", 1)):
        return record
    body = with_failure(body, ["output", "output_text"], failure) if failure else body
    if choices := objects_in(body.get("choices")):
        failures = [failure, *(_failure_of_choice(choice, body) for choice in choices[1:])]
        body = body | {"choices": list(map(_without_reply, choices, failures))}
    return record | {"response": record["response"] | {"body": body}}


def _without_reply(choice: JsonObject, failure: str | None) -> JsonObject:
    if not failure:
        return choice
    choice = with_failure(choice, ["text", "logprobs"], failure)
    if type(message := choice.get("message")) is dict:
        choice["message"] = with_failure(message, ["content", "tool_calls", "function_call"], failure)
    return choice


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
