"""Checks of what every method assumes. Each returns a note if the state's contents contradict it, and else None."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from moe_stream.estimators.data import FALSE_ALARM, ModelData, means_where_present
from moe_stream.inference.intervals import NORMAL, upper_point
from moe_stream.inference.numerics import ratio
from moe_stream.inference.variance import Cumulants, Linearization, degrees_of_freedom
from moe_stream.results.notes import FEW_LABELS, Note
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.batches import Batch
from moe_stream.summaries.part import MOST_LEVELS
from moe_stream.summaries.state import State
from moe_stream.text import listed


def notes_on(data: ModelData, tests: int = 1) -> list[Note]:
    """Run all the checks. `tests` groups are checked together, and share the false-alarm rate."""
    false_alarm = FALSE_ALARM / tests
    notes = [
        few_labels(data),
        few_clusters(data),
        not_representative(data, false_alarm) or odd_subset(data, false_alarm),
        uneven_labeling(data, false_alarm),
        *_on_feeding(data),
        constant_labels(data),
        odd_label(data) or very_skewed(data),
    ]
    if data.options.traits.uses_experts:
        notes += notes_on_experts(data)
    return [note for note in notes if note]


def _on_feeding(data: ModelData) -> Iterator[Note]:
    """The notes from feeding. An item's mean label represents all its rows on average, but not in a finite pool."""
    for note in data.stats.notes:
        if note.code != "partly-labeled":
            yield note
        elif data.options.finite_pool:
            yield Note("repeated-ids", note.message)


FEW_CLUSTERS = 20
FEW_EVEN_CLUSTERS = 8
"""The least number of clusters when they are counted by their weight."""
UNEVEN_RATES = 1.25


def few_labels(data: ModelData) -> Note | None:
    n, design = data.n, data.design
    if n < FEW_LABELS:
        return Note("few-labels", f"With only {n} labels the interval may miss too often. Label {FEW_LABELS} or more.")
    size = round(min(design.kish_size, 1 / design.pool_concentration))
    if size >= FEW_LABELS:
        return None
    return Note(
        "few-labels",
        f"The rows' weights are so uneven that the {n:,} labels count as only {size} equal ones, so the interval may "
        "miss too often. Label more of the heavy rows, or cap the weights.",
    )


def few_clusters(data: ModelData) -> Note | None:
    count, design = data.stats.n_clusters, data.design
    if count is None or not design.fpc or (design.finite and design.cluster_sampling < 0.5):
        return None
    if count < FEW_CLUSTERS:
        cause, way_out = f"The labels lie in only {count} clusters", f"Label rows of {FEW_CLUSTERS} or more."
    elif design.effective_units < FEW_EVEN_CLUSTERS:
        cause = f"A few of the {count:,} labeled clusters hold most of the weight"
        way_out = "Label more clusters, or give the largest a group of their own."
    else:
        return None
    return Note("few-clusters", f"{cause}, so the interval may miss too often. {way_out}")


def not_representative(data: ModelData, false_alarm: float) -> Note | None:
    """Test each column's mean in the labeled rows against its mean in the pool."""
    stats, design = data.stats, data.design
    labeled, pool = stats.labeled_filled[0][:-1], stats.pool.mean
    tested = stats.pool.low < stats.pool.high
    tested[[len(stats.covariates) + j for j in stats.unevenly_missing]] = False
    if not design.unlabeled_share > 0 or not tested.any():
        return None
    error = np.sqrt(_labeling_variance(data))
    scores = np.divide(np.abs(labeled - pool), error, out=np.zeros(len(pool)), where=tested & (error > 0))
    worst, tail = int(scores.argmax()), false_alarm / 2 / tested.sum()
    if scores[worst] <= upper_point(tail, NORMAL if design.simple else degrees_of_freedom(design, 1)):
        return None
    way_out = "Label rows drawn at random, as `moe-stream sample` does."
    if design.probabilities is not None:
        way_out = "Check that each label's probability is the chance with which its row was drawn."
    return Note(
        "not-representative",
        f"The labeled rows do not look like a random sample: {(*stats.covariates, *stats.experts)[worst]!r} averages "
        f"{labeled[worst]:.4g} in them and {pool[worst]:.4g} in the pool, {scores[worst]:.1f} standard errors apart. "
        f"The interval may be far off. {way_out}",
    )


