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
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.groups import LinearCombination, Strata, Stratum, at_pool_shares, pool_shares
from moe_stream.ids import group_name
from moe_stream.inference.corrections import UNSEEN_ERRORS
from moe_stream.inference.intervals import FiellerRatio, IntervalFamily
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


def classifier(groups: Mapping[Hashable, ModelData]) -> Metrics:
    keys, decisions = list(groups), decisions_of(list(groups))
    for data in groups.values():
        if odd := [label for label in (data.stats.labeled.low[-1], data.stats.labeled.high[-1]) if not 0 <= label <= 1]:
            raise InputError(
                f"A classifier's labels are 1 where a row should be flagged and 0 elsewhere, but "
                f"{data.stats.label!r} holds {odd[0]:g}. Recode the labels."
            )
    strata = Strata(groups, with_bias=True)

    def answer(metric: str) -> Estimate:
        subject, combine = (f"{metric.capitalize()} for", strata.label), partial(_metric, metric, decisions)
        if metric == "precision" and 1 in decisions:
            flagged = keys[decisions.index(1)]
            return strata.answer([flagged], subject, metric, lambda one: one[0].intervals)
        result = strata.answer(keys, subject, metric, combine)
        if not math.isnan(result.estimate):
            return result
        note = Note("undefined", f"No row seen so far counts toward {metric}, so it may be anything from 0 to 1.")
        return replace(result, notes=(*result.notes, note))

    return Metrics({metric: answer(metric) for metric in METRICS})


def _metric(metric: str, decisions: Sequence[int], strata: Sequence[Stratum]) -> IntervalFamily:
    if metric == "prevalence":
        return at_pool_shares(strata)
    if metric == "accuracy":
        return _cells(strata, decisions, TP + TN).as_contrast((0.0, 1.0))
    return FiellerRatio(partial(_balance, strata, decisions, *QUOTIENTS[metric]))


def _balance(
    strata: Sequence[Stratum], decisions: Sequence[int], part: Floats, rest: Floats, r: float
) -> IntervalFamily:
    return _cells(strata, decisions, (1 - r) * part - r * rest).as_contrast()


def _cells(strata: Sequence[Stratum], decisions: Sequence[int], cells: Floats) -> LinearCombination:
    """The sum of the four cells with these factors, as a linear combination of the groups' means."""
    shares, (if_zero, if_one) = pool_shares(strata), cells[list(decisions)].T
    values = if_zero + (if_one - if_zero) * [stratum.intervals.estimate for stratum in strata]
    total, rare = float(shares @ values), 0.0
    sizes = [stratum.data.pool_size for stratum in strata]
    if (len(strata) < 2 or min(sizes) < FEW_ROWS) and not strata[0].data.options.finite_pool:
        # A few more rows, or clusters, may have the rare decision.
        design = strata[int(np.argmax(sizes))].data.design
        one = design.pool_sizes.powers()[0, 1] if design.pool_sizes else design.pool_concentration
        rare = UNSEEN_ERRORS * float(one * np.abs(cells - total).max()) ** 2
    factors, share_effects = shares * (if_one - if_zero), shares * (values - total)
    return LinearCombination(strata, factors.tolist(), float(shares @ if_zero), share_effects.tolist(), rare)
