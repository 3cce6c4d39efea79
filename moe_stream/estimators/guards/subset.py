"""Whether the rows that partial experts scored are what `partial` says."""

import numpy as np
import scipy

from moe_stream.estimators.view.evidence import Evidence
from moe_stream.estimators.view.subset import means_where_present
from moe_stream.inference.intervals import ratio
from moe_stream.results.notes import Note

FAILED_CALLS = 0.2
"""The largest share of labeled rows whose missing predictions are put down to failed calls."""


def odd_subset(evidence: Evidence, false_alarm: float) -> Note | None:
    subset, census = evidence.subset, evidence.census
    if not subset:
        return None
    names, pool = (*census.covariates, *census.experts), census.pool
    others = [j for j in np.flatnonzero(pool.low < pool.high) if names[j] not in (evidence.options.partial or ())]
    for column in subset.partial:
        lacking = census.labeled.missing[column] / census.labeled.count
        if lacking > FAILED_CALLS:
            return Note(
                "not-representative",
                f"The partial expert {names[column]!r} has not scored {lacking:.0%} of the labeled rows, so the "
                "interval may be off. Run it on every labeled row.",
            )
        if not others or not pool.missing[column]:
            continue
        own = census.in_pool.squared.present[column] / pool.present[column] ** 2
        variance = census.variances[1] * census.cluster_effects * own * (1 - subset.shares[column])
        means = means_where_present(pool, column, pool.mean)
        scores = np.abs(ratio(means - pool.mean, np.sqrt(variance)))[others]
        if scores.max() > -scipy.special.ndtri(false_alarm / 2 / len(others) / len(subset.partial)):
            worst = others[int(scores.argmax())]
            return Note(
                "not-representative",
                f"The rows that {names[column]!r} scored do not look like a random part of the pool: {names[worst]!r} "
                f"averages {means[worst]:.4g} in them and {pool.mean[worst]:.4g} in the pool, {scores.max():.1f} "
                "standard errors apart. The interval may be far off. Draw its rows as `moe-stream sample` does.",
            )
    return None
