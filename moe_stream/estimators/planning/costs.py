"""The cheapest way to an aim: which judges to run, on how many rows, and how many labels to get.

A costly judge is run on the whole pool, on one subset that all such judges share, or not at all. With n labels and S
rows in the subset, a group adds (1/n − 1/M)·R + (1/S − 1/M)·W to the variance, where R is what no judge explains and W
what only those of the subset do. So the cheapest n and S each go as √(their variance / their cost), times the group's
share of the pool.
"""

import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.groups import at_pool_shares
from moe_stream.estimators.guards import notes_on
from moe_stream.estimators.mean import DefaultMean, MeanFit, mean_fit
from moe_stream.estimators.planning.aim import Aim
from moe_stream.estimators.strata import Stratum, pool_shares
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.intervals import Spread
from moe_stream.inference.level import Level
from moe_stream.results.notes import FEW_LABELS, across_groups
from moe_stream.results.plan import GroupPlan, Plan
from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.text import listed, suggestion

DROPPED, SUBSET, POOL = range(3)
Choice: TypeAlias = tuple[int, ...]
"""Where each costly judge is run."""

ALL_CHOICES = 5
"""With up to this many costly judges every choice is tried; with more, one judge is moved at a time."""


@dataclass(frozen=True)
class Purchase:
    """For each group, the labels and the rows of the subset."""

    choice: Choice
    labels: Integers
    subset: Integers
    cost: float


