"""Inspect's logs, .eval or .json. A row is a sample in an epoch."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from moe_stream.errors import InputError
from moe_stream.failures import ERRED, NOT_PARSED
from moe_stream.reading import limits
from moe_stream.reading.eval_archive import EvalArchive, Member
from moe_stream.reading.formats.json_objects import JsonObject, KeyPath, brackets, dig, objects, objects_in, too_deep
from moe_stream.reading.formats.json_outline import JsonCursor, Outline
from moe_stream.reading.logs.converted import AskedFor, ConvertedLog, Row, parts, records_in
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, LogItems, Table
from moe_stream.text import listed

PATHS = ("status", "eval.task", "eval.model", "eval.run_id", "samples")

_COLUMNS = ("id", "epoch", "model", "task", "input", "target", "metadata", "scores")
_HEADER_PARTS = [("status",), ("results", "scores"), *(("eval", key) for key in ("task", "task_id", "model", "config"))]
_SAMPLE_PARTS = [
    *((key,) for key in ("id", "epoch", "input", "target", "metadata", "score", "invalidation")),
    ("error", "message"),
    *(("scores", "*", key) for key in ("value", "reason", "explanation", "history")),
]
"""What is read of a sample whose transcript is too long to be read whole."""

_GRADES = {"C": "1", "P": "0.5", "I": "0", "N": "0"}
_VERDICTS = {"yes": "1", "true": "1", "no": "0", "false": "0"}
_SCORER_FAILURES = {"grader_failed": NOT_PARSED, "scoring_failed": ERRED}
_NO_GRADE = "Grade not found in model output"
"""How the explanation starts where a grader's reply could not be parsed. Earlier releases gave that an I."""

_MEANS = ("accuracy", "mean")
_SPREADS = ("stderr", "bootstrap_stderr", "std", "var")


def from_archive(source: Source, names: Sequence[str]) -> Table | None:
    """The table of an .eval file, or None for a zip archive of another kind."""
    with source.seekable() as file:
        archive, asked = EvalArchive(source.name, file), AskedFor(names, apart_from=_COLUMNS)
        if not archive.header:
            return None
        header, paths = _read_member(source.name, archive, archive.header, _HEADER_PARTS), _SAMPLE_PARTS + asked.paths

        def samples() -> Iterator[JsonObject]:
            for main, metadata in archive.samples():
                source.bytes_read = main.header_offset
                sample = _read_member(source.name, archive, main, paths)
                if metadata:
                    sample["metadata"] = _read_member(source.name, archive, metadata, [("*",)])
                yield sample

        return _table(source, {"status": "started"} | header, samples(), names, asked)


def from_document(source: Source, found: Outline, names: Sequence[str]) -> Table | None:
    """The table of a .json log, or None for JSON of another kind."""
    if not found.texts.keys() >= {"eval.task", "eval.model", "eval.run_id"}:
        return None
    if found.next_line and "samples" not in found.lists:
        return None  # A line for each run.
    found.check_alone(source.name)
    asked = AskedFor(names, apart_from=_COLUMNS)
    header = parts(source.name, JsonCursor(source), _HEADER_PARTS, until="samples")
    run = (header["eval"] if type(header.get("eval")) is dict else {}) | {
        key: found.texts[f"eval.{key}"] for key in ("task", "model")
    }
    samples = records_in(source, span, _SAMPLE_PARTS + asked.paths) if (span := found.lists.get("samples")) else ()
    return _table(source, header | {"status": found.texts.get("status"), "eval": run}, samples, names, asked)


def _table(
    source: Source, header: JsonObject, samples: Iterable[JsonObject], names: Sequence[str], asked: AskedFor
) -> Table:
    model, task = dig(header, "eval", "model"), dig(header, "eval", "task")
    # The releases that have this setting count what was scored before an error, whether it is on or off.
    scores_errors = dig(header, "eval", "config", "score_on_error") is not None
    invalidated, is_numbered = 0, False

    def rows() -> Iterator[Row]:
        nonlocal invalidated, is_numbered
        for sample in samples:
            if sample.get("invalidation") is not None:
                invalidated += 1
                continue
            is_numbered = is_numbered or sample.get("id") in ("0", "1")
            scores, failures = _scores(sample, scores_errors=scores_errors)
            row = {"id": sample.get("id"), "epoch": sample.get("epoch"), "model": model, "task": task}
            row |= {"input": sample.get("input"), "target": sample.get("target")}
            row |= {"metadata": sample.get("metadata") or {}, "scores": scores}
            yield Row(row | asked.of(sample), failures)

    table = ConvertedLog(source, rows(), names, "sample")
    if not table.columns and not invalidated:
        raise InputError(f"{source.name} is an Inspect log with no samples. Run the task without --no-log-samples.")
    run_id = f"{model} {task} {dig(header, 'eval', 'task_id')}"
    table.log_items = LogItems(("id",), "epoch", "epochs", str(task) if is_numbered else "", run_id)
    notes = [f"invalidated samples, which are left out: {invalidated:,}."] if invalidated else []
    if header["status"] != "success":
        notes.append(f"the run's status is {header['status']!r}, so samples may be absent.")
    table.notes = [f"{source.name}: {note}" for note in (*notes, *_other_figures(header))]
    return table


