"""`ms.Campaign`: its speed and memory beside bare sqlite3, its coverage as rates change, and kills and races."""

import argparse
import sqlite3
import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import duration, markdown, markdown_row
from speed_processes import COMMAND, measured

import moe_stream as ms

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.campaign import simulation, stress

JUDGES = ["a", "b", "c"]
CHUNK, LABELS = 10_000, 1_000


def timed(function, *arguments, **keywords) -> np.ndarray:
    """Seconds by the clock, and of the processor."""
    start = np.array([time.perf_counter(), time.process_time()])
    function(*arguments, **keywords)
    return [time.perf_counter(), time.process_time()] - start


def chunk(start: int, size: int, groups: int = 0) -> dict:
    ids = np.arange(start, start + size)
    table = {"id": ids} | dict(zip(JUDGES, np.random.default_rng(start).random((3, size)), strict=True))
    return table | {"id": ids // groups, "g": ids % groups} if groups else table


class Bare:
    """The least that keeps the same rows as durably: one table, upserted by an id that may be any text."""

    def __init__(self, path: Path) -> None:
        self.sql = sqlite3.connect(path)
        self.sql.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE items (id TEXT UNIQUE, a, b, c)"
        )

    def write(self, rows) -> None:
        with self.sql:
            self.sql.executemany(
                "INSERT INTO items VALUES (?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET "
                "a = coalesce(excluded.a, a), b = coalesce(excluded.b, b), c = coalesce(excluded.c, c)",
                rows,
            )

    def write_table(self, table: dict) -> None:
        self.write(zip(*(column.tolist() for column in table.values()), strict=True))

    def read(self) -> None:
        found = self.sql.execute("SELECT a, b, c FROM items")
        while found.fetchmany(50_000):
            pass


def label(campaign: ms.Campaign, step: int) -> np.ndarray:
    """One of 20 labelers labels an item. Returns the time of `next`."""
    name = f"labeler {step % 20}"
    seconds = timed(campaign.next, name)
    campaign.update(campaign.next(name) | {"label": step % 2}, labeler=name)
    return seconds


def row(name: str, ours: np.ndarray, peer: str, theirs: np.ndarray) -> None:
    ratios = [f"{ratio:.2g}" for ratio in ours / theirs]
    print(markdown_row([name, duration(ours[0]), peer, duration(theirs[0]), *ratios]), flush=True)


def speed(folder: Path, items: int) -> None:
    print(markdown(["", "time", "beside", "its time", "ratio", "ratio of CPU time"]))
    campaign, bare = ms.Campaign(folder / "run.db", JUDGES), Bare(folder / "bare.db")
    tables = (chunk(start, CHUNK) for start in range(0, items, CHUNK))
    ours, theirs = sum(np.array([timed(campaign.update, table), timed(bare.write_table, table)]) for table in tables)
    row(f"all items, {CHUNK:,} at a time", ours, "sqlite3", theirs)
    ids = range(items, items + 1000)
    for name, judges in ("one new item", JUDGES), ("one verdict", ["b"]):
        rows = [({"id": i} | dict.fromkeys(judges, i / len(judges) / items)) for i in ids]
        pairs = [[timed(campaign.update, r), timed(bare.write, [list(map(r.get, ["id", *JUDGES]))])] for r in rows]
        ours, theirs = np.mean(pairs, axis=0)
        row(name, ours, "sqlite3", theirs)

    for step in range(LABELS):
        label(campaign, step)
    campaign.state().mean()  # It loads SciPy.
    pairs = [[timed(lambda: ms.Campaign(folder / "run.db").state().mean()), timed(bare.read)] for _ in range(3)]
    first, theirs = np.min(pairs, axis=0)
    row("the first answer", first, "sqlite3's read", theirs)
    for name, column in ("label", "label"), ("recent verdict", "a"):
        times = []
        for step in range(10):
            campaign.update({"id": step if column == "label" else items - 500 * step, column: 1})
            times.append(timed(lambda: campaign.state().mean()))
        row(f"an answer after a {name}", np.mean(times, axis=0), "the first answer", first)

    for groups in 0, 100:
        pair = [ms.Campaign(folder / f"{groups}{n}.db", JUDGES, by="g" if groups else None, overlap=0.1) for n in "ab"]
        for own, size in zip(pair, (items, CHUNK), strict=True):
            for start in range(0, size, CHUNK):
                own.update(chunk(start, CHUNK, groups))
        times = np.mean([[label(own, step) for own in pair] for step in range(LABELS)], axis=0)
        row("`next`" + f", {groups} groups" * bool(groups), times[0], f"{CHUNK:,} items", times[1])


def memory(folder: Path, items: int) -> None:
    print(markdown(["items", "`campaign add`", "`mean`", "`campaign export`"]))
    for size in items // 2, items, 2 * items:
        table, path = folder / f"{size}.csv", folder / f"{size}.db"
        with table.open("w") as file:
            file.write("id,label,a,b,c\n")
            for start in range(0, size, CHUNK):
                rows = zip(*(column.tolist() for column in chunk(start, CHUNK).values()), strict=True)
                file.writelines(f"{i},{'' if i % 999 else i % 2},{a:.6f},{b:.6f},{c:.6f}\n" for i, a, b, c in rows)
        commands = [
            ["campaign", "add", path, table, "--id", "id", "--label", "label", "--experts", "a,b,c"],
            ["mean", path],
            ["campaign", "export", path, "-o", folder / f"{size}-out.csv"],
        ]
        peaks = [measured(*COMMAND, *command).megabytes for command in commands]
        print(markdown_row([f"{size:,}", *(f"{peak:.0f} MB" for peak in peaks)]), flush=True)


def coverage(folder: Path, trials: int, designs: list[str]) -> None:
    print(markdown(["design", "covers", "warns", "width", "covers without cohorts", "its width"]))
    for design in designs:
        outcomes = [simulation.run(folder / "run.db", design, seed) for seed in range(trials)]
        covers, warns, width, plain_covers, plain_width = map(statistics.fmean, zip(*outcomes, strict=True))
        cells = [f"{covers:.1%}", f"{warns:.1%}", f"{width:.3f}", f"{plain_covers:.1%}", f"{plain_width:.3f}"]
        print(markdown_row([design, *cells]), flush=True)


def robustness(folder: Path) -> None:
    acknowledged, lost, half_written = stress.kill_writers(folder / "killed.db", 200)
    print(f"200 kills: {acknowledged:,} updates acknowledged, {lost} lost, {half_written} half written")
    lost, offered_twice = stress.race_writers(folder / "raced.db", 8, 200)
    print(f"8 processes, 200 rounds each: {lost} writes lost, {offered_twice} items offered twice")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "memory", "coverage", "robustness"])
    parser.add_argument("--items", type=int, default=1_000_000)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--designs", nargs="+", choices=simulation.DESIGNS, default=list(simulation.DESIGNS))
    parser.add_argument("--folder", help="where the files go; for coverage, a folder in memory is much the fastest")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ms.MoeStreamWarning)
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        if arguments.part == "coverage":
            coverage(Path(name), arguments.trials, arguments.designs)
        elif arguments.part == "robustness":
            robustness(Path(name))
        else:
            {"speed": speed, "memory": memory}[arguments.part](Path(name), arguments.items)


if __name__ == "__main__":
    main()
