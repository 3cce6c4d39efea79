"""Linear combinations of groups' means, such as the overall mean and the difference of two.

With shares s of the pool, and each group's own mean m and variance v, for groups that are independent:

    overall    = Σ s m,      with variance Σ s² v + Σ s (m − overall)² / M
    difference = m_a − m_b,  with variance v_a + v_b

Where groups share clusters, their terms are added cluster by cluster before they are squared. `ranks` and `classifier`
are built on the same combinations.

>>> from moe_stream import Grouped
>>> groups = Grouped("g", ["f"])
>>> groups.update({"g": ["a"] * 6 + ["b"] * 2, "f": [0] * 8, "label": [1, 3, None, None, None, None, 5, 7]})
>>> groups.overall().estimate, groups.difference("b", "a").estimate
(3.0, 4.0)
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moe_stream.estimators.answers import ExpertWeights, ResultBuilder
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.guards import notes_on, shared_ids
from moe_stream.estimators.mean import MeanFit, mean_fit
from moe_stream.inference.corrections import SmallSampleCorrection
from moe_stream.inference.intervals import NORMAL, Fit, IntervalFamily, Level, NewcombeSum, Skewed, Wald, welch_dof
from moe_stream.inference.options import Options
from moe_stream.inference.terms import ClusterTerms, MeanTerms, combined_cumulants, reduced_dof
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import Note, across_groups
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.part import MOST_LEVELS

SKEWED_BY_CHANCE = 0.1
"""Up to this share of the groups may look very skewed by chance, without a warning."""
MOSTLY_ALIKE = 0.5
"""If two groups have equal labels on this share of their common clusters, rare differences may have gone unseen."""


@dataclass(frozen=True)
class Stratum:
    """One group and its fitted mean."""

    data: ModelData
    fit: MeanFit

    @cached_property
    def intervals(self) -> IntervalFamily:
        return self.fit.intervals(self.data.scale)

    @property
    def correction(self) -> SmallSampleCorrection:
        assert self.fit.correction is not None
        return self.fit.correction

    @cached_property
    def unseen(self) -> tuple[float, float]:
        """How far one unseen error could move the mean: down, and up."""
        scale, root = self.data.scale, math.sqrt(self.correction.unit_variance)
        down, up = (
            (scale.two_values[1] - scale.two_values[0],) * 2 if scale.two_values else scale.reach(self.fit.estimate)
        )
        return root * down, root * up


def pool_shares(strata: Sequence[Stratum]) -> Floats:
    sizes = np.array([stratum.data.stats.pool.count for stratum in strata], np.float64)
    return sizes / sizes.sum()


@dataclass(frozen=True)
class LinearCombination:
    """Σ factor · mean + offset, over some groups.

    If the factors involve the groups' shares of the pool, those shares have sampling error too. `share_effects` then
    says how far the sum would move if each group's share were to double. `rare` is a further variance.
    """

    strata: Sequence[Stratum]
    factors: Sequence[float]
    offset: float = 0.0
    share_effects: Sequence[float] | None = None
    rare: float = 0.0

    @property
    def _options(self) -> Options:
        return self.strata[0].data.options

    @cached_property
    def _share_effects(self) -> Sequence[float]:
        return (
            [0.0] * len(self.strata) if self.share_effects is None or self._options.finite_pool else self.share_effects
        )

    @cached_property
    def _clusters(self) -> list[MeanTerms]:
        return [stratum.fit.clusters for stratum in self.strata if stratum.fit.clusters]

    @cached_property
    def _between(self) -> float:
        """The variance that comes from the groups' shares and not from their means, for independent rows."""
        pairs = zip(self._share_effects, self.strata, strict=True)
        return self.rare + sum(moved**2 * stratum.data.pool.concentration for moved, stratum in pairs if moved)

    def _cumulants(self) -> tuple[float, float, float]:
        """The variance, the third cumulant and the degrees of freedom."""
        fits, factors = [stratum.fit for stratum in self.strata], self.factors
        within = [factor**2 * fit.variance for factor, fit in zip(factors, fits, strict=True)]
        dof = welch_dof(within, [fit.dof for fit in fits])
        if not self._clusters:
            third = sum(factor**3 * fit.third for factor, fit in zip(factors, fits, strict=True))
            return sum(within) + self._between, third, dof
        variance, third, var_of_variance = combined_cumulants(
            self._clusters, list(zip(factors, self._share_effects, strict=True))
        )
        if dof < NORMAL:  # a cluster that groups share is still one cluster
            labeled = [each.labels for each in self._clusters]
            distinct = len(ClusterTerms.total(labeled).codes) / sum(len(each.codes) for each in labeled)
            dof = reduced_dof(max(dof * distinct, min(fit.dof for fit in fits)), variance, var_of_variance)
        return variance + self.rare, third, dof

    def as_mean(self) -> IntervalFamily:
        """The intervals if the factors are shares, so that the sum is itself a mean of labels."""
        shares, strata = np.array(self.factors), self.strata
        estimate = float(shares @ [stratum.fit.estimate for stratum in strata])
        variance, third, dof = self._cumulants()
        if not self._options.traits.default:
            return Wald(estimate, variance, dof)
        # Each group's bias is small beside its own error. But errors cancel over many groups, and biases do not.
        biases = shares * [stratum.fit.bias for stratum in strata]
        variance += max(float(biases.sum() ** 2 - biases @ biases), 0.0)
        scale = max((stratum.data.scale for stratum in strata), key=lambda scale: scale.step)
        return self._correction(shares).intervals(estimate, variance, dof, scale, third)

    def _correction(self, shares: Floats) -> SmallSampleCorrection:
        """Allow for one unseen error: in the group where it would count most, or in one cluster across the groups."""
        each = [stratum.correction for stratum in self.strata]
        unit = float((shares**2 * [correction.unit_variance for correction in each]).max())
        precision = float(shares**2 @ [1 / correction.wilson_size for correction in each])
        if self._clusters and unit:
            across = self._unseen_share_across(shares)
            unit, precision = max(unit, across**2), max(precision, across)
        continuity = float((shares * [correction.continuity for correction in each]).max())
        return SmallSampleCorrection(unit, 1 / precision if precision else math.inf, continuity)

    def _unseen_share_across(self, shares: Floats) -> float:
        """The share of the weight in a typical labeled cluster, lessened for each cluster that shows an error."""
        retained = [stratum.data.design.labeled for stratum in self.strata]
        totals = ClusterTerms.total(
            [own.totals(share * own.shares[None]) for share, own in zip(shares, retained, strict=True)]
        )
        seen = len(np.unique(np.concatenate([each.error_clusters for each in self._clusters])))
        fpc = max(stratum.data.design.fpc for stratum in self.strata)
        return fpc * float(totals.powers()[0, 0]) / (1 + seen)

    def as_contrast(self, limits: tuple[float, float] = (-math.inf, math.inf)) -> IntervalFamily:
        """The intervals for factors of any sign."""
        pairs = list(zip(self.factors, self.strata, strict=True))
        if not self._clusters and self._options.traits.default:
            return NewcombeSum(
                [(factor, stratum.intervals) for factor, stratum in pairs], self.offset, self._between, limits
            )
        estimate = self.offset + sum(factor * stratum.intervals.estimate for factor, stratum in pairs)
        variance, third, dof = self._cumulants()
        if not self._options.traits.default:
            return Wald(estimate, variance, dof)
        moves = [(factor * s.unseen[0], factor * s.unseen[1]) for factor, s in pairs]
        down, up = (max(abs(move[side if move[0] + move[1] >= 0 else 1 - side]) for move in moves) for side in (0, 1))
        return Skewed.around(estimate, max(variance, self._floor()), dof, third, (down, up), limits)

    def _floor(self) -> float:
        """The least variance of a contrast.

        Two groups whose labels are mostly equal may still differ on a few unlabeled clusters. Each such difference is
        taken to be two standard deviations.
        """
        alike = False
        if len(self._clusters) == 2:
            ours, theirs = self._clusters[0].labels.shared(self._clusters[1].labels)
            alike = ours.size > 0 and int(np.count_nonzero(ours == theirs)) >= MOSTLY_ALIKE * ours.size
        floors = [0.0]
        for factor, stratum in zip(self.factors, self.strata, strict=True):
            scale = stratum.data.scale
            if not scale.two_values:
                step = max(scale.step, 2 * math.sqrt(stratum.data.labeled.variance[-1]) * alike)
                floors.append(factor**2 * stratum.correction.floor(replace(scale, step=step)))
        return max(floors)


