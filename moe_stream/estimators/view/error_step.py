"""The size of an error that the labeled rows may not have shown yet."""

import math

import numpy as np

from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.rows import RowSet
from moe_stream.inference.allowances import UNSEEN_ERRORS
from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.summaries.part import MOST_LEVELS

NEARLY_ALL = 0.9


def own_step(levels: Floats, labels: Floats, complete: bool, census: Census) -> tuple[float, bool]:
    """The step that the labels show, and whether it is final or an expert may raise it.

    It is 1 for verdicts and the least gap between ratings. Labels that nearly all agree show no scale of their own.
    """
    if set(levels.tolist()) <= {0, 1}:
        return 1.0, True
    step = float(np.diff(levels).min()) if 1 < len(levels) <= MOST_LEVELS else 0.0
    middle = float(np.partition(labels, len(labels) // 2)[len(labels) // 2])
    differing = np.count_nonzero(np.abs(labels - middle) > 8 * math.ulp(middle))
    few = differing <= min(UNSEEN_ERRORS, len(labels) - NEARLY_ALL * len(labels))
    if len(levels) > 1 and not (few and complete):
        return step, False
    # A category's columns of 0 and 1 say nothing of the label's scale.
    ranges = (census.pool.high - census.pool.low)[len(census.covariates) :][census.experts.amounts]
    return max(step, _borrowed_scale(middle, ranges)), True


def step_beside(step: float, labeled: RowSet, experts: Integers) -> float:
    """Where one of these stored columns is nearly always exact, a step is at least two standard deviations, as a
    verdict's is."""
    rows = labeled.stored(len(labeled.fill))
    exact = rows.take(experts, 1) == rows[:, -1:]
    if np.count_nonzero(exact) and exact.sum(0).max() >= NEARLY_ALL * len(rows):
        return max(step, 2 * math.sqrt(labeled.variance[-1]))
    return step


def _borrowed_scale(label: float, ranges: Floats) -> float:
    """The narrowest expert's range, and at least 1 for a label that is a whole number."""
    scale = float(ranges[ranges > 0].min()) if (ranges > 0).any() else 1.0
    return max(scale, 1.0) if label.is_integer() else scale
