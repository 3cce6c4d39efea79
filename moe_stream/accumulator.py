"""The public state: feed it chunks, merge it, and ask it at any time."""

from collections.abc import Iterable, Mapping
from inspect import signature
from typing import Any, Unpack

from numpy.typing import ArrayLike

from moe_stream.base import BaseState
from moe_stream.chunks.settings import RETAINED_ROWS, Names, Settings
from moe_stream.errors import InputError
from moe_stream.estimators import answers, audit
from moe_stream.estimators.answers import estimand_for
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.m_estimate import Gradient
from moe_stream.estimators.planning import POWER, Aim, plan_labels, plan_with_costs
from moe_stream.estimators.statistics import SufficientStatistics
from moe_stream.inference.catalog import ESTIMATORS
from moe_stream.inference.options import OptionArguments, Options, check_choice
from moe_stream.results.audit import Audit
from moe_stream.results.comparison import Comparison
from moe_stream.results.estimate import Estimate
from moe_stream.results.plan import Plan
from moe_stream.store import Store


class Accumulator(BaseState):
    """Summaries of a pool of rows, each with the experts' predictions, any covariates, and perhaps a true label.

    `experts` and `covariates` are lists of names, or counts. `label` and `id` name a table's columns.
    `quantiles=False` skips the grid, and `retained_rows` caps each sample of raw rows. With `unique_ids`
    the state remembers every row's id, so that a row that comes again gives only its label.

    `categories` gives the levels of each covariate or expert that is a category, the base first. A covariate named
    "a:b" is the product of the two, unless a column has that name.

    Rows count as independent and equal, and the labeled rows as a random sample of the pool, unless `cluster`,
    `weight` or `label_probability` names a column that says otherwise.

    >>> acc = Accumulator(experts=["judge"])
    >>> acc.update([0.9, 0.2, 0.6, 0.8, 0.4, 0.7, 0.1, 0.3], y=[1, 0, 1, 1, 0, 1, 0, 1])
    >>> acc.update([0.1, 0.9, 0.8, 0.3, 0.6, 0.7, 0.2, 0.95, 0.5, 0.85, 0.4, 0.65])
    >>> result = acc.mean(method="ppi")
    >>> print(f"{result.estimate:.3f} [{result.low:.3f}, {result.high:.3f}]")
    0.704 [0.429, 0.979]
    """

    def __init__(
        self,
        experts: Names,
        covariates: Names = 0,
        *,
        label: str = "label",
        id: str | Iterable[str] | None = None,
        quantiles: bool = True,
        retained_rows: int = RETAINED_ROWS,
        cluster: str | Iterable[str] | None = None,
        weight: str | None = None,
        label_probability: str | None = None,
        unique_ids: bool = False,
        categories: Mapping[str, Iterable[Any]] | None = None,
    ) -> None:
        settings = Settings.of(
            experts,
            covariates,
            label=label,
            id=id,
            quantiles=quantiles,
            retained_rows=retained_rows,
            cluster=cluster,
            weight=weight,
            label_probability=label_probability,
            unique_ids=unique_ids,
            categories=categories,
        )
        self._store = Store(settings)

    def __repr__(self) -> str:
        counts = f"{self.n_labeled:,} labeled and {self.n_unlabeled:,} unlabeled rows"
        return f"<Accumulator of {self.label!r} with {len(self.experts)} experts: {counts}>"

    def update(
        self,
        data: Any,
        *,
        y: ArrayLike | None = None,
        x: ArrayLike | None = None,
        ids: Any = None,
        seen: bool = False,
        clusters: Any = None,
        weights: ArrayLike | None = None,
        label_probabilities: ArrayLike | None = None,
    ) -> None:
        """Feed a chunk: an array of rows by experts, or a table (pandas, Polars, Arrow, a dict) read by column name.

        NaN or null marks a label as unknown and a prediction as missing. With `seen=True` the rows are in the pool
        already and only their labels are new. A label for a known id replaces the old one.
        An update that raises changes nothing, and several threads may call this at once.
        """
        design = None
        if clusters is not None or weights is not None or label_probabilities is not None:
            design = {"cluster": clusters, "weight": weights, "label_probability": label_probabilities}
        self._store.update(data, y, x, ids, seen, design)

    def mean(self, **options: Unpack[OptionArguments]) -> Estimate:
        """The mean label.

        Options of every estimator: `confidence_level` (0.95); `method` ("ridge", "moe", "moe+", "moe++", "ppi" or
        "classical"); `experts`, a subset; `alternative` ("two-sided", "less" or "greater"); `anytime` and
        `planned_labels`, for an interval that holds at every look; `finite_pool`, for exactly the rows fed;
        `label_range`, the least and the greatest possible label. For the mean, `partial` names the experts that
        were run on a random part of the pool, which includes the labeled rows.
        """
        return self._answered(self._estimate("mean", options))

    def quantile(self, q: float, *, bandwidth: float | None = None, **options: Unpack[OptionArguments]) -> Estimate:
        """The least t with P(label <= t) >= q. A bound that the labels cannot give is infinite.

        `bandwidth` is the scale of the smoothed indicators, in the label's units.
        """
        return self._answered(self._estimate("quantile", options, q=q, bandwidth=bandwidth))

    def shares(self, **options: Unpack[OptionArguments]) -> Estimate:
        """The share of each value that the labels take, lowest value first. The shares sum to 1."""
        return self._answered(self._estimate("shares", options))

    def ols(
        self,
        *,
        covariates: Iterable[str] | None = None,
        intercept: bool = True,
        outcome: str | None = None,
        **options: Unpack[OptionArguments],
    ) -> Estimate:
        """The least-squares coefficients of the label on the covariates; "intercept" comes first.

        With `outcome`, here and in the other regressions, that covariate is fitted and the label is the last regressor.
        """
        return self._answered(
            self._estimate("ols", options, covariates=covariates, intercept=intercept, outcome=outcome)
        )

    def logistic(
        self,
        *,
        covariates: Iterable[str] | None = None,
        intercept: bool = True,
        outcome: str | None = None,
        **options: Unpack[OptionArguments],
    ) -> Estimate:
        """The coefficients of a logistic regression, for labels from 0 to 1."""
        return self._answered(
            self._estimate("logistic", options, covariates=covariates, intercept=intercept, outcome=outcome)
        )

    def poisson(
        self,
        *,
        covariates: Iterable[str] | None = None,
        intercept: bool = True,
        outcome: str | None = None,
        **options: Unpack[OptionArguments],
    ) -> Estimate:
        """The coefficients of a Poisson regression, for counts. The intervals allow for overdispersion."""
        return self._answered(
            self._estimate("poisson", options, covariates=covariates, intercept=intercept, outcome=outcome)
        )

    def m_estimate(
        self,
        gradient: Gradient,
        start: ArrayLike,
        *,
        mixture: str = "linear",
        radius: float | None = None,
        **options: Unpack[OptionArguments],
    ) -> Estimate:
        """The theta at which `gradient(theta, x, y)`, rows by parameters, averages zero.

        `x` holds the covariates as fed, with no column of ones. `y` holds labels, or predictions in their place.
        With a published method, `mixture` may also be "l1" (with `radius`), "softmax" or "sigmoid".
        """
        return self._answered(
            self._estimate("m_estimate", options, gradient=gradient, start=start, mixture=mixture, radius=radius)
        )

    def compare(self, estimator: str = "mean", **arguments: Any) -> Comparison:
        """Answer with labels alone, each expert alone, their plain average, the mixture, and the mixture without each.

        `estimator` names one of the methods above, and `arguments` are that method's.
        """
        check_choice("estimator", estimator, tuple(ESTIMATORS))
        options = Options(
            **{name: arguments.pop(name) for name in OptionArguments.__annotations__ if name in arguments}
        )
        try:
            signature(estimand_for(estimator, options)).bind(None, None, **arguments)
        except TypeError as error:
            raise InputError(f"compare takes the arguments of {estimator}(), but {error}.") from None
        return self._answered(
            answers.compare(estimand_for(estimator, options)(self._statistics(), options, **arguments))
        )

    def plan(
        self,
        *,
        width: float | None = None,
        effect: float | None = None,
        power: float = POWER,
        costs: Mapping[str, float] | None = None,
        budget: float | None = None,
        **options: Unpack[OptionArguments],
    ) -> Plan:
        """The labels that the mean's interval takes to get to `width`, or a test to find `effect` with this `power`.

        `costs` gives the cost of a row by the label's or an expert's name; other experts are free. The plan is then the
        cheapest, or the narrowest for a `budget`, and says which experts to run on how many rows.
        """
        checked = Options.of(options)
        data, aim = ModelData.of(self._statistics(), checked), Aim.of(checked, width, effect, power, budget)
        if costs is None and budget is None:
            return self._answered(plan_labels(data, aim)[0])
        return self._answered(plan_with_costs([None], ModelData.of(data.stats.as_group(), checked), aim, costs))

    def audit(self, **options: Unpack[OptionArguments]) -> Audit:
        """Each expert's agreement with the labels, in the order in which the experts are worth adding to the mean."""
        return self._answered(audit.audit(self._statistics(), Options.of(options)))

    def _estimate(self, estimator: str, options: OptionArguments, **arguments: Any) -> Estimate:
        checked = Options.of(options)
        return answers.answer(estimand_for(estimator, checked)(self._statistics(), checked, **arguments))

    def _statistics(self) -> SufficientStatistics:
        return self._store.checkpoint().statistics()
