"""From rows to an interval, beside ppi-python; and how long a question takes on a large state.

Run as a script, it times the questions about many groups beside an earlier release, whose checkout it takes.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from common import Table, best_times, duration, markdown
from scipy.special import expit

import moe_stream as ms

LABELS = 1000
PPI_QUANTILE_BYTES = 80_000
"""What ppi-python's quantile holds for each unlabeled row: two floats for each of its 5,000 grid points."""


def rows_of(size: int, experts: int, covariates: int, binary: bool, seed: int = 0) -> Table:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, covariates))
    y = 0.4 * x.sum(1) + rng.normal(size=size)
    f = y[:, None] + 0.5 * rng.normal(size=(size, experts))
    return Table("", (y > 0) * 1.0, expit(3 * f), x) if binary else Table("", y, f, x)


def ask(state: ms.Accumulator, estimator: str) -> None:
    getattr(state, estimator)(*[0.5] * (estimator == "quantile"))


def race(estimator: str, size: int) -> list[str]:
    import ppi_py

    regression = estimator in ("ols", "logistic")
    rows = rows_of(LABELS + size, 1, 5 * regression, estimator == "logistic")
    y, (f, f_pool), (x, x_pool) = rows.y[:LABELS], np.split(rows.f[:, 0], [LABELS]), np.split(rows.design, [LABELS])
    arguments = (x, y, f, x_pool, f_pool) if regression else (y, f, f_pool, *[0.5] * (estimator == "quantile"))
    peer = partial(getattr(ppi_py, f"ppi_{estimator}_ci"), *arguments, alpha=0.05)
    state, more = rows.fed(LABELS), iter(range(LABELS, len(rows.y), 10))

    def ten_more() -> None:
        ten = slice(start := next(more), start + 10)
        state.update(rows.f[ten], y=rows.y[ten], x=rows.x[ten], seen=True)
        ask(state, estimator)

    (theirs,) = best_times(peer, repeats=1 if estimator == "quantile" else 3)
    ours = best_times(lambda: ask(rows.fed(LABELS), estimator), ten_more, repeats=10)
    return [estimator, f"{size:,}", duration(theirs), *(f"{duration(time)} ({theirs / time:,.1f}×)" for time in ours)]


def against_ppi_python() -> str:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    largest = min(int(0.7 * memory / PPI_QUANTILE_BYTES) // 10_000 * 10_000, 500_000)
    lines = [race(estimator, 500_000) for estimator in ("mean", "ols", "logistic")] + [race("quantile", largest)]
    return markdown(["", "unlabeled rows", "ppi-python", "from arrays", "after ten more labels"], lines)


def latency() -> str:
    estimators, states = ["mean", "ols", "logistic", "quantile"], {}
    for size in (100_000, 10_000_000):
        for binary in (False, True):
            states[size, binary] = state = rows_of(LABELS, 6, 5, binary).fed(LABELS)
            for seed in range(1, 1 + size // 100_000):
                rows = rows_of(100_000, 6, 5, binary, seed)
                state.update(rows.f, x=rows.x)
    sizes, lines = sorted({size for size, _ in states}), []
    for name in estimators:
        small, large = best_times(*(partial(ask, states[size, name == "logistic"], name) for size in sizes), repeats=30)
        lines.append([f"`{name}()`", duration(small), duration(large), f"{large / small:.2f}"])
    return markdown(["", *(f"{size:,} rows" for size in sizes), "ratio"], lines)


def grouped(count: int, size: int, labels: int, cluster: str | None = None) -> ms.Grouped:
    """Three experts, and `size` rows in each group. With a `cluster`, the groups answer the same prompts."""
    rows, place = rows_of(count * size, 3, 0, False), np.arange(count * size)
    columns = dict(zip(rows.experts, rows.f.T, strict=True)) | {"g": place % count, "prompt": place // count}
    groups = ms.Grouped("g", 3, quantiles=False, cluster=cluster)
    groups.update(columns | {"label": np.where(place < count * labels, rows.y, np.nan)})
    groups.to_bytes()  # so that no question pays for summarising the last rows
    return groups


def timed_questions() -> dict[str, tuple[Callable[[], object], int]]:
    """Each with the number of times to ask it in one turn."""
    many, few, paired, apart = (
        grouped(10_000, 100, 30),
        grouped(500, 100, 30, "prompt"),
        *(grouped(300, 500, 50, c) for c in ("prompt", None)),
    )

    def means(groups: ms.Grouped) -> object:
        return groups.means() if hasattr(groups, "means") else [groups[key].mean() for key in groups]

    return {
        "`means()` of 10,000 groups, or a loop over `mean()`": (partial(means, many), 1),
        "`overall()` of 10,000 groups": (many.overall, 1),
        "`means()` of 500 groups with clusters": (partial(means, few), 1),
        "`rank()` of 300 systems, paired": (paired.rank, 1),
        "`rank()` of 300 systems, independent": (apart.rank, 1),
        "one `mean()` of 1,000 numbers": (rows_of(5000, 3, 0, False).fed(1000).mean, 30),
        "one `mean()` of 100 verdicts": (rows_of(5000, 3, 0, True).fed(100).mean, 30),
        "one `mean()` with clusters": (paired[0].mean, 30),
    }


def answer_turns() -> None:
    """List the questions. Then, for each name that is read, print the least CPU time of one turn."""
    warnings.simplefilter("ignore", ms.MoeStreamWarning)
    questions = timed_questions()
    print(*questions, sep="\t", flush=True)
    for line in sys.stdin:
        question, repeats = questions[line.rstrip("\n")]
        print(*best_times(question, repeats=repeats, clock=time.process_time), flush=True)


def against_release(checkout: str, turns: int) -> str:
    """Two processes take turns, so that a busy moment hits them alike."""
    command, pipes = [sys.executable, __file__, "--worker"], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen(command, text=True, env=os.environ | {"PYTHONPATH": checkout}, **pipes) as earlier,
        subprocess.Popen(command, text=True, **pipes) as ours,
    ):

        def turn(worker: subprocess.Popen, name: str) -> float:
            print(name, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        names, _ = (worker.stdout.readline().rstrip("\n").split("\t") for worker in (earlier, ours))
        lines = []
        for name in names:
            count = 40 if name.startswith("one") else turns
            before, now = np.min([[turn(earlier, name), turn(ours, name)] for _ in range(count)], axis=0)
            lines.append([name, duration(before), duration(now), f"{before / now:.2f}"])
    return markdown(["", "earlier release", "now", "times as fast"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?", help="the folder that holds the earlier release's package")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        answer_turns()
    elif arguments.checkout:
        print(against_release(arguments.checkout, arguments.turns))
    else:
        parser.error("give the checkout of an earlier release")
