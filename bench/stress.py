"""Coverage on simulated designs that strain a mean: many small groups, thin strata, rare errors and heavy weights.

It uses only the public interface, so it can run against an earlier release too.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import markdown, markdown_row

import moe_stream as ms

Design = tuple[str, Callable[[np.random.Generator], ms.Estimate], float]
"""A name, a function that draws rows and answers, and the true value."""


def first(count: int, labels):
    return np.where(np.arange(len(labels)) < count, labels, np.nan)


def mean_of(f, y, finite_pool: bool = False, **columns) -> ms.Estimate:
    state = ms.Accumulator(["f"], quantiles=False, **{name: name for name in columns})
    state.update({"f": f, "label": y, **columns})
    return state.mean(finite_pool=finite_pool)


def many_groups() -> Iterator[Design]:
    """The overall mean of rare events. The judge misses 15% of them, and may also flag some other rows."""

    def draw(events: float, groups: int, labels: int, false_flags: float, rng) -> ms.Estimate:
        size, state = groups * 10 * labels, ms.Grouped("g", ["f"], quantiles=False)
        y = rng.random(size) < events
        f = np.where(y, rng.random(size) > 0.15, rng.random(size) < false_flags)
        state.update({"g": np.arange(size) % groups, "f": f, "label": first(groups * labels, y)})
        return state.overall()

    def numbers(groups: int, labels: int, rng) -> ms.Estimate:
        size, state = groups * 10 * labels, ms.Grouped("g", ["f"], quantiles=False)
        z = rng.normal(size=size)
        f = np.exp(0.7 * rng.normal(z, 0.5))
        state.update({"g": np.arange(size) % groups, "f": f, "label": first(groups * labels, np.exp(0.7 * z))})
        return state.overall()

    for case in (0.1, 30, 30, 0), (0.03, 30, 30, 0), (0.1, 10, 30, 0.03), (0.05, 60, 10, 0.03), (0.3, 60, 3, 0.1):
        name = "{1} groups of {2} labels, {0:.0%} events, {3:.0%} false flags".format(*case)
        yield name, partial(draw, *case), case[0]
    yield "20 groups of 15 skewed labels", partial(numbers, 20, 15), np.exp(0.245)


def thin_strata() -> Iterator[Design]:
    """A part of the pool is worse, its judge knows nothing, and it expects few labels. The rest expects about 300."""

    def draw(share: float, expected: float, verdicts: bool, rng) -> ms.Estimate:
        thin = rng.random(5000) < share
        if verdicts:
            y = (rng.random(5000) < 0.8 - 0.5 * thin) * 1.0
            f = np.where(thin, rng.random(5000) < 0.77, np.where(rng.random(5000) < 0.95, y, 1 - y))
        else:
            y = rng.normal(0.8 - 0.5 * thin, 0.4)
            f = np.where(thin, rng.normal(0.8, 0.4, 5000), rng.normal(y, 0.2))
        p = np.where(thin, expected / 5000 / share, 1 / 15)
        return mean_of(f, np.where(rng.random(5000) < p, y, np.nan), label_probability=p)

    for verdicts, kind in (True, "verdicts"), (False, "numbers"):
        for share, expected in (0.1, 0.3), (0.1, 1), (0.1, 3), (0.1, 6), (0.05, 1), (0.25, 2), (0.25, 8):
            name = f"{kind}, {share:.0%} of the pool expects {expected:g} labels"
            yield name, partial(draw, share, expected, verdicts), 0.8 - 0.5 * share


def ties() -> Iterator[Design]:
    """Labels of -1, 0 and 1 that are mostly 0. The judge copies the label on 90% of the rows."""

    def draw(losses: float, wins: float, labels: int, rng) -> ms.Estimate:
        y = rng.choice([-1.0, 0, 1], 3000, p=[losses, 1 - losses - wins, wins])
        return mean_of(np.where(rng.random(3000) < 0.9, y, rng.choice([-1.0, 0, 1], 3000)), first(labels, y))

    for case in (0.02, 0.01, 60), (0.04, 0.0, 60), (0.06, 0.02, 30), (0.01, 0.005, 200), (0.03, 0.1, 60):
        yield "{:.0%} losses, {:.1%} wins, {} labels".format(*case), partial(draw, *case), case[1] - case[0]


def nearly_perfect() -> Iterator[Design]:
    """A 0/1 judge that passes a few rows too many, and makes no other error, in a finite pool."""

    def draw(rate: float, lenient: float, labels: int, rng) -> ms.Estimate:
        order = rng.permutation((np.arange(4000) + 0.5) / 4000)
        return mean_of(order < rate + lenient, first(labels, order < rate), finite_pool=True)

    cases = [(0.6, lenient, 100) for lenient in (0.022, 0.03, 0.045, 0.056, 0.07)]
    for case in *cases, (0.9, 0.03, 100), (0.5, 0.06, 50), (0.8, 0.009, 300), (0.2, 0.019, 300):
        yield "rate {:.0%}, lenient by {:.1%}, {} labels".format(*case), partial(draw, *case), case[0]


def close_systems() -> Iterator[Design]:
    """Two systems whose labels differ by little, on 2,000 prompts. The judge's errors differ by more."""

    def draw(apart: float, labels: int, verdicts: bool, rng) -> ms.Estimate:
        state = ms.Grouped("s", ["f"], cluster="p", quantiles=False)
        for system, y in enumerate(rng.normal(size=2000) + rng.normal(0, apart, (2, 2000))):
            shown = first(labels, y > 0 if verdicts else y)
            state.update({"s": np.full(2000, system), "p": np.arange(2000), "f": rng.normal(y, 0.6), "label": shown})
        return state.difference(0, 1)

    for case in (0.2, 100, False), (0.45, 100, False), (0.45, 30, False), (1.0, 100, False), (0.2, 100, True):
        name = f"{'verdicts' if case[2] else 'numbers'} that differ by {case[0]:g}, {case[1]} labeled prompts"
        yield name, partial(draw, *case), 0.0


