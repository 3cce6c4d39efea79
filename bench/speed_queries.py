"""From rows to an interval, beside ppi-python; and how long a question takes on a large state."""

import os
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
