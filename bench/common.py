"""What the benchmarks share: fully labeled tables, draws from them, and Markdown output."""

import time
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

import moe_stream as ms


@dataclass(frozen=True)
class Table:
    name: str
    y: np.ndarray
    f: np.ndarray
    x: np.ndarray
    cluster: np.ndarray | None = None
    group: np.ndarray | None = None
    names: tuple[str, ...] = ()

    def take(self, rows) -> "Table":
        group = None if self.group is None else self.group[rows]
        return replace(self, y=self.y[rows], f=self.f[rows], x=self.x[rows], cluster=None, group=group)

    @property
    def experts(self) -> list[str]:
        return list(self.names) or [f"f{j + 1}" for j in range(self.f.shape[1])]

    @cached_property
    def members(self) -> list[np.ndarray]:
        """Each cluster's rows."""
        return [np.flatnonzero(self.cluster == name) for name in np.unique(self.cluster)]

    def draw(self, size: int, *seed: int) -> "Table":
        """Rows drawn with replacement, so that the table's own value is the truth."""
        rows = np.random.default_rng([zlib.crc32(self.name.encode()), *seed]).integers(len(self.y), size=size)
        return self.take(rows)

    def fed(self, labels: int, **settings) -> ms.Accumulator:
        """A state of these rows, of which the first are labeled."""
        state = ms.Accumulator(self.f.shape[1], self.x.shape[1], **settings)
        state.update(self.f[:labels], y=self.y[:labels], x=self.x[:labels])
        state.update(self.f[labels:], x=self.x[labels:])
        return state

    def without_covariates(self) -> "Table":
        return replace(self, x=self.x[:, :0])

    @property
    def design(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.y)), self.x])


def read_tables(folder: Path, label: str = "gold", prefix: str = "pred_") -> list[Table]:
    """Each CSV file of a folder. Numeric columns other than `id`, the label and the experts are covariates.

    A column `prompt` or `article` is the cluster, and `system` the group. Where each system has a run of as many
    rows, and there is no such column, a row's place in its run is the cluster.
    """
    tables = []
    for path in sorted(folder.glob("*.csv")):
        frame = pd.read_csv(path)
        experts = [name for name in frame if name.startswith(prefix)]
        if label not in frame or frame[label].isna().any() or not experts:
            raise SystemExit(f"{path} needs a column {label!r} with no gaps, and columns named {prefix}*.")
        rest = frame.drop(columns=[label, "id", "prompt", "article", *experts], errors="ignore").select_dtypes("number")
        cluster = next((frame[name].factorize()[0] for name in ("prompt", "article") if name in frame), None)
        group = frame["system"].factorize()[0] if "system" in frame else None
        if cluster is None and group is not None and len(set(np.bincount(group))) == 1:
            cluster = frame.groupby("system").cumcount().to_numpy()
        numbers = (part.to_numpy(float) for part in (frame[label], frame[experts], rest))
        tables.append(Table(path.stem, *numbers, cluster, group, tuple(experts)))
    if not tables:
        raise SystemExit(f"There is no .csv file in {folder}.")
    return tables


