"""promptfoo's results, .json or .jsonl. A row is a test under one prompt and one provider.

promptfoo gives an assertion whose grader has failed a score of 0, and adds that into the test's results. To find what
derives from it, the test is graded again with the worst and the best that the grader could have said. What comes out
the same both times stands.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from moe_stream.failures import ERRED, with_failure
from moe_stream.reading.columns import fits
from moe_stream.reading.formats.json_objects import JsonObject, cell_text, dig, objects_in
from moe_stream.reading.formats.json_table import RecordLayout
from moe_stream.reading.table import LogItems

PATH = "results.results"

_CALL_FAILED = "2"
"""The `failureReason` of a provider's error. An assertion that fails has 1, and sets `error` too."""

_OUTAGE = (
    "API error|API call error|No output|No embedding|Could not extract JSON|Could not perform remote grading"
    "|Error parsing output|Invalid select-best verdict|Moderation API error|Webhook error"
)
"""How the reason starts where a grader has failed. Not every kind of assertion sets `graderError`."""
_OUTAGE_REASON = re.compile(rf"(?:{_OUTAGE})(?:$|:| from)")
_OWN_CODE = ("javascript", "python", "ruby")
"""These assertions give reasons of their own."""
_SIMILARITY_REASONS = ("Similarity ", "Distance ")
_BY_HAND = "Manual result"

_MAY_HAVE_FAILED = re.compile(
    rf'"(?:failureReason"\s*:\s*2|graderError"|reason"\s*:\s*"(?:{_OUTAGE})|(?:not-)?similar[":])'.encode()
)
_PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}")
_VERDICTS = ("score", "success", "pass")


class Promptfoo(RecordLayout):
    def __init__(self, first: JsonObject) -> None:
        self._gives_reasons = "failureReason" in first

    @staticmethod
    def recognizes(record: JsonObject) -> bool:
        return record.keys() >= {"success", "score", "prompt"} and not record.keys().isdisjoint(
            ("testIdx", "namedScores")
        )

    def changes(self, data: bytes) -> bool:
        return bool(_MAY_HAVE_FAILED.search(data)) or (not self._gives_reasons and b'"error"' in data)

    def rows(self, record: JsonObject) -> Iterable[JsonObject]:
        grading = record.get("gradingResult")
        if self._call_failed(record):
            return (record if _is_graded_by_hand(grading) else _without_scores(record),)
        failed = [part for part in _parts(grading) if _has_failure(part)]
        if not failed:
            return (record,)
        test = record.get("testCase")
        if _is_graded_by_hand(grading):
            unknown = []
        elif dig(test, "assertScoringFunction"):
            unknown = list(_VERDICTS)
        else:
            unknown = _unknown_verdicts(grading, list(_outermost(_parts(grading))), dig(test, "threshold"))
        metrics = [name for part in failed for name in _metrics_of(part, record.get("vars"))]
        return (_marked(record, unknown, metrics) | {"gradingResult": _marked(grading, unknown, metrics)},)

    def failures(self, record: JsonObject) -> Mapping[str, str]:
        derived = ("namedScores", "gradingResult") if self._call_failed(record) else ()
        return dict.fromkeys(derived, ERRED)

    def finalize(self, columns: list[str], *, uses_added: bool) -> LogItems | None:
        # Under --repeat each run of a test has a testIdx of its own, so the variables tell tests apart.
        item = [column for column in columns if column.startswith("vars.")] or ["testIdx"] * ("testIdx" in columns)
        run = "promptIdx" if "promptIdx" in columns else "prompt.label"
        return LogItems(tuple(item), run, "prompts, providers or repeats") if item else None

    def _call_failed(self, record: JsonObject) -> bool:
        if self._gives_reasons:
            return record.get("failureReason") == _CALL_FAILED
        return bool(record.get("error")) and not record.get("gradingResult")


class _Grade(NamedTuple):
    score: float
    passes: bool


def _parts(result: Any) -> list[JsonObject]:
    return objects_in(dig(result, "componentResults"))


def _outermost(parts: list[JsonObject]) -> Iterator[JsonObject]:
    """In a test's list, each set of assertions is followed by its members once more."""
    place = 0
    while place < len(parts):
        yield parts[place]
        members = [member.get("reason") for member in _parts(parts[place])]
        following = [part.get("reason") for part in parts[place + 1 : place + 1 + len(members)]]
        place += 1 + len(members) * (members == following)


