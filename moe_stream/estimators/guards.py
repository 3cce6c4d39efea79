"""Checks of what every method assumes.

Each guard tests all the groups at once, and yields a note for each whose contents contradict the assumption. The group
of a single state is None.

`not-representative` compares each column's labeled mean with the pool's, by the design's variance, at 0.5% in all. It
tests a partial expert's rows likewise. `uneven-labeling` compares the rate of each file, update or shard with the rest,
at the same level.

`extrapolation` is raised if the labels number under ten times the kurtosis of an entry of Σ⁻¹x, or if under five
clusters decide a coefficient.

`very-skewed` is raised if the skewness g is over 2, n is under 25g², and the mean lies over 0.7 mean absolute
deviations from the median. Ratings and other bounded labels do not count. `odd-label` is raised if a lone value lies
beyond the others by over 4 times their range and their size (20 times, if they have over 16 values), or among many
labels of 0 and 1.

`experts-disagree` is raised if the estimate is further from the labels-only one than that one's standard error explains
once in 10,000.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from moe_stream.estimators.data import RATING_STEPS, ModelData
from moe_stream.estimators.labeling_rates import may_be_uneven, uneven_rates
from moe_stream.estimators.partial import means_where_present
from moe_stream.estimators.statistics import FALSE_ALARM
from moe_stream.inference.intervals import NORMAL, upper_point
from moe_stream.inference.stacking import anywhere, divided, everywhere, groups_where, larger, smaller, take
from moe_stream.inference.variance import Linearization, degrees_of_freedom, error_terms
from moe_stream.results.notes import FEW_LABELS, Note
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.part import MOST_LEVELS
from moe_stream.text import listed

GroupNotes: TypeAlias = Iterator[tuple[Any, Note]]


def notes_on(data: ModelData) -> list[Note]:
    """Run all the checks on one state."""
    return notes_by_group(data).get(None, [])


def notes_by_group(data: ModelData, tests: int = 1) -> dict[Any, list[Note]]:
    """Run all the checks, and return the notes of the groups that have any. `tests` share the false-alarm rate."""
    false_alarm = FALSE_ALARM / tests
    guards = [
        few_labels(data),
        few_clusters(data),
        _either(not_representative(data, false_alarm), odd_subset(data, false_alarm)),
        uneven_labeling(data, false_alarm),
        _on_feeding(data),
        constant_labels(data),
        _either(odd_label(data), very_skewed(data)),
    ]
    if data.options.traits.uses_experts:
        guards += [missing_predictions(data), unused_experts(data), outlying_predictions(data)]
    notes: dict[Any, list[Note]] = {}
    for guard in guards:
        for group, note in guard:
            notes.setdefault(group, []).append(note)
    return notes


def _either(*guards: GroupNotes) -> GroupNotes:
    """Only the first note of each group."""
    found = set()
    for guard in guards:
        for group, note in guard:
            if group not in found:
                found.add(group)
                yield group, note


def _on_feeding(data: ModelData) -> GroupNotes:
    """The notes from feeding. An item's mean label represents all its rows on average, but not in a finite pool."""
    for place, notes in enumerate(data.stats.notes):
        for note in notes:
            group = place if data.stats.stacked else None
            if note.code != "partly-labeled":
                yield group, note
            elif data.options.finite_pool:
                yield group, Note("repeated-ids", note.message)


FEW_CLUSTERS = 20
FEW_EVEN_CLUSTERS = 8
"""The least number of clusters when they are counted by their weight."""


def few_labels(data: ModelData) -> GroupNotes:
    design = data.design
    size = design.effective_rows
    if design.effective_rows is design.kish_size or not design.finite:
        size = smaller(size, 1 / design.pool_concentration)
    for group in groups_where((data.n < FEW_LABELS) | (size < FEW_LABELS - 0.5)):
        yield group, _few_labels(int(take(data.n, group)), round(take(size, group)))


@lru_cache(maxsize=FEW_LABELS)
def _few_labels(n: int, size: int) -> Note:
    if n < FEW_LABELS:
        return Note("few-labels", f"With only {n} labels the interval may miss too often. Label {FEW_LABELS} or more.")
    return Note(
        "few-labels",
        f"The rows' weights are so uneven that the {n:,} labels count as only {size} equal ones, so the interval may "
        "miss too often. Label more of the heavy rows, or cap the weights.",
    )


