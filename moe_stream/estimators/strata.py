"""Sums of several groups' means: what the overall mean, differences, ranks and a classifier's metrics are made of."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.estimators.answers import Context, ExpertWeights
from moe_stream.estimators.guards import notes_on
from moe_stream.estimators.mean import MeanFit, mean_fit
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.allowances import Allowance
from moe_stream.inference.intervals import Fit, Skewed, Spread, Wald
from moe_stream.inference.level import NORMAL, Level
from moe_stream.inference.options import Options
from moe_stream.inference.shared import SharedError, combined, with_doubt
from moe_stream.inference.sums import Arms, welch
from moe_stream.inference.terms import Terms
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import Note, across_groups
from moe_stream.summaries.arrays import Floats
from moe_stream.summaries.part import MOST_LEVELS

SKEWED_BY_CHANCE = 0.1
"""The share of groups."""
MOSTLY_ALIKE = 0.5
"""The share of their common clusters on which two groups' labels must be equal for rare differences to be feared."""


@dataclass(frozen=True)
class Stratum:
    evidence: Evidence
    fit: MeanFit

    @cached_property
    def spread(self) -> Spread:
        return self.fit.spread(self.evidence.scale)

    @property
    def allowance(self) -> Allowance:
        assert self.fit.allowance is not None
        return self.fit.allowance

    @cached_property
    def unseen(self) -> tuple[float, float]:
        """How far one error that the labels hide could move the mean: down, and up."""
        scale, root = self.evidence.scale, math.sqrt(self.allowance.unit)
        down, up = (scale.pair[1] - scale.pair[0],) * 2 if scale.pair else scale.reach(self.fit.estimate)
        return root * down, root * up


def pool_shares(strata: Sequence[Stratum]) -> Floats:
    sizes = np.array([stratum.evidence.census.pool.count for stratum in strata], np.float64)
    return sizes / sizes.sum()


@dataclass(frozen=True)
class Sum:
    """Σ factor · mean + offset.

    Where the factors hold the groups' shares of the pool, those are a sample too. A group's `departure` is then how far
    the sum would move if its share were to double. `rare` is a further variance.
    """

    strata: Sequence[Stratum]
    factors: Sequence[float]
    offset: float = 0.0
    departures: Sequence[float] | None = None
    rare: float = 0.0

    @property
    def _options(self) -> Options:
        return self.strata[0].evidence.options

    @cached_property
    def _departures(self) -> Sequence[float]:
        return [0.0] * len(self.strata) if self.departures is None or self._options.finite_pool else self.departures

    @cached_property
    def _clusters(self) -> list[SharedError]:
        return [stratum.fit.clusters for stratum in self.strata if stratum.fit.clusters]

    @cached_property
    def _between(self) -> float:
        """The variance of independent rows that lies in no group's mean."""
        pairs = zip(self._departures, self.strata, strict=True)
        return self.rare + sum(moved**2 * stratum.evidence.pool.concentration for moved, stratum in pairs if moved)

    def _cumulants(self) -> tuple[float, float, float]:
        """The variance, the third cumulant and the degrees of freedom."""
        fits, factors = [stratum.fit for stratum in self.strata], self.factors
        within = [factor**2 * fit.variance for factor, fit in zip(factors, fits, strict=True)]
        dof = welch(within, [fit.dof for fit in fits])
        if not self._clusters:
            third = sum(factor**3 * fit.third for factor, fit in zip(factors, fits, strict=True))
            return sum(within) + self._between, third, dof
        variance, third, doubt = combined(self._clusters, list(zip(factors, self._departures, strict=True)))
        if dof < NORMAL:  # a cluster that groups share is still one cluster
            labeled = [each.labels for each in self._clusters]
            distinct = len(Terms.total(labeled).codes) / sum(len(each.codes) for each in labeled)
            dof = with_doubt(max(dof * distinct, min(fit.dof for fit in fits)), variance, doubt)
        return variance + self.rare, third, dof

    def as_mean(self) -> Spread:
        """For factors that are shares, so that the sum is a mean of labels."""
        shares, strata = np.array(self.factors), self.strata
        estimate = float(shares @ [stratum.fit.estimate for stratum in strata])
        variance, third, dof = self._cumulants()
        if not self._options.traits.default:
            return Wald(estimate, variance, dof)
        # Each group's bias is small beside its own error. But errors cancel over many groups, and biases do not.
        biases = shares * [stratum.fit.bias for stratum in strata]
        variance += max(float(biases.sum() ** 2 - biases @ biases), 0.0)
        scale = max((stratum.evidence.scale for stratum in strata), key=lambda scale: scale.step)
        return self._allowance(shares).spread(estimate, variance, dof, scale, third)

    def _allowance(self, shares: Floats) -> Allowance:
        """One unseen error, in the group where it would count most; or in one cluster, across the groups."""
        each = [stratum.allowance for stratum in self.strata]
        unit = float((shares**2 * [allowance.unit for allowance in each]).max())
        precision = float(shares**2 @ [1 / allowance.size for allowance in each])
        if self._clusters and unit:
            across = self._hidden_across(shares)
            unit, precision = max(unit, across**2), max(precision, across)
        slack = float((shares * [allowance.slack for allowance in each]).max())
        return Allowance(unit, 1 / precision if precision else math.inf, slack)

    def _hidden_across(self, shares: Floats) -> float:
        """The share of the weight in a typical labeled cluster, lessened for each cluster that shows an error."""
        held = [stratum.evidence.design.labeled for stratum in self.strata]
        totals = Terms.total([own.totals(share * own.shares[None]) for share, own in zip(shares, held, strict=True)])
        showing = len(np.unique(np.concatenate([each.showing for each in self._clusters])))
        unknown = max(stratum.evidence.design.unknown for stratum in self.strata)
        return unknown * float(totals.powers()[0, 0]) / (1 + showing)

    def as_contrast(self, limits: tuple[float, float] = (-math.inf, math.inf)) -> Spread:
        """For factors of any sign."""
        pairs = list(zip(self.factors, self.strata, strict=True))
        if not self._clusters and self._options.traits.default:
            return Arms([(factor, stratum.spread) for factor, stratum in pairs], self.offset, self._between, limits)
        estimate = self.offset + sum(factor * stratum.spread.estimate for factor, stratum in pairs)
        variance, third, dof = self._cumulants()
        if not self._options.traits.default:
            return Wald(estimate, variance, dof)
        moves = [(factor * s.unseen[0], factor * s.unseen[1]) for factor, s in pairs]
        down, up = (max(abs(move[side if move[0] + move[1] >= 0 else 1 - side]) for move in moves) for side in (0, 1))
        return Skewed.around(estimate, max(variance, self._floor()), dof, third, (down, up), limits)

    def _floor(self) -> float:
        """Groups whose labels are mostly equal may differ, by two standard deviations, on a few unlabeled clusters."""
        alike = False
        if len(self._clusters) == 2:
            ours, theirs = self._clusters[0].labels.shared(self._clusters[1].labels)
            alike = ours.size > 0 and int(np.count_nonzero(ours == theirs)) >= MOSTLY_ALIKE * ours.size
        floors = [0.0]
        for factor, stratum in zip(self.factors, self.strata, strict=True):
            scale = stratum.evidence.scale
            if not scale.pair:
                step = max(scale.step, 2 * math.sqrt(stratum.evidence.labeled.variance[-1]) * alike)
                floors.append(factor**2 * stratum.allowance.floor(replace(scale, step=step)))
        return max(floors)


