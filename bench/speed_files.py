"""Inputs that are more than one plain file: joins, long tables, filters and partitions. All in CPU time."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from common import duration, markdown
from speed_peers import DUCKDB, SUMS, write_json_lines
from speed_processes import COMMAND, FLAGS, NAMES, measured, scores

ROWS = 2_000_000
TURNS = 3


def mean(*arguments) -> list:
    return [*COMMAND, "mean", *arguments, *FLAGS, "--json"]


def duckdb_sums(table: str) -> list:
    return [sys.executable, "-c", DUCKDB, f"SELECT gold IS NULL, {', '.join(SUMS)} FROM {table} GROUP BY 1"]


def cpu_seconds(*commands: list) -> tuple[np.ndarray, list[str]]:
    """The best of a few turns for each command, and what it printed."""
    turns = [[measured(*command) for command in commands] for _ in range(TURNS)]
    return np.min([[run.cpu for run in turn] for turn in turns], axis=0), [run.output for run in turns[0]]


def rows_in(output: str) -> int:
    answer = json.loads(output)
    return answer["n_labeled"] + answer["n_unlabeled"]


def with_text_ids(size: int) -> pl.DataFrame:
    return pl.from_pandas(scores(size)).with_columns(id=pl.format("item-{}", pl.int_range(size)))


def join_and_pivot() -> str:
    with tempfile.TemporaryDirectory() as folder:
        main, joined, long = (f"{folder}/{name}.csv" for name in ("main", "joined", "long"))
        wide, items = with_text_ids(ROWS), ROWS // len(NAMES)
        wide.select("id", "gold", *NAMES[:3]).write_csv(main, float_precision=6)
        wide.select("id", *NAMES[3:]).sample(ROWS, shuffle=True, seed=0).write_csv(joined, float_precision=6)
        melted = wide.head(items).unpivot(NAMES, index=["id", "gold"], variable_name="judge", value_name="score")
        melted.write_csv(long, float_precision=6)

        def table(path: str) -> str:
            """DuckDB would take a column with so few labels for text."""
            return f"read_csv('{path}', types={{'gold': 'DOUBLE'}})"

        cells = ", ".join(f"max(score) FILTER (judge = '{name}') AS {name}" for name in NAMES)
        cases = {
            f"`--join` of {ROWS:,} rows to as many, in another order": (
                duckdb_sums(f"{table(main)} LEFT JOIN '{joined}' USING (id)"),
                mean(main, "--join", joined, "--id", "id"),
                ROWS,
            ),
            f"`--pivot` of {ROWS:,} long rows, judge after judge": (
                duckdb_sums(f"(SELECT max(gold) AS gold, {cells} FROM {table(long)} GROUP BY id)"),
                mean(long, "--pivot", "judge=score", "--id", "id"),
                items,
            ),
        }
        lines = []
        for name, (*commands, rows) in cases.items():
            (theirs, ours), (_, output) = cpu_seconds(*commands)
            assert rows_in(output) == rows
            lines.append([name, duration(theirs), duration(ours), f"{ours / theirs:.2f}"])
    return markdown(["", "DuckDB", "`moe-stream mean`", "ratio"], lines)


def filters() -> str:
    size = ROWS // 2
    flags = {"`--where`": ["--where", "f1>=0"], "`--map-in`": ["--map-in", "f1", "-1=NA"]}
    with tempfile.TemporaryDirectory() as folder:
        path = write_json_lines(Path(folder) / "scores.jsonl", size)
        (plain, *others), outputs = cpu_seconds(mean(path), *(mean(path, *flag) for flag in flags.values()))
    assert set(map(rows_in, outputs)) == {size}
    cells = [f"{duration(seconds)} ({seconds / plain:.2f})" for seconds in others]
    return markdown([f"{size:,} rows of JSON Lines", *flags], [[duration(plain), *cells]])


def partitions() -> str:
    count, rows = 1000, 1000
    table = pl.from_pandas(scores(count * rows, labeled=0.05)).with_columns(team=pl.int_range(count * rows) // rows)
    with tempfile.TemporaryDirectory() as folder:
        one, hive = Path(folder, "one.parquet"), Path(folder, "hive")
        table.write_parquet(one)
        for team, part in enumerate(table.drop("team").iter_slices(rows)):
            (hive / f"team={team}").mkdir(parents=True)
            part.write_parquet(hive / f"team={team}" / "part.parquet")
        (whole, parted), _ = cpu_seconds(*(mean(path, "--by", "team") for path in (one, hive)))
    heading = ["one Parquet file", f"{count:,} Hive partitions of {rows:,} rows", "ratio"]
    return markdown(heading, [[duration(whole), duration(parted), f"{parted / whole:.1f}"]])