def few_clusters(data: ModelData) -> GroupNotes:
    counts, design = data.stats.n_clusters, data.design
    if counts is None:
        return
    matters = (design.fpc > 0) & (design.cluster_sampling >= 0.5 * design.finite)
    for group in groups_where(matters & ((counts < FEW_CLUSTERS) | (design.effective_units < FEW_EVEN_CLUSTERS))):
        if (count := take(counts, group)) < FEW_CLUSTERS:
            cause, way_out = f"The labels lie in only {count} clusters", f"Label rows of {FEW_CLUSTERS} or more."
        else:
            cause = f"A few of the {count:,} labeled clusters hold most of the weight"
            way_out = "Label more clusters, or give the largest a group of their own."
        yield group, Note("few-clusters", f"{cause}, so the interval may miss too often. {way_out}")


def not_representative(data: ModelData, false_alarm: float) -> GroupNotes:
    """Test each column's mean in the labeled rows against its mean in the pool.

    The variance of their difference is the larger of the labeled rows' estimate of it and the pool's.
    """
    stats, design = data.stats, data.design
    labeled, pool, tested = stats.labeled_filled[0][:-1], stats.pool.mean, stats.pool.low < stats.pool.high
    if stats.has_missing:
        tested[len(stats.covariates) :] &= ~stats.unevenly_missing
    factor = design.unlabeled_share + design.heavy_unit_factor * (design.unlabeled_share > 0)
    variance = np.maximum(*stats.variances) * (factor / design.kish_size)
    if design.clustered:
        variance *= 1 + design.cluster_sampling * (stats.cluster_effects - 1)
    squares = divided((labeled - pool) ** 2 * tested, variance)
    if not anywhere(squares > upper_point(false_alarm / 2, NORMAL) ** 2):  # the common case, which needs no more
        return
    if not design.simple:
        squares = divided((labeled - pool) ** 2 * (squares > 0), np.maximum(variance, _shown_variance(data)))
    scores, tail = np.sqrt(squares), false_alarm / 2 / larger(tested.sum(0), 1)
    critical = upper_point(tail, NORMAL if design.simple else degrees_of_freedom(design, 1))
    way_out = "Label rows drawn at random, as `moe-stream sample` does."
    if design.probabilities is not None:
        way_out = "Check that each label's probability is the chance with which its row was drawn."
    for group in groups_where(scores.max(0) > critical):
        worst = int(take(scores, group).argmax())
        in_labeled, in_pool, score = take((labeled[worst], pool[worst], scores[worst]), group)
        message = (
            f"The labeled rows do not look like a random sample: {(*stats.covariates, *stats.experts)[worst]!r} "
            f"averages {in_labeled:.4g} in them and {in_pool:.4g} in the pool, {score:.1f} standard errors apart. "
            f"The interval may be far off. {way_out}"
        )
        yield group, Note("not-representative", message)


def _shown_variance(data: ModelData) -> Floats:
    """The variance of each column's labeled mean about the pool's, as the labeled rows show it."""
    labeled, design = data.labeled, data.design.as_finite()
    columns = (labeled.imputed().T - labeled.runs.spread(labeled.filled[0]))[:-1]
    return np.array([error_terms(Linearization(0.0, 1.0, line, 1), design).cumulants().variance for line in columns])


def uneven_labeling(data: ModelData, false_alarm: float) -> GroupNotes:
    """Test the labeling rate of each batch, of the first so many batches, and of each shard, against the rest."""
    stats, design = data.stats, data.design
    if design.probabilities is not None or not (suspects := may_be_uneven(stats.states)):
        return
    together = 1.0
    if clusters := stats.in_labeled.clusters:  # labels that come a cluster at a time are fewer draws
        typical = clusters.runs.dot(clusters.rows, clusters.rows) / clusters.runs.sum(clusters.rows)
        together = 1 + design.cluster_sampling * (typical - 1)
    for place in suspects:
        group = place if stats.stacked else None
        if note := uneven_rates(stats.states[place], take(together, group), false_alarm):
            yield group, note


FAILED_CALLS = 0.2
"""The largest share of labeled rows whose missing predictions are put down to failed calls."""


def odd_subset(data: ModelData, false_alarm: float) -> GroupNotes:
    """Check that partial experts scored the labeled rows and a random subset of the pool."""
    subset, stats = data.subset, data.stats
    if not subset:
        return
    names, pool = (*stats.covariates, *stats.experts), stats.pool
    tested = pool.low < pool.high
    tested[[j for j, name in enumerate(names) if name in (data.options.partial or ())]] = False
    critical = upper_point(false_alarm / 2 / larger(tested.sum(0), 1) / len(subset.partial), NORMAL)
    for column in subset.partial:
        lacking, is_used = (
            stats.labeled.missing[column] / stats.labeled.count,
            data.usable[column - len(stats.covariates)],
        )
        for group in groups_where(is_used & (lacking > FAILED_CALLS)):
            message = (
                f"The partial expert {names[column]!r} has not scored {take(lacking, group):.0%} of the labeled rows, "
                "so the interval may be off. Run it on every labeled row."
            )
            yield group, Note("not-representative", message)
        own = divided(stats.in_pool.squared.present[column], pool.present[column] ** 2)
        variance = stats.variances[1] * stats.cluster_effects * own * (1 - subset.shares[column])
        means = means_where_present(pool, column, pool.mean)
        scores = divided((means - pool.mean) ** 2 * tested, variance) ** 0.5
        for group in groups_where(is_used & (scores.max(0) > critical)):
            worst = int(take(scores, group).argmax())
            in_subset, in_pool, score = take((means[worst], pool.mean[worst], scores[worst]), group)
            message = (
                f"The rows that {names[column]!r} scored do not look like a random part of the pool: {names[worst]!r} "
                f"averages {in_subset:.4g} in them and {in_pool:.4g} in the pool, {score:.1f} "
                "standard errors apart. The interval may be far off. Draw its rows as `moe-stream sample` does."
            )
            yield group, Note("not-representative", message)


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
MOST_RATERS = 9


