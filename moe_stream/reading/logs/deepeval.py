"""DeepEval's test runs. A row is a test case, of one turn or of a conversation."""

from collections.abc import Sequence

from moe_stream.errors import InputError
from moe_stream.failures import ERRED, with_failure
from moe_stream.reading.columns import fold
from moe_stream.reading.formats.json_objects import JsonObject, Span, cell_text, objects_in
from moe_stream.reading.formats.json_outline import Outline
from moe_stream.reading.logs.converted import AskedFor, ConvertedLog, Row, records_in
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table
from moe_stream.reading.tool_folders import DEEPEVAL_LINK

PATHS = tuple(above + key for above in ("", "testRunData.") for key in ("testCases", "conversationalTestCases"))

_METRICS = ("metricsData", "metricsMetadata")
"""The second is the name in early releases."""

_CASE_PARTS = [(fold(key),) for key in ("name", "input", *_METRICS)]
"""What is read of a test case that is too long to be read whole."""


def from_document(source: Source, found: Outline, names: Sequence[str]) -> Table | None:
    """The table of a test run, or None for JSON of another kind."""
    if DEEPEVAL_LINK.fullmatch(source.head(4096)):
        raise InputError(
            f"{source.name} holds only a link, since DeepEval has uploaded the run. Give .latest_run_full.json from "
            "the same folder, or the folder itself."
        )
    spans = [span for path, span in found.lists.items() if path in PATHS]
    if not any(_holds_cases(source, span) for span in spans):
        return None
    found.check_alone(source.name)
    asked = AskedFor(names, apart_from=("name", "input", "scores"))
    cases = (case for span in spans for case in records_in(source, span, _CASE_PARTS + asked.paths))
    return ConvertedLog(source, (_row(source, case, asked) for case in cases), names, "test case")


def _holds_cases(source: Source, span: Span) -> bool:
    try:
        first = next(records_in(source, span, _CASE_PARTS), {})
    except InputError:
        return False
    return "name" in first and not first.keys().isdisjoint((*_METRICS, "actualOutput"))


def _row(source: Source, case: JsonObject, asked: AskedFor) -> Row:
    metrics = [metric for key in _METRICS for metric in objects_in(case.get(key))]
    scores: JsonObject = {}
    for metric in metrics:
        if (name := cell_text(metric.get("name", metric.get("metric")))) in scores:
            raise InputError(
                f"{source.name}: the test case {case.get('name')!r} has two metrics named {name!r}. Rename one, or "
                "pass --rows with the list of test cases and name a score by its place, as in metricsData.0.score."
            )
        scores[name] = ERRED if metric.get("error") else metric.get("score")
    if ERRED in scores.values():
        case = _with_errors(case, metrics)
    return Row({"name": case.get("name"), "input": case.get("input"), "scores": scores} | asked.of(case), {})


def _with_errors(case: JsonObject, metrics: list[JsonObject]) -> JsonObject:
    """The test case without what derives from a metric with an error. If another metric has failed it, that stands."""
    deciding = [metric for metric in metrics if not metric.get("flaky")]
    has_failed = any(metric.get("success") is False and not metric.get("error") for metric in deciding)
    if not has_failed and any(metric.get("error") for metric in deciding):
        case = with_failure(case, ["success"], ERRED)
    no_score = dict.fromkeys(("score", "success"), ERRED)
    return case | {
        key: [metric | no_score if metric.get("error") else metric for metric in objects_in(case[key])]
        for key in _METRICS
        if key in case
    }
