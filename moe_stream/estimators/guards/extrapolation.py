"""Coefficients that a few rows, or a few clusters, decide."""

import numpy as np

from moe_stream.estimators.guards.sampling import FEW_EVEN_CLUSTERS
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.regressors import Regressors
from moe_stream.inference.allowances import UNSEEN_ERRORS, unseen_variance
from moe_stream.inference.intervals import ratio
from moe_stream.results.notes import Note
from moe_stream.summaries.arrays import Floats, Mask
from moe_stream.text import listed

LABELS_PER_KURTOSIS = 10
HEAVY_KURTOSIS = 9
"""The exponential distribution's."""
FEWEST_KURTOSIS_ROWS = 4096
FEWEST_CLUSTERS = 5
FEWEST_AT_A_LEVEL = 10


def extrapolation(evidence: Evidence, regressors: Regressors, labels: int) -> Note | None:
    """With a heavy-tailed or rare covariate, a few rows decide a coefficient and no method covers.

    `labels` is the number that the fit reads: all of them, or those retained.
    """
    if not evidence.covariates:
        return None
    if note := _rare_level(evidence, regressors) or _few_deciding_clusters(evidence, regressors):
        return note
    per_kurtosis = LABELS_PER_KURTOSIS * evidence.n / evidence.design.size
    if evidence.design.plain and labels >= per_kurtosis * _most_kurtosis(evidence, regressors):
        return None
    # What matters occurs in one row of n / 10 or fewer, so a few times n rows show it.
    rows = evidence.pool.some_a(max(FEWEST_KURTOSIS_ROWS, 4 * labels))
    needed = per_kurtosis * _kurtosis(evidence, regressors, rows)
    if labels >= needed.max() or not evidence.level.unknown:
        return None
    names = [name for name, wanted in zip(regressors.names, needed, strict=True) if wanted > labels]
    kind = "labels" if labels == evidence.n else "labels within retained_rows"
    return Note(
        "extrapolation",
        f"A few rows decide the coefficient of {listed(names, 5)}, so its interval may miss too often: that takes "
        f"about {needed.max():,.0f} {kind}. Transform a heavy-tailed covariate, by a logarithm for example, or leave "
        "out a rare one.",
    )


def heavy_tailed(evidence: Evidence, regressors: Regressors) -> Mask:
    """The coefficients that lean on a covariate's far values."""
    if not evidence.covariates:
        return np.zeros(len(regressors.names), bool)
    step = max(evidence.pool.a.shape[1] // FEWEST_KURTOSIS_ROWS, 1)
    return _kurtosis(evidence, regressors, evidence.pool.a[:, ::step].copy()) > HEAVY_KURTOSIS


def _most_kurtosis(evidence: Evidence, regressors: Regressors) -> float:
    """What the ranges allow, with no look at the rows: a kurtosis is at most the greatest square over the mean one."""
    pool, size = evidence.pool, regressors.white.shape[1]
    bread, farthest = regressors.bread(pool), _farthest(evidence)
    greatest = np.abs(bread @ pool.mean[:size]) + np.abs(bread[:, 1:]) @ farthest
    return float(ratio(greatest**2, np.vecdot(bread @ pool.second[:size, :size], bread).clip(0)).max())


def _kurtosis(evidence: Evidence, regressors: Regressors, a: Floats) -> Floats:
    """Of each entry of Σ⁻¹x over the pool, from (1, x) of some of its rows."""
    pool, size = evidence.pool, regressors.white.shape[1]
    squares = np.square(regressors.bread(pool) @ a)
    squares /= np.maximum(squares.mean(1, keepdims=True), np.finfo(float).tiny)
    kurtosis = np.vecdot(squares, squares) / squares.shape[1]
    # The sample may have missed rare values. The range shows the farthest, and the exact variance the rest.
    variance, farthest = np.maximum(pool.variance[1:size], np.finfo(float).tiny), _farthest(evidence)
    missed = (farthest > 0) * unseen_variance(a[1:].var(1), variance) / variance
    least = np.maximum((farthest**2 / variance) ** 2 / pool.count, missed**2 * a.shape[1] / UNSEEN_ERRORS)
    kurtosis[-len(least) :] = np.maximum(kurtosis[-len(least) :], least)
    return kurtosis


def _farthest(evidence: Evidence) -> Floats:
    """Each covariate's greatest distance from its mean in the pool."""
    moments = evidence.pool.moments
    return np.maximum(moments.high - moments.mean, moments.mean - moments.low)[list(evidence.covariates)]


def _rare_level(evidence: Evidence, regressors: Regressors) -> Note | None:
    counts = evidence.census.labels_by_level(regressors.names)
    rare = sorted((level for level in counts if counts[level] < FEWEST_AT_A_LEVEL), key=counts.__getitem__)
    if not rare or not evidence.level.unknown:
        return None
    return Note(
        "extrapolation",
        f"Few labeled rows have the level {listed(rare, 5)}: as few as {counts[rare[0]]}, where it takes "
        f"{FEWEST_AT_A_LEVEL} or more. The intervals that rest on them may miss too often. Label more rows, or make a "
        "rare level part of another.",
    )


def _few_deciding_clusters(evidence: Evidence, regressors: Regressors) -> Note | None:
    """A covariate may vary in many rows, and yet in few clusters."""
    design = evidence.design
    if not design.clustered or not design.unknown or design.units < FEW_EVEN_CLUSTERS:
        return None
    terms = regressors.bread(evidence.labeled) @ evidence.labeled.a * design.labeled.shares
    parts = design.labeled.totals(terms**2).values
    deciding = 1 / ((parts / parts.sum(1, keepdims=True)) ** 2).sum(1)
    if names := [name for name, count in zip(regressors.names, deciding, strict=True) if count < FEWEST_CLUSTERS]:
        return Note(
            "extrapolation",
            f"A few clusters decide the coefficient of {listed(names, 5)}, so its interval may miss too often. "
            "Label more clusters, or leave out a covariate that varies in few of them.",
        )
    return None
