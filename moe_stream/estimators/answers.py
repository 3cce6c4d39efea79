"""What an estimator must provide, and how its fits become a result with the labels-only answer and the notes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from moe_stream.caching import cached_property
from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.guards import notes_on
from moe_stream.inference.catalog import ESTIMATORS
from moe_stream.inference.intervals import NORMAL, Fit, Level, upper_point
from moe_stream.inference.options import Options
from moe_stream.inference.stacking import anywhere, divided, smaller, where
from moe_stream.results.comparison import Comparison, ComparisonRow
from moe_stream.results.estimate import Caption, Estimate
from moe_stream.results.notes import Note, serious_first
from moe_stream.summaries.arrays import Floats


class Estimand(ABC):
    """A thing to estimate from one state. A subclass checks its arguments when it is made, and defines `fit`."""

    data: ModelData
    subject: tuple[str, str]
    """The two halves of the result's caption, such as "Mean of" and the label's name."""
    names: tuple[str, ...]
    note: Note | None = None
    """A warning that applies to this estimand alone."""
    weighs_predictions = True
    """False if the default method's weights apply to transformed predictions, which have a common scale."""
    coefficients = True
    ratio: str | None = None
    """`coefficients` and `ratio` are as in `Caption`."""
    published_module: str | None = None
    """The module of `published` whose `fit` takes over for the published methods. It is loaded on first use."""

    @abstractmethod
    def fit(self, data: ModelData) -> Fit:
        """Fit by the method that the options name. `data` is `self.data`, or the same with other experts."""


def estimand_for(estimator: str, options: Options) -> Callable[..., Estimand]:
    """Return the constructor of a named estimand. It takes the statistics, the options and its own arguments."""
    entry = ESTIMATORS[estimator]
    if options.partial and not entry.takes_partial:
        raise InputError(f"partial applies to a mean, not to {estimator}. Drop it: such experts are then set aside.")
    return getattr(import_module(f"moe_stream.estimators.{entry.module}"), entry.constructor)


LEAST_GAIN = 1.02
DISAGREEMENT_BY_CHANCE = 1e-4
DISAGREEMENT = Note(
    "experts-disagree",
    "The estimate lies far outside the interval that the labels give alone, so one of the two is wrong. Check that "
    "the labeled rows were drawn at random, and that the judges scored them as they scored the rest.",
)
FEW_UNLABELED, WEAK_EXPERTS = (
    Note("no-gain", f"{cause}, so the interval is no narrower than the labels alone give.")
    for cause in ("Few rows or none are unlabeled", "The judges tell too little here")
)

DIAGNOSTICS = {
    "separation": "The covariates separate the labels, so a coefficient may be infinite. The numbers are kept finite, "
    "but the intervals cannot be trusted. Label more rows, or leave out the covariate that splits them.",
    "singular": "The judges are constant or collinear in the labeled rows, or outnumber them, so this method gives "
    "them all weight 0. The default method takes such experts.",
    "sampled": "The state retains only a sample of its rows, which stands in for them here. "
    "Its error is in the interval; a larger retained_rows would lessen it.",
}


@dataclass(frozen=True)
class ExpertWeights:
    """Each named expert's weight, and its size: the absolute weight times the expert's standard deviation."""

    names: list[str]
    values: Floats
    sizes: Floats

    @classmethod
    def of(cls, data: ModelData, weights: Any, scaled: bool = True) -> "ExpertWeights":
        """`scaled` says that the weights apply to the predictions themselves, not to controls of a common scale."""
        stats, values = data.stats, weights
        if data.averaged and data.used:
            values = np.full(len(data.used), weights[0] / len(data.used))
        sizes = np.abs(values)
        if scaled and data.used:
            variances = stats.variances[1] / data.subset.shares if data.subset else stats.variances[1]
            sizes *= np.sqrt(variances.take([len(stats.covariates) + j for j in data.used], 0))
        if len(data.used) < len(data.experts):
            padded = np.zeros((2, len(data.experts), *stats.fill.shape[1:]))
            padded[:, [data.experts.index(j) for j in data.used]] = values, sizes
            values, sizes = padded
        return cls([stats.experts[j] for j in data.experts], values, sizes)


