"""Feeding rows, beside chunked NumPy, a read-once pass and river."""

import cProfile
import os
import pstats
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from time import process_time

import numpy as np
from common import best_times, duration, markdown

import moe_stream as ms

BASE = {"rows": 20_000_000, "experts": 6, "covariates": 0, "chunk": 1_000_000}
VARIED = {
    "rows": [1_000_000, 5_000_000, 20_000_000],
    "experts": [1, 6, 20, 100],
    "covariates": [0, 5, 20],
    "chunk": [1, 100, 10_000, 100_000, 1_000_000],
}
CELLS = 48_000_000
"""Chunks cycle through an array of this many values, which is far larger than any cache."""
FEEDERS = ["read once", "chunked NumPy", "`quantiles=False`", "`update`"]


@cache
def normal_values() -> np.ndarray:
    return np.random.default_rng(0).normal(size=CELLS)


def chunks_of(rows: int, experts: int, covariates: int, chunk: int) -> list[np.ndarray]:
    width = experts + covariates
    rows = min(rows, 20_000 * chunk, 30_000_000 // width if width > 6 else rows)
    chunk = min(chunk, rows)
    rows -= rows % chunk
    array = normal_values()[: min(rows, CELLS // width // chunk * chunk) * width].reshape(-1, width)
    return [array[start % len(array) :][:chunk] for start in range(0, rows, chunk)]


def read_once(chunks) -> None:
    for chunk in chunks:
        chunk.sum()


def numpy_moments(chunks) -> None:
    """Means and centred cross-products alone, merged by Chan's formula."""
    count, mean, cross = 0, 0.0, 0.0
    for chunk in chunks:
        own = chunk.mean(0)
        centred, gap, total = chunk - own, own - mean, count + len(chunk)
        cross = cross + centred.T @ centred + np.outer(gap, gap) * (count * len(chunk) / total)
        count, mean = total, mean + gap * (len(chunk) / total)


def accumulate(chunks, covariates: int = 0, quantiles: bool = True) -> None:
    state = ms.Accumulator(chunks[0].shape[1] - covariates, covariates, quantiles=quantiles)
    for chunk in chunks:
        state.update(chunk[:, covariates:], x=chunk[:, :covariates] if covariates else None)
    assert state.n_unlabeled


def throughput(plot_path: Path) -> str:
    from matplotlib.figure import Figure

    figure, lines, known = Figure(figsize=(12, 3.4), layout="constrained"), [], {}
    for (varied, values), axes in zip(VARIED.items(), figure.subplots(1, len(VARIED)), strict=True):
        rates = []
        for setting in (BASE | {varied: value} for value in values):
            if (key := tuple(setting.values())) not in known:
                chunks, d = chunks_of(**setting), setting["covariates"]
                feeders = [
                    read_once,
                    numpy_moments,
                    *(partial(accumulate, covariates=d, quantiles=q) for q in (False, True)),
                ]
                rows = sum(map(len, chunks))
                times = best_times(*(partial(feeder, chunks) for feeder in feeders), repeats=3)
                known[key] = rate = rows / np.array(times) / 1e6
                ours = [f"{r:.3g} ({r / rate[1]:.1f}×)" for r in rate[2:]]
                lines.append([f"{rows:,}", *key[1:3], f"{len(chunks[0]):,}", f"{rate[0]:.3g}", f"{rate[1]:.3g}", *ours])
            rates.append(known[key])
        axes.plot(range(len(values)), rates, marker="o", label=[name.strip("`") for name in FEEDERS])
        axes.set_xticks(range(len(values)), [f"{v / 1e6:g}M" if v >= 1e6 else f"{v:,}" for v in values])
        axes.set(xlabel="rows a chunk" if varied == "chunk" else varied, yscale="log")
    figure.axes[0].set_ylabel("million rows a second")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(FEEDERS))
    figure.savefig(plot_path, dpi=80)
    return markdown(["rows", "experts", "covariates", "rows a chunk", *FEEDERS], lines)


def profile() -> str:
    """Where the time of `update` goes, with a million rows a chunk."""
    lines = []
    for experts in 1, 6:
        chunks = chunks_of(**BASE | {"experts": experts})
        rows, turns = sum(map(len, chunks)), []
        for _ in range(4):
            profiler = cProfile.Profile(process_time)
            profiler.runcall(accumulate, chunks)
            stats = pstats.Stats(profiler)
            compiled = {name: own[2] for (path, _, name), own in stats.stats.items() if Path(path).stem == "kernels"}
            loops = [compiled[name] for name in ("scan_tiles", "select", "bin_tiles")]
            turns.append([*loops, stats.total_tt - sum(loops)])
        times = [*best_times(partial(numpy_moments, chunks), repeats=3), *np.min(turns, axis=0)]
        lines.append([experts, *(f"{seconds / rows * 1e9:.2f}" for seconds in times)])
    return markdown(["experts", "chunked NumPy", "moments, ranges and hashes", "row keys", "grid", "the rest"], lines)


def merging() -> str:
    count, size, rng = 122, 8192, np.random.default_rng(0)
    f = rng.normal(size=(count, size, 6))
    y = np.where(rng.random((count, size)) < 0.05, f[:, :, 0], np.nan)

    def shards(unique_ids: bool) -> list[ms.Accumulator]:
        states = [ms.Accumulator(6, unique_ids=unique_ids) for _ in range(count)]
        for j, state in enumerate(states):
            state.update(f[j], y=y[j], ids=j * size + np.arange(size) if unique_ids else None)
        return [state.copy() for state in states]  # A copy has no rows that wait in a buffer.

    lines = []
    for unique_ids in False, True:
        states = shards(unique_ids)
        feed, merge = best_times(partial(shards, unique_ids), lambda own=states: ms.merge(own).to_bytes(), repeats=3)
        lines.append(
            ["`unique_ids=True`" if unique_ids else "no ids", duration(feed), duration(merge), f"{merge / feed:.2f}"]
        )
    return markdown(["", "feeding", "`merge` and `to_bytes`", "ratio"], lines)


def single_rows() -> str:
    from river.covariance import EmpiricalCovariance

    arrays = list(np.random.default_rng(0).normal(size=(5000, 1, 6)))
    dicts = [{f"f{j + 1}": value for j, value in enumerate(row[0].tolist())} for row in arrays]
    forms = {
        "array": (arrays, {}),
        "array, labeled": (arrays, {"y": np.ones(1)}),
        "dict": (dicts, {}),
        "dict, labeled": ([row | {"label": 1.0} for row in dicts], {}),
    }

    def feed(make, rows, arguments) -> None:
        state = make()
        for row in rows:
            state.update(row, **arguments)

    feeders = [partial(feed, partial(ms.Accumulator, 6), *form) for form in forms.values()]
    *ours, river = best_times(*feeders, partial(feed, EmpiricalCovariance, dicts, {}))
    cells = [f"{duration(time / len(arrays))} ({river / time:.1f}×)" for time in ours]
    return markdown(["river's covariance", *forms], [[duration(river / len(arrays)), *cells]])


def threads() -> str:
    chunks, counts = chunks_of(**BASE), sorted({1, 2, os.cpu_count() or 1})

    def feed(count: int) -> None:
        state = ms.Accumulator(6)
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(state.update, chunks))

    times = best_times(*(partial(feed, count) for count in counts))
    lines = [
        [n, f"{BASE['rows'] / time / 1e6:.3g} ({times[0] / time:.1f}×)"] for n, time in zip(counts, times, strict=True)
    ]
    return markdown(["threads that update one state", "million rows a second"], lines)


def designs() -> str:
    """The speed of `update` with each setting, over that without."""
    size, rng = 4_000_000, np.random.default_rng(0)
    f, y = rng.normal(size=(size, 6)), np.where(rng.random(size) < 0.001, 1.0, np.nan)
    kinds = {
        "none": ({}, {}),
        "weights": ({"weight": "w"}, {"weights": rng.lognormal(size=size)}),
        "probabilities": ({"label_probability": "p"}, {"label_probabilities": np.full(size, 0.001)}),
        "100 clusters": ({"cluster": "c"}, {"clusters": rng.integers(100, size=size)}),
        "30,000 clusters": ({"cluster": "c"}, {"clusters": rng.integers(30_000, size=size)}),
        "runs of 10 rows": ({"cluster": "c"}, {"clusters": np.arange(size) // 10}),
    }

    def feed(chunk: int, settings: dict, columns: dict) -> None:
        state = ms.Accumulator(6, **settings)
        for rows in (slice(start, start + chunk) for start in range(0, size, chunk)):
            state.update(f[rows], y=y[rows], **{name: values[rows] for name, values in columns.items()})

    lines = []
    for chunk in 100_000, 1_000_000:
        plain, *others = best_times(*(partial(feed, chunk, *kind) for kind in kinds.values()))
        lines.append([f"{chunk:,}", *(f"{plain / time:.2f}" for time in others)])
    return markdown(["rows a chunk", *list(kinds)[1:]], lines)