class Strata:
    """The groups of one question, each fitted once with the experts (`mixed`) and once without (`alone`)."""

    def __init__(self, groups: Mapping[Hashable, ModelData], with_bias: bool = False) -> None:
        # A group whose labels happen to be 0 and 1 is not thereby a proportion.
        levels = np.unique(np.concatenate([data.levels for data in groups.values()]))[: MOST_LEVELS + 1]
        self.data = {key: replace(data, levels=levels) for key, data in groups.items()}
        self.notes = {key: notes_on(each, tests=len(groups)) for key, each in self.data.items()}
        self.mixed = {key: Stratum(each, mean_fit(each, with_bias)) for key, each in self.data.items()}
        alone = {key: each.labels_only() for key, each in self.data.items()}
        self.alone = {key: Stratum(each, mean_fit(each)) for key, each in alone.items()}
        self._weights = {key: ExpertWeights.of(each.data, each.fit.weights) for key, each in self.mixed.items()}
        self.label = next(iter(groups.values())).stats.label

    def level(self, keys: Sequence[Hashable]) -> Level:
        groups = [self.data[key] for key in keys]
        return Level(groups[0].options, sum(each.n for each in groups), sum(each.pool_size for each in groups))

    def _notes_across(self, keys: Sequence[Hashable]) -> list[Note]:
        """Merge the groups' notes. Among many groups a few look very skewed by chance, and then that only informs."""
        skewed = sum(note.code == "very-skewed" for key in keys for note in self.notes[key])
        by_chance = skewed <= SKEWED_BY_CHANCE * len(keys)
        return [
            replace(note, mild=True) if note.code == "very-skewed" and by_chance else note
            for note in across_groups({key: self.notes[key] for key in keys})
        ]

    def answer(
        self,
        keys: Sequence[Hashable],
        subject: tuple[str, str],
        name: str,
        combine: Callable[[Sequence[Stratum]], IntervalFamily],
        note: Note | None = None,
    ) -> Estimate:
        """Apply `combine` to these groups, with the experts and without, and make the result."""
        level, mixed = self.level(keys), [self.mixed[key] for key in keys]
        own = self.notes[keys[0]] if len(keys) == 1 else self._notes_across(keys)
        verdicts = mixed[0].data.scale.binary
        builder = ResultBuilder(
            subject, (name,), level, (*own, *([note] if note else [])), _labeled_clusters(mixed), verdicts
        )

        def fit(strata: Sequence[Stratum]) -> Fit:
            diagnostics = frozenset(code for stratum in strata for code in stratum.fit.diagnostics)
            return Fit.of(combine(strata), level, np.empty(0), diagnostics=diagnostics)

        weights = ExpertWeights.averaged([self._weights[key] for key in keys], pool_shares(mixed).tolist())
        return builder.estimate(fit(mixed), weights, builder.labels_only(fit([self.alone[key] for key in keys])))


