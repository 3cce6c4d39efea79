"""The experiments of Gu, Kong and Xia (arXiv 2604.27892) as their notebooks ran them, with their figures beside ours.

docs/paper.md has the results.

The notebooks differ from the paper's text, and this script follows them:

- There are 25 unlabeled rows for each label, or 10 for logistic regression, where the text has 10. Each trial draws all
  its rows anew, from 50,000 (150,000 for logistic regression).
- The median and logistic regression have Wald intervals with no Bonferroni correction, where the text has sets.
- The nonlinear data has ten normal and ten uniform covariates, and its curved term has weight 10.
- Regressions have 20 covariates and no intercept. For least squares, 10 is taken from labels and predictions.
- The median has bandwidth 0.1, weights on the simplex, and a kernel density in its standard error.
- Logistic regression has labels of its own, and classifiers that answer 0 or 1.
- On the real tables a seventh expert is pure noise, and the median's labels and the covariates have unit variance.

We depart from them in a few ways. The nonlinear and logistic tables are our own draws from their models, the
classifiers learn from 50,000 rows, and the weights of nonlinear least squares are free, where theirs lie on the
simplex. The MLP is scikit-learn's, not PyTorch's, and fits less well in the same 150 steps. On the real tables, three
of their six trained experts are linear fits, and only one of ours is.

"Best" and "worst" are "ppi" with one expert, and "average" is the average of every expert's result. Draws with no
finite logistic root are left out, while their solver reports where it stops. Their worst and average experts' logistic
variances are decided by far roots, and so differ from ours.
"""

import argparse
import itertools
import math
import warnings
from pathlib import Path

import numpy as np
import paper_data as data
import paper_plots as plots
import paper_printed as printed
from common import Table, markdown, markdown_row
from paper_trials import ALONE, MIXTURES, Answers, mean_terms, ratio, trials, truth
from scipy.special import ndtri

import moe_stream as ms

SINGLES = ("best", "average", "worst")
WIDTH_DRAWS = {"mean": 1000, "median, Wald": 400, "median, set": 200, "OLS": 300, "logistic": 200}
# For "moe++": the median's set takes seconds, and a few draws decide the logistic mean.
OWN_DRAWS = {"median, set": 20, "logistic": 1000}
VARIANCE_DRAWS = {"mean": 200, "median, Wald": 100, "median, set": 50, "OLS": 100, "logistic": 40}
TERM_DRAWS = 100
POWER_DRAWS = 400
POWER_UNLABELED = {"linear": 10_000, "nonlinear": 10_000, "housing": 4000, "bike": 3000}
POWER_LABELS = np.geomspace(10, 5120, 13).round().astype(int).tolist()


def scaled(draws: int, effort: float) -> int:
    return max(2, math.ceil(draws * effort))


def rivals(table: Table, target: str, draws: int) -> dict[str, int]:
    if target == "median, set":
        return dict.fromkeys([ALONE, "moe", "default"], draws)
    return dict.fromkeys([ALONE, *(["moe++"] if target == "median, Wald" else MIXTURES), *table.experts], draws)


def columns(found: dict[str, Answers]) -> dict[str, list[Answers]]:
    """The answers that each column averages. Experts are ranked by their mean variance."""
    experts = [answers for rival, answers in found.items() if rival not in (ALONE, *MIXTURES)]
    experts.sort(key=lambda answers: np.nanmean(answers.variance))
    singles = dict(zip(SINGLES, (experts[:1], experts, experts[-1:]), strict=True)) if experts else {}
    return {rival: [found[rival]] for rival in MIXTURES if rival in found} | singles


