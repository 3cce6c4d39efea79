"""A campaign on the command line: draw rows, append their labels, and watch until the interval is narrow.

Run it in a terminal to see the live view. Scores and labels are simulated, in a temporary folder.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

MOE_STREAM = [sys.executable, "-m", "moe_stream"]
SAMPLE = "sample scores.csv --id item --label gold -n 2000 -o to_label.csv"
WATCH = "mean scores.csv --id item --join labels.csv --label gold --experts pred_* --until-width 0.08"


def write_scores(path: Path, rows: int = 20_000) -> np.ndarray:
    """Returns the true labels, which the table does not hold."""
    rng = np.random.default_rng(0)
    passed = rng.random(rows) < 0.7
    table = np.column_stack([np.arange(rows), *(passed + rng.normal(0.1, noise, rows) for noise in (0.3, 0.5))])
    np.savetxt(path, table, ["%d", "%.3f", "%.3f"], ",", header="item,pred_large,pred_small", comments="")
    return passed


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        passed = write_scores(folder / "scores.csv")
        subprocess.run([*MOE_STREAM, *SAMPLE.split()], cwd=folder, check=True)
        with open(folder / "to_label.csv", newline="") as file:
            items = [int(row["item"]) for row in csv.DictReader(file)]
        with open(folder / "labels.csv", "w", buffering=1) as labels:
            labels.write("item,gold\n")
            with subprocess.Popen([*MOE_STREAM, *WATCH.split()], cwd=folder) as watch:
                for item in items:
                    if watch.poll() is not None:
                        break
                    labels.write(f"{item},{passed[item]:d}\n")
                    time.sleep(0.01)
        return watch.returncode


if __name__ == "__main__":
    sys.exit(main())
