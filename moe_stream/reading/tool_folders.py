"""Which files in an evaluation tool's output folder hold its rows.

The others are side files, such as manifests and summaries, or runs that a later one has replaced.
"""

import contextlib
import functools
import gzip
import json
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from moe_stream.errors import InputError
from moe_stream.reading import limits

_T = TypeVar("_T")

_HEAD_BYTES = 1 << 12
_MANIFEST = re.compile(rb'\s*\{\s*("eval_set_id"\s*:|"[^"]+\.(eval|json)"\s*:\s*\{)')
"""The start of Inspect's eval-set.json, and of its lists of logs such as logs.json."""
_INSPECT_LOG = re.compile(rb'\s*\{\s*"(version|status|eval)"\s*:')
_INSPECT_RUN = re.compile(r'"eval"\s*:\s*')
_INSPECT_STATUS = re.compile(r'"status"\s*:\s*"(\w+)"')
_INSPECT_NAME = re.compile(r"([0-9-]{10}T[0-9-]{8}).*_([0-9A-Za-z]{22})(?:-\w+)?\.(?:eval|json)")
"""Inspect's default name for a log. It ends with the task's id, which a retry keeps."""

_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9.-]+"
_LM_EVAL_SAMPLES = re.compile(rf"samples_(.+?)(?:_({_DATE}))?\.jsonl(?:\.gz)?")
_LM_EVAL_RESULTS = re.compile(rf".+_({_DATE})\.json(?:\.gz)?")
_LM_EVAL_SUMMARY = re.compile(rb'\s*\{\s*"results"\s*:\s*\{')

_DEEPEVAL_RUNS = (".latest_test_run.json", ".latest_run_full.json")
DEEPEVAL_LINK = re.compile(rb'\s*\{\s*"testRunLink"\s*:\s*"[^"]*"\s*\}\s*')
"""All that the first of those holds, after a run that was uploaded."""


@dataclass(frozen=True)
class ChosenLogs:
    paths: list[str]
    side_files: list[str]
    replaced: list[str]
    """Logs of runs that were repeated."""
    unscored: list[str]
    """Logs of runs that have failed before their first sample, or have only just started."""


class Run(NamedTuple):
    """Of the runs with one `task`, that with the greatest `order` counts."""

    task: Hashable
    order: tuple[Any, ...]
    unscored: bool = False


class NamedRun(NamedTuple):
    """A run and its retry have one `task`, and differ in their `time`."""

    task: Hashable
    time: str


@dataclass(frozen=True)
class LmEvalRun:
    """What the name of a file of samples says, and the summary that was written with it."""

    task: str
    date: str
    model: str
    aggregations: dict[str, str]
    """How the harness sums each metric up, where the task sets that."""


def choose(paths: Sequence[str]) -> ChosenLogs:
    """Sort out a folder's tables."""
    side_files = set(filter(_is_side_file, paths))
    runs = {path: run for path in paths if path not in side_files and (run := _inspect_run(path) or _lm_eval_run(path))}
    attempts = defaultdict(list)
    for path, run in runs.items():
        attempts[run.task].append((not run.unscored, run.order, path))
    latest = {max(each)[-1] for each in attempts.values()}
    unscored = {path for path, run in runs.items() if run.unscored}
    replaced = runs.keys() - latest - unscored
    left_out = side_files | replaced | unscored
    return ChosenLogs([path for path in paths if path not in left_out], *map(sorted, (side_files, replaced, unscored)))


def is_side_folder(path: str) -> bool:
    """Whether it belongs to the Inspect log beside it: its checkpoints, or the shards that were merged into it."""
    log, ending = os.path.splitext(path)
    return ending in (".shards", ".checkpoints") and os.path.isfile(f"{log}.eval")


def deepeval_runs(folder: str) -> list[str]:
    """The latest run in DeepEval's own folder, where all files are hidden."""
    paths = [path for name in _DEEPEVAL_RUNS if os.path.isfile(path := os.path.join(folder, name))]
    return sorted((path for path in paths if not DEEPEVAL_LINK.fullmatch(_head(path))), key=os.path.getmtime)[-1:]


def run_named(path: str) -> NamedRun | None:
    """None unless the log has the name that its tool gives it."""
    if named := _INSPECT_NAME.fullmatch(os.path.basename(path)):
        return NamedRun(named[2], named[1])
    if (run := lm_eval_run(path)) and run.date:
        return NamedRun((os.path.dirname(path), run.model, run.task), run.date)
    return None


def retried(paths: Sequence[str]) -> list[str]:
    """The logs of Inspect's among these that another of them has retried, as when a pattern names a whole folder."""
    runs = {path: named.groups() for path in paths if (named := _INSPECT_NAME.fullmatch(os.path.basename(path)))}
    latest = {task: time for time, task in sorted(runs.values())}
    return [path for path, (time, task) in runs.items() if time < latest[task]]


