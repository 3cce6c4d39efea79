"""Kill `moe-stream update` at random moments, race several of them, and check that every row counts exactly once.

    python bench/robustness.py --kills 200 --writers 8

Each update is a forked process that has imported everything already, so the kills land in the reading and the
writing and not in Python's start-up. It needs fork, so it does not run on Windows.
"""

import argparse
import math
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import moe_stream as ms
from moe_stream.cli import main as command

FLAGS = ["--label", "gold", "--experts", "a,b", "--id", "item"]
HEADER = "item,gold,a,b\n"


class Campaign:
    """Writes rows to files, and keeps what a state that has had each row once must say."""

    def __init__(self, folder: Path, rows_per_file: int) -> None:
        self.folder, self.state, self.rows_per_file = folder, folder / "run.moe", rows_per_file
        self.rng = np.random.default_rng(0)
        self.expected = ms.Accumulator(["a", "b"], label="gold")
        self.rows = 0

    def append(self, name: str) -> Path:
        count, path = self.rows_per_file, self.folder / name
        truth = self.rng.normal(size=count)
        predictions = truth[:, None] + self.rng.normal(size=(count, 2))
        labels = np.where(np.arange(count) % 100 == 0, truth, np.nan)
        rows = enumerate(zip(labels.tolist(), predictions.tolist(), strict=True), self.rows)
        text = ("" if path.exists() else HEADER) + "".join(f"{i},{y},{a},{b}\n" for i, (y, (a, b)) in rows)
        with open(path, "a") as file:
            file.write(text)
        self.expected.update(predictions, y=labels)
        self.rows += count
        return path

    def start(self, *paths: Path) -> int:
        """Fork a process that updates the state with each path in turn."""
        sys.stdout.flush()
        if pid := os.fork():
            return pid
        status = 1
        try:
            with open(os.devnull, "w") as sys.stdout:
                for path in paths:
                    command(["update", str(self.state), str(path), *FLAGS], standalone_mode=False)
            status = 0
        except Exception as error:
            print(repr(error), file=sys.stderr, flush=True)
        finally:
            os._exit(status)

    def rows_in_state(self) -> int:
        state = ms.load(self.state)
        return state.n_labeled + state.n_unlabeled

    def check(self) -> None:
        found, expected = ms.load(self.state).mean(method="ppi"), self.expected.mean(method="ppi")
        assert (found.n_labeled, found.n_unlabeled) == (expected.n_labeled, expected.n_unlabeled)
        assert math.isclose(found.low, expected.low, abs_tol=1e-9)
        assert not list(self.folder.glob(".*.tmp"))


def finish(pid: int) -> None:
    assert os.waitpid(pid, 0)[1] == 0, "an update failed"


def kill(campaign: Campaign, kills: int) -> str:
    """New files and a growing one take turns. A kill that comes after the update has ended is not counted."""
    landed = after_saving = 0
    seconds = 0.0
    while landed < kills:
        before = campaign.rows
        path = campaign.append("log.csv" if campaign.rng.random() < 0.5 else f"part{before}.csv")
        if seconds:
            pid = campaign.start(path)
            time.sleep(campaign.rng.uniform(0, 1.2 * seconds))
            os.kill(pid, signal.SIGKILL)
            killed = os.WIFSIGNALED(os.waitpid(pid, 0)[1])
            rows = campaign.rows_in_state()
            assert rows in (before, campaign.rows)
            landed += killed
            after_saving += killed and rows > before
        began, timed = time.perf_counter(), not seconds or rows == before
        finish(campaign.start(path))
        seconds = time.perf_counter() - began if timed else seconds
        assert campaign.rows_in_state() == campaign.rows
    campaign.check()
    return f"{kills} kills ({after_saving} after the save), each retried: {campaign.rows:,} rows, each once"


def race(campaign: Campaign, writers: int) -> str:
    """Every writer feeds every file, in an order of its own, to a state that does not exist yet."""
    paths = [campaign.append(f"part{number}.csv") for number in range(writers)]
    for pid in [campaign.start(*campaign.rng.permutation(np.array(paths))) for _ in range(writers)]:
        finish(pid)
    campaign.check()
    return f"{writers} writers racing over {len(paths)} files: {campaign.rows:,} rows, each once"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--writers", type=int, default=8)
    parser.add_argument("--rows", type=int, default=2000, help="in each batch")
    arguments = parser.parse_args()
    # Import what an update needs, but start none of Arrow's threads, which a fork would not inherit.
    import filelock  # noqa: F401

    from moe_stream.feeding import inputs  # noqa: F401
    from moe_stream.reading.formats import delimited  # noqa: F401

    for trial, size in (kill, arguments.kills), (race, arguments.writers):
        with tempfile.TemporaryDirectory() as folder:
            print(trial(Campaign(Path(folder), arguments.rows), size))


if __name__ == "__main__":
    main()