class Market:
    """The groups, the prices, and what each set of experts would give."""

    def __init__(self, groups: Sequence[Evidence], costs: Mapping[str, float]) -> None:
        census, experts = groups[0].census, groups[0].experts
        self.price = costs[census.label]
        self.costly = [j for j in experts if costs.get(census.experts[j])]
        self.prices = np.array([costs[census.experts[j]] for j in self.costly])
        self.free = frozenset(experts) - set(self.costly)
        # A pilot need not have run the costly judges on its whole pool.
        partial = {*(groups[0].options.partial or ()), *(census.experts[j] for j in self.costly)}
        self.groups = [replace(each, options=replace(each.options, partial=tuple(sorted(partial)))) for each in groups]
        self.sizes = np.array([each.pool_size for each in groups])
        self.fewest = np.minimum(self.sizes, FEW_LABELS)
        if len(groups) > 1:  # the labels that one group has cannot be moved to another
            self.fewest = np.maximum(self.fewest, [each.n for each in groups])
        strata = [Stratum(each, mean_fit(each)) for each in self.groups]
        self.shares = pool_shares(strata)
        # Clusters that groups share raise the variance of their overall mean. They are taken to go on doing so.
        apart = [replace(stratum, fit=replace(stratum.fit, clusters=None)) for stratum in strata]
        together, alone = (at_pool_shares(each).variance for each in (strata, apart))
        self.sharing = together / alone if len(groups) > 1 and alone > 0 else 1.0
        self._forecasts: dict[frozenset[int], list[Callable[[Level], MeanFit]]] = {}

    def _experts(self, choice: Choice, least: int) -> frozenset[int]:
        return self.free | {j for j, where in zip(self.costly, choice, strict=True) if where >= least}

    def _fits(self, experts: frozenset[int], labels: Integers) -> list[MeanFit]:
        """Had these experts scored every row."""
        if experts not in self._forecasts:
            each = (replace(evidence, experts=tuple(sorted(experts))) for evidence in self.groups)
            self._forecasts[experts] = [DefaultMean(evidence).forecast(whole_pool=True) for evidence in each]
        levels = (Level(own.options, n, own.pool_size) for own, n in zip(self.groups, labels.tolist(), strict=True))
        return [forecast(level) for forecast, level in zip(self._forecasts[experts], levels, strict=True)]

    def variances(self, choice: Choice, labels: Integers) -> tuple[Floats, Floats]:
        """Each group's R and W, with about so many labels: fitting weights to few labels costs more."""
        labels = np.minimum(labels, np.maximum(self.sizes - 1, 2))
        per_label = np.maximum(1 / labels - 1 / self.sizes, 1e-300)
        left, without = (
            np.array([fit.labeling for fit in self._fits(self._experts(choice, least), labels)]) / per_label
            for least in (SUBSET, POOL)
        )
        return left, np.maximum(without - left, 0)

    def purchase(self, choice: Choice, variances: tuple[Floats, Floats], effort: float) -> Purchase:
        """The best split of an effort, which grows with the money spent."""
        (left, added), where = variances, np.array(choice)
        in_subset = float(self.prices[where == SUBSET].sum())
        labels = effort * self.shares * np.sqrt(left / self.price)
        subset = effort * self.shares * np.sqrt(added / in_subset) if in_subset else np.zeros_like(labels)
        # The subset holds the labeled rows. Where it would be the smaller, the two are bought as one.
        labels = np.where(
            subset < labels, effort * self.shares * np.sqrt((left + added) / (self.price + in_subset)), labels
        )
        labels = np.clip(np.ceil(labels), self.fewest, self.sizes).astype(np.int64)
        subset = np.clip(np.ceil(subset), labels, self.sizes).astype(np.int64)
        cost = (
            self.price * labels.sum() + in_subset * subset.sum() + self.prices[where == POOL].sum() * self.sizes.sum()
        )
        return Purchase(choice, labels, subset, float(cost))

    def labeling_variance(self, bought: Purchase, variances: tuple[Floats, Floats]) -> float:
        left, added = variances
        each = (1 / bought.labels - 1 / self.sizes) * left + (1 / bought.subset - 1 / self.sizes) * added
        return float(self.shares**2 @ each)

    def forecast(self, bought: Purchase) -> tuple[Spread, Level]:
        """The intervals that would be reported."""
        extra = (1 / bought.subset - 1 / self.sizes) * self.variances(bought.choice, bought.labels)[1]
        fits = self._fits(self._experts(bought.choice, SUBSET), bought.labels)
        strata = [
            Stratum(evidence, replace(fit, variance=self.sharing * (fit.variance + more), clusters=None))
            for evidence, fit, more in zip(self.groups, fits, extra.tolist(), strict=True)
        ]
        level = Level(self.groups[0].options, int(bought.labels.sum()), int(self.sizes.sum()))
        return (at_pool_shares(strata) if len(strata) > 1 else strata[0].spread), level

    def width(self, bought: Purchase) -> float:
        spread, level = self.forecast(bought)
        low, high = spread.bounds(level.critical(spread.dof))
        return float(high - low)

    def boundary(
        self, choice: Choice, variances: tuple[Floats, Floats], enough: Callable[[Purchase], bool]
    ) -> tuple[Purchase | None, Purchase | None]:
        """The largest purchase that is not `enough`, and the least that is; None where there is none."""
        # In units in which an effort of 1 buys about one label. A group that shows no variance still gets its turn.
        largest = float(np.add(*variances).max()) or 1.0
        floored = self.price * np.maximum(variances[0] / largest, 1e-12), self.price * (variances[1] / largest)
        least, most = 1e-3, 1e24
        short, ample = self.purchase(choice, floored, least), self.purchase(choice, floored, most)
        if enough(short) or not enough(ample):
            return (None, short) if enough(short) else (ample, None)
        while most > 1.0001 * least:
            middle = math.sqrt(least * most)
            bought = self.purchase(choice, floored, middle)
            least, short, most, ample = (
                (least, short, middle, bought) if enough(bought) else (middle, bought, most, ample)
            )
        return short, ample

    def best_for(self, aim: Aim, choice: Choice, about: Integers) -> Purchase | None:
        """By the intervals that would be reported."""
        variances = self.variances(choice, about)
        if aim.budget is not None:
            return self.boundary(choice, variances, lambda bought: bought.cost > (aim.budget or 0))[0]
        return self.boundary(choice, variances, lambda bought: aim.reached(*self.forecast(bought)))[1]

    def best_choice(self, aim: Aim, guide: Purchase) -> Choice:
        """Choices are compared by the formula alone, at the variance of a `guide` that meets the aim."""
        allowed = self.labeling_variance(guide, self.variances(guide.choice, guide.labels))

        @cache
        def loss(choice: Choice) -> float:
            variances = self.variances(choice, guide.labels)
            if aim.budget is not None:
                bought = self.boundary(choice, variances, lambda each: each.cost > (aim.budget or 0))[0]
                return self.labeling_variance(bought, variances) if bought else math.inf
            bought = self.boundary(choice, variances, lambda each: self.labeling_variance(each, variances) <= allowed)[
                1
            ]
            return bought.cost if bought else math.inf

        count = len(self.costly)
        if count <= ALL_CHOICES:
            return min(product(range(3), repeat=count), key=loss)
        return min((_descend((start,) * count, loss) for start in (DROPPED, SUBSET)), key=loss)


