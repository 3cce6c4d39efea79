"""What an estimator must provide, and how its fits become a result with the labels-only answer and the notes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from moe_stream.errors import InputError
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.guards import notes_on
from moe_stream.inference.catalog import ESTIMATORS
from moe_stream.inference.intervals import NORMAL, Fit, Level, upper_point
from moe_stream.inference.options import Options
from moe_stream.results.comparison import Comparison, ComparisonRow
from moe_stream.results.estimate import Caption, Estimate
from moe_stream.results.notes import Note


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
DISAGREEMENT = (
    "The estimate lies far outside the interval that the labels give alone, so one of the two is wrong. Check that "
    "the labeled rows were drawn at random, and that the experts scored them as they scored the rest."
)

DIAGNOSTICS = {
    "separation": "The covariates separate the labels, so a coefficient may be infinite. The numbers are kept finite, "
    "but the intervals cannot be trusted. Label more rows, or leave out the covariate that splits them.",
    "singular": "The experts are constant or collinear in the labeled rows, or outnumber them, so this method gives "
    "them all weight 0. The default method takes such experts.",
    "sampled": "The state retains only a sample of its rows, which stands in for them here. "
    "Its error is in the interval; a larger retained_rows would lessen it.",
}


@dataclass(frozen=True)
class ExpertWeights:
    """Each expert's weight, and its size: the absolute weight times the expert's standard deviation."""

    values: Mapping[str, float]
    sizes: Mapping[str, float]

    @classmethod
    def of(cls, data: ModelData, weights: Any, scaled: bool = True) -> "ExpertWeights":
        """`scaled` says that the weights apply to the predictions themselves, not to controls of a common scale."""
        stats = data.stats
        values = dict.fromkeys((stats.experts[j] for j in data.experts), 0.0)
        sizes, sd = dict(values), np.sqrt(stats.variances[1] / data.measured)[len(stats.covariates) :]
        if data.averaged and data.used:
            weights = np.full(len(data.used), weights[0] / len(data.used))
        for j, weight in zip(data.used, weights.tolist(), strict=True):
            values[stats.experts[j]], sizes[stats.experts[j]] = weight, abs(weight) * (sd[j] if scaled else 1)
        return cls(values, sizes)

    @classmethod
    def averaged(cls, each: Sequence["ExpertWeights"], shares: Sequence[float]) -> "ExpertWeights":
        pairs = list(zip(shares, each, strict=True))
        values = {name: sum(share * own.values[name] for share, own in pairs) for name in each[0].values}
        return cls(values, {name: sum(share * own.sizes[name] for share, own in pairs) for name in values})


@dataclass(frozen=True)
class ResultBuilder:
    """Makes the `Estimate`s with and without experts for one estimand. `verdicts` says that the labels are 0 or 1."""

    subject: tuple[str, str]
    names: tuple[str, ...]
    level: Level
    notes: tuple[Note, ...]
    n_clusters: int | None
    verdicts: bool
    coefficients: bool = True
    ratio: str | None = None

    def labels_only(self, fit: Fit) -> Estimate:
        method = self.level.options.traits.baseline
        notes = [note for note in self.notes if note.serious or note.code == "constant-labels"]
        return self._estimate(fit, method, ExpertWeights({}, {}), None, float(self.level.labels), notes)

    def estimate(self, fit: Fit, weights: ExpertWeights, alone: Estimate) -> Estimate:
        level, notes = self.level, list(self.notes)
        effective_labels = self._effective_labels(fit.covariance.diagonal(), alone.covariance.diagonal())
        if _disagree(fit, alone):
            notes.append(Note("experts-disagree", DISAGREEMENT))
        if level.options.traits.uses_experts and weights.values and effective_labels < LEAST_GAIN * level.labels:
            few_left = level.labels > 0.9 * level.pool
            cause = "Few rows or none are unlabeled" if few_left else "The experts tell too little here"
            notes.append(Note("no-gain", f"{cause}, so the interval is no narrower than the labels alone give."))
        return self._estimate(fit, level.options.method, weights, alone, effective_labels, notes)

    def _effective_labels(self, variance: Any, alone: Any) -> float:
        """The number of labels that would give this variance without experts, as a geometric mean over coefficients."""
        n, pool = self.level.labels, self.level.pool
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(variance == alone, 1.0, variance / alone)
            share = float(shares[0] if len(shares) == 1 and shares[0] >= 0 else np.exp(np.log(shares).mean()))
        if not share > 0:
            return float(pool if share == 0 else n)
        if self.level.options.finite_pool:
            return 1 / (share * (1 / n - 1 / pool) + 1 / pool) if n < pool else float(n)
        return min(n / share, math.inf if self.level.options.traits.published else float(pool))

    def _estimate(
        self,
        fit: Fit,
        method: str,
        weights: ExpertWeights,
        alone: Estimate | None,
        effective_labels: float,
        notes: Iterable[Note],
    ) -> Estimate:
        estimate, low, high, standard_error, dof = _numbers(fit)
        all_notes = [*notes, *(Note(code, DIAGNOSTICS[code]) for code in sorted(fit.diagnostics))]
        total = sum(weights.sizes.values()) or 1.0
        shares = {name: size / total for name, size in weights.sizes.items()}
        return Estimate(
            estimate=estimate,
            low=low,
            high=high,
            standard_error=standard_error,
            names=self.names,
            covariance=_frozen(fit.covariance),
            confidence_level=float(self.level.options.confidence_level),
            method=method,
            expert_weights=dict(weights.values),
            n_labeled=self.level.labels,
            n_unlabeled=self.level.pool - self.level.labels,
            labels_only=alone,
            effective_labels=effective_labels,
            notes=tuple(sorted(all_notes, key=lambda note: not note.serious)),
            _law=fit.test,
            _caption=Caption(*self.subject, self._interval, shares, self.verdicts, self.coefficients, self.ratio),
            dof=dof,
            n_clusters=self.n_clusters,
        )

    @cached_property
    def _interval(self) -> str:
        options = self.level.options
        kinds = {"anytime": options.anytime, "one-sided": not self.level.two_sided, "finite-pool": options.finite_pool}
        return " ".join([f"{100 * options.confidence_level:.10g}%", *(k for k, on in kinds.items() if on), "interval"])


def _disagree(fit: Fit, alone: Estimate) -> bool:
    """Whether the estimate lies farther from the labels' own than chance explains."""
    critical = upper_point(DISAGREEMENT_BY_CHANCE / 2 / len(alone.names), alone.dof)
    far = (abs(fit.estimate - alone.estimate) > critical * alone.standard_error) & (alone.standard_error > 0)
    return bool(np.count_nonzero(far))


def _numbers(fit: Fit) -> Iterable[Any]:
    """The estimate, its bounds, its standard error and its degrees of freedom: as floats, or as arrays for several."""
    if not np.ndim(fit.estimate):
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