class Strata:
    """The groups of one question, each fitted once with the experts and once without."""

    def __init__(self, groups: Mapping[Hashable, Evidence], with_bias: bool = False) -> None:
        # A group whose labels happen to be 0 and 1 is not thereby a proportion.
        levels = np.unique(np.concatenate([evidence.levels for evidence in groups.values()]))[: MOST_LEVELS + 1]
        self.evidence = {key: replace(evidence, levels=levels) for key, evidence in groups.items()}
        self.notes = {key: notes_on(each, tests=len(groups)) for key, each in self.evidence.items()}
        self.mixed = {key: Stratum(each, mean_fit(each, with_bias)) for key, each in self.evidence.items()}
        alone = {key: each.alone() for key, each in self.evidence.items()}
        self.alone = {key: Stratum(each, mean_fit(each)) for key, each in alone.items()}
        self._weights = {key: ExpertWeights.of(each.evidence, each.fit.weights) for key, each in self.mixed.items()}
        self.label = next(iter(groups.values())).census.label

    def level(self, keys: Sequence[Hashable]) -> Level:
        groups = [self.evidence[key] for key in keys]
        return Level(groups[0].options, sum(each.n for each in groups), sum(each.pool_size for each in groups))

    def _notes_across(self, keys: Sequence[Hashable]) -> list[Note]:
        """Among many groups of tame labels, a few look very skewed by chance."""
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
        combine: Callable[[Sequence[Stratum]], Spread],
        notes: Iterable[Note | None] = (),
    ) -> Estimate:
        """What `combine` makes of these groups, beside what it makes of them without the experts."""
        level, mixed = self.level(keys), [self.mixed[key] for key in keys]
        own = self.notes[keys[0]] if len(keys) == 1 else self._notes_across(keys)
        verdicts = mixed[0].evidence.scale.are_verdicts
        context = Context(subject, (name,), level, (*own, *filter(None, notes)), _labeled_clusters(mixed), verdicts)

        def fit(strata: Sequence[Stratum]) -> Fit:
            findings = {code: True for stratum in strata for code in stratum.fit.findings}
            return Fit.of(combine(strata), level, np.empty(0), None, **findings)

        weights = ExpertWeights.averaged([self._weights[key] for key in keys], pool_shares(mixed).tolist())
        return context.estimate(fit(mixed), weights, context.labels_only(fit([self.alone[key] for key in keys])))


def _labeled_clusters(strata: Sequence[Stratum]) -> int | None:
    each = [stratum.evidence.census.in_labeled.totals for stratum in strata]
    if not each[0]:
        return None
    total = Terms.total(
        [Terms(totals.codes, np.empty((0, len(totals.codes))), totals.share) for totals in each if totals]
    )
    return round(len(total.codes) / total.share)