def constant_labels(data: ModelData) -> GroupNotes:
    """The default method lets a group borrow the others' weights and scale, so there all groups' labels must agree."""
    labeled, is_default = data.stats.labeled, data.options.traits.default
    if is_default and len(data.stats.levels) > 1:
        return
    for group in groups_where(labeled.low[-1] == labeled.high[-1]):
        n, label, fpc, step = take((data.n, labeled.low[-1], data.level.fpc, data.scale.step), group)
        message = f"All {n:,} labels are {label:g}, so the judges cannot be weighed."
        if not is_default:
            message += " This method then reports no uncertainty; the default method does."
        elif fpc:
            message += f" A mean or a regression allows for a few unseen labels that differ by {step:g}."
        yield group, Note("constant-labels", message)


def odd_label(data: ModelData) -> GroupNotes:
    """A lone value far from all the others is more likely a slip or an error code than a label."""
    if data.scale.declared or data.scale.binary:
        return
    moments, labels, runs = data.stats.labeled, data.labels, data.design.labeled.runs
    low, high = moments.low[-1], moments.high[-1]
    # The next values inward pick out the few groups that need a closer look.
    next_low = -runs.max(np.where(labels == runs.spread(low), -np.inf, -labels))
    next_high = runs.max(np.where(labels == runs.spread(high), -np.inf, labels))
    for value, near, far in (high, next_high, low), (low, next_low, high):
        beside_verdicts = (smaller(near, far) == 0) & (larger(near, far) == 1)
        is_apart = abs(value - near) > ODD_AMONG_LEVELS * abs(near - far)
        for group in groups_where((runs.sizes > FEWEST_OTHERS) & (is_apart | beside_verdicts)):
            own, odd = runs.of_group(labels, group), take(value, group)
            others = own[own != odd]
            if len(others) >= max(FEWEST_OTHERS, len(own) - max(ODD_SHARE * len(own), 1)) and _stands_out(odd, others):
                message = (
                    f"The label {odd:.15g} lies far from the others, which go from {others.min():g} to "
                    f"{others.max():g}. If it is a slip or an error code, correct it. If it is a true label, declare "
                    "the labels' range (label_range, --range)."
                )
                yield group, Note("odd-label", message)


def _stands_out(value: float, others: Floats) -> bool:
    low, high = float(others.min()), float(others.max())
    if (low, high) == (0, 1) and np.isin(others, (0, 1)).all():
        # If these were Poisson counts, so many zeros and ones would come with ten twos or more.
        ones = others.sum()
        if ones**2 / (2 * (len(others) - ones)) >= 10:
            return True
    times = min(max(value - high, low - value) / (high - low), abs(value) / max(high, -low)) if low < high else 0.0
    return bool(times > ODD_AMONG_NUMBERS or (times > ODD_AMONG_LEVELS and len(np.unique(others)) <= MOST_LEVELS))


def very_skewed(data: ModelData) -> GroupNotes:
    """Warn of labels so skewed that the unseen tail is likely longer than the correction for skew covers."""
    scale, moments, rows = data.scale, data.stats.labeled, data.design.labeled
    if scale.declared or scale.two_values:
        return
    low, high, runs = moments.low[-1], moments.high[-1], rows.runs
    labels = data.centred_labels * runs.spread(divided(1.0, high - low))
    squares = rows.shares * labels * labels
    skew = divided(runs.dot(squares, labels), runs.sum(squares) ** 1.5)
    skewed = (abs(skew) >= LEAST_SKEW) & (data.level.fpc > 0) & (high - low > RATING_STEPS * scale.step)
    if not anywhere(skewed):
        return
    skewed &= (data.effective_n < LABELS_PER_SQUARED_SKEW * skew**2) & np.logical_not(_has_bounded_tail(data, skew))
    from_median = labels - runs.spread(_weighted_median(labels, data))
    lopsided = abs(runs.dot(rows.shares, from_median)) >= LOPSIDED * runs.dot(rows.shares, np.abs(from_median))
    uncorrected = data.design.simple & (rows.share < 1)
    for group in groups_where(skewed & (lopsided | uncorrected)):
        message = (
            f"The labels have a long tail (skewness {abs(take(skew, group)):.1f}), and {take(data.n, group):,} of them "
            "may have missed its far end, so the interval may miss too often. Label more rows, declare the labels' "
            "range (label_range, --range), or estimate a quantile or the mean of their logarithms."
        )
        yield group, Note("very-skewed", message)