def _labeling_variance(data: ModelData) -> Floats:
    """The variance of each column's labeled mean about the pool's: the larger of the two sets' estimates of it."""
    stats, design, pool = data.stats, data.design, data.stats.pool
    variance = np.maximum(*stats.variances) * (design.unlabeled_share / design.kish_size)
    if design.simple:
        return variance
    variance *= 1 + design.cluster_sampling * (stats.cluster_effects - 1)
    variables = (data.labeled.imputed() - stats.labeled_filled[0])[:, :-1].T
    shown = Cumulants.of(Linearization(pool.mean, np.ones((1, 1)), variables, 1), design.as_finite())
    return np.maximum(variance * (1 + design.heavy_unit_factor / design.unlabeled_share), shown.covariance.diagonal())


def uneven_labeling(data: ModelData, false_alarm: float) -> Note | None:
    """Test the labeling rate of each batch, of the first so many batches, and of each shard, against the rest."""
    state, design = data.stats.state, data.design
    if design.probabilities is not None or (state.counters.batches.partly_labeled < 2 and len(state.streams) < 2):
        return None
    together = 1.0
    if totals := data.stats.in_labeled.totals:  # labels that come a cluster at a time are fewer draws
        counts = totals.sizes[:, 0]
        together += design.cluster_sampling * (counts @ counts / counts.sum() - 1)
    return _uneven_rates(state, together, false_alarm)


def _uneven_rates(state: State, together: float, false_alarm: float) -> Note | None:
    batches = state.counters.batches
    shards = [Batch(name, *own) for name, own in state.streams.items()]
    partly_labeled = sum(shard.is_partly_labeled for shard in shards)
    # Each shard may have its labeled rows on top, so batches count only where a shard has two partly labeled ones.
    by_batch = batches.partly_labeled > max(partly_labeled, 1)
    for parts, in_order in [(batches.counts, True)] * by_batch + [(tuple(shards), False)] * (partly_labeled > 1):
        unplaced = state.label_count - sum(min(part.labels, part.rows) for part in parts)
        counted = [(part.rows, min(part.labels, part.rows)) for part in parts if part.rows and not part.is_labeled_set]
        rows, labels = np.array(counted, float).reshape(-1, 2).T
        if len(rows) > 1 and _rates_differ(
            rows, _evened_out(rows, labels, unplaced), together, in_order, false_alarm / 2
        ):
            rates = 100 * labels / rows
            return Note(
                "uneven-labeling",
                f"Files, chunks or shards are labeled at different rates, from {rates.min():.3g}% to "
                f"{rates.max():.3g}% of their rows. If their rows differ, the interval leans toward the densely "
                "labeled ones. Label them alike, or keep them apart with Grouped (--by) and ask for overall().",
            )
    return None


def _evened_out(rows: Floats, labels: Floats, unplaced: int) -> Floats:
    """Labels that came late may be for any batch, so they are given to those of lowest rate."""
    rates = np.append(np.sort(labels / rows), 1)
    order = np.argsort(labels / rows)
    needed = np.append(0, rates[1:] * rows[order].cumsum() - labels[order].cumsum())
    return np.maximum(labels, np.interp(unplaced, needed, rates) * rows) if unplaced > 0 else labels


def _rates_differ(rows: Floats, labels: Floats, together: float, in_order: bool, false_alarm: float) -> bool:
    """At one rate, each label falls in a part by that part's share of the rows. Labels come so many `together`."""
    all_rows, all_labels = rows.sum(), labels.sum()
    if in_order:
        rows, labels = (np.append(counts, counts.cumsum()[1:-2]) for counts in (rows, labels))
    draws, share = round(all_labels / together), rows / all_rows
    fewest, most = np.minimum(np.floor(labels / together), draws), np.minimum(np.ceil(labels / together), draws)
    tails = np.minimum(scipy.special.bdtr(most, draws, share), scipy.special.bdtrc(fewest - 1, draws, share))
    own, rest = labels / rows, (all_labels - labels) / (all_rows - rows)
    large = np.maximum(own, rest) >= UNEVEN_RATES * np.minimum(own, rest)
    return bool((large & (tails < false_alarm / 2 / len(rows))).any())


FAILED_CALLS = 0.2
"""The largest share of labeled rows whose missing predictions are put down to failed calls."""