def lm_eval_run(path: str) -> LmEvalRun | None:
    """None unless the file is named as the harness names its samples. Without a summary, the model is the folder."""
    folder, name = os.path.split(os.path.abspath(path))
    if not (named := _LM_EVAL_SAMPLES.fullmatch(name)):
        return None
    task, date = named[1], named[2] or ""
    summary = next(Path(folder).glob(f"*_{date}.json"), None) if date else None
    model, aggregations = _lm_eval_summary(str(summary)) if summary else ("", {})
    return LmEvalRun(task, date, model or os.path.basename(folder), aggregations.get(task, {}))


def _until_changed(read: Callable[[str], _T]) -> Callable[[str], _T]:
    """Remember what was read of a file, since a watch lists its folders again and again."""

    @functools.lru_cache(maxsize=1 << 14)
    def remembered(path: str, *stamp: int) -> _T:
        return read(path)

    def current(path: str) -> _T:
        try:
            found = os.stat(path)
        except OSError:
            return read(path)
        return remembered(path, found.st_dev, found.st_ino, found.st_size, found.st_ctime_ns)

    return current


def _head(path: str, size: int = _HEAD_BYTES) -> bytes:
    """Empty if the file cannot be read. Opening it as a table will say why."""
    with contextlib.suppress(OSError, EOFError, zlib.error):
        if os.path.isfile(path):
            with gzip.open(path) if path.endswith(".gz") else open(path, "rb") as file:
                return file.read(size)
    return b""


def _is_side_file(path: str) -> bool:
    if not path.removesuffix(".gz").endswith(".json"):
        return False
    head, name = _head(path), os.path.basename(path)
    if name in ("logs.json", "listing.json") and head.strip() == b"{}":
        return True
    return bool(_MANIFEST.match(head) or (_LM_EVAL_RESULTS.fullmatch(name) and _LM_EVAL_SUMMARY.match(head)))


def _inspect_run(path: str) -> Run | None:
    return _read_inspect_run(path) if path.removesuffix(".gz").endswith((".eval", ".json")) else None


@_until_changed
def _read_inspect_run(path: str) -> Run | None:
    header, has_samples = _inspect_header(path)
    try:
        run = json.JSONDecoder().raw_decode(header, found.end())[0] if (found := _INSPECT_RUN.search(header)) else None
    except (ValueError, RecursionError):
        return None
    if type(run) is not dict or not run.keys() >= {"task", "model", "run_id"}:
        return None
    status = found[1] if (found := _INSPECT_STATUS.search(header[:_HEAD_BYTES])) else "started"
    task = str((run["task_id"], run["task"], run["model"])) if run.get("task_id") else path
    # A copy that was recovered or scored again has the time of its original, and a longer name.
    order = _moment(run.get("created")), status != "started", len(os.path.basename(path))
    return Run(task, order, unscored=not has_samples and status != "success")


def _inspect_header(path: str) -> tuple[str, bool]:
    """Text that starts with the header, if the file is a log, and whether it may have samples."""
    if _INSPECT_LOG.match(_head(path)):
        head = _head(path, limits.LINE_BYTES)
        has_samples = len(head) == limits.LINE_BYTES or re.search(rb'"samples"\s*:\s*\[\s*\{', head)
        return head.decode(errors="replace"), bool(has_samples)
    if path.endswith(".eval") and os.path.isfile(path):
        from moe_stream.reading.eval_archive import EvalArchive

        with contextlib.suppress(OSError, InputError), open(path, "rb") as file:
            if (archive := EvalArchive(path, file)).header:
                header = b"".join(archive.pieces(archive.header, limits.LINE_BYTES))
                return header.decode(errors="replace"), any(archive.samples())
    return "", True


def _moment(text: Any) -> float:
    """Machines in several time zones may write to one folder."""
    try:
        return datetime.fromisoformat(text).timestamp()
    except (TypeError, ValueError, OverflowError):
        return 0.0


def _lm_eval_run(path: str) -> Run | None:
    run = lm_eval_run(path)
    if not (run and run.date and _head(path).lstrip().startswith(b'{"doc_id"')):
        return None
    return Run((os.path.dirname(path), run.model, run.task), (run.date,))


@_until_changed
def _lm_eval_summary(path: str) -> tuple[str, dict[str, dict[str, str]]]:
    """The model's name, and each task's aggregations. Both are empty where the file does not say."""
    model, aggregations = "", dict[str, dict[str, str]]()
    with contextlib.suppress(ValueError, RecursionError, AttributeError, TypeError):
        summary = json.loads(_head(path, limits.SUMMARY_BYTES))
        model = str(summary.get("model_name") or "")
        for task, config in summary.get("configs", {}).items():
            metrics = config.get("metric_list") or ()
            aggregations[task] = {str(m.get("metric")): str(m["aggregation"]) for m in metrics if m.get("aggregation")}
    return model, aggregations
