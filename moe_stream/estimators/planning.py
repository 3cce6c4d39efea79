"""Plans for the next run: how many labels an aim takes, and which judges are worth their cost.

Further labels are taken to be like those so far. A costly judge is run on the whole pool, on one subset that all such
judges share, or not at all. With n labels and S rows in the subset, a group adds (1/n − 1/M)·R + (1/S − 1/M)·W to the
variance, where R is what no judge explains and W what only those of the subset do. So the cheapest n and S are each in
proportion to √(their variance / their cost), times the group's share of the pool.
"""

import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import scipy

from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.guards import notes_by_group
from moe_stream.estimators.mean import DefaultMean, Forecast, MeanFit, classical_mean, mean_fit
from moe_stream.estimators.published.mean import RectifiedMean
from moe_stream.estimators.sums import weighted_means
from moe_stream.inference.combinations import Combinations
from moe_stream.inference.intervals import NORMAL, IntervalFamily, Level, Wald
from moe_stream.inference.numerics import ratio
from moe_stream.inference.options import Options, check_positive, check_share
from moe_stream.inference.stacking import anywhere, groups_where, smaller, take, where
from moe_stream.results.notes import FEW_LABELS, across_groups
from moe_stream.results.plan import GroupPlan, Plan
from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.text import listed, suggestion

POWER = 0.8


@dataclass(frozen=True)
class Aim:
    """An interval of at most this `width`, a test that finds `effect` with this `power`, or the most for a `budget`."""

    width: float | None
    effect: float | None
    power: float
    budget: float | None

    @classmethod
    def of(cls, options: Options, width: Any, effect: Any, power: Any, budget: Any) -> "Aim":
        if [width, effect, budget].count(None) != 2:
            raise InputError(
                "Give either width, for the interval, or effect, for a test's power, or a budget; not both or neither."
            )
        check_share("power", power)
        if effect is not None:
            check_positive("effect", abs(effect) if isinstance(effect, int | float) else effect)
            return cls(None, float(effect), float(power), None)
        check_positive(*(("budget", budget) if width is None else ("width", width)))
        if power != POWER:
            raise InputError("power applies to an effect, not to a width. Drop it, or give effect.")
        if options.alternative != "two-sided":
            raise InputError("A one-sided interval has no width. Drop alternative, or plan for an effect.")
        return cls(width and float(width), None, POWER, budget and float(budget))

    def reached(self, intervals: IntervalFamily, level: Level) -> Any:
        """A `width` may be asked of many groups at once."""
        low, high = intervals.bounds(level.critical(intervals.dof))
        if self.effect is None:
            return high - low <= self.width
        # The effect's sign is unknown in a two-sided test, and a proportion's margins differ.
        down, up = intervals.estimate - low, high - intervals.estimate
        margin = {"two-sided": max(down, up), "greater": down, "less": up}[level.options.alternative]
        return bool(scipy.special.ndtr(ratio(abs(self.effect) - margin, math.sqrt(intervals.variance))) >= self.power)

    def described(self) -> dict[str, Any]:
        """The fields of a `Plan` that state the aim."""
        return {"width": self.width, "effect": self.effect, "power": None if self.effect is None else self.power}


def plan_labels(data: ModelData, aim: Aim) -> list[Plan]:
    """A plan for one state, or for each group: the fewest labels that reach the aim, with the experts and without."""
    needed, alone = (_fewest_labels(each, aim) for each in (data, data.labels_only()))
    notes, plans = notes_by_group(data), []
    for group in groups_where(data.n > 0):
        n, pool, fewest, fewest_alone = map(int, take((data.n, data.pool_size, needed, alone), group))
        plan = Plan(
            labels_needed=fewest if fewest <= pool else None,
            more_labels=max(fewest - n, 0) if fewest <= pool else None,
            labels_needed_alone=fewest_alone if fewest_alone <= pool else None,
            n_labeled=n,
            n_unlabeled=pool - n,
            **aim.described(),
            notes=tuple(notes.get(group, ())),
        )
        plans.append(plan)
    return plans