def odd_subset(data: ModelData, false_alarm: float) -> Note | None:
    """Check that partial experts scored the labeled rows and a random subset of the pool."""
    subset, stats = data.subset, data.stats
    if not subset:
        return None
    names, pool = (*stats.covariates, *stats.experts), stats.pool
    others = [j for j in np.flatnonzero(pool.low < pool.high) if names[j] not in (data.options.partial or ())]
    for column in subset.partial:
        lacking = stats.labeled.missing[column] / stats.labeled.count
        if lacking > FAILED_CALLS:
            return Note(
                "not-representative",
                f"The partial expert {names[column]!r} has not scored {lacking:.0%} of the labeled rows, so the "
                "interval may be off. Run it on every labeled row.",
            )
        if not others or not pool.missing[column]:
            continue
        own = stats.in_pool.squared.present[column] / pool.present[column] ** 2
        variance = stats.variances[1] * stats.cluster_effects * own * (1 - subset.shares[column])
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


FEWEST_OTHERS = 20
"""A label is called odd only beside at least this many others."""
ODD_SHARE = 0.02
ODD_AMONG_LEVELS, ODD_AMONG_NUMBERS = 4, 20
"""An odd label lies beyond the others by this multiple of their range, and exceeds their size by as much."""
LABELS_PER_SQUARED_SKEW = 25
"""Cochran's rule for a normal approximation."""
LEAST_SKEW = 2.0
LOPSIDED = 0.7
"""A threshold on the mean less the median, over the mean absolute deviation from the median.

Unlike the skewness, that ratio shows a long tail even if the far end was missed. It is 0.58 for lognormal labels with σ
= 1, which the correction for skew covers, and 0.9 with σ = 2.
"""
RATING_STEPS = 10


def constant_labels(data: ModelData) -> Note | None:
    if len(data.levels) > 1:
        return None
    message = f"All {data.n:,} labels are {data.levels[0]:g}, so the experts cannot be weighed."
    if not data.options.traits.default:
        message += " This method then reports no uncertainty; the default method does."
    elif data.level.fpc:
        message += f" A mean or a regression allows for a few unseen labels that differ by {data.scale.step:g}."
    return Note("constant-labels", message)


def odd_label(data: ModelData) -> Note | None:
    """A lone value far from all the others is more likely a slip or an error code than a label."""
    moments, labels = data.stats.labeled, data.labels
    if data.scale.limits or data.scale.binary or len(labels) <= FEWEST_OTHERS:
        return None
    for value in moments.high[-1], moments.low[-1]:
        others = labels[labels != value]
        if len(others) >= max(FEWEST_OTHERS, len(labels) - max(ODD_SHARE * len(labels), 1)) and _stands_out(
            value, others
        ):
            return Note(
                "odd-label",
                f"The label {value:.15g} lies far from the others, which go from {others.min():g} to {others.max():g}. "
                "If it is a slip or an error code, correct it. If it is a true label, declare the labels' range "
                "(label_range, --range).",
            )
    return None


def _stands_out(value: float, others: Floats) -> bool:
    low, high = float(others.min()), float(others.max())
    if (low, high) == (0, 1) and np.isin(others, (0, 1)).all():
        # If these were Poisson counts, so many zeros and ones would come with ten twos or more.
        ones = others.sum()
        if ones**2 / (2 * (len(others) - ones)) >= 10:
            return True
    times = min(max(value - high, low - value) / (high - low), abs(value) / max(high, -low)) if low < high else 0.0
    return bool(times > ODD_AMONG_NUMBERS or (times > ODD_AMONG_LEVELS and len(np.unique(others)) <= MOST_LEVELS))


def very_skewed(data: ModelData) -> Note | None:
    """Warn of labels so skewed that the unseen tail is likely longer than the correction for skew covers."""
    scale, labeled = data.scale, data.labeled
    span = labeled.moments.high[-1] - labeled.moments.low[-1]
    if scale.limits or scale.two_values or span <= RATING_STEPS * scale.step or not data.level.fpc:
        return None
    labels, shares = (data.labels - data.origin[-1]) / span, data.design.labeled.shares
    squares = shares * labels * labels
    variance = squares.sum()
    skew = abs(squares @ labels) / variance**1.5 if variance > 0 else 0.0
    if skew < LEAST_SKEW or data.effective_n >= LABELS_PER_SQUARED_SKEW * skew**2:
        return None
    from_median = labels - np.quantile(labels, 0.5, weights=shares, method="inverted_cdf")
    allowed_for = labeled.complete or not data.design.simple
    if allowed_for and abs(shares @ from_median) < LOPSIDED * (shares @ np.abs(from_median)):
        return None
    return Note(
        "very-skewed",
        f"The labels have a long tail (skewness {skew:.1f}), and {data.n:,} of them may have missed its far end, "
        "so the interval may miss too often. Label more rows, declare the labels' range (label_range, --range), or "
        "estimate a quantile or the mean of their logarithms.",
    )


