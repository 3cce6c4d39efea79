"""Beside DuckDB and Polars, which someone who wanted only the sums would use."""

import gc
import itertools
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from common import best_times, duration, markdown
from pyarrow import parquet
from speed_processes import COMMAND, FLAGS, NAMES, measured, scores, write_csv

import moe_stream as ms

PAIRS = list(itertools.combinations_with_replacement(NAMES, 2))
SUMS = ["count(*)", *(f"sum({name})" for name in NAMES), *(f"sum({a} * {b})" for a, b in PAIRS)]
SUMS += ["sum(gold)", *(f"sum(gold * {name})" for name in ["gold", *NAMES])]
QUERY = f"SELECT gold IS NULL, {', '.join(SUMS)} FROM '{{}}' GROUP BY 1"
"""Counts, sums and sums of products, for the labeled rows and for the others."""
POLARS_SUMS = [pl.len(), *(pl.col(name).sum() for name in NAMES)]
POLARS_SUMS += [(pl.col(a) * pl.col(b)).sum().alias(a + b) for a, b in PAIRS]
DUCKDB = "import sys, duckdb; print(duckdb.sql(sys.argv[1]).fetchall())"


def write_parquet(path: Path, size: int) -> Path:
    parquet.write_table(pa.Table.from_pandas(scores(size).rename_axis("id").reset_index()), path)
    return path


def write_json_lines(path: Path, size: int) -> Path:
    block = scores(100_000).rename_axis("id").reset_index().to_json(orient="records", lines=True, double_precision=6)
    path.write_text(block * (size // 100_000))
    return path


def against_duckdb() -> str:
    files = {
        "CSV": (write_csv, "scores.csv", 4_000_000),
        "Parquet": (write_parquet, "scores.parquet", 4_000_000),
        "JSON Lines": (write_json_lines, "scores.jsonl", 2_000_000),
    }
    lines = []
    for kind, (write, name, size) in files.items():
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder) / name, size)
            commands = [[sys.executable, "-c", DUCKDB, QUERY.format(path)], [*COMMAND, "mean", path, *FLAGS, "--json"]]
            turns = [[measured(*command) for command in commands] for _ in range(7)]
        theirs, ours = (min(runs) for runs in zip(*turns, strict=True))
        answer = json.loads(ours[2])
        assert answer["n_labeled"] + answer["n_unlabeled"] == size
        lines.append([kind, f"{size:,}", duration(theirs[0]), duration(ours[0]), f"{ours[0] / theirs[0]:.2f}"])
    return markdown(["", "rows", "DuckDB", "`moe-stream mean`", "ratio"], lines)


def against_polars() -> str:

    size, rng = 4_000_000, np.random.default_rng(0)
    systems = pl.Series([f"system-{j}" for j in range(10)]).gather(rng.integers(10, size=size))
    table = pl.from_pandas(scores(size)).with_columns(system=systems)

    def feed(chunks: list) -> None:
        groups = ms.Grouped("system", NAMES, label="gold")
        for chunk in chunks:
            groups.update(chunk)
        assert groups.n_labeled + groups.n_unlabeled == size

    lines = []
    for rows in 100_000, 1_000_000:
        chunks = list(table.iter_slices(rows))
        forms = [chunks, [chunk.to_arrow() for chunk in chunks], [chunk.to_pandas() for chunk in chunks]]
        theirs, *ours = best_times(
            lambda chunks=chunks: [chunk.group_by("system").agg(POLARS_SUMS) for chunk in chunks],
            *(lambda form=form: feed(form) for form in forms),
        )
        cells = [f"{size / own / 1e6:.3g} ({theirs / own:.2f}×)" for own in ours]
        lines.append([f"{rows:,}", f"{size / theirs / 1e6:.3g}", *cells])
    return markdown(["rows a chunk", "Polars' `group_by`", "from Polars", "from Arrow", "from pandas"], lines)


def many_groups() -> str:
    """Each step's least time in a few turns. Rows wait to be summarised, so the first answer includes that."""
    count, size, rng = 10_000, 1_000_000, np.random.default_rng(0)
    table, places = pl.from_pandas(scores(size, labeled=0.2)), rng.integers(count, size=size)

    def turn(number: int) -> dict[str, float]:
        names = pl.Series([f"group-{number}-{j}" for j in range(count)])  # New ones, so that none is remembered.
        chunks = list(table.with_columns(name=names.gather(places)).iter_slices(100_000))
        groups = ms.Grouped("name", NAMES, label="gold")
        steps = {
            "Polars' `group_by`": lambda: [chunk.group_by("name").agg(POLARS_SUMS) for chunk in chunks],
            "`update`": lambda: [groups.update(chunk) for chunk in chunks],
            "the first `means()`": groups.means,
            "`overall()`": groups.overall,
        }
        gc.collect()
        moments: list[float] = []  # at which a collection starts, and then stops
        gc.callbacks.append(lambda *_: moments.append(time.perf_counter()))
        with warnings.catch_warnings(action="ignore"):
            times = dict(zip(steps, best_times(*steps.values(), repeats=1), strict=True))
        gc.callbacks.pop()
        return times | {"of those, collecting garbage": sum(moments[1::2]) - sum(moments[::2])}

    turns = [turn(number) for number in range(4)]
    theirs, *ours = times = [min(own[step] for own in turns) for step in turns[0]]
    return markdown([*turns[0], "all three, over Polars"], [[*map(duration, times), f"{sum(ours[:3]) / theirs:.1f}"]])