def _fewest_labels(data: ModelData, aim: Aim) -> Any:
    """Bisect for all the groups at once. The count is one more than the pool where the aim is out of reach."""
    forecast, pool = _forecast(data), data.pool_size
    least, most = smaller(pool, FEW_LABELS), pool + 1
    while anywhere(least < most):
        middle = (least + most) // 2
        level = Level(data.options, smaller(middle, pool), pool)
        enough = aim.reached(forecast(level), level) | (least == most)
        least, most = where(enough, least, middle + 1), where(enough, middle, most)
    return least


def _forecast(data: ModelData) -> Callable[[Level], IntervalFamily]:
    """The intervals that would be reported with another number of labels."""
    if data.options.traits.default:
        forecast = DefaultMean(data).forecast()
        return lambda level: forecast.at(level).intervals(data.scale)
    if data.options.traits.published:
        rectified = RectifiedMean.of(data)
        return lambda level: rectified.intervals(level.labels)
    fit = classical_mean(data)
    return lambda level: Wald(fit.estimate, fit.variance * data.n / level.labels, NORMAL)


DROPPED, SUBSET, POOL = range(3)
Choice: TypeAlias = tuple[int, ...]
"""Where each costly judge is run."""

ALL_CHOICES = 5
"""With up to this many costly judges every choice is tried; with more, one judge is moved at a time."""


@dataclass(frozen=True)
class Allocation:
    """For each group, the number of labels and the number of rows in the subset."""

    choice: Choice
    labels: Integers
    subset: Integers
    cost: float


