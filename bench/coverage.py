"""Coverage and width of every method, on simulated tables or on a folder of fully labeled ones.

Each draw takes rows with replacement and hides all but the first labels. Widths are means over the draws, as ratios
to the default method's labels-only interval. A regression shows the range over its coefficients.
"""

if __name__ == "coverage":
    # Numba looks for the package of this name, and finds this file first when a script in this folder runs.
    raise ImportError("bench/coverage.py is a script, not the coverage package")

import argparse
import runpy
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import common
import designs
import numpy as np
from common import Table

import moe_stream as ms

METHODS = ["ridge", "classical", "ppi", "moe", "moe+", "moe++"]


def reference_bounds(functions: dict, estimator: str, rows: Table, n: int):
    f = np.where(np.isnan(rows.f), np.nanmean(rows.f, 0), rows.f)
    if estimator.startswith("q"):
        return functions["quantile"](rows.y[:n], f[:n], f, float(estimator[1:]))[1:]
    if estimator == "mean":
        return functions["mean"](rows.y[:n], f[:n], f)[1:]
    return functions[estimator](rows.y[:n], f[:n], rows.design[:n], f, rows.design)[1:]


PEERS = ["PPI++, best judge", "oracle mixture"]


def hindsight(table: Table) -> tuple[np.ndarray, int, np.ndarray]:
    """From all the table's labels: each expert's mean, the best one by itself, and the least-squares weights."""
    fill = np.nanmean(table.f, 0)
    f = np.nan_to_num(table.f - fill)
    slopes = np.clip(table.y @ f / (f * f).sum(0), 0, 1)
    best = int(np.argmin((table.y[:, None] - slopes * f).var(0)))
    return fill, best, np.linalg.lstsq(f, table.y - table.y.mean())[0]


def peer_bounds(rows: Table, n: int, fill: np.ndarray, best: int, weights: np.ndarray) -> list[np.ndarray]:
    """Normal intervals for the mean, by each of `PEERS`. Neither can be had in practice.

    The first is power-tuned PPI (Angelopoulos, Duchi and Zrnic, arXiv 2311.01453), whose weight lies from 0 to 1.
    """
    f, y, size = np.nan_to_num(rows.f - fill), rows.y[:n], len(rows.y)
    judge, bounds = f[:, best], []
    tuned = np.clip(np.cov(y, judge[:n], bias=True)[0, 1] / judge.var(ddof=1) * (1 - n / size), 0, 1)
    for predicted in tuned * judge, f @ weights * (1 - n / size):
        residuals, unlabeled = y - predicted[:n], predicted[n:]
        error = np.sqrt(residuals.var() / n + unlabeled.var() / len(unlabeled))
        bounds.append(residuals.mean() + unlabeled.mean() + np.array([-1.96, 1.96]) * error)
    return bounds


def measure(estimator: str, table: Table, n: int, arguments, reference: dict) -> dict[str, np.ndarray]:
    """For each method: draws by (low, high) by coefficients. A refusal counts as a miss and has no width."""
    ask, bounds = common.asker(estimator, table), {}
    settings = {"retained_rows": arguments.retained_rows, "quantiles": estimator.startswith("q")}
    refused = np.full((2, 1 + table.x.shape[1]), np.nan)

    known = hindsight(table) if arguments.peers and estimator == "mean" else None

    def record(name: str, low, high) -> None:
        bounds.setdefault(name, []).append(np.reshape([low, high], (2, -1)))

    for draw in range(arguments.draws):
        rows = table.draw(n + arguments.unlabeled, n, draw)
        state = rows.fed(n, **settings)
        default = ask(state)
        record("labels alone", default.labels_only.low, default.labels_only.high)
        for method in arguments.methods:
            try:
                result = default if method == "ridge" else ask(state, method=method)
                record(method, result.low, result.high)
            except ms.MoeStreamError:
                record(method, *refused)
        for name, (low, high) in zip(PEERS, peer_bounds(rows, n, *known), strict=True) if known else ():
            record(name, low, high)
        if arguments.noise_experts:
            noise = np.random.default_rng([n, draw]).normal(size=(len(rows.y), arguments.noise_experts))
            result = ask(replace(rows, f=np.hstack([rows.f, noise])).fed(n, **settings))
            record(f"ridge + {arguments.noise_experts} noise", result.low, result.high)
        if ("quantile" if estimator.startswith("q") else estimator) in reference:
            record("reference", *reference_bounds(reference, estimator, rows, n))
    return {name: np.array(values) for name, values in bounds.items()}