def heavy_weights() -> Iterator[Design]:
    """Lognormal weights on 5,000 ratings, or weights that fall as 1/rank with the heaviest rows labeled for certain."""

    def draw(sigma: float, labels: int, noise: float, rng) -> ms.Estimate:
        y = rng.choice([1.0, 2, 3, 4, 5], 5000, p=[0.05, 0.05, 0.1, 0.3, 0.5])
        return mean_of(rng.normal(y, noise), first(labels, y), weight=np.exp(rng.normal(0, sigma, 5000)))

    def verdicts(sigma: float, labels: int, rng) -> ms.Estimate:
        y = rng.random(5000) < 0.85
        return mean_of(y ^ (rng.random(5000) < 0.05), first(labels, y), weight=np.exp(rng.normal(0, sigma, 5000)))

    def worse(heavy_rows: int, rng) -> ms.Estimate:
        heavy = rng.permutation(5000) < heavy_rows
        y = rng.normal(0.8 - 0.5 * heavy, 0.4)
        f = np.where(heavy, rng.normal(0.8, 0.4, 5000), rng.normal(y, 0.2))
        return mean_of(f, first(300, y), weight=np.where(heavy, (5000 - heavy_rows) / heavy_rows / 9, 1.0))

    def certain(rng) -> ms.Estimate:
        weights, y = 1 / np.arange(1, 5001), rng.normal(size=5000)
        y, p = y - np.average(y, weights=weights), np.minimum(55 * weights, 1)
        shown = np.where(rng.random(5000) < p, y, np.nan)
        return mean_of(rng.normal(y, 1), shown, finite_pool=True, weight=weights, label_probability=p)

    for case in (1.5, 500, 1.0), (1.0, 150, 1.0), (1.5, 500, 0.3), (2.0, 1500, 1.0):
        yield "weights with σ = {:g}, {} labels, a judge's error of {:g}".format(*case), partial(draw, *case), 4.15
    yield "weights with σ = 1.5, 500 verdicts", partial(verdicts, 1.5, 500), 0.85
    for rows in 50, 100:
        yield f"{rows} worse rows hold 10% of the weight, 300 labels", partial(worse, rows), 0.75
    yield "the heaviest rows labeled for certain", certain, 0.0


def averaged_ratings() -> Iterator[Design]:
    """The mean of a few ratings from 1 to 5, where 87% of the items are at one end."""

    def ratings(raters: int, at_top: bool, size: int, rng):
        quality = np.where(rng.random(size) < 0.87, 5.6, rng.uniform(1, 5, size))
        y = np.clip(rng.normal(quality, 0.5, (raters, size)).round(), 1, 5).mean(0).round(2)
        f = np.clip(rng.normal(quality, 1).round(), 1, 5)
        return (f, y) if at_top else (6 - f, 6 - y)

    def draw(raters: int, at_top: bool, labels: int, rng) -> ms.Estimate:
        f, y = ratings(raters, at_top, 3000, rng)
        return mean_of(f, first(labels, y))

    for case in (3, True, 100), (5, False, 100), (3, True, 40):
        truth = ratings(*case[:2], 10**6, np.random.default_rng(0))[1].mean()
        yield (
            f"{case[0]} raters, most at the {'top' if case[1] else 'bottom'}, {case[2]} labels",
            partial(draw, *case),
            truth,
        )


FAMILIES = [many_groups, thin_strata, ties, nearly_perfect, close_systems, heavy_weights, averaged_ratings]


def measure(draw: Callable, truth: float, draws: int) -> list[str]:
    rows = []
    for seed in range(draws):
        result = draw(np.random.default_rng(seed))
        alone, warned = result.labels_only, any(note.serious for note in result.notes)
        rows.append([result.contains(truth), warned, result.high - result.low, alone.high - alone.low])
    covered, warned, width, alone = np.array(rows).T
    shares = covered.mean(), np.maximum(covered, warned).mean(), warned.mean()
    return [*(f"{share:.1%}" for share in shares), f"{width.mean():.3g}", f"{width.mean() / alone.mean():.2f}"]


def main() -> None:
    families = {family.__name__: family for family in FAMILIES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", nargs="+", choices=families, default=list(families))
    parser.add_argument("--draws", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ms.MoeStreamWarning)
    print(markdown(["design", "covers", "covers or warns", "warns", "mean width", "width ÷ labels alone"]))
    for family in arguments.designs:
        for name, draw, truth in families[family]():
            print(markdown_row([name, *measure(draw, truth, arguments.draws)]), flush=True)


if __name__ == "__main__":
    main()