NO_WEIGHTS = ExpertWeights([], np.empty(0), np.empty(0))


def effective_labels(level: Level, share: Any) -> Any:
    """The number of labels that would be as precise without experts, which leave this `share` of the variance."""
    n, pool, is_positive = level.labels, level.pool, share > 0
    positive = where(is_positive, share, 1.0)
    if level.options.finite_pool:
        count = 1 / (where(n < pool, positive, 0.0) * (1 / n - 1 / pool) + 1 / pool)
    else:
        count = n / positive if level.options.traits.published else smaller(n / positive, pool)
    return where(is_positive, count, where(share == 0, pool, n)) * 1.0


def variance_share(variance: Any, alone: Any) -> Any:
    """Return variance / alone, which is 1 if both are 0."""
    return where(variance == alone, 1.0, where(alone > 0, variance, math.inf) / where(alone > 0, alone, 1.0))


def disagree(estimate: Any, alone: Any, variance: Any, dof: Any, tests: int = 1) -> Any:
    """Whether each estimate lies farther from the labels' own, with its variance and dof, than chance explains."""
    squares, tail = divided((estimate - alone) ** 2, variance), DISAGREEMENT_BY_CHANCE / 2 / tests
    far = squares > upper_point(tail, NORMAL) ** 2
    return squares > upper_point(tail, where(far, dof, NORMAL)) ** 2 if anywhere(far) else far


def notes_on_experts(level: Level, disagreement: Any, worth: Any, has_experts: bool) -> list[tuple[Any, Note]]:
    """The notes that compare an answer with the labels' own, each with whether it applies."""
    no_gain = (worth < LEAST_GAIN * level.labels) & (has_experts and level.options.traits.uses_experts)
    few_left, some_left = level.labels > 0.9 * level.pool, level.labels <= 0.9 * level.pool
    return [(disagreement, DISAGREEMENT), (no_gain & few_left, FEW_UNLABELED), (no_gain & some_left, WEAK_EXPERTS)]


@dataclass(frozen=True)
class ResultBuilder:
    """Makes the `Estimate`s with and without experts for one estimand. `verdicts` says that the labels are 0 or 1."""

    subject: tuple[str, str]
    names: tuple[str, ...]
    level: Level
    notes: tuple[Note, ...]
    n_clusters: Any
    verdicts: bool
    coefficients: bool = True
    ratio: str | None = None

    def labels_only(self, fit: Fit) -> Estimate:
        method = self.level.options.traits.baseline
        notes = [note for note in self.notes if note.serious or note.code == "constant-labels"]
        return self._estimate(fit, method, NO_WEIGHTS, None, float(self.level.labels), notes)

    def estimate(self, fit: Fit, weights: ExpertWeights, alone: Estimate) -> Estimate:
        variance: Any = fit.covariance.diagonal()
        baseline: Any = alone.covariance.diagonal()
        if len(variance) == 1:
            variance, baseline = variance.item(), baseline.item()
            share = variance_share(variance, baseline)
        else:  # the geometric mean over the coefficients
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.exp(np.log(variance_share(variance, baseline)).mean())
        worth = float(effective_labels(self.level, share))
        far = anywhere(disagree(fit.estimate, alone.estimate, baseline, alone.dof, len(self.names)))
        notes = [note for applies, note in notes_on_experts(self.level, far, worth, bool(weights.names)) if applies]
        return self._estimate(fit, self.level.options.method, weights, alone, worth, [*self.notes, *notes])

    def _estimate(
        self,
        fit: Fit,
        method: str,
        weights: ExpertWeights,
        alone: Estimate | None,
        worth: float,
        notes: Iterable[Note],
    ) -> Estimate:
        estimate, low, high, standard_error, dof = _numbers(fit)
        all_notes = [*notes, *(Note(code, DIAGNOSTICS[code]) for code in sorted(fit.diagnostics))]
        sizes = weights.sizes.tolist()
        total = sum(sizes) or 1.0
        shares = {name: size / total for name, size in zip(weights.names, sizes, strict=True)}
        return Estimate(
            estimate=estimate,
            low=low,
            high=high,
            standard_error=standard_error,
            names=self.names,
            covariance=_frozen(fit.covariance),
            confidence_level=float(self.level.options.confidence_level),
            method=method,
            expert_weights=dict(zip(weights.names, weights.values.tolist(), strict=True)),
            n_labeled=int(self.level.labels),
            n_unlabeled=int(self.level.pool - self.level.labels),
            labels_only=alone,
            effective_labels=worth,
            notes=serious_first(all_notes),
            _law=fit.test,
            _caption=Caption(
                *self.subject,
                self._interval,
                shares,
                self.verdicts,
                self.coefficients,
                self.ratio,
                not self.level.two_sided,
            ),
            dof=dof,
            n_clusters=None if self.n_clusters is None else int(self.n_clusters),
        )

    @cached_property
    def _interval(self) -> str:
        options = self.level.options
        kinds = {"anytime": options.anytime, "one-sided": not self.level.two_sided, "finite-pool": options.finite_pool}
        return " ".join([f"{100 * options.confidence_level:.10g}%", *(k for k, on in kinds.items() if on), "interval"])