class CostModel:
    """The cost and the precision of any allocation, forecast from the labels so far."""

    def __init__(self, data: ModelData, costs: Mapping[str, float]) -> None:
        stats, experts = data.stats, data.experts
        self.price = costs[stats.label]
        self.costly = [j for j in experts if costs.get(stats.experts[j])]
        self.prices = np.array([costs[stats.experts[j]] for j in self.costly])
        self.free = frozenset(experts) - set(self.costly)
        # A pilot need not have run the costly judges on its whole pool.
        partial = {*(data.options.partial or ()), *(stats.experts[j] for j in self.costly)}
        self.data = replace(data, options=replace(data.options, partial=tuple(sorted(partial))))
        self.sizes, self.sharing = data.pool_size, 1.0
        self.fewest = np.minimum(self.sizes, FEW_LABELS)
        self.overall = Combinations.of([np.arange(len(self.sizes))]).in_proportion_to(stats.pool.count)
        self.shares = self.overall.factors
        if len(self.sizes) > 1:
            self.fewest = np.maximum(self.fewest, data.n)  # the labels that one group has cannot be moved to another
            # Clusters that groups share raise the variance of their overall mean. They are taken to go on doing so.
            fit = mean_fit(self.data)
            together, apart = (self._overall(each).variance for each in (fit, fit.with_variance(fit.variance)))
            self.sharing = together / apart if apart > 0 else 1.0
        self._forecasts: dict[frozenset[int], Forecast] = {}

    def _overall(self, fit: MeanFit) -> IntervalFamily:
        if len(self.sizes) == 1:
            return take(fit.intervals(self.data.scale), 0)
        return take(weighted_means(self.data, fit, self.overall, of_pool=True), 0)

    def _experts(self, choice: Choice, least: int) -> frozenset[int]:
        return self.free | {j for j, run_on in zip(self.costly, choice, strict=True) if run_on >= least}

    def _forecast(self, experts: frozenset[int]) -> Forecast:
        """Each group's forecast, if these experts had scored every row."""
        if experts not in self._forecasts:
            data = replace(self.data, experts=tuple(sorted(experts)))
            self._forecasts[experts] = DefaultMean(data).forecast(whole_pool=True)
        return self._forecasts[experts]

    def _level(self, labels: Integers) -> Level:
        return Level(self.data.options, labels, self.sizes)

    def variances(self, choice: Choice, labels: Integers) -> tuple[Floats, Floats]:
        """Each group's R and W. They depend on the number of labels, since weights fitted to few labels are worse."""
        labels = np.minimum(labels, np.maximum(self.sizes - 1, 2))
        per_label = np.maximum(1 / labels - 1 / self.sizes, 1e-300)
        left, without = (
            self._forecast(self._experts(choice, least)).labeling_variance(self._level(labels)) / per_label
            for least in (SUBSET, POOL)
        )
        return left, np.maximum(without - left, 0)

    def allocate(self, choice: Choice, variances: tuple[Floats, Floats], effort: float) -> Allocation:
        """The optimal allocation at this `effort`, a common factor on all the sample sizes."""
        (left, added), run_on = variances, np.array(choice)
        in_subset = float(self.prices[run_on == SUBSET].sum())
        labels = effort * self.shares * np.sqrt(left / self.price)
        subset = effort * self.shares * np.sqrt(added / in_subset) if in_subset else np.zeros_like(labels)
        # The subset holds the labeled rows. Where it would be the smaller, the two are bought as one.
        labels = np.where(
            subset < labels, effort * self.shares * np.sqrt((left + added) / (self.price + in_subset)), labels
        )
        labels = np.clip(np.ceil(labels), self.fewest, self.sizes).astype(np.int64)
        subset = np.clip(np.ceil(subset), labels, self.sizes).astype(np.int64)
        cost = (
            self.price * labels.sum() + in_subset * subset.sum() + self.prices[run_on == POOL].sum() * self.sizes.sum()
        )
        return Allocation(choice, labels, subset, float(cost))

    def labeling_variance(self, allocation: Allocation, variances: tuple[Floats, Floats]) -> float:
        left, added = variances
        each = (1 / allocation.labels - 1 / self.sizes) * left + (1 / allocation.subset - 1 / self.sizes) * added
        return float(self.shares**2 @ each)

    def forecast(self, allocation: Allocation) -> tuple[IntervalFamily, Level]:
        """The intervals that would be reported."""
        extra = (1 / allocation.subset - 1 / self.sizes) * self.variances(allocation.choice, allocation.labels)[1]
        fit = self._forecast(self._experts(allocation.choice, SUBSET)).at(self._level(allocation.labels))
        level = Level(self.data.options, int(allocation.labels.sum()), int(self.sizes.sum()))
        return self._overall(fit.with_variance(self.sharing * (fit.variance + extra))), level

    def width(self, allocation: Allocation) -> float:
        intervals, level = self.forecast(allocation)
        low, high = intervals.bounds(level.critical(intervals.dof))
        return float(high - low)

    def boundary(
        self, choice: Choice, variances: tuple[Floats, Floats], enough: Callable[[Allocation], bool]
    ) -> tuple[Allocation | None, Allocation | None]:
        """Bisect for the largest allocation that is not `enough` and the least that is. Either may be None."""
        # Rescale so that an effort of 1 buys about one label. A group with no variance must still get labels.
        largest = float(np.add(*variances).max()) or 1.0
        floored = self.price * np.maximum(variances[0] / largest, 1e-12), self.price * (variances[1] / largest)
        least, most = 1e-3, 1e24
        short, ample = self.allocate(choice, floored, least), self.allocate(choice, floored, most)
        if enough(short) or not enough(ample):
            return (None, short) if enough(short) else (ample, None)
        while most > 1.0001 * least:
            middle = math.sqrt(least * most)
            allocation = self.allocate(choice, floored, middle)
            least, short, most, ample = (
                (least, short, middle, allocation) if enough(allocation) else (middle, allocation, most, ample)
            )
        return short, ample

    def within_budget(self, choice: Choice, variances: tuple[Floats, Floats], budget: float) -> Allocation | None:
        return self.boundary(choice, variances, lambda allocation: allocation.cost > budget)[0]

    def best_for(self, aim: Aim, choice: Choice, about: Integers) -> Allocation | None:
        """The cheapest allocation whose forecast interval reaches the aim, or the largest within the budget."""
        variances = self.variances(choice, about)
        if aim.budget is not None:
            return self.within_budget(choice, variances, aim.budget)
        return self.boundary(choice, variances, lambda allocation: aim.reached(*self.forecast(allocation)))[1]

    def best_choice(self, aim: Aim, guide: Allocation) -> Choice:
        """Compare the choices by the variance formula alone, at the variance of a `guide` that meets the aim."""
        allowed = self.labeling_variance(guide, self.variances(guide.choice, guide.labels))

        @cache
        def loss(choice: Choice) -> float:
            variances = self.variances(choice, guide.labels)
            if aim.budget is not None:
                allocation = self.within_budget(choice, variances, aim.budget)
                return self.labeling_variance(allocation, variances) if allocation else math.inf
            _, cheapest = self.boundary(
                choice, variances, lambda each: self.labeling_variance(each, variances) <= allowed
            )
            return cheapest.cost if cheapest else math.inf

        count = len(self.costly)
        if count <= ALL_CHOICES:
            return min(product(range(3), repeat=count), key=loss)
        return min((_descend((start,) * count, loss) for start in (DROPPED, SUBSET)), key=loss)


