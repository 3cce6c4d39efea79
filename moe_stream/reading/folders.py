"""The tables in a folder, and the columns that their paths give them."""

import json
import os
from dataclasses import dataclass
from pathlib import PurePath
from urllib.parse import unquote

from moe_stream.errors import InputError
from moe_stream.reading import tool_folders
from moe_stream.reading.limits import LINE_BYTES
from moe_stream.text import listed

_ENDINGS = (
    *(".csv", ".tsv", ".tab", ".json", ".jsonl", ".ndjson"),
    *(".parquet", ".pq", ".arrow", ".arrows", ".feather", ".ipc", ".xlsx", ".eval", ".qrels"),
)
_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Listing:
    paths: list[str]
    notes: list[str]


def tables_in(folder: str) -> Listing:
    """The tables at any depth, in sorted order, without hidden files, markers such as Spark's _SUCCESS, and the files
    that an evaluation tool writes beside its latest logs.
    """

    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.")

    tables: list[str] = []
    others: list[str] = []
    splits: list[str] = []
    visited = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        if "_delta_log" in folders:
            raise InputError(f"{parent} is a Delta table, whose files also hold deleted rows. Export it as Parquet.")
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if "=" in name or not _is_hidden(name))
        folders[:] = [name for name in folders if not tool_folders.is_side_folder(os.path.join(parent, name))]
        if "dataset_dict.json" in files and len(folders) > 1:
            splits.append(f"{parent}: its splits {listed(folders, 5)} are read as one table. For one, name its folder.")
        for name in sorted(name for name in _without_dataset_extras(parent, files) if not _is_hidden(name)):
            # Hive gives its files no ending.
            is_table = name.lower().removesuffix(".gz").endswith(_ENDINGS) or (name[0].isdigit() and "." not in name)
            path = os.path.join(parent, name)
            (tables if is_table else others).append(path)
    chosen = tool_folders.choose(tables or tool_folders.deepeval_runs(folder))
    if tables and not chosen.paths:
        raise InputError(
            f"{folder} has no samples, only {listed(tables, 5)}. Run the evaluation to its first sample, and "
            "lm-evaluation-harness with --log_samples."
        )
    if not chosen.paths:
        raise InputError(f"{folder} is a folder with no file that ends in {', '.join(_ENDINGS)}. Name the files.")
    passed_over = {
        "their names are not those of tables": others,
        "they are a tool's side files": chosen.side_files,
        "a later run of the same task replaces each": chosen.replaced,
        "their runs have no samples": chosen.unscored,
    }
    notes = [f"{folder}: not read, as {why}: {listed(paths, 5)}." for why, paths in passed_over.items() if paths]
    return Listing(chosen.paths, notes + splits)


def _without_dataset_extras(folder: str, files: list[str]) -> list[str]:
    """Of a Hugging Face dataset, only its shards. Its caches and an earlier save's shards hold the rows again."""
    if "dataset_info.json" not in files or not any(name.endswith(".arrow") for name in files):
        return [name for name in files if name != "dataset_dict.json"]
    if "state.json" not in files:
        return [name for name in files if name != "dataset_info.json" and not name.startswith("cache-")]
    try:
        with open(os.path.join(folder, "state.json"), "rb") as file:
            return [os.path.basename(shard["filename"]) for shard in json.loads(file.read(LINE_BYTES))["_data_files"]]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{folder}: its state.json does not list the dataset's files. Name the .arrow files."
        ) from None


def partitions(path: str, folder: str | None = None) -> dict[str, str]:
    """Hive's `key=value` folders above a file, from `folder` down.

    >>> partitions("a=1/runs/model=gpt%2F4/part-0.parquet", "a=1/runs")
    {'model': 'gpt/4'}
    """
    above = PurePath(path).parts[max(len(PurePath(folder or "").parts) - 1, 0) : -1]
    pairs = (part.split("=", 1) for part in above if "=" in part[1:])
    return {unquote(key): "" if value == _BLANK_PARTITION else unquote(value) for key, value in pairs}


def stem(path: str) -> str:
    """A file's name without its ending.

    >>> stem("runs/gpt-4.1.jsonl.gz")
    'gpt-4.1'
    """
    return PurePath(PurePath(path).name.removesuffix(".gz")).stem


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "_", "~$"))