def _is_graded_by_hand(grading: Any) -> bool:
    by_person = any(dig(part, "assertion", "type") == "human" for part in _parts(grading))
    return by_person or cell_text(dig(grading, "reason")).startswith(_BY_HAND)


def _grader_failed(part: JsonObject) -> bool:
    if dig(part, "metadata", "graderError") is True:
        return True
    kind, reason = cell_text(dig(part, "assertion", "type")).removeprefix("not-"), part.get("reason")
    if _parts(part) or type(reason) is not str or _number(part.get("score"), math.nan) != 0 or kind in _OWN_CODE:
        return False
    if kind.partition(":")[0] == "similar":
        return not reason.startswith(_SIMILARITY_REASONS)
    return bool(_OUTAGE_REASON.match(reason))


def _has_failure(part: JsonObject) -> bool:
    return _grader_failed(part) or any(map(_grader_failed, _parts(part)))


def _settings(part: JsonObject) -> Any:
    """Where an assertion, or a set of them, has its metric, weight and threshold."""
    return dig(part, "metadata", "assertionSet") or part.get("assertion")


def _grade(part: JsonObject, assumed: float) -> _Grade:
    """An assertion's result, had each failed grader given this score."""
    if _grader_failed(part):
        return _Grade(assumed, assumed == 1 or _weight(part) == 0)
    if _has_failure(part):
        return _combined(_parts(part), dig(_settings(part), "threshold"), assumed)
    return _Grade(_number(part.get("score"), 0), part.get("pass") is not False)


def _combined(parts: list[JsonObject], threshold: Any, assumed: float) -> _Grade:
    """The score is the weighted mean. It must reach the threshold; without one, every assertion must pass."""
    grades, weights = [_grade(part, assumed) for part in parts], list(map(_weight, parts))
    total = sum(grade.score * weight for grade, weight in zip(grades, weights, strict=True))
    score = total / sum(weights) if sum(weights) > 0 else 0
    if threshold is None:
        return _Grade(score, all(grade.passes for grade in grades))
    return _Grade(score, score >= _number(threshold, 0))


def _unknown_verdicts(result: Any, parts: list[JsonObject], threshold: Any) -> list[str]:
    """The keys of a result that depend on what its failed graders would have said."""
    worst, best = _combined(parts, threshold, 0), _combined(parts, threshold, 1)
    pass_is_known = worst.passes == best.passes == (dig(result, "pass") is True)
    return ["score"] * (worst.score != best.score) + ["success", "pass"] * (not pass_is_known)


def _metrics_of(part: JsonObject, variables: Any) -> list[str]:
    """Patterns for the named scores that an assertion adds to. A name may be a template over the test's variables."""

    def value(placeholder: re.Match[str]) -> str:
        found = dig(variables, *placeholder[1].strip().split("."))
        return found if isinstance(found, str) else "*"

    metric = cell_text(dig(_settings(part), "metric"))
    own = list(part["namedScores"]) if _grader_failed(part) and type(part.get("namedScores")) is dict else []
    own += [name for member in _parts(part) if _grader_failed(member) for name in _metrics_of(member, variables)]
    return [*own, "*" if "{%" in metric else _PLACEHOLDER.sub(value, metric)]


def _marked(result: Any, verdicts: list[str], metrics: list[str]) -> JsonObject:
    """A result or a part of one, with the failure in place of these verdicts, these named scores and those of its
    parts.
    """
    marked = with_failure(result, verdicts, ERRED)
    if type(named := result.get("namedScores")) is dict:
        derived = [name for name in named if any(fits(metric, name) for metric in metrics)]
        marked["namedScores"] = with_failure(named, derived, ERRED)
    if parts := _parts(result):
        marked["componentResults"] = [_marked_part(part, metrics) for part in parts]
    return marked


def _marked_part(part: JsonObject, metrics: list[str]) -> JsonObject:
    if _grader_failed(part):
        return _without_scores(part)
    if _has_failure(part):
        return _marked(part, _unknown_verdicts(part, _parts(part), dig(_settings(part), "threshold")), metrics)
    return part


def _without_scores(result: JsonObject) -> JsonObject:
    marked = with_failure(result, [*_VERDICTS, "componentResults"], ERRED)
    if type(named := result.get("namedScores")) is dict:
        marked["namedScores"] = dict.fromkeys(named, ERRED)
    if type(grading := result.get("gradingResult")) is dict:
        marked["gradingResult"] = _without_scores(grading)
    return marked


def _weight(part: JsonObject) -> float:
    return _number(dig(_settings(part), "weight"), 1)


def _number(value: Any, default: float) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return default