def widths(tables: list[Table], effort: float, folder: Path) -> None:
    errors = [[t.name, *np.sqrt(np.mean((t.f - t.y[:, None]) ** 2, 0))] for t in tables if t.name in data.SETTINGS]
    shown = [[name, *map("{:.1f} ({})".format, row, printed.RMSE[name])] for name, *row in errors]
    print(markdown(["RMSE (printed)", *data.EXPERTS], shown))
    print("\nMean width over that of labels alone at 500 labels, and coverage. ± is one Monte Carlo error.\n")
    print(markdown(["target", "data", "draws", "printed", "moe++", "gap", "moe", "default", *SINGLES]))
    remarks = []
    for (target, draws), source in itertools.product(WIDTH_DRAWS.items(), tables):
        if source.name not in data.SETTINGS:
            continue
        table, draws = data.for_target(source, target), scaled(draws, effort)
        own = scaled(OWN_DRAWS[target], effort) if target in OWN_DRAWS else draws
        counts = rivals(table, target, draws) | {"moe++": own, ALONE: max(own, draws)}
        found = trials(table, target, 500, 5000 if target == "logistic" else 12_500, counts)
        alone, value, cells = found[ALONE].width, truth(table, target), {}
        for name, group in columns(found).items():
            width, error = np.mean([ratio(answers.width, alone) for answers in group], 0)
            covered = np.mean([answers.share_holding(value) for answers in group])
            cells[name] = f"{width:.3f}{f' ± {error:.3f}' * (name == 'moe++')}, {covered:.0%}"
        theirs = printed.WIDTH[target.split(",")[0]][table.name]
        gap = f"{ratio(found['moe++'].width, alone)[0] / theirs - 1:+.1%}"
        others = [cells.get(name, "–") for name in ("moe", "default", *SINGLES)]
        count = draws if own == draws else f"{draws}; {own} for moe++"
        print(markdown_row([target, table.name, count, theirs, cells["moe++"], gap, *others]), flush=True)
        if target == "logistic":
            remarks.append(logistic_remark(table.name, found, value))
    print("", *remarks, sep="\n")


def logistic_remark(name: str, found: dict[str, Answers], value: float) -> str:
    each = found["moe++"].width / found[ALONE].width
    worst = max(np.isnan(answers.low).mean() for answers in found.values())
    return (
        f"Logistic, {name}: the median ratio of moe++ is {np.nanmedian(each):.2f}, and the greatest "
        f"{np.nanmax(each):.1f}. Draws with no finite root are left out: {np.isnan(each).mean():.1%} for moe++, "
        f"and up to {worst:.0%} for any rival. Labels alone cover {found[ALONE].share_holding(value):.0%}."
    )


def variance_sizes(table: Table, target: str) -> list[tuple[int, int]]:
    """Labeled and unlabeled rows. The notebook's labels-only variance of the median is that of 2,000 labels."""
    if table.name not in data.SETTINGS:
        return [] if target == "logistic" else [(500, 2500)]
    return [(n, 20_000) for n in {"logistic": [2000], "median, Wald": [200, 2000]}.get(target, [200])]


def variances(tables: list[Table], effort: float, folder: Path) -> None:
    print("\nMean variance over that of labels alone (printed). ± is one Monte Carlo error.\n")
    print(markdown(["target", "data", "labels", "draws", *MIXTURES, *SINGLES]))
    points = {}
    for (target, full), source in itertools.product(VARIANCE_DRAWS.items(), tables):
        for n, unlabeled in variance_sizes(source, target):
            table, draws = data.for_target(source, target), scaled(full, effort)
            found = trials(table, target, n, unlabeled, rivals(table, target, draws))
            task, cells = target.split(",")[0], {}
            theirs = dict(zip(("moe++", *SINGLES), printed.VARIANCE[task][table.name], strict=True))
            for name, group in columns(found).items():
                value, error = np.mean([ratio(answers.variance, found[ALONE].variance) for answers in group], 0)
                cells[name] = f"{value:#.3g}" + f" ± {error / value:.1%}" * (name == "moe++")
                cells[name] += f" ({theirs[name]:#.3g})" if name in theirs else ""
                points.setdefault(task, {}).setdefault(table.name, {}).setdefault(name, (value, theirs.get(name)))
            row = [cells.get(name, "–") for name in (*MIXTURES, *SINGLES)]
            print(markdown_row([target, table.name, f"{n:,}", draws, *row]), flush=True)
    plots.variances(points, folder / "paper_variance.png")