def _descend(choice: Choice, loss: Callable[[Choice], float]) -> Choice:
    """Move one judge at a time, for as long as that lowers the loss."""
    while True:
        moves = [(*choice[:j], run_on, *choice[j + 1 :]) for j in range(len(choice)) for run_on in range(3)]
        if loss(better := min(moves, key=loss)) >= loss(choice):
            return choice
        choice = better


def plan_with_costs(keys: Sequence[Hashable], data: ModelData, aim: Aim, costs: Any) -> Plan:
    """Plan for the overall mean of these groups. An `Accumulator` is a single group, with the key None."""
    model, pilot = CostModel(data, _checked(costs, data)), data.n
    count = len(model.costly)
    # Without the costly judges any budget buys something; with all of them the most aims are in reach.
    everything = model.best_for(aim, (POOL,) * count, pilot)
    allocation = everything if aim.budget is None else model.best_for(aim, (DROPPED,) * count, pilot)
    if allocation:
        rival = model.best_for(aim, model.best_choice(aim, allocation), allocation.labels)
        allocation = min(
            filter(None, [rival, allocation]), key=lambda each: each.cost if aim.budget is None else model.width(each)
        )
    if allocation and aim.budget is not None:
        # The others are priced at the width that the budget buys.
        reached = replace(aim, width=model.width(allocation), budget=None)
        everything = model.best_for(reached, (POOL,) * count, allocation.labels)
    else:
        reached = aim
    alone = None
    if reached.budget is None:
        alone = CostModel(data.labels_only(), costs).best_for(reached, (), pilot)

    found = notes_by_group(model.data, len(keys))
    notes = {key: found.get(g, []) for g, key in enumerate(keys)}
    return Plan(
        labels_needed=int(allocation.labels.sum()) if allocation else None,
        more_labels=int(np.maximum(allocation.labels - pilot, 0).sum()) if allocation else None,
        labels_needed_alone=int(alone.labels.sum()) if alone else None,
        n_labeled=int(pilot.sum()),
        n_unlabeled=int(model.sizes.sum() - pilot.sum()),
        **reached.described(),
        notes=tuple(notes[None] if None in keys else across_groups(notes)),
        budget=aim.budget,
        rows_needed=_rows_needed(model, allocation, slice(None)) if allocation else None,
        cost=allocation.cost if allocation else None,
        cost_alone=alone.cost if alone else None,
        cost_all=everything.cost if everything else None,
        groups=tuple(
            GroupPlan(key, int(allocation.labels[g]), int(pilot[g]), _rows_needed(model, allocation, slice(g, g + 1)))
            for g, key in enumerate(keys)
            if allocation and key is not None
        ),
    )


def _rows_needed(model: CostModel, allocation: Allocation, groups: slice) -> dict[str, int]:
    rows = {DROPPED: 0, SUBSET: int(allocation.subset[groups].sum()), POOL: int(model.sizes[groups].sum())}
    run_on, data = dict(zip(model.costly, allocation.choice, strict=True)), model.data
    return {data.stats.experts[j]: rows[run_on.get(j, POOL)] for j in data.experts}


def _checked(costs: Any, data: ModelData) -> dict[str, float]:
    label, known = data.stats.label, (data.stats.label, *data.stats.experts)
    if not data.options.traits.default:
        raise InputError(f'Costs go with method "ridge" only, not "{data.options.method}". Drop one of the two.')
    if not isinstance(costs, Mapping):
        raise InputError(f"costs must give the cost of a row by name, such as {{{label!r}: 2.0}}, not {costs!r}.")
    for name, cost in costs.items():
        if name not in known and name in data.stats.experts.predictors:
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
