"""How soon a new label shows under --watch, and the memory that watching takes.

    python bench/live.py [--rows 1000000]

It runs the real command on simulated files, and times each change from the write to the line of output.
"""

import argparse
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

EXPERTS, PILOT, CHANGES = 6, 300, 15
Change = Callable[[int], None]


def write_pool(folder: Path, rows: int) -> None:
    """pool.csv has no labels; scores.csv and scores.jsonl have the pilot's."""
    rng = np.random.default_rng(0)
    truth = rng.random(rows) < 0.7
    columns = {"item": np.arange(rows)}
    columns |= {f"pred_{j}": (truth + rng.normal(0, 0.4, rows)).round(3) for j in range(EXPERTS)}
    csv.write_csv(pa.table(columns), folder / "pool.csv")
    table = pa.table(columns | {"gold": pa.array(truth * 1, mask=np.arange(rows) >= PILOT)})
    csv.write_csv(table, folder / "scores.csv")
    with open(folder / "scores.jsonl", "w") as file:
        for batch in table.to_batches(10_000):
            file.writelines(json.dumps(row) + "\n" for row in batch.to_pylist())
    (folder / "labels.csv").write_text("item,gold\n" + "".join(f"{i},{truth[i]:d}\n" for i in range(PILOT)))


def append(path: Path, line: str) -> None:
    with open(path, "a") as file:
        file.write(line + "\n")


def save_again(path: Path, line: str) -> None:
    """As an editor does: a new file takes the old one's name."""
    path.with_suffix(".new").write_text(path.read_text() + line + "\n")
    os.replace(path.with_suffix(".new"), path)


def measure(folder: Path, arguments: str, change: Change) -> str:
    flags = f"mean {arguments} --id item --label gold --experts pred_* --until-width 0.001 --json"
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "moe_stream", *flags.split()],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout
        try:
            labels = json.loads(process.stdout.readline())["n_labeled"]
            first, delays = time.perf_counter() - start, []
            for i in range(CHANGES):
                time.sleep(0.13)
                start = time.perf_counter()
                change(labels + i)
                assert json.loads(process.stdout.readline())["n_labeled"] == labels + i + 1
                delays.append(time.perf_counter() - start)
            memory = peak_memory(process.pid)
        finally:
            process.send_signal(signal.SIGINT)
            process.stdout.read()
    return f"{first:.1f} s | {statistics.median(delays):.2f} s | {max(delays):.2f} s | {memory}"


def peak_memory(pid: int) -> str:
    status = Path(f"/proc/{pid}/status")
    if not status.exists():
        return "n/a"
    return f"{int(status.read_text().split('VmHWM:')[1].split()[0]) / 1024:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_pool(folder, rows)
        labels, scores, lines = folder / "labels.csv", folder / "scores.csv", folder / "scores.jsonl"
        judged = {f"pred_{j}": 0.9 for j in range(EXPERTS)}
        cases: dict[str, tuple[str, Change]] = {
            "appended to a joined label file": ("pool.csv --join labels.csv", lambda i: append(labels, f"{i},1")),
            "label file saved again": ("pool.csv --join labels.csv", lambda i: save_again(labels, f"{i},1")),
            "labeled row appended to the table": (
                "scores.csv",
                lambda i: append(scores, f"{rows + i},{'0.9,' * EXPERTS}1"),
            ),
            "the same, JSON Lines": (
                "scores.jsonl",
                lambda i: append(lines, json.dumps({"item": rows + i, **judged, "gold": 1})),
            ),
            "label appended for an earlier row, `--duplicates last`": (
                "scores.csv --duplicates last",
                lambda i: append(scores, f"{i},{',' * EXPERTS}1"),
            ),
        }
        print(f"{rows:,} rows, {EXPERTS} experts, {CHANGES} changes each, {os.cpu_count()} cores\n")
        print("| change | first result | median delay | longest delay | peak memory |\n| --- | --- | --- | --- | --- |")
        for title, (arguments, change) in cases.items():
            print(f"| {title} | {measure(folder, arguments, change)} |", flush=True)


if __name__ == "__main__":
    main()
