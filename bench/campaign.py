"""Simulated labeling campaigns: stopping at any look, planning, the guard on labels, and unevenly labeled groups."""

import argparse
import warnings
from dataclasses import replace

import common
import numpy as np
from common import Table

import moe_stream as ms
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.mean import mean_fit
from moe_stream.inference.catalog import PLANNED_LABELS
from moe_stream.inference.intervals import Level
from moe_stream.inference.options import Options

PILOT = 200


def mean_bounds(state: ms.Accumulator) -> list[tuple[float, float]]:
    """What `mean(anytime=True)` and `mean()` give, from one fit and without the notes: there are millions of looks."""
    data = ModelData.of(state._statistics(), Options())
    intervals = mean_fit(data).intervals(data.scale)
    levels = (Level(Options(anytime=anytime), data.n, data.pool_size) for anytime in (True, False))
    return [intervals.bounds(level.critical(intervals.dof)) for level in levels]


def anytime(tables: list[Table], arguments) -> None:
    """All rows are fed first, and labels come for them ten at a time. Huber's looks count once `few-labels` goes."""
    looks = [n for n in range(20, 2001, 10) if n <= 200 or n == PLANNED_LABELS or n % arguments.later_looks == 0]
    print(f"{arguments.draws:,} campaigns of {len(looks)} looks. Widths are at {PLANNED_LABELS} labels.\n")
    print(
        common.markdown(
            ["table", "estimator", "anytime ever misses", "ordinary ever misses", "anytime ÷ ordinary width"]
        )
    )
    for estimator in arguments.estimators:
        for table in filter(None, (common.suited(estimator, table, {}) for table in tables)):
            ask, truth = common.asker(estimator, table), common.true_value(estimator, table)
            missed, widths = np.zeros((arguments.draws, 2, len(truth)), bool), []
            for draw in range(arguments.draws):
                rows = table.draw(2000 + arguments.unlabeled, draw)
                state = rows.fed(0, quantiles=estimator.startswith("q"))
                for start, n in zip([0, *looks], looks, strict=False):
                    state.update(rows.f[start:n], y=rows.y[start:n], x=rows.x[start:n], seen=True)
                    if estimator == "mean" and n != PLANNED_LABELS:
                        bounds = mean_bounds(state)
                    else:
                        kinds = (True, False) if n == PLANNED_LABELS else (True,)
                        try:
                            results = [ask(state, anytime=kind) for kind in kinds]
                        except ms.MoeStreamError:  # no interval, so no miss
                            continue
                        if estimator == "huber" and any(note.code == "few-labels" for note in results[0].notes):
                            continue
                        bounds = [(result.low, result.high) for result in results]
                    for misses, (low, high) in zip(missed[draw], bounds, strict=False):
                        misses |= (truth < low) | (high < truth)
                    if n == PLANNED_LABELS:
                        widths.append([np.atleast_1d(high - low) for low, high in bounds])
            rates, (wide, narrow) = 100 * missed.mean(0), np.mean(widths, 0)
            ordinary = f"{rates[1, 0]:.1f}%" if estimator == "mean" else ""
            cells = [
                table.name,
                estimator,
                common.span(rates[0], ".1f") + "%",
                ordinary,
                common.span(wide / narrow, ".2f"),
            ]
            print(common.markdown_row(cells), flush=True)


def plan(tables: list[Table], arguments) -> None:
    """Aims that take about 600 labels, planned from a pilot whose labels are kept."""
    print(f"{arguments.draws:,} pilots of {PILOT} labels.\n")
    print(common.markdown(["table", "labels asked, mean", "width ÷ planned", "power, planned 80%"]))
    for table in (table.without_covariates() for table in tables):
        size, truth = 2000 + arguments.unlabeled, table.y.mean()
        typical = [table.draw(size, 1, draw).fed(600).mean() for draw in range(20)]
        width = float(np.mean([result.high - result.low for result in typical]))
        effect, asked, ratios, rejected = 0.7 * width, [], [], []
        for draw in range(arguments.draws):
            rows = table.draw(size, draw)
            pilot = rows.fed(PILOT)
            for_width, for_power = (
                rows.fed(max(aim.labels_needed or size, PILOT)).mean()
                for aim in (pilot.plan(width=width), pilot.plan(effect=effect))
            )
            asked.append(for_width.n_labeled)
            ratios.append((for_width.high - for_width.low) / width)
            rejected.append(for_power.pvalue(truth + effect * (-1) ** draw) < 0.05)
        cells = [table.name, f"{np.mean(asked):.0f}", f"{np.mean(ratios):.3f}", f"{np.mean(rejected):.1%}"]
        print(common.markdown_row(cells), flush=True)


def guard(tables: list[Table], arguments) -> None:
    def raised(rows: Table, n: int) -> bool:
        return any(note.code == "not-representative" for note in rows.fed(n).mean().notes)

    sizes = (30, 100, 300)
    print(f"How often `not-representative` is raised; {arguments.draws:,} draws.\n")
    print(common.markdown(["table", *(f"{n} random labels" for n in sizes), f"the first {PILOT} rows"]))
    for table in tables:
        rates = [
            np.mean([raised(table.draw(n + arguments.unlabeled, n, draw), n) for draw in range(arguments.draws)])
            for n in sizes
        ]
        first = "raised" if raised(table, PILOT) else "not raised"
        print(common.markdown_row([table.name, *(f"{rate:.1%}" for rate in rates), first]), flush=True)


def groups(tables: list[Table], arguments) -> None:
    """Rows under and over the first expert's median form two groups, of which one is labeled ten times as densely."""
    print(f"Coverage with 3% and 30% of the rows labeled; {arguments.draws:,} draws.\n")
    print(common.markdown(["table", "`overall()`", "`difference()`", "groups ignored"]))
    for table in tables:
        score = np.nan_to_num(table.f[:, 0]) + 1e-9 * np.random.default_rng(0).random(len(table.y))
        upper = score > np.median(score)
        table, covered = replace(table, x=upper[:, None]), []
        names, truth = [f"f{j + 1}" for j in range(table.f.shape[1])], table.y.mean()
        for draw in range(arguments.draws):
            rows = table.draw(arguments.unlabeled, draw)
            group = rows.x[:, 0]
            shown = np.random.default_rng(draw).random(len(group)) < np.where(group, 0.3, 0.03)
            frame = {**dict(zip(names, rows.f.T, strict=True)), "label": np.where(shown, rows.y, np.nan), "g": group}
            apart, together = ms.Grouped("g", names), ms.Accumulator(names)
            apart.update(frame)
            together.update(frame)
            gap = apart.difference(True, False).contains(table.y[upper].mean() - table.y[~upper].mean())
            covered.append([apart.overall().contains(truth), gap, together.mean().contains(truth)])
        print(common.markdown_row([table.name, *(f"{rate:.1%}" for rate in np.mean(covered, 0))]), flush=True)


def main() -> None:
    studies = {study.__name__: study for study in (anytime, plan, guard, groups)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    common.add_table_arguments(parser)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--unlabeled", type=int, default=3000)
    parser.add_argument("--estimators", nargs="+", default=["mean"], help="for anytime; as in coverage.py")
    parser.add_argument("--later-looks", type=int, default=10, help="labels between looks, after the first 200")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ms.MoeStreamWarning)
    studies[arguments.study](common.chosen_tables(arguments), arguments)


if __name__ == "__main__":
    main()