def _labeled_clusters(strata: Sequence[Stratum]) -> int | None:
    each = [stratum.data.stats.in_labeled.totals for stratum in strata]
    if not each[0]:
        return None
    total = ClusterTerms.total(
        [ClusterTerms(totals.codes, np.empty((0, len(totals.codes))), totals.share) for totals in each if totals]
    )
    return round(len(total.codes) / total.share)


def overall(groups: Mapping[Hashable, ModelData], shares: Sequence[float] | None = None) -> Estimate:
    """The mean over the groups, weighted by their shares of the pool or by the given `shares`."""
    strata = Strata(groups, with_bias=True)
    note = shared_ids(list(groups.values()), shares or pool_shares(list(strata.mixed.values())).tolist())
    combine = at_pool_shares if shares is None else lambda each: LinearCombination(each, shares).as_mean()
    return strata.answer(list(groups), ("Overall mean of", strata.label), "mean", combine, note)


def at_pool_shares(strata: Sequence[Stratum]) -> IntervalFamily:
    shares, means = pool_shares(strata), np.array([stratum.fit.estimate for stratum in strata])
    return LinearCombination(
        strata, shares.tolist(), share_effects=(shares * (means - shares @ means)).tolist()
    ).as_mean()


def difference(groups: Mapping[Hashable, ModelData]) -> Estimate:
    a, b = groups
    return difference_in(Strata(groups), a, b, shared_ids(list(groups.values()), [1.0, -1.0]))


def difference_in(strata: Strata, a: Hashable, b: Hashable, note: Note | None = None) -> Estimate:
    subject = "Mean of", f"{strata.label}, {a} less {b}"
    return strata.answer(
        [a, b], subject, "difference", lambda pair: LinearCombination(pair, [1.0, -1.0]).as_contrast(), note
    )
