"""A classifier's metrics, from the mean label among the rows that it flags and among those that it does not.

With shares s₁, s₀ of the pool and means m₁, m₀, the four cells are TP = s₁m₁, FP = s₁(1 − m₁), FN = s₀m₀ and
TN = s₀(1 − m₀). Each metric is a sum of cells, or a quotient of two such sums.

>>> from moe_stream import Grouped
>>> groups = Grouped("flag", [])
>>> groups.update({"flag": [1] * 4 + [0] * 16, "label": [1, 1, 1, 0] + [1, 0, 0, 0] + [None] * 12})
>>> {name: round(result.estimate, 3) for name, result in groups.classifier().items()}
{'precision': 0.75, 'recall': 0.429, 'f1': 0.545, 'accuracy': 0.75, 'specificity': 0.923, 'prevalence': 0.35}
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import polynomial

from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.group_stack import GroupStack
from moe_stream.estimators.groups import GroupFits
from moe_stream.estimators.mean import MeanFit
from moe_stream.estimators.sums import Contrasts, distinct_clusters, error_of, weighted_means
from moe_stream.ids import group_name
from moe_stream.inference.combinations import Combinations
from moe_stream.inference.corrections import UNSEEN_ERRORS
from moe_stream.inference.intervals import FiellerRatio, IntervalFamily
from moe_stream.inference.stacking import Runs
from moe_stream.inference.terms import Cumulants
from moe_stream.results.estimate import Estimate
from moe_stream.results.metrics import Metrics
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Floats
from moe_stream.text import listed

# A sum of cells is written as a 2 × 2 table of factors, with a row for each decision and a column for each label.
TN, FN, FP, TP = np.eye(4).reshape(4, 2, 2)
QUOTIENTS = {"precision": (TP, FP), "recall": (TP, FN), "f1": (2 * TP, FP + FN), "specificity": (TN, FP)}
METRICS = ("precision", "recall", "f1", "accuracy", "specificity", "prevalence")

DECISIONS = {"0": 0, "false": 0, "no": 0, "1": 1, "true": 1, "yes": 1}
GROUP_NAMES = "not flagged", "flagged"
"""What notes and errors call the rows of each decision."""
FEW_ROWS = 10
"""With fewer rows of one decision, its share of the pool is too uncertain for a normal approximation."""


def decisions_of(keys: Sequence[Hashable]) -> list[int]:
    decisions = [DECISIONS.get(str(group_name(key)).casefold()) for key in keys]
    if None in decisions or len(set(decisions)) < len(decisions):
        raise InputError(
            f"A classifier's rows are grouped by its decision, 0 or 1, but the groups are {listed(keys, 5)}. "
            "Group by one column that is 1 where the classifier flags a row, and 0 elsewhere."
        )
    return [decision or 0 for decision in decisions]


def classifier(stack: GroupStack) -> Metrics:
    names = dict(zip(stack.all_keys, (GROUP_NAMES[each] for each in decisions_of(stack.all_keys)), strict=True))
    named = replace(stack, lacking={names[key]: lacking for key, lacking in stack.lacking.items()})
    both, decisions, data = Combinations.of([named.require()]), decisions_of(stack.keys), stack.data()
    labeled = data.stats.labeled
    if odd := [label for label in (labeled.low[-1].min(), labeled.high[-1].max()) if not 0 <= label <= 1]:
        raise InputError(
            f"A classifier's labels are 1 where a row should be flagged and 0 elsewhere, but "
            f"{stack.label!r} holds {odd[0]:g}. Recode the labels."
        )
    if data.scale.binary and data.options.traits.default:  # whatever the experts' scale suggests
        data = replace(data, options=replace(data.options, label_range=(0.0, 1.0)))
    fits, both = (
        GroupFits(list(names.values()), data, len(decisions), with_bias=True),
        both.in_proportion_to(data.stats.pool.count),
    )

    def answer(metric: str) -> Estimate:
        subject = f"{metric.capitalize()} for"
        if metric == "precision" and 1 in decisions:
            return fits.each(subject, metric).estimate(decisions.index(1))
        combine = partial(_metric, metric, decisions, both)
        result = fits.combined(both, metric, lambda _: (subject, stack.label), combine).estimate(0)
        if not math.isnan(result.estimate):
            return result
        note = Note("undefined", f"No row seen so far counts toward {metric}, so it may be anything from 0 to 1.")
        return replace(result, notes=(*result.notes, note))

    return Metrics({metric: answer(metric) for metric in METRICS})


def _metric(metric: str, decisions: list[int], both: Combinations, data: ModelData, fit: MeanFit) -> IntervalFamily:
    if metric == "prevalence":
        return weighted_means(data, fit, both, of_pool=True)
    if metric == "accuracy":
        return CellBalance.of(data, fit, both, decisions, TP + TN, 0 * TP)(np.zeros(1), limits=(0.0, 1.0))
    return FiellerRatio.of(CellBalance.of(data, fit, both, decisions, *QUOTIENTS[metric]))


@dataclass(frozen=True)
class CellBalance:
    """The intervals for (1 − r)·part − r·rest, where both are sums of cells, as a sum of the groups' means.

    The factors are linear in r, so the error's cumulants are polynomials in r of at most the fourth degree. `errors`
    has their coefficients, which spares keeping the clusters. `rare_share` is the share of the weight in one row or
    cluster if a decision is so rare that a few more may have it, and else 0.
    """

    means: Contrasts
    shares: Floats
    decisions: list[int]
    part: Floats
    rest: Floats
    distinct: Floats | None
    rare_share: float
    errors: Floats

    @classmethod
    def of(
        cls, data: ModelData, fit: MeanFit, both: Combinations, decisions: list[int], part: Floats, rest: Floats
    ) -> "CellBalance":
        design, sizes, rare_share = data.design, data.pool_size, 0.0
        if (len(sizes) < 2 or sizes.min() < FEW_ROWS) and not design.finite:
            one = design.pool_shares.cumulants().variance if design.pool_shares else design.pool_concentration
            rare_share = float(one[sizes.argmax()])
        distinct = distinct_clusters(data, both) if fit.error_clusters else None
        balance = cls(Contrasts.of(data, fit), both.factors, decisions, part, rest, distinct, rare_share, np.empty(0))
        r = np.linspace(0.0, 1.0, 5)
        sums, _, share_effects, _ = balance._sums(r)
        error = error_of(data, fit, sums, share_effects)
        values = np.transpose(np.broadcast_arrays(error.variance, error.third, error.uncertainty))
        return replace(balance, errors=polynomial.polyfit(r, values, len(r) - 1))

    def _sums(self, r: Floats) -> tuple[Combinations, Floats, Floats, Floats]:
        """For each r: the sum of means, its offset, its members' share effects, and the variance of a rare decision."""
        cells = np.multiply.outer(1 - r, self.part) - np.multiply.outer(r, self.rest)
        if_zero, if_one = cells[:, self.decisions, 0], cells[:, self.decisions, 1]
        values, count = if_zero + (if_one - if_zero) * self.means.means.estimate, len(self.decisions)
        total = values @ self.shares
        factors, share_effects = self.shares * (if_one - if_zero), self.shares * (values - total[:, None])
        sums = Combinations(Runs(np.full(len(r), count)), np.tile(np.arange(count), len(r)), factors.ravel())
        rare = UNSEEN_ERRORS * (self.rare_share * np.abs(cells - total[:, None, None]).max((1, 2))) ** 2
        return sums, if_zero @ self.shares, share_effects.ravel(), rare

    def __call__(self, r: Floats, limits: tuple[float, float] = (-math.inf, math.inf)) -> IntervalFamily:
        sums, offset, _, rare = self._sums(r)
        variance, third, uncertainty = polynomial.polyval(r, self.errors)
        error = Cumulants(np.maximum(variance, 0.0) + rare, third, 0.0, np.maximum(uncertainty, 0.0))
        return self.means.intervals(sums, error, self.distinct, offset=offset, limits=limits)
