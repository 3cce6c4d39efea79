"""A state as the estimators see it.

`SufficientStatistics` merges a state's summaries. `ModelData` chooses covariates and experts from those, and derives
the control variates, the sampling design and the scale of the labels. `PartialExperts` handles experts that scored only
some rows.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import scipy

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators.rows import RowSet
from moe_stream.inference.corrections import (
    UNSEEN_ERRORS,
    LabelScale,
    SmallSampleCorrection,
    missing_prediction_noise,
    unseen_variance,
)
from moe_stream.inference.design import Design
from moe_stream.inference.expert_weights import Ridge, expert_similarity
from moe_stream.inference.intervals import Level
from moe_stream.inference.numerics import identity, scaled_inverse
from moe_stream.inference.options import Options
from moe_stream.inference.terms import ClusterTerms
from moe_stream.predictors import StoredNames
from moe_stream.results.notes import LEAST_LABELS, Note
from moe_stream.summaries.arrays import Floats, Integers
from moe_stream.summaries.moments import Moments
from moe_stream.summaries.part import MOST_LEVELS, Part
from moe_stream.summaries.sample import common_rows
from moe_stream.summaries.state import State
from moe_stream.summaries.weighted import WeightedSums
from moe_stream.text import listed, suggestion

FALSE_ALARM = 0.005
"""The probability that a guard warns of a truly random sample, over all the columns or shards that it tests."""
NEARLY_ALL = 0.9
SMALLEST_RANGE = 1e-100
"""Squares of smaller differences, and their inverses, would leave the range of a float."""


@dataclass(frozen=True)
class SufficientStatistics:
    """The moments of a state's pool and of its labeled rows, over all its columns.

    The stored columns are the covariates, then the experts, then the label. `notes` arose while the state was fed, and
    apply to every result.
    """

    state: State
    covariates: StoredNames
    experts: StoredNames
    label: str
    in_pool: WeightedSums
    in_labeled: WeightedSums
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls, state: State, covariates: StoredNames, experts: StoredNames, label: str, notes: Iterable[Note] = ()
    ) -> "SufficientStatistics":
        n, size = state.label_count, state.pool_size
        if n < LEAST_LABELS:
            raise NotEnoughDataError(
                f"An interval takes at least {LEAST_LABELS} labels in {label!r}, "
                f"and there {'is 1' if n else 'are none'}. "
                "Label a random sample of the rows, 30 or more if you can."
                + ("" if n else " If there are labels, check the name of their column.")
            )
        if n > size:
            raise NotEnoughDataError(
                f"There are {n:,} labels but only {size:,} rows in the pool: labels fed with seen=True are for rows "
                "that were fed before. Feed or merge in those rows, or feed the labeled rows without seen=True."
            )
        inputs = range(len(covariates) + len(experts))
        pool = reduce(
            WeightedSums.merge, [part.weighted_sums("pool").select(inputs) for part in state.parts[:2] if part.count]
        )
        labeled = reduce(WeightedSums.merge, [part.weighted_sums("labels") for part in state.parts[1:] if part.count])
        if 0 < labeled.moments.high[-1] - labeled.moments.low[-1] < SMALLEST_RANGE:
            raise InputError(f"The labels in {label!r} differ by under {SMALLEST_RANGE:g}. Rescale them, or take logs.")
        if labeled.totals and len(labeled.totals.codes) < 2:
            raise NotEnoughDataError(
                f"All {n:,} labels lie in one cluster, which says nothing of how clusters differ. "
                "Label rows of 20 clusters or more."
            )
        return cls(state, covariates, experts, label, pool, labeled, tuple(notes))

    @property
    def pool(self) -> Moments:
        """Weighted by the rows' weights, if they have any."""
        return self.in_pool.moments

    @property
    def labeled(self) -> Moments:
        """Weighted by the rows' weights over their label probabilities, if they have any."""
        return self.in_labeled.moments

    @property
    def design_columns(self) -> tuple[str, ...]:
        """Which of "weight", "label_probability" and "cluster" the rows have."""
        return self.state.labeled.layout.design

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters with a label. It is an estimate once they outnumber `retained_rows`."""
        totals = self.in_labeled.totals
        return min(round(len(totals.codes) / totals.share), self.state.label_count) if totals else None

    @cached_property
    def missing_shares(self) -> tuple[Floats, Floats]:
        """Each expert's share of missing predictions: in the labeled rows, and in the pool."""
        experts = slice(len(self.covariates), len(self.pool.mean))
        return self.labeled.missing[experts] / self.labeled.count, self.pool.missing[experts] / self.pool.count

    @cached_property
    def unevenly_missing(self) -> list[int]:
        """The experts whose predictions are missing significantly less often in the labeled rows than in the pool.

        Such an expert's mean over the pool comes from few rows, or from different rows, so it cannot replace the
        missing predictions.
        """
        if not np.count_nonzero(self.pool.missing):
            return []
        in_labeled, in_pool = self.missing_shares
        suspects = [j for j in range(len(self.experts)) if in_labeled[j] < in_pool[j]]
        if not suspects:
            return []
        labeled, totals = self.in_labeled, self.in_labeled.totals
        n = labeled.moments.count**2 / labeled.squared.count
        if totals:  # calls may fail for whole clusters
            n = min(n, labeled.moments.count**2 * totals.share / float(totals.sizes[:, 1] @ totals.sizes[:, 1]))
        # The binomial probability of so few missing predictions, for counts that need not be whole.
        chance = scipy.special.betainc(
            n * (1 - in_labeled[suspects]), n * in_labeled[suspects] + 1, np.maximum(1 - in_pool[suspects], 0)
        )
        return [j for j, tail in zip(suspects, chance.tolist(), strict=True) if tail < FALSE_ALARM / len(self.experts)]

    @cached_property
    def fill(self) -> Floats:
        """The value that replaces a missing one in each stored column: the column's mean over the pool."""
        return np.concatenate([self.pool.mean, [0.0]])

    @cached_property
    def labeled_filled(self) -> tuple[Floats, Floats]:
        """The labeled rows' means and centred cross-products, with `fill` in place of missing predictions."""
        return self.labeled.filled(self.fill)

    @cached_property
    def variances(self) -> tuple[Floats, Floats]:
        """The variance of each covariate and expert: in the labeled rows, and in the pool."""
        width = len(self.pool.mean)
        labeled, pool = self.labeled_filled[1].diagonal()[:width], self.pool.cross.diagonal()[:width]
        return np.maximum(labeled, 0) / self.labeled.count, np.maximum(pool, 0) / self.pool.count

    @cached_property
    def cluster_effects(self) -> Floats:
        """The design effect of clustering on each column's mean over the pool, and at least 1."""
        totals, pool = self.in_pool.totals, self.pool
        if not totals:
            return np.ones(len(pool.mean))
        terms = (totals.filled(pool.mean) - totals.sizes[:, 1:] * pool.mean) / pool.count
        alone = np.maximum(self.variances[1] * self.in_pool.squared.count / pool.count**2, np.finfo(float).tiny)
        return np.maximum(np.where(pool.low < pool.high, (terms**2).sum(0), 0) / totals.share / alone, 1)

    @cached_property
    def varying(self) -> list[bool]:
        """For each expert, whether it takes more than one value both in the pool and in the labeled rows."""
        labeled, pool = self.labeled, self.pool
        in_labeled = (labeled.low < labeled.high) | ((labeled.missing > 0) & (labeled.low <= labeled.high))
        return (in_labeled[:-1] & (pool.high - pool.low > SMALLEST_RANGE))[len(self.covariates) :].tolist()

    @cached_property
    def levels(self) -> Floats:
        """The labels' distinct values, or the lowest of them if there are more than `MOST_LEVELS`."""
        labeled, late = self.state.labeled.levels, self.state.late.levels
        return np.union1d(labeled, late) if len(labeled) and len(late) else late if len(late) else labeled

    def labels_by_level(self, columns: Collection[str]) -> dict[str, int]:
        """Count the labeled rows at each level of the categories among these covariates, the reference level too."""
        found: dict[str, int] = {}
        for predictor in self.covariates.predictors.values():
            if all(predictor.levels) and (chosen := [name for name in predictor.columns if name in columns]):
                sums = sum(part.count * part.moments.mean for part in self.state.parts[1:] if part.count)
                counts = {name: round(np.take(sums, self.covariates.index(name)).item()) for name in chosen}
                if predictor.margins == ("",) and len(chosen) == len(predictor.columns):
                    found[predictor.name_of([0] * len(predictor.factors))] = self.state.label_count - sum(
                        counts.values()
                    )
                found |= counts
        return found