def _has_bounded_tail(data: ModelData, skew: Any) -> Any:
    """Whether the tail runs down toward 0 and is at least halfway there, or the labels are means of a few ratings."""
    low, high, runs = data.stats.labeled.low[-1], data.stats.labeled.high[-1], data.design.labeled.runs
    is_mean = np.zeros(len(data.labels), bool)
    for raters in range(1, MOST_RATERS + 1):  # such a mean may have been rounded to two decimals
        is_mean |= np.abs(data.labels - np.rint(data.labels * raters) / raters) < 0.0051
    are_ratings = (runs.count(is_mean) == runs.sizes) & (high - low >= 1) & (high - low <= RATING_STEPS)
    return are_ratings | ((skew < 0) & (low >= 0) & (low <= high / 2))


def _weighted_median(values: Floats, data: ModelData) -> Any:
    rows, runs = data.design.labeled, data.design.labeled.runs
    order = np.argsort(runs.keys(values))
    reached = np.cumsum(rows.shares[order]) - runs.groups  # each group's shares sum to 1
    return values[order[runs.starts + runs.count(reached < 0.5 - 1e-9)]]


def _names(data: ModelData, experts: Any, chosen: Any) -> str:
    return listed((data.stats.experts[j] for j in experts if chosen[j]), 5)


def missing_predictions(data: ModelData) -> GroupNotes:
    """Report the experts whose missing predictions are filled in, and those that are set aside for them."""
    stats, first = data.stats, len(data.stats.covariates)
    if not stats.has_missing:
        return
    experts, set_aside = list(data.experts), data.set_aside & data.options.traits.default
    missing = stats.pool.missing[first:]
    if "weight" in stats.design_columns:  # counted as rows, whatever their weights
        each = [state.unlabeled.moments.missing + state.labeled.moments.missing[:-1] for state in stats.states]
        missing = stats.for_each(each)[first:]
    missing = missing * ~set_aside
    missing[data.partial] = 0
    for group in groups_where(missing[experts].any(0)):
        own = take(missing, group).tolist()
        total = round(sum(own[j] for j in experts))
        message = f"{total:,} missing predictions, of {_names(data, experts, own)}, count as that judge's mean."
        yield group, Note("missing-predictions", message)
    for group in groups_where(set_aside[experts].any(0)):
        own = take(set_aside, group)
        expert = min(j for j in experts if own[j])
        in_labeled, in_pool = (1 - take(shares[expert], group) for shares in stats.missing_shares)
        message = (
            f"Set aside, since the labeled rows have its predictions more often than the pool has ({in_labeled:.0%} "
            f"against {in_pool:.0%}): {_names(data, sorted(experts), own)}. Run it on every row. "
            "Or, for a mean, if its rows are a random part of the pool, name it as partial (--partial)."
        )
        yield group, Note("uneven-gaps", message)


def unused_experts(data: ModelData) -> GroupNotes:
    if data.options.traits.published or everywhere(data.varying):
        return
    unused = ~(data.varying | data.set_aside)
    for group in groups_where(unused[list(data.experts)].any(0)):
        names = _names(data, data.experts, take(unused, group))
        yield group, Note("unused-expert", f"Set aside, since constant or missing in all the labeled rows: {names}.")


OUTLIER_VARIANCE = 8


def outlying_predictions(data: ModelData) -> GroupNotes:
    if data.averaged or not data.k or not anywhere(data.outlier_noise > OUTLIER_VARIANCE * data.labeled_variance):
        return
    floor = OUTLIER_VARIANCE * np.maximum(data.labeled_variance, 1e-9 * data.labeled.variance[data.f])
    far = (data.outlier_noise > floor) & (floor > 0) & (True if data.usable_controls is None else data.usable_controls)
    effect = "This method takes them at face value" if data.options.traits.published else "That costs it weight"
    for group in groups_where(far.any(0)):
        names = _names(data, data.used, dict(zip(data.used, take(far, group), strict=True)))
        message = (
            f"{names}: the pool holds predictions far outside those of the labeled rows. {effect}. "
            "If they are error codes, feed them as missing."
        )
        yield group, Note("stray-predictions", message)
