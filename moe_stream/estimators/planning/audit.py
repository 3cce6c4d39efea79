"""Each expert's agreement with the labels, in the order in which the experts are worth adding."""

from dataclasses import replace
from typing import Any

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators import mean
from moe_stream.estimators.answers import answer, answer_with
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.subset import means_where_present
from moe_stream.inference.options import Options
from moe_stream.results.audit import Audit, AuditRow

SHRINKAGE = 2.0
"""Labels' worth of noise added to each expert while they are ordered, so that twins and chance fits do not lead."""


def audit(census: Census, options: Options) -> Audit:
    question = mean.ask(census, options)
    evidence, mixture = question.evidence, answer(question)
    if not evidence.experts:
        raise InputError("There is no expert to audit. Name some with experts= (--experts).")
    assert mixture.labels_only
    order, rows = _order(evidence), []
    for count, expert in enumerate(order, 1):
        so_far = replace(evidence, experts=tuple(order[:count]))
        result = mixture if count == len(order) else answer_with(question, so_far, mixture.labels_only)
        rows.append(AuditRow(census.experts[expert], result.effective_labels, **_agreement(evidence, expert)))
    return Audit(tuple(rows), mixture)


def _order(evidence: Evidence) -> list[int]:
    """Forward selection: each time, the expert that explains most of what the others have left of the label."""
    left = evidence.labeled.covariance[evidence.f.start :, evidence.f.start :].copy()
    noise = evidence.noise + left.diagonal()[:-1] * SHRINKAGE / evidence.worth
    left[:-1, :-1] += np.diag(noise)
    waiting, order = list(range(evidence.k)), []
    while waiting:
        variances = np.maximum(left.diagonal()[waiting], np.finfo(float).tiny)
        best = int(np.argmax(left[-1, waiting] ** 2 / variances))
        chosen = waiting.pop(best)
        left -= np.outer(left[chosen], left[chosen] / variances[best])
        order.append(evidence.used[chosen])
    return order + [expert for expert in evidence.experts if expert not in order]


def _agreement(evidence: Evidence, expert: int) -> dict[str, Any]:
    """Over the labeled rows that the expert scored, by their weights over their probabilities."""
    census, moments = evidence.census, evidence.census.labeled
    column = len(census.covariates) + expert
    found: dict[str, Any] = {"missing": float(census.gap_shares[1][expert])}
    rows = evidence.labeled.stored(len(moments.mean))[:, [column, -1]]
    scored = ~np.isnan(rows[:, 0])
    if not scored.any():
        return found
    predicted, actual = moments.mean[column], means_where_present(moments, column, moments.mean)[-1]
    if np.ptp(rows[scored], axis=0).all():
        products = np.cov(rows[scored].T, aweights=evidence.design.labeled.shares[scored], bias=True)
        found["correlation"] = float(products[0, 1] / np.sqrt(products[0, 0]) / np.sqrt(products[1, 1]))
    if expert not in census.experts.amounts:  # A level does not predict the label's value.
        return found
    found["bias"] = float(predicted - actual)
    ranges = census.pool.low[column], census.pool.high[column]
    if evidence.scale.are_verdicts and np.isin(rows[scored, 0], (0, 1)).all() and ranges[0] >= 0 and ranges[1] <= 1:
        both = moments.cross[column, len(moments.mean) - 1] / moments.present[column] + predicted * actual
        found |= _verdicts(float(predicted), float(actual), float(both))
    return found


def _verdicts(predicted: float, actual: float, both: float) -> dict[str, float | None]:
    """From the shares of rows that the expert passes, that the label passes, and that both do."""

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