def column_indices(kind: str, wanted: Iterable[str] | None, known: Sequence[str]) -> tuple[int, ...]:
    """The indices of the wanted names among the known ones. None means all, and a category all its columns."""
    if wanted is None:
        return tuple(range(len(known)))
    names = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    names = known.meant_by(names) if isinstance(known, StoredNames) else names
    for name in names:
        if name not in known:
            choices = f"The {kind}s are {listed(known)}." if known else f"This state was made with no {kind}s."
            raise InputError(f"There is no {kind} {name!r}. {choices}{suggestion(name, known)}")
        if names.count(name) > 1:
            raise InputError(f"The {kind} {name!r} is named twice. Name it once.")
    return tuple(known.index(name) for name in names)


@dataclass(frozen=True)
class PartialExperts:
    """Experts that were run only on a random subset of the pool, which includes the labeled rows.

    Their missing predictions are imputed by regression on the other experts, the cheap ones. So all experts correct
    from the labeled rows to the subset, and the cheap ones from there to the pool. With S rows in the subset, the
    variance of a mean is

        V(y)/M + (1/S − 1/M)·V(y | cheap) + (1/n − 1/S)·V(y | all)

    `partial` and `cheap` are indices of stored columns.
    """

    stats: SufficientStatistics
    partial: list[int]
    cheap: list[int]

    @cached_property
    def shares(self) -> Floats:
        """For each stored column, the share of the pool on which it is measured."""
        pool, shares = self.stats.pool, np.ones(len(self.stats.pool.mean))
        shares[self.partial] = pool.present[self.partial] / pool.count
        return shares

    @cached_property
    def concentration(self) -> float:
        """1/S, for the partial expert with the fewest rows; with weights, the sum of their squared shares."""
        sums = self.stats.in_pool
        return float((sums.squared.present[self.partial] / sums.moments.present[self.partial] ** 2).max())

    @cached_property
    def covariance(self) -> Floats:
        """The covariance that the pool's columns would have if every expert had been run on every row."""
        pool, width = self.stats.pool, len(self.shares)
        return pool.cross[:width, :width] / pool.count / np.minimum.outer(self.shares, self.shares)

    @cached_property
    def slopes(self) -> Floats:
        """The regression coefficients of the partial experts on the cheap ones, as (partial, cheap)."""
        if not self.cheap:
            return np.empty((len(self.partial), 0))
        inverse = scaled_inverse(self.covariance[np.ix_(self.cheap, self.cheap)])
        return self.covariance[np.ix_(self.partial, self.cheap)] @ inverse

    @cached_property
    def shift(self) -> Floats:
        """What the imputation adds to each column's mean in the pool, less what it adds in the labeled rows."""
        stats, shift = self.stats, np.zeros(len(self.shares))
        for column, slopes in zip(self.partial, self.slopes, strict=True):
            in_subset = means_where_present(stats.pool, column, stats.pool.mean)
            for moments, sign in (stats.pool, 1), (stats.labeled, -1):
                fill = stats.fill[: len(moments.mean)]
                whole, present = moments.filled(fill)[0], means_where_present(moments, column, fill)
                share = moments.present[column] / moments.count
                in_gaps = whole[self.cheap] - share * present[self.cheap] - (1 - share) * in_subset[self.cheap]
                shift[column] += sign * slopes @ in_gaps
        return shift

    def split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Split a linear combination of stored columns into what the cheap experts predict of it, and the rest."""
        known = coefficients.copy()
        known[self.cheap] += coefficients[self.partial] @ self.slopes
        known[self.partial] = 0
        return known, coefficients - known

    def terms(self, coefficients: Floats, rows: RowSet) -> Floats:
        """Each retained row's term in the error of the partial experts' means, combined with these coefficients."""
        values, shares = rows.stored(len(self.shares)), rows.retained.shares
        cheap = rows.imputed()[:, self.cheap]
        terms = np.zeros(len(values))
        for column, slopes in zip(self.partial, self.slopes, strict=True):
            present = ~np.isnan(values[:, column])
            if present.any():
                left, own = values[present, column] - cheap[present] @ slopes, shares[present] / shares[present].sum()
                terms[present] += coefficients[column] * own * (left - own @ left)
        return terms


def means_where_present(moments: Moments, column: int, fill: Floats) -> Floats:
    """Every column's mean over the rows in which `column` is present. Their own missing values count as `fill`."""
    means, width = moments.filled(fill)[0], len(moments.mean)
    if not moments.missing[column] or not moments.present[column]:
        return means
    incomplete = moments.missing.nonzero()[0]
    with_flag = moments.cross[width + int(np.searchsorted(incomplete, column))]
    products = with_flag[:width].copy()
    products[incomplete] += (fill - moments.mean)[incomplete] * with_flag[width:]
    return means - products / moments.present[column]


