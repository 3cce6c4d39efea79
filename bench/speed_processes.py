"""What needs processes of its own: peak memory, the command line, start-up and a cluster."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import duration, markdown

import moe_stream as ms

COMMAND = [sys.executable, "-m", "moe_stream"]
FLAGS = ["--label", "gold", "--experts", "f*"]
NAMES = [f"f{j + 1}" for j in range(6)]

# A child's peak starts at its parent's size, so a small process stands between.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], check=True, capture_output=True, text=True)
seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print(seconds, used.ru_maxrss, used.ru_utime + used.ru_stime, done.stdout)
"""
FEED = """
import sys, numpy as np, moe_stream as ms
state, rng = ms.Accumulator(6), np.random.default_rng(0)
for _ in range(int(sys.argv[1]) // 100_000):
    state.update(rng.normal(size=(100_000, 6)))
"""
IMPORTS = "import numpy, scipy.special, pyarrow.csv"
PARSE = """
import sys, time, pyarrow.csv
start = time.perf_counter()
pyarrow.csv.read_csv(sys.argv[1])
print(time.perf_counter() - start)
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    cpu: float


def measured(*command, **environment) -> Run:
    inherited = {k: v for k, v in os.environ.items() if k not in ("OMP_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")}
    line = [sys.executable, "-c", MEASURE, *map(str, command)]
    seconds, peak, cpu, output = subprocess.check_output(line, env=inherited | environment, text=True).split(" ", 3)
    return Run(float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output, float(cpu))


def scores(size: int, seed: int = 0, labeled: float = 2e-4) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    y = rng.random(size)
    columns = {name: y + rng.random(size) for name in NAMES}
    return pd.DataFrame({"gold": np.where(rng.random(size) < labeled, y, np.nan), **columns}, copy=False)


def write_csv(path: Path, size: int, labeled: float = 2e-4) -> Path:
    block = scores(min(size, 100_000), labeled=labeled).to_csv(float_format="%.6g", index_label="id").encode()
    header, body = block.split(b"\n", 1)
    with path.open("wb") as file:
        file.writelines([header + b"\n", *[body] * max(size // 100_000, 1)])
    return path


def memory() -> str:
    measured(sys.executable, "-c", FEED, 100_000)  # fills the kernel cache
    peaks = {size: measured(sys.executable, "-c", FEED, size)[1] for size in (10**6, 10**7, 10**8)}
    return markdown(
        ["rows fed", *(f"{size:,}" for size in peaks)], [["peak memory", *(f"{p:.0f} MB" for p in peaks.values())]]
    )


def command_line() -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = write_csv(Path(folder) / "scores.csv", 8_000_000)
        megabytes = path.stat().st_size / 1e6
        commands = {
            "`pyarrow.csv.read_csv`, whole process": [sys.executable, "-c", PARSE, path],
            "`moe-stream mean`": [*COMMAND, "mean", path, *FLAGS],
            "`moe-stream mean --jobs 1`": [*COMMAND, "mean", path, *FLAGS, "--jobs", 1],
        }
        turns = [{name: measured(*command) for name, command in commands.items()} for _ in range(5)]
        best = {name: min(turn[name] for turn in turns) for name in commands}
        parse = min(float(next(iter(turn.values()))[2]) for turn in turns)
        larger = measured(*COMMAND, "mean", write_csv(path, 80_000_000), *FLAGS)
    lines = [[f"`pyarrow.csv.read_csv`, the call alone ({megabytes:.0f} MB)", duration(parse), "1.00", ""]]
    lines += [[name, duration(s), f"{s / parse:.2f}", f"{peak:,.0f} MB"] for name, (s, peak, *_) in best.items()]
    lines.append(["`moe-stream mean`, ten times the rows", duration(larger[0]), "", f"{larger[1]:,.0f} MB"])
    return markdown(["8,000,000 rows", "time", "ratio", "peak memory"], lines)


def many_files() -> str:
    counts, rows = (200, 2000), 1000
    with tempfile.TemporaryDirectory() as folder:
        for count in counts:
            (Path(folder) / str(count)).mkdir()
            for seed in range(count):
                scores(rows, seed, labeled=0.01).to_csv(f"{folder}/{count}/{seed:04}.csv", float_format="%.6g")
        turns = [[measured(*COMMAND, "mean", f"{folder}/{count}", *FLAGS)[0] for count in counts] for _ in range(3)]
    few, many = np.min(turns, axis=0)
    heading = [f"{count:,} CSV files of {rows:,} rows" for count in counts]
    return markdown([*heading, "ratio"], [[duration(few), duration(many), f"{many / few:.1f}"]])


def start_up() -> str:
    """Each turn has an empty kernel cache."""
    with tempfile.TemporaryDirectory() as folder:
        table, state = write_csv(Path(folder) / "scores.csv", 3000, labeled=0.1), Path(folder) / "run.moe"
        measured(*COMMAND, "update", state, table, *FLAGS)
        commands = {
            "importing numpy, scipy.special and pyarrow.csv": [sys.executable, "-c", IMPORTS],
            "`mean` of 3,000 rows": [*COMMAND, "mean", table, *FLAGS],
            "`mean` of a saved state": [*COMMAND, "mean", state],
            "`--help`": [*COMMAND, "--help"],
        }
        turns = [
            [measured(*command, NUMBA_CACHE_DIR=f"{folder}/{turn}")[0] for command in commands.values()]
            for turn in range(7)
        ]
    imports, *ours = np.min(turns, axis=0)
    return markdown(list(commands), [[duration(imports), *(f"{duration(s)} ({s / imports:.2f})" for s in ours)]])


def peak_megabytes() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def cluster() -> str:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    from moe_stream.dask import accumulate

    def shard(seed: int) -> ms.Accumulator:
        state = ms.Accumulator(6, label="gold")
        state.update(scores(100_000, seed, labeled=2e-5))
        return state

    lines = []
    options = {"processes": True, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local, Client(local) as client:
        for parts in (100, 1000):
            frame = dd.from_map(lambda seed: scores(10**6, seed, labeled=1e-5), range(parts), meta=scores(0))
            start = time.perf_counter()
            state = accumulate(frame, ms.Accumulator(6, label="gold"))
            seconds, peak = time.perf_counter() - start, max(client.run(peak_megabytes).values())
            rows, size = state.n_labeled + state.n_unlabeled, len(state.to_bytes()) / 1e6
            lines.append([f"{rows:,}", duration(seconds), f"{peak:.0f} MB", f"{size:.1f} MB"])

    making = 0.0

    def shards():
        nonlocal making
        for seed in range(10_000):
            start = time.perf_counter()
            state = shard(seed)
            making += time.perf_counter() - start
            yield state

    start = time.perf_counter()
    ms.merge(shards())
    merging = time.perf_counter() - start - making
    table = markdown(["rows generated and fed", "time", "a worker's peak memory", "the state's size"], lines)
    cost = f"{duration(merging)}, which is {merging / making:.0%} of the time to generate and feed them"
    return f"{table}\n\nMerging 10,000 shards of 100,000 rows in one process takes {cost}."
