"""Whether there are enough labels, and whether they look drawn as the state says."""

import numpy as np
import scipy

from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.level import NORMAL, upper_point
from moe_stream.inference.variance import Cumulants, Linearization, degrees_of_freedom
from moe_stream.results.notes import FEW_LABELS, Note
from moe_stream.summaries.arrays import Floats

FEW_CLUSTERS = 20
FEW_EVEN_CLUSTERS = 8
"""The same, where clusters count by their weight."""
UNEVEN_RATES = 1.25


def few_labels(evidence: Evidence) -> Note | None:
    n, design = evidence.n, evidence.design
    if n < FEW_LABELS:
        return Note("few-labels", f"With only {n} labels the interval may miss too often. Label {FEW_LABELS} or more.")
    size = round(min(design.size, 1 / design.pool_concentration))
    if size >= FEW_LABELS:
        return None
    return Note(
        "few-labels",
        f"The rows' weights are so uneven that the {n:,} labels count as only {size} equal ones, so the interval may "
        "miss too often. Label more of the heavy rows, or cap the weights.",
    )


def few_clusters(evidence: Evidence) -> Note | None:
    count, design = evidence.census.n_clusters, evidence.design
    if count is None or not design.unknown or (design.finite and design.wholeness < 0.5):
        return None
    if count < FEW_CLUSTERS:
        cause, way_out = f"The labels lie in only {count} clusters", f"Label rows of {FEW_CLUSTERS} or more."
    elif design.units < FEW_EVEN_CLUSTERS:
        cause = f"A few of the {count:,} labeled clusters hold most of the weight"
        way_out = "Label more clusters, or give the largest a group of their own."
    else:
        return None
    return Note("few-clusters", f"{cause}, so the interval may miss too often. {way_out}")


def not_representative(evidence: Evidence, false_alarm: float) -> Note | None:
    census, design = evidence.census, evidence.design
    labeled, pool = census.labeled_filled[0][:-1], census.pool.mean
    tested = census.pool.low < census.pool.high
    tested[[len(census.covariates) + j for j in census.unevenly_missing]] = False
    if not design.unlabeled > 0 or not tested.any():
        return None
    error = np.sqrt(_labeling_variance(evidence))
    scores = np.divide(np.abs(labeled - pool), error, out=np.zeros(len(pool)), where=tested & (error > 0))
    worst, tail = int(scores.argmax()), false_alarm / 2 / tested.sum()
    if scores[worst] <= upper_point(tail, NORMAL if design.plain else degrees_of_freedom(design, 1)):
        return None
    way_out = "Label rows drawn at random, as `moe-stream sample` does."
    if design.probabilities is not None:
        way_out = "Check that each label's probability is the chance with which its row was drawn."
    return Note(
        "not-representative",
        f"The labeled rows do not look like a random sample: {(*census.covariates, *census.experts)[worst]!r} averages "
        f"{labeled[worst]:.4g} in them and {pool[worst]:.4g} in the pool, {scores[worst]:.1f} standard errors apart. "
        f"The interval may be far off. {way_out}",
    )


def _labeling_variance(evidence: Evidence) -> Floats:
    """Of each column's labeled mean about the pool's: as the pool foretells it, or the labeled rows if that is more."""
    census, design, pool = evidence.census, evidence.design, evidence.census.pool
    variance = np.maximum(*census.variances) * (design.unlabeled / design.size)
    if design.plain:
        return variance
    variance *= 1 + design.wholeness * (census.cluster_effects - 1)
    rows = evidence.labeled.stored(len(pool.mean))
    lines = (np.where(np.isnan(rows), pool.mean, rows) - census.labeled_filled[0][:-1]).T
    shown = Cumulants.of(Linearization(pool.mean, np.ones((1, 1)), lines, 1), design.as_finite())
    return np.maximum(variance * (1 + design.missed / design.unlabeled), shown.covariance.diagonal())


def uneven_labeling(evidence: Evidence, false_alarm: float) -> Note | None:
    state, design = evidence.census.state, evidence.design
    if len(state.streams) < 2 or design.probabilities is not None:
        return None
    pool, labels = np.array(list(state.streams.values())).T
    partly = labels < pool
    mixed = partly & (labels > 0)
    if mixed.sum() < 2:
        return None
    rates = labels[mixed] / pool[mixed]
    if totals := evidence.census.in_labeled.totals:  # labels that come a cluster at a time are fewer draws
        counts = totals.sizes[:, 0]
        together = 1 + design.wholeness * (counts @ counts / counts.sum() - 1)
        pool, labels = (np.ceil(counted / together).astype(np.int64) for counted in (pool, labels))
    # Small shards may have no label by chance, and leaving them out overstates the rate; a shard of unlabeled rows
    # alone understates it. So the shards must differ from the rate reckoned either way.
    for counted in (mixed, partly):
        rate = labels[counted].sum() / pool[counted].sum()
        tail = np.minimum(
            scipy.special.bdtr(labels[mixed], pool[mixed], rate),
            scipy.special.bdtrc(labels[mixed] - 1, pool[mixed], rate),
        )
        if tail.min() > false_alarm / 2 / partly.sum() or rates.max() < UNEVEN_RATES * rates.min():
            return None
    return Note(
        "uneven-labeling",
        f"Files or shards are labeled at different rates, from {100 * rates.min():.3g}% to {100 * rates.max():.3g}% "
        "of their rows. If their rows differ, the interval leans toward the densely labeled ones. "
        "Keep them apart with Grouped (--by), and ask for overall().",
    )