@dataclass(frozen=True)
class ModelData:
    """A state's statistics with a choice of covariates, experts and options: all that an estimator reads.

    `covariates` and `experts` are indices among the state's. `levels` are the labels' distinct values, which groups
    pool. With `averaged`, the only control is the experts' unweighted average. The `RowSet`s give rows in the
    coordinates z = (1, covariates, controls, label).
    """

    stats: SufficientStatistics
    options: Options
    covariates: tuple[int, ...]
    experts: tuple[int, ...]
    levels: Floats
    averaged: bool = False

    @classmethod
    def of(cls, stats: SufficientStatistics, options: Options, covariates: Iterable[str] | None = ()) -> "ModelData":
        experts = column_indices("expert", options.experts, stats.experts)
        if not experts and options.traits.published:
            raise InputError(f'Method "{options.method}" needs an expert. Name one, or use method "classical".')
        _check_design(stats, options)
        column_indices("expert", options.partial or (), stats.experts)
        if options.traits.published and not stats.state.unlabeled.count:
            raise NotEnoughDataError(
                f'Method "{options.method}" needs rows that were fed without a label, and there are none. '
                "Feed some, or use the default method."
            )
        return cls(stats, options, column_indices("covariate", covariates, stats.covariates), experts, stats.levels)

    def labels_only(self) -> "ModelData":
        """The same data without the experts, and with the method that gives the labels-only result."""
        options, baseline = self.options, self.options.traits.baseline
        options = options if options.method == baseline else replace(options, method=baseline)
        alone = ModelData(self.stats, options, self.covariates, (), self.levels)
        if options is self.options:  # share the cached values that do not depend on the experts
            alone.__dict__.update(
                level=self.level, design=self.design, labels=self.labels, _labels_step=self._labels_step
            )
        return alone

    @cached_property
    def n(self) -> int:
        return self.stats.state.label_count

    @property
    def pool_size(self) -> int:
        return self.stats.state.pool_size

    @cached_property
    def level(self) -> Level:
        return Level(self.options, self.n, self.pool_size)

    @cached_property
    def design(self) -> Design:
        labeled, pool, totals = self.labeled, self.pool, self.stats.in_pool.totals
        sizes = (
            ClusterTerms(totals.codes, totals.sizes.T / [[1.0], [pool.moments.count]], totals.share) if totals else None
        )
        probabilities, simple = labeled.design_columns.get("label_probability"), not self.stats.design_columns
        return Design(
            self.level,
            simple,
            labeled.retained,
            probabilities,
            partial(getattr, pool, "retained"),
            pool.concentration,
            sizes,
        )

    @cached_property
    def effective_n(self) -> float:
        """The effective sample size for fitting the experts' weights: Kish's size over the clusters' design effect."""
        if not self.stats.design_columns:
            return self.n
        design, f, labeled = self.design, self.f, self.labeled
        if not design.clustered:
            return max(design.kish_size, 2.0)
        # The design effect depends on the residuals, so a first fit takes the rows as independent.
        sums = design.kish_size * labeled.covariance[f.start :, f.start :]
        first = Ridge.of(sums, max(design.kish_size - 1, 1), self.control_sd, self.similarity, np.zeros(1))
        return max(design.kish_size / design.effect(labeled.z[-1] - first.weights @ labeled.z[f]), 2.0)

    @property
    def retained_effective_n(self) -> float:
        """The effective sample size of the labeled rows that are retained."""
        retained = self.design.labeled
        return (
            retained.size if self.design.simple else min(self.effective_n, 1 / float(retained.shares @ retained.shares))
        )

    @cached_property
    def used(self) -> list[int]:
        """The chosen experts that are usable. A published method takes them all, as its formulas do."""
        if self.options.traits.published:
            return list(self.experts)
        if not self.options.traits.uses_experts or not self.experts or self.n == self.pool_size:
            return []
        excluded = set(self.stats.unevenly_missing) - set(self.partial)
        return [j for j in self.experts if self.stats.varying[j] and j not in excluded]

    @cached_property
    def partial(self) -> list[int]:
        """The experts that are treated as run on a random subset of the pool.

        All of them count as measured on the smallest subset. So if some clearly were run on a subset, any other that
        was named partial but lacks only a few predictions is treated as an ordinary expert.
        """
        if not self.options.partial:
            return []
        named = self.stats.experts.meant_by(list(self.options.partial))
        partial = [j for j in self.experts if self.stats.experts[j] in named]
        return [j for j in partial if j in self.stats.unevenly_missing] or partial

    @cached_property
    def subset(self) -> PartialExperts | None:
        d, cheap = len(self.stats.covariates), [j for j in self.used if j not in self.partial]
        columns = [d + j for j in self.used if j in self.partial]
        return PartialExperts(self.stats, columns, [d + j for j in cheap]) if columns else None

    @property
    def measured(self) -> Any:
        """For each stored column, the share of the pool on which it counts as measured."""
        return self.subset.shares if self.subset else np.ones(len(self.stats.pool.mean))

    @cached_property
    def controls(self) -> Floats:
        """The matrix that takes the pool's stored columns to the controls."""
        return self._change[self.f.start - 1 : -1, :-1]

    @cached_property
    def shift(self) -> Floats:
        """The controls' mean in the pool, less that in the labeled rows."""
        return self.pool.mean[self.f] + self.controls @ self.subset.shift if self.subset else self.pool.mean[self.f]

    @cached_property
    def pool_covariance(self) -> Floats:
        """The controls' covariance in the pool."""
        if self.subset:
            return self.controls @ self.subset.covariance @ self.controls.T
        return self.pool.covariance[self.f, self.f]

    @cached_property
    def control_sd(self) -> Floats:
        """The controls' standard deviations in the pool."""
        return np.sqrt(np.maximum(self.pool_covariance.diagonal(), 0))

    @cached_property
    def k(self) -> int:
        """The number of controls."""
        return min(len(self.used), 1) if self.averaged else len(self.used)

    @cached_property
    def f(self) -> slice:
        """Where the controls lie in z."""
        return slice(1 + len(self.covariates), 1 + len(self.covariates) + self.k)

    @cached_property
    def _change(self) -> Floats:
        """The matrix that takes the stored columns to z without its leading 1."""
        width, experts = len(self.stats.fill), self._columns.tolist()
        if not (self.averaged and experts):
            return identity(width).take([*self.covariates, *experts, -1], 0)
        average = identity(width)[experts].mean(0, keepdims=True)
        return np.concatenate([identity(width)[list(self.covariates)], average, identity(width)[-1:]])

    @cached_property
    def _columns(self) -> Integers:
        """Where the experts in use are stored."""
        return np.array([len(self.stats.covariates) + j for j in self.used], np.int64)

    @cached_property
    def origin(self) -> Floats:
        """What to add to z to get the values as fed."""
        return np.concatenate([[0.0], self._change @ self.stats.labeled_filled[0]])

    def _rows(self, parts: tuple[Part, ...], role: str, sums: WeightedSums) -> RowSet:
        width, stats = len(sums.moments.mean), self.stats
        change = self._change if width == len(stats.fill) else self._change[:-1, :-1]
        fill, centre = stats.fill[:width], stats.labeled_filled[0][:width]
        filled = stats.labeled_filled if sums is stats.in_labeled else sums.moments.filled(fill)
        return RowSet(parts, role, sums, fill, filled, centre, change, len(self.covariates))

    @cached_property
    def labeled(self) -> RowSet:
        return self._rows(self.stats.state.parts[1:], "labels", self.stats.in_labeled)

    @cached_property
    def pool(self) -> RowSet:
        return self._rows(self.stats.state.parts[:2], "pool", self.stats.in_pool)

    @cached_property
    def unlabeled(self) -> RowSet:
        """The rows fed without a label, whether or not one came later."""
        return self._rows(self.stats.state.parts[:1], "pool", self.stats.state.unlabeled.weighted_sums("pool"))

    @cached_property
    def labels(self) -> Floats:
        """The labels of the retained labeled rows, exactly as fed."""
        return self.labeled.stored(len(self.stats.fill))[:, -1].copy()

    def predictions(self, rows: RowSet) -> Floats:
        """The controls of these retained rows as (controls, rows), without centring."""
        return rows.z[self.f] + self.origin[self.f, None]

    @cached_property
    def similarity(self) -> Floats:
        return expert_similarity(self.pool_covariance) if self.k > 1 else np.ones(self.k)

    @cached_property
    def labeled_variance(self) -> Floats:
        """Each control's variance in the labeled rows, beyond what the covariates explain."""
        return self.labeled.variance_given_x(self.f) * self.n / max(self.n - len(self.covariates), 1)

    @cached_property
    def outlier_noise(self) -> Floats:
        """For each control, the error variance that is assumed because of outlying predictions in the pool.

        It is the part of the pool's variance that lies far beyond the labeled rows'. A milder outlier does not show in
        that, and yet can move the pool's mean by more than a good expert's error. So the noise is at least enough to
        cover the farthest prediction being simply wrong.
        """
        if not self.k:
            return np.empty(0)
        pool, labeled, n, size = self.stats.pool, self.stats.labeled, self.n, self.pool_size
        columns = self._columns
        beyond = np.maximum(pool.high[columns] - labeled.high[columns], labeled.low[columns] - pool.low[columns])
        beyond = np.where(np.isfinite(beyond), np.maximum(beyond, 0), 0.0)
        beyond = beyond.max(keepdims=True) / len(columns) if self.averaged else beyond
        whole = self.control_sd**2 if self.subset else self.pool.variance_given_x(self.f)
        rows = size * (self.measured[columns].min(keepdims=True) if self.averaged else self.measured[columns])
        farthest = beyond**2 * n * size / (rows**2 * max(size - n, 1))
        return np.maximum(unseen_variance(self.labeled_variance, whole), farthest)

    @cached_property
    def missing_noise(self) -> Floats:
        """The error variance that is assumed because of missing predictions, as a share of each control's variance."""
        if not np.count_nonzero(self.stats.pool.missing):
            return np.zeros(self.k)
        in_labeled, in_pool = (shares[self.used] for shares in self.stats.missing_shares)
        noise = missing_prediction_noise(in_labeled, in_pool, self.effective_n) * [
            j not in self.partial for j in self.used
        ]
        return noise.mean(keepdims=True) if self.averaged and self.used else noise

    @cached_property
    def noise(self) -> Floats:
        """The variance of an error in each control that the labeled rows do not show."""
        if not self.k:
            return np.empty(0)
        return np.maximum(self.outlier_noise, self.missing_noise * self.control_sd**2)

    @cached_property
    def _labels_step(self) -> tuple[float, bool]:
        """The step between labels, and whether it is final or a nearly exact expert may raise it.

        It is 1 for labels of 0 and 1, and the least gap between ratings. Labels that nearly all agree show no scale of
        their own. The step is then the narrowest expert's range, and at least 1 if the label is a whole number.
        """
        levels, labels, stats = self.levels, self.labels, self.stats
        if set(levels.tolist()) <= {0, 1}:
            return 1.0, True
        step = float(np.diff(levels).min()) if 1 < len(levels) <= MOST_LEVELS else 0.0
        median = float(np.partition(labels, len(labels) // 2)[len(labels) // 2])
        differing = np.count_nonzero(np.abs(labels - median) > 8 * math.ulp(median))
        few = differing <= min(UNSEEN_ERRORS, len(labels) - NEARLY_ALL * len(labels))
        if len(levels) > 1 and not (few and self.labeled.complete):
            return step, False
        # A category's columns of 0 and 1 say nothing of the label's scale.
        ranges = (stats.pool.high - stats.pool.low)[len(stats.covariates) :][stats.experts.amounts]
        narrowest = float(ranges[ranges > 0].min()) if (ranges > 0).any() else 1.0
        return max(step, narrowest, 1.0 if median.is_integer() else 0.0), True

    def _has_exact_expert(self) -> bool:
        """Whether some expert in use equals the label on nearly all the retained labeled rows."""
        rows = self.labeled.stored(len(self.stats.fill))
        exact = rows.take(self._columns, 1) == rows[:, -1:]
        return bool(np.count_nonzero(exact) and exact.sum(0).max() >= NEARLY_ALL * len(rows))

    @cached_property
    def scale(self) -> LabelScale:
        step, final = self._labels_step
        if not final and self.used and self._has_exact_expert():
            # Its rare errors are taken to be two standard deviations or more, as those of a 0/1 judge are.
            step = max(step, 2 * math.sqrt(self.labeled.variance[-1]))
        limits = self.options.label_range
        return LabelScale(self.levels, min(step, limits[1] - limits[0]) if limits else step, limits)

    def floor(self, errors: Floats) -> float:
        """The least variance of the labels' mean about a regression whose residuals are `errors`."""
        return SmallSampleCorrection.under(self.design, errors, self.scale).regression_floor(self.scale)


def _check_design(stats: SufficientStatistics, options: Options) -> None:
    """Refuse options that the state's design or labels rule out."""
    if options.traits.published and stats.design_columns:
        raise InputError(
            f'Method "{options.method}" is published for independent, equal rows that are labeled uniformly, but this '
            f'state has {" and ".join(stats.design_columns)}. Use the default method, or "classical".'
        )
    labeled = stats.state.parts[1:]
    if "cluster" in stats.design_columns and not all(part.sample.complete for part in labeled):
        last = [slice(-1, None)] * len(labeled)
        if not np.ptp(common_rows([part.sample for part in labeled], last)):
            raise NotEnoughDataError(
                "The labeled rows that this state retains all lie in one cluster. "
                "Label rows of more clusters, or feed the rows to a state with a larger retained_rows."
            )
    low, high = stats.labeled.low[-1], stats.labeled.high[-1]
    if (limits := options.label_range) and (low < limits[0] or high > limits[1]):
        raise InputError(
            f"{stats.label!r} holds the label {low if low < limits[0] else high:.15g}, outside its range of "
            f"{limits[0]:g} to {limits[1]:g}. Correct the label, or the range."
        )