def _descend(choice: Choice, loss: Callable[[Choice], float]) -> Choice:
    while True:
        moves = [(*choice[:j], where, *choice[j + 1 :]) for j in range(len(choice)) for where in range(3)]
        if loss(better := min(moves, key=loss)) >= loss(choice):
            return choice
        choice = better


def plan_with_costs(groups: Mapping[Hashable, Evidence], aim: Aim, costs: Any) -> Plan:
    """For the overall mean of these groups. An `Accumulator` is one, under the key None."""
    evidence = list(groups.values())
    market, pilot = Market(evidence, _checked(costs, evidence[0])), np.array([each.n for each in evidence])
    count = len(market.costly)
    # Without the costly judges any budget buys something; with all of them the most aims are in reach.
    everything = market.best_for(aim, (POOL,) * count, pilot)
    bought = everything if aim.budget is None else market.best_for(aim, (DROPPED,) * count, pilot)
    if bought:
        rival = market.best_for(aim, market.best_choice(aim, bought), bought.labels)
        bought = min(
            filter(None, [rival, bought]), key=lambda each: each.cost if aim.budget is None else market.width(each)
        )
    if bought and aim.budget is not None:
        # The others are priced at the width that the budget buys.
        reached = replace(aim, width=market.width(bought), budget=None)
        everything = market.best_for(reached, (POOL,) * count, bought.labels)
    else:
        reached = aim
    alone = None
    if reached.budget is None:
        alone = Market([each.alone() for each in evidence], costs).best_for(reached, (), pilot)

    notes = {key: notes_on(each, len(groups)) for key, each in zip(groups, market.groups, strict=True)}
    return Plan(
        labels_needed=int(bought.labels.sum()) if bought else None,
        more_labels=int(np.maximum(bought.labels - pilot, 0).sum()) if bought else None,
        labels_needed_alone=int(alone.labels.sum()) if alone else None,
        n_labeled=int(pilot.sum()),
        n_unlabeled=int(market.sizes.sum() - pilot.sum()),
        **reached.described(),
        notes=tuple(notes[None] if None in groups else across_groups(notes)),
        budget=aim.budget,
        rows_needed=_rows_needed(market, bought, slice(None)) if bought else None,
        cost=bought.cost if bought else None,
        cost_alone=alone.cost if alone else None,
        cost_all=everything.cost if everything else None,
        groups=tuple(
            GroupPlan(key, int(bought.labels[g]), int(pilot[g]), _rows_needed(market, bought, slice(g, g + 1)))
            for g, key in enumerate(groups)
            if bought and key is not None
        ),
    )


def _rows_needed(market: Market, bought: Purchase, groups: slice) -> dict[str, int]:
    rows = {DROPPED: 0, SUBSET: int(bought.subset[groups].sum()), POOL: int(market.sizes[groups].sum())}
    where, evidence = dict(zip(market.costly, bought.choice, strict=True)), market.groups[0]
    return {evidence.census.experts[j]: rows[where.get(j, POOL)] for j in evidence.experts}


def _checked(costs: Any, evidence: Evidence) -> dict[str, float]:
    label, known = evidence.census.label, (evidence.census.label, *evidence.census.experts)
    if not evidence.options.traits.default:
        raise InputError(f'Costs go with method "ridge" only, not "{evidence.options.method}". Drop one of the two.')
    if not isinstance(costs, Mapping):
        raise InputError(f"costs must give the cost of a row by name, such as {{{label!r}: 2.0}}, not {costs!r}.")
    for name, cost in costs.items():
        if name not in known and name in evidence.census.experts.predictors:
            raise InputError(
                f"A cost is given for the category {name!r}, but a plan takes those as free. Leave it out."
            )
        if name not in known:
            raise InputError(
                f"A cost is given for {name!r}, which is none of {listed(known)}.{suggestion(name, known)}"
            )
        if not isinstance(cost, numbers.Real) or not 0 <= float(cost) < 1e100:
            raise InputError(f"The cost of {name!r} must be a number from 0 up, not {cost!r}.")
    if not costs.get(label, 0) > 1e-100:
        raise InputError(f"Give the cost of a label too, under its name {label!r}. It must be over 0.")
    return {name: float(cost) for name, cost in costs.items()}