def _other_figures(header: JsonObject) -> Iterator[str]:
    """Notes on the log's own figures that are no mean of its rows."""
    given = dig(header, "eval", "config", "epochs_reducer")
    results = objects_in(dig(header, "results", "scores"))
    reducers = [*(given if type(given) is list else ()), *(result.get("reducer") for result in results)]
    if others := sorted({name for name in reducers if isinstance(name, str)} - {"mean"}):
        yield (
            f"the log's own figure combines a sample's epochs by {listed(others, 5)}, and is not the mean of its rows. "
            "Of Inspect's ways to combine them, --duplicates has mean and max."
        )
    for result in results:
        metrics = result["metrics"] if type(result.get("metrics")) is dict else {}
        if metrics.keys().isdisjoint(_MEANS) and (others := [name for name in metrics if name not in _SPREADS]):
            yield f"the log's own figure for {result.get('name')!r} is {listed(others, 5)}, which may be no mean."


def _scores(sample: JsonObject, *, scores_errors: bool) -> tuple[JsonObject, dict[str, str]]:
    """The sample's scores, and the failures that have left some of them blank."""
    # The earliest logs have one score, with no name.
    scores = sample.get("scores") or ({"score": sample["score"]} if sample.get("score") else {})
    erred = bool(sample.get("error"))
    numbers: JsonObject = {}
    failures: dict[str, str] = {}
    for name, score in scores.items() if type(scores) is dict else ():
        value = dig(score, "value")
        failure = None if _is_corrected(score) else ERRED if erred and not scores_errors else _scorer_failure(score)
        numbers[name] = _number(value, failed=bool(failure))
        if failure:
            failures[f"scores.{name}"] = failure
        elif _is_unscored(value) and dig(score, "reason") != "excluded":
            failures[f"scores.{name}"] = ERRED
    return numbers, failures | {"scores": ERRED} if erred else failures


def _is_corrected(score: Any) -> bool:
    """Whether a person has set the value. The history starts with the original score, unless there was none."""
    history = objects_in(dig(score, "history"))
    return any(edit.get("value", "UNCHANGED") != "UNCHANGED" for edit in history[1:] or history)


def _scorer_failure(score: Any) -> str | None:
    """Other reasons, such as a refusal, are about the model under test, which has been given a score for it."""
    if type(explanation := dig(score, "explanation")) is str and explanation.startswith(_NO_GRADE):
        return NOT_PARSED
    return _SCORER_FAILURES.get(reason) if type(reason := dig(score, "reason")) is str else None


def _is_unscored(value: Any) -> bool:
    """Whether the value, or a part of it, is one that Inspect leaves out of its metrics."""
    return any(map(_is_unscored, value.values())) if type(value) is dict else value in (None, "NaN")


def _number(value: Any, *, failed: bool) -> Any:
    """A score's number by Inspect's rule. An unknown word stays a word, where Inspect would count 0."""
    if type(value) is dict:
        return {key: _number(part, failed=failed) for key, part in value.items()}
    if failed or _is_unscored(value):
        return None
    if isinstance(value, str | bool):
        return _GRADES.get(str(value)) or _VERDICTS.get(str(value).lower(), value)
    return value


def _read_member(name: str, archive: EvalArchive, member: Member, paths: Sequence[KeyPath]) -> JsonObject:
    """Of a member that is longer than a row may be, only the parts at these paths."""
    place, pieces = f"{name}, {member.filename}", archive.pieces(member, limits.SAMPLE_BYTES)
    if member.file_size > limits.LINE_BYTES:
        return parts(place, JsonCursor(Source(place, pieces)), paths)
    data = b"".join(pieces)
    may_be_deep = data.count(b"{") + data.count(b"[") > limits.JSON_DEPTH
    if may_be_deep and brackets(data)[1].max(initial=0) > limits.JSON_DEPTH:
        raise too_deep(place, None)
    records = [record for _, record in objects(place, Block(data, 1), commas=False)]
    if len(records) != 1:
        raise InputError(f"{place}: expected one JSON object, found {len(records):,}. Copy the file again.")
    return records[0]