def terms(tables: list[Table], effort: float, folder: Path) -> None:
    series = {
        "N grows": [(200, 5000), (200, 10_000), (200, 20_000)],
        "both grow": [(200, 5000), (500, 12_500), (1000, 25_000)],
    }
    sizes, draws = sorted({*series["N grows"], *series["both grow"]}), scaled(TERM_DRAWS, effort)
    found = {
        table.name: {size: mean_terms(table.without_covariates(), *size, draws) for size in sizes}
        for table in tables
        if table.name in data.SETTINGS
    }
    print(f"\nThe mean's variance by moe++, labeled + unlabeled, in {draws} draws.\n")
    rows = [[name, *("{:.2f} + {:.2f}".format(*parts[size]) for size in sizes)] for name, parts in found.items()]
    print(markdown(["n, N", *(f"{n:,}, {unlabeled:,}" for n, unlabeled in sizes)], rows))
    plots.terms(found, series, folder / "paper_terms.png")


def power_curves(table: Table, draws: int) -> dict[str, np.ndarray]:
    """Each rival's rows of n, power, and rate of rejecting the true mean. A curve ends once its power passes 90%."""
    mean, unlabeled = table.y.mean(), POWER_UNLABELED[table.name]
    null = mean - (data.OFFSET if table.name in data.SETTINGS else 0.1 * table.y.std())
    ranked = [table.experts[j] for j in np.var(table.f - table.y[:, None], 0).argsort()]
    live = {name: name for name in (ALONE, *MIXTURES)} | {"best": ranked[0], "worst": ranked[-1]}
    curves = {name: [] for name in live}
    for n in POWER_LABELS:
        found = trials(table, "mean", n, unlabeled, dict.fromkeys(live.values(), draws))
        for name, rival in live.items():
            curves[name].append([n, 1 - found[rival].share_holding(null), 1 - found[rival].share_holding(mean)])
        live = {name: rival for name, rival in live.items() if curves[name][-1][1] < 0.9}
        if not live:
            break
    return {name: np.array(curve) for name, curve in curves.items()}


def least_labels(curve: np.ndarray) -> str:
    """Where the power last climbs through 80%, by its probit's line in √n; and the false rejections there."""
    n, power, false = curve.T
    if power[-1] < 0.8:
        return f"over {n[-1]:,.0f}"
    if (power >= 0.8).all():
        return f"≤ {n[0]:.0f}, {false[0]:.0%}"
    pair = np.flatnonzero(power < 0.8)[-1] + np.arange(2)
    least = np.interp(ndtri(0.8), ndtri(power[pair].clip(0.001, 0.999)), np.sqrt(n[pair])) ** 2
    return f"{least:,.0f}, {np.interp(least, n, false):.0%}"


def power(tables: list[Table], effort: float, folder: Path) -> None:
    draws = scaled(POWER_DRAWS, effort)
    found = {table.name: power_curves(table.without_covariates(), draws) for table in tables}
    rows = []
    for name, curves in found.items():
        theirs = {rival: f" ({n:,})" for rival, n in printed.LABELS.get(name, {}).items()}
        rows.append([name, *(least_labels(curve) + theirs.get(rival, "") for rival, curve in curves.items())])
    print(f"\nLabels for 80% power, and how often the true mean is then rejected (printed labels); {draws} draws.\n")
    print(markdown(["data", ALONE, *MIXTURES, "best", "worst"], rows))
    plots.power(found, folder / "paper_power.png")


def main() -> None:
    experiments = {run.__name__: run for run in (widths, variances, terms, power)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="adds its CSV files named *housing* and *bike*")
    parser.add_argument("--only", nargs="+", choices=experiments, default=experiments)
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies every number of draws")
    parser.add_argument("--plots", type=Path, default=Path(__file__).parents[1] / "docs/images", help="their folder")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ms.MoeStreamWarning)
    real = data.real(arguments.folder) if arguments.folder else []
    tables = [*map(data.simulated, data.SETTINGS), *real]
    arguments.plots.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        experiments[name](tables, arguments.effort, arguments.plots)


if __name__ == "__main__":
    main()