OUTLIER_VARIANCE = 8


def notes_on_experts(data: ModelData) -> list[Note]:
    """Report experts with missing or outlying predictions, and those that were left out."""
    stats, notes = data.stats, []
    d, pool = len(stats.covariates), stats.pool
    excluded = [
        j for j in stats.unevenly_missing if j in data.experts and j not in data.partial and data.options.traits.default
    ]
    missing = pool.missing[d:]
    if np.count_nonzero(missing):  # counted as rows, whatever their weights
        missing = np.sum([part.moments.missing[d : len(pool.mean)] for part in stats.state.parts[:2]], axis=0)
    missing_counts = {
        stats.experts[j]: int(missing[j])
        for j in data.experts
        if pool.missing[d + j] and j not in (*excluded, *data.partial)
    }
    unused = [stats.experts[j] for j in data.experts if not stats.varying[j] and j not in excluded]
    floor = OUTLIER_VARIANCE * np.maximum(data.labeled_variance, 1e-9 * data.labeled.variance[data.f])
    far = [] if data.averaged else ((data.outlier_noise > floor) & (floor > 0)).tolist()
    outlying = [stats.experts[j] for j, is_far in zip(data.used, far, strict=False) if is_far]
    if missing_counts:
        total = sum(missing_counts.values())
        message = f"{total:,} missing predictions, of {listed(missing_counts, 5)}, count as that expert's mean."
        notes.append(Note("missing-predictions", message))
    if excluded:
        in_labeled, in_pool = (1 - shares[excluded[0]] for shares in stats.missing_shares)
        message = (
            f"Set aside, since the labeled rows have its predictions more often than the pool has ({in_labeled:.0%} "
            f"against {in_pool:.0%}): {listed((stats.experts[j] for j in excluded), 5)}. Run it on every row. "
            "Or, for a mean, if its rows are a random part of the pool, name it as partial (--partial)."
        )
        notes.append(Note("uneven-gaps", message))
    if unused and not data.options.traits.published:
        message = f"Set aside, since constant or missing in all the labeled rows: {listed(unused, 5)}."
        notes.append(Note("unused-expert", message))
    if outlying:
        effect = "This method takes them at face value" if data.options.traits.published else "That costs it weight"
        message = (
            f"{listed(outlying, 5)}: the pool holds predictions far outside those of the labeled rows. {effect}. "
            "If they are error codes, feed them as missing."
        )
        notes.append(Note("stray-predictions", message))
    return notes


CLEARLY = 2.6
"""The products between groups are significant at this many standard errors: one false alarm in 200."""
MATERIAL = 0.1
"""The products must also be at least this share of the variance."""


def shared_ids(groups: Sequence[ModelData], factors: Sequence[float]) -> Note | None:
    """Note groups that were labeled on the same ids, although no cluster was named.

    It warns if taking the groups as independent makes the variance of Σ factor · mean clearly too small.
    """
    if len(groups) < 2 or groups[0].design.clustered:
        return None
    numbers: dict[str, int] = {}
    places, terms = [], []
    for data, factor in zip(groups, factors, strict=True):
        for part in data.labeled.parts:
            if part.ids:
                places += [numbers.setdefault(name, len(numbers)) for name in part.ids]
                terms.append((part.labels[list(part.ids.values())] - data.origin[-1]) * (factor / data.n))
    if len(places) == len(numbers):
        return None
    b = np.concatenate(terms)
    b /= np.abs(b).max() or 1.0
    counts, totals, squares, fourths = (np.bincount(places, b**power) for power in (0, 1, 2, 4))
    products, error = (totals**2 - squares).sum(), np.sqrt(2 * np.maximum(squares**2 - fourths, 0).sum())
    found = f"{np.count_nonzero(counts > 1):,} labeled ids stand in several groups, which are taken as independent"
    way_out = "If the ids are the same items, such as prompts, name that column as the cluster (--cluster)."
    if products > max(CLEARLY * error, MATERIAL * squares.sum()):
        return Note("shared-ids", f"{found}. Their labels are correlated, so the interval is too narrow. {way_out}")
    return Note("shared-ids", f"{found}. {way_out}", mild=True)