def simulated_tables(size: int = 200_000) -> list[Table]:
    """Five systems on shared prompts, and four kinds of label, each with five biased experts of falling skill."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(size, 2))
    quality = 0.6 * x[:, 0] - 0.3 * x[:, 1] + rng.normal(size=size)
    shared = rng.normal(size=(size, 1))
    views = quality[:, None] + 0.3 * shared + rng.normal(size=(size, 5)) * [0.3, 0.5, 0.8, 1.2, 3.0] + 0.3
    prompt, system = np.divmod(np.arange(size // 20), 5)
    by_prompt = quality[: len(prompt)] + rng.normal(size=len(prompt))[prompt] + 0.2 * system
    judged = views[: len(prompt)] + (by_prompt - quality[: len(prompt)])[:, None] * 0.8
    return [
        Table("simulated_systems", by_prompt, judged, x[: len(prompt)], prompt, system),
        Table("simulated_continuous", quality, views, x),
        Table("simulated_pass_90", (quality > np.quantile(quality, 0.1)) * 1.0, expit(2 * views + 3), x),
        Table("simulated_ratings", np.clip(np.round(3.5 + quality), 1, 5), np.clip(np.round(3.5 + views), 1, 5), x),
        Table("simulated_counts", rng.poisson(np.exp(2 + quality / 2)) * 1.0, np.exp(2 + views / 2), x),
    ]


def add_table_arguments(parser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, help="fully labeled CSV files (default: simulated tables)")
    parser.add_argument("--label", default="gold")
    parser.add_argument("--experts-prefix", default="pred_")
    parser.add_argument("--only", nargs="+", default=[""], help="use the tables whose names hold one of these")


def chosen_tables(arguments) -> list[Table]:
    folder = arguments.folder
    tables = read_tables(folder, arguments.label, arguments.experts_prefix) if folder else simulated_tables()
    return [table for table in tables if any(part in table.name for part in arguments.only)]


def suited(estimator: str, table: Table, cuts: dict[str, float]) -> Table | None:
    """The table as this estimator takes it, or None if it does not apply."""
    if estimator == "mean" or estimator.startswith("q"):
        return table.without_covariates()
    binary = np.isin(table.y, (0, 1)).all()
    if not table.x.shape[1]:
        return None
    if estimator == "regressor":
        return table
    if estimator == "logistic" and not binary:
        cut = next((value for name, value in cuts.items() if name in table.name), None)
        return None if cut is None else replace(table, name=f"{table.name} > {cut:g}", y=(table.y > cut) * 1.0)
    counts = not binary and (table.y >= 0).all() and (table.cluster is not None or not (table.y % 1).any())
    if (estimator == "poisson" and not counts) or (estimator == "huber" and binary):
        return None
    return table


def asker(estimator: str, table: Table):
    if estimator.startswith("q"):
        return lambda state, **options: state.quantile(float(estimator[1:]), **options)
    if estimator == "regressor":  # least squares of the last covariate, on the others and the label
        return lambda state, **options: state.ols(outcome=state.covariates[-1], **options)
    if estimator == "huber":
        gradient, start = huber_gradient(huber_delta(table)), np.zeros(1 + table.x.shape[1])
        return lambda state, **options: state.m_estimate(gradient, start, **options)
    return lambda state, **options: getattr(state, estimator)(**options)


def huber_gradient(delta: float):
    def gradient(theta, x, y):
        design = np.column_stack([np.ones(len(y)), x])
        return -design * np.clip(y - design @ theta, -delta, delta)[:, None]

    return gradient


def huber_delta(table: Table) -> float:
    """1.345 robust standard deviations of the least-squares residuals, the usual choice."""
    residuals = table.y - table.design @ true_value("ols", table)
    return float(1.345 * np.median(np.abs(residuals - np.median(residuals))) / 0.6745)


def true_value(estimator: str, table: Table, origin: Table | None = None) -> np.ndarray:
    """The table's own value, by code that shares nothing with the package. "q0.9" is the 0.9 quantile.

    Huber's threshold is that of the table from which the rows came, `origin`.
    """
    y, x = table.y, table.design
    if estimator == "mean":
        return np.array([y.mean()])
    if estimator.startswith("q"):
        return np.array([np.quantile(y, float(estimator[1:]), method="inverted_cdf")])
    if estimator == "regressor":
        return np.linalg.lstsq(np.column_stack([x[:, :-1], y]), x[:, -1])[0]
    white, back = np.linalg.qr(x / np.sqrt(len(y)))
    white, start = white * np.sqrt(len(y)), np.zeros(x.shape[1])
    if estimator == "ols":
        return np.linalg.solve(back, white.T @ y / len(y))
    delta = huber_delta(origin or table) if estimator == "huber" else 0.0

    def loss(theta):
        eta = white @ theta
        if estimator == "huber":
            clipped = np.clip(y - eta, -delta, delta)
            return np.mean(clipped * (y - eta - clipped / 2)), -white.T @ clipped / len(y)
        total, mean = (np.logaddexp(0, eta), expit(eta)) if estimator == "logistic" else (np.exp(eta),) * 2
        return np.mean(total - y * eta), white.T @ (mean - y) / len(y)

    return np.linalg.solve(back, minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-9}).x)


def markdown(heading: Sequence[str], rows: Iterable[Sequence[object]] = ()) -> str:
    return "\n".join(map(markdown_row, [heading, ["---"] * len(heading), *rows]))


def markdown_row(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def span(values, form: str) -> str:
    """The least and the greatest of some figures, such as one for each coefficient."""
    low, high = (format(value, form) for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low}–{high}"


def best_times(*functions, repeats: int = 5, clock=time.perf_counter) -> list[float]:
    """Each function's least time in seconds. They take turns, so that a busy moment hits them alike."""
    times = np.empty((repeats, len(functions)))
    for repeat, j in np.ndindex(times.shape):
        start = clock()
        functions[j]()
        times[repeat, j] = clock() - start
    return times.min(0).tolist()


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"