def _numbers(fit: Fit) -> Iterable[Any]:
    """The estimate, its bounds, its standard error and its degrees of freedom: as floats, or as arrays for several."""
    if not isinstance(fit.estimate, np.ndarray):
        error = math.sqrt(max(fit.covariance[0, 0], 0))
        return map(float, (fit.estimate, fit.low, fit.high, error, math.inf if fit.dof >= NORMAL else fit.dof))
    errors = np.sqrt(np.maximum(fit.covariance.diagonal(), 0))
    dofs = np.where(fit.dof >= NORMAL, np.full(len(errors), np.inf), fit.dof)
    return map(_frozen, (fit.estimate, fit.low, fit.high, errors, dofs))


def _frozen(values: Any) -> Any:
    array = np.array(values, np.float64)
    array.flags.writeable = False
    return array


def answer(estimand: Estimand, data: ModelData | None = None, alone: Estimate | None = None) -> Estimate:
    """Fit with the experts and without, and add the notes.

    `data` may choose other experts than the estimand's own. `alone` is the labels-only result, if it is known.
    """
    data = data or estimand.data
    notes = (*notes_on(data), *([estimand.note] if estimand.note else []))
    builder = ResultBuilder(
        estimand.subject,
        estimand.names,
        data.level,
        notes,
        data.stats.n_clusters,
        data.scale.binary,
        estimand.coefficients,
        estimand.ratio,
    )
    published = data.options.traits.published
    if published and estimand.published_module:
        fit = import_module(f"moe_stream.estimators.published.{estimand.published_module}").fit(estimand, data)
    else:
        fit = estimand.fit(data)
    alone = alone or builder.labels_only(estimand.fit(data.labels_only()) if data.k else fit)
    weights = ExpertWeights.of(data, fit.weights, scaled=published or estimand.weighs_predictions)
    return builder.estimate(fit, weights, alone)


def compare(estimand: Estimand) -> Comparison:
    """Answer with several sets of experts. Every row but the first uses the same method, so only the experts differ."""
    data, mixture = estimand.data, answer(estimand)
    alone, names = mixture.labels_only, data.stats.experts
    assert alone is not None

    def using(experts: tuple[int, ...], averaged: bool = False) -> Estimate:
        return answer(estimand, replace(data, experts=experts, averaged=averaged), alone) if experts else alone

    rows = [ComparisonRow("labels", None, alone)]
    columns: dict[str, tuple[int, ...]] = {}  # A category's columns count as one expert.
    for j in data.experts:
        name = names.predictor_at(j).name
        columns[name] = (*columns.get(name, ()), j)
    rows += [ComparisonRow("expert", name, using(own)) for name, own in columns.items()]
    rows += [ComparisonRow("average", None, using(data.experts, True))] if data.experts else []
    rows += [ComparisonRow("mixture", None, mixture)]
    for name, own in columns.items():
        rows.append(ComparisonRow("without", name, using(tuple(j for j in data.experts if j not in own))))
    return Comparison(tuple(rows))
