"""DeepEval's test runs. A row is a test case, of one turn or of a conversation."""

from collections.abc import Iterator, Sequence

from moe_stream.errors import InputError
from moe_stream.reading.formats.json_objects import JsonObject, cell_text, first_of, objects_in, records_of
from moe_stream.reading.formats.json_outline import Outline
from moe_stream.reading.logs.converted import ConvertedLog, asked_for
from moe_stream.reading.source import Source
from moe_stream.reading.table import Table

PATHS = tuple(above + key for above in ("", "testRunData.") for key in ("testCases", "conversationalTestCases"))

_METRICS = ("metricsData", "metricsMetadata")
"""The second is the name in early releases."""


def from_document(source: Source, found: Outline, names: Sequence[str]) -> Table | None:
    """The table of a test run, or None for JSON of another kind."""
    spans = [span for path, span in found.lists.items() if path in PATHS]
    firsts = [first_of(source, span) for span in spans]
    if not any("name" in case and not case.keys().isdisjoint((*_METRICS, "actualOutput")) for case in firsts):
        return None
    found.check_alone(source.name)
    failed = 0

    def rows() -> Iterator[JsonObject]:
        nonlocal failed
        for case in (case for span in spans for case in records_of(source, span)):
            metrics = [metric for key in _METRICS for metric in objects_in(case.get(key))]
            failed += sum(bool(metric.get("error")) for metric in metrics)
            row = {"name": case.get("name"), "input": case.get("input"), "scores": _scores(source, case, metrics)}
            yield row | {key: value for key, value in asked_for(case, names).items() if key not in row}

    table = ConvertedLog(source, rows(), names, "test case")
    table.notes = [f"{source.name}: metrics with an error, which count as missing: {failed:,}."] * bool(failed)
    return table


def _scores(source: Source, case: JsonObject, metrics: list[JsonObject]) -> JsonObject:
    scores: JsonObject = {}
    for metric in metrics:
        if (name := cell_text(metric.get("name", metric.get("metric")))) in scores:
            raise InputError(
                f"{source.name}: the test case {case.get('name')!r} has two metrics named {name!r}. Rename one, or "
                "pass --rows with the list of test cases and name a score by its place, as in metricsData.0.score."
            )
        scores[name] = None if metric.get("error") else metric.get("score")
    return scores
