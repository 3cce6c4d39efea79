"""Each expert's agreement with the labels, in the order in which the experts are worth adding."""

from dataclasses import replace
from typing import Any

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.answers import answer
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.mean import Mean
from moe_stream.estimators.partial import means_where_present
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.options import Options
from moe_stream.results.audit import Audit, AuditRow

SHRINKAGE = 2.0
"""A ridge penalty, in labels, for the forward selection. It keeps duplicates and chance fits from coming first."""


def audit(stats: SufficientStatistics, options: Options) -> Audit:
    estimand = Mean(stats, options)
    data, mixture = estimand.data, answer(estimand)
    if not data.experts:
        raise InputError("There is no expert to audit. Name some with experts= (--experts).")
    assert mixture.labels_only
    order, rows = _order(data), []
    for count, expert in enumerate(order, 1):
        so_far = replace(data, experts=tuple(order[:count]))
        result = mixture if count == len(order) else answer(estimand, so_far, mixture.labels_only)
        rows.append(AuditRow(stats.experts[expert], result.effective_labels, **_agreement(data, expert)))
    return Audit(tuple(rows), mixture)


def _order(data: ModelData) -> list[int]:
    """Forward selection: each time, the expert that explains most of what the others have left of the label."""
    left = data.labeled.covariance[data.f.start :, data.f.start :].copy()
    noise = data.noise + left.diagonal()[:-1] * SHRINKAGE / data.effective_n
    left[:-1, :-1] += np.diag(noise)
    waiting, order = list(range(data.k)), []
    while waiting:
        variances = np.maximum(left.diagonal()[waiting], np.finfo(float).tiny)
        best = int(np.argmax(left[-1, waiting] ** 2 / variances))
        chosen = waiting.pop(best)
        left -= np.outer(left[chosen], left[chosen] / variances[best])
        order.append(data.used[chosen])
    return order + [expert for expert in data.experts if expert not in order]


def _agreement(data: ModelData, expert: int) -> dict[str, Any]:
    """An expert's statistics over the labeled rows that it scored, with those rows' sampling weights."""
    stats, moments = data.stats, data.stats.labeled
    column = len(stats.covariates) + expert
    found: dict[str, Any] = {"missing": float(stats.missing_shares[1][expert])}
    rows = data.labeled.stored(len(moments.mean))[:, [column, -1]]
    scored = ~np.isnan(rows[:, 0])
    if not scored.any():
        return found
    predicted, actual = moments.mean[column], means_where_present(moments, column, moments.mean)[-1]
    if np.ptp(rows[scored], axis=0).all():
        products = np.cov(rows[scored].T, aweights=data.design.labeled.shares[scored], bias=True)
        found["correlation"] = float(products[0, 1] / np.sqrt(products[0, 0]) / np.sqrt(products[1, 1]))
    if expert not in stats.experts.amounts:  # A level does not predict the label's value.
        return found
    found["bias"] = float(predicted - actual)
    ranges = stats.pool.low[column], stats.pool.high[column]
    if data.scale.binary and np.isin(rows[scored, 0], (0, 1)).all() and ranges[0] >= 0 and ranges[1] <= 1:
        both = moments.cross[column, len(moments.mean) - 1] / moments.present[column] + predicted * actual
        found |= _verdicts(float(predicted), float(actual), float(both))
    return found


def _verdicts(predicted: float, actual: float, both: float) -> dict[str, float | None]:
    """The agreement of 0/1 values, from the shares of rows that the expert passes, the label passes, and both pass."""

    def quotient(part: float, whole: float) -> float | None:
        return part / whole if whole > 1e-12 else None

    neither = 1 - predicted - actual + both
    by_chance = predicted * actual + (1 - predicted) * (1 - actual)
    return {
        "accuracy": both + neither,
        "sensitivity": quotient(both, actual),
        "specificity": quotient(neither, 1 - actual),
        "kappa": quotient(both + neither - by_chance, 1 - by_chance),
    }