def cell(bounds: np.ndarray, alone: np.ndarray, truth: np.ndarray) -> str:
    covered = 100 * ((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])).mean(0)
    width, base = bounds[:, 1] - bounds[:, 0], alone[:, 1] - alone[:, 0]
    finite = np.isfinite(width + base).all(1)
    unbounded = "" if finite.all() else f" ({1 - finite.mean():.0%} unbounded)"
    if not base[finite].sum(0).all():
        return f"{common.span(covered, '.1f')}%{unbounded}"
    return (
        f"{common.span(covered, '.1f')}%, {common.span(width[finite].sum(0) / base[finite].sum(0), '.3f')}{unbounded}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    common.add_table_arguments(parser)
    parser.add_argument(
        "--estimators", nargs="+", default=["mean"], help="mean, q0.5, ols, logistic, poisson, huber, regressor"
    )
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--labels", nargs="+", type=int, default=[30, 100, 300])
    parser.add_argument("--unlabeled", type=int, default=3000)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--retained-rows", type=int, default=32_768)
    parser.add_argument("--noise-experts", type=int, default=0, help="also run the default with this many junk experts")
    parser.add_argument("--peers", action="store_true", help="for a mean: also two peers that use hindsight")
    parser.add_argument("--above", nargs="+", default=[], metavar="TABLE=VALUE", help="logistic on label > VALUE")
    parser.add_argument("--reference", type=Path, help="a batch implementation to run too; see bench/README.md")
    parser.add_argument("--designs", nargs="+", choices=designs.DESIGNS, help="run these in the place of plain rows")
    parser.add_argument("--finite-pool", action="store_true", help="with --designs: the pool's own value is the truth")
    parser.add_argument("--anytime", action="store_true", help="with --designs: count a miss at any of ten looks")
    parser.add_argument("--pool-times", type=int, default=1, help="with --designs: a pool this many times as large")
    parser.add_argument("--named", default="", help="with --designs: only the cases whose names hold this")
    parser.add_argument("--whole-clusters", type=int, help="with --designs (default: 20 for a mean, else 40)")
    arguments = parser.parse_args()
    cuts = {name: float(value) for name, value in (pair.split("=") for pair in arguments.above)}
    if arguments.reference:
        sys.path.append(str(arguments.reference.parent))
    reference = runpy.run_path(str(arguments.reference)) if arguments.reference else {}
    warnings.simplefilter("ignore", ms.MoeStreamWarning)
    if arguments.designs:
        return designs.report(arguments, cuts, reference)

    columns = ["labels alone", *arguments.methods, *PEERS * arguments.peers]
    columns += [f"ridge + {arguments.noise_experts} noise"] * bool(arguments.noise_experts) + ["reference"] * bool(
        reference
    )
    print(f"Coverage of the 95% interval, and width over that of labels alone; {arguments.draws:,} draws.\n")
    print(common.markdown(["table", "estimator", "labels", *columns]))
    for estimator in arguments.estimators:
        for table in filter(None, (common.suited(estimator, table, cuts) for table in common.chosen_tables(arguments))):
            truth = common.true_value(estimator, table)
            for n in arguments.labels:
                found = measure(estimator, table, n, arguments, reference)
                cells = [cell(found[name], found["labels alone"], truth) if name in found else "" for name in columns]
                print(common.markdown_row([table.name, estimator, n, *cells]), flush=True)


if __name__ == "__main__":
    main()
