"""Inspect's logs, .eval or .json. A row is a sample in an epoch."""

import lzma
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.formats.json_objects import JsonObject, brackets, dig, objects, records_of, too_deep
from moe_stream.reading.formats.json_outline import Outline
from moe_stream.reading.logs.converted import ConvertedLog, asked_for
from moe_stream.reading.source import Source
from moe_stream.reading.table import Block, LogItems, Table, excerpt

if sys.version_info >= (3, 14):
    import zipfile

    from compression.zstd import ZstdError
else:
    from backports.zstd import ZstdError, zipfile

PATHS = ("status", "eval.task", "eval.model", "eval.run_id", "samples")

_HEADERS = ("header.json", "_journal/start.json")
"""The first is written when the run ends, the second when it starts."""

_GRADES = {"C": "1", "P": "0.5", "I": "0", "N": "0"}
_VERDICTS = {"yes": "1", "true": "1", "no": "0", "false": "0"}
_SCORER_FAILURES = ("grader_failed", "scoring_failed")
_UNPACKING_ERRORS = (zlib.error, lzma.LZMAError, ZstdError, EOFError)
_ZIP_ERRORS = (zipfile.BadZipFile, OSError, OverflowError, RuntimeError, ValueError, *_UNPACKING_ERRORS)


def from_archive(source: Source, names: Sequence[str]) -> Table | None:
    """The table of an .eval file, or None for a zip archive of another kind."""
    with source.seekable() as file:
        try:
            archive = zipfile.ZipFile(file)
        except _ZIP_ERRORS:
            return None
        members = {member.filename: member for member in archive.infolist()}  # Of two with one name, the later.
        if not (header := next((members[name] for name in _HEADERS if name in members), None)):
            return None
        run = _read_member(source.name, archive, header)
        facts = dig(run, "eval", "model"), dig(run, "eval", "task"), run.get("status", "started")

        def samples() -> Iterator[JsonObject]:
            for name, member in members.items():
                if name.startswith("samples/") and name.endswith(".json"):
                    source.bytes_read = member.header_offset
                    yield _read_member(source.name, archive, member)

        return _table(source, samples(), names, *facts)


def from_document(source: Source, found: Outline, names: Sequence[str]) -> Table | None:
    """The table of a .json log, or None for JSON of another kind."""
    if not found.texts.keys() >= {"eval.task", "eval.model", "eval.run_id"}:
        return None
    if found.next_line and "samples" not in found.lists:
        return None  # A line for each run.
    found.check_alone(source.name)
    samples = records_of(source, found.lists["samples"]) if "samples" in found.lists else ()
    return _table(
        source, samples, names, found.texts["eval.model"], found.texts["eval.task"], found.texts.get("status")
    )


def _table(
    source: Source, samples: Iterable[JsonObject], names: Sequence[str], model: Any, task: Any, status: Any
) -> Table:
    failed = 0

    def rows() -> Iterator[JsonObject]:
        nonlocal failed
        for sample in samples:
            failed += bool(sample.get("error"))
            row = {"id": sample.get("id"), "epoch": sample.get("epoch"), "model": model, "task": task}
            row |= {"input": sample.get("input"), "target": sample.get("target")}
            row |= {"metadata": sample.get("metadata") or {}, "scores": _scores(sample)}
            yield row | {key: value for key, value in asked_for(sample, names).items() if key not in row}

    table = ConvertedLog(source, rows(), names, "sample")
    if not table.columns:
        raise InputError(f"{source.name} is an Inspect log with no samples. Run the task without --no-log-samples.")
    table.log_items = LogItems(("id",), "epoch", "epochs")
    table.notes = [f"{source.name}: samples with an error, whose scores count as missing: {failed:,}."] * bool(failed)
    if status != "success":
        table.notes = [*table.notes, f"{source.name}: the run's status is {status!r}, so samples may be absent."]
    return table


def _scores(sample: JsonObject) -> JsonObject:
    # The earliest logs have one score, with no name.
    scores = sample.get("scores") or ({"score": sample["score"]} if sample.get("score") else {})
    if type(scores) is not dict:
        return {}
    return {
        name: _number(dig(score, "value"), failed=bool(sample.get("error")) or dig(score, "reason") in _SCORER_FAILURES)
        for name, score in scores.items()
    }


def _number(value: Any, *, failed: bool) -> Any:
    """A score's number by Inspect's rule. An unknown word stays a word, where Inspect would count 0."""
    if type(value) is dict:
        return {key: _number(part, failed=failed) for key, part in value.items()}
    if failed:
        return None
    if isinstance(value, str | bool):
        return _GRADES.get(str(value)) or _VERDICTS.get(str(value).lower(), value)
    return value


def _unpacked(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    place = f"{name}: {excerpt(member.filename)}"
    if member.file_size > limits.LINE_BYTES:
        raise InputError(
            f"{place} unpacks to more than the limit of {limits.LINE_BYTES // limits.MIB} MiB. "
            "Export the scores with Inspect's samples_df(), as Parquet."
        )
    try:
        with archive.open(member) as file:
            return file.read(member.file_size + 1)  # Without a size, it would unpack more than the member states.
    except _ZIP_ERRORS:
        raise InputError(f"{place} is damaged, or packed in an unknown way. Copy the file again.") from None


def _read_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> JsonObject:
    data, place = _unpacked(name, archive, member), f"{name}, {member.filename}"
    if brackets(data)[1].max(initial=0) > limits.JSON_DEPTH:
        raise too_deep(place, None)
    records = [record for _, record in objects(place, Block(data, 1), commas=False)]
    if len(records) != 1:
        raise InputError(f"{place}: expected one JSON object, found {len(records):,}. Copy the file again.")
    return records[0]
