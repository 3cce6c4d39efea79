"""What an `Accumulator` can be asked."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from inspect import signature
from typing import Any, Unpack

from numpy.typing import ArrayLike

from moe_stream.errors import InputError
from moe_stream.estimators import answers
from moe_stream.estimators.planning import audit
from moe_stream.estimators.planning.aim import POWER, Aim
from moe_stream.estimators.planning.costs import plan_with_costs
from moe_stream.estimators.planning.labels import plan_labels
from moe_stream.estimators.question import asker
from moe_stream.estimators.solvers.roots import Gradient
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.catalog import ESTIMATORS
from moe_stream.inference.options import OptionArguments, Options, check_choice
from moe_stream.results.audit import Audit
from moe_stream.results.comparison import Comparison
from moe_stream.results.estimate import Estimate
from moe_stream.results.notes import warn_of
from moe_stream.results.plan import Plan


class Questions(ABC):
    @abstractmethod
    def _census(self) -> Census:
        """The rows so far."""

    def mean(self, **options: Unpack[OptionArguments]) -> Estimate:
        """The mean label.

        Options of every estimator: `confidence_level` (0.95); `method` ("ridge", "moe", "moe+", "moe++", "ppi" or
        "classical"); `experts`, a subset; `alternative` ("two-sided", "less" or "greater"); `anytime` and
        `planned_labels`, for an interval that holds at every look; `finite_pool`, for exactly the rows fed;
        `label_range`, the least and the greatest possible label. For the mean, `partial` names the experts that
        were run on a random part of the pool, which includes the labeled rows.
        """
        return self._answer("mean", options)

    def quantile(self, q: float, *, bandwidth: float | None = None, **options: Unpack[OptionArguments]) -> Estimate:
        """The least t with P(label <= t) >= q. A bound that the labels cannot give is infinite.

        `bandwidth` is the scale of the smoothed indicators, in the label's units.
        """
        return self._answer("quantile", options, q=q, bandwidth=bandwidth)

    def shares(self, **options: Unpack[OptionArguments]) -> Estimate:
        """The share of each value that the labels take, lowest value first. The shares sum to 1."""
        return self._answer("shares", options)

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
        return self._answer("ols", options, covariates=covariates, intercept=intercept, outcome=outcome)

    def logistic(
        self,
        *,
        covariates: Iterable[str] | None = None,
        intercept: bool = True,
        outcome: str | None = None,
        **options: Unpack[OptionArguments],
    ) -> Estimate:
        """The coefficients of a logistic regression, for labels from 0 to 1."""
        return self._answer("logistic", options, covariates=covariates, intercept=intercept, outcome=outcome)

    def poisson(
        self,
        *,
        covariates: Iterable[str] | None = None,
        intercept: bool = True,
        outcome: str | None = None,
        **options: Unpack[OptionArguments],
    ) -> Estimate:
        """The coefficients of a Poisson regression, for counts. The intervals allow for overdispersion."""
        return self._answer("poisson", options, covariates=covariates, intercept=intercept, outcome=outcome)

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
        return self._answer("m_estimate", options, gradient=gradient, start=start, mixture=mixture, radius=radius)

    def compare(self, estimator: str = "mean", **arguments: Any) -> Comparison:
        """Answer with labels alone, each expert alone, their plain average, the mixture, and the mixture without each.

        `estimator` names one of the methods above, and `arguments` are that method's.
        """
        check_choice("estimator", estimator, tuple(ESTIMATORS))
        options = Options(
            **{name: arguments.pop(name) for name in OptionArguments.__annotations__ if name in arguments}
        )
        try:
            signature(asker(estimator, options)).bind(None, None, **arguments)
        except TypeError as error:
            raise InputError(f"compare takes the arguments of {estimator}(), but {error}.") from None
        comparison = answers.compare(asker(estimator, options)(self._census(), options, **arguments))
        warn_of(comparison.notes, stacklevel=2)
        return comparison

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
        evidence, aim = Evidence.of(self._census(), checked), Aim.of(checked, width, effect, power, budget)
        plan = (
            plan_labels(evidence, aim)
            if costs is None and budget is None
            else plan_with_costs({None: evidence}, aim, costs)
        )
        warn_of(plan.notes, stacklevel=2)
        return plan

    def audit(self, **options: Unpack[OptionArguments]) -> Audit:
        """Each expert's agreement with the labels, in the order in which the experts are worth adding to the mean."""
        found = audit.audit(self._census(), Options.of(options))
        warn_of(found.notes, stacklevel=2)
        return found

    def _answer(self, estimator: str, options: OptionArguments, **arguments: Any) -> Estimate:
        checked = Options.of(options)
        result = answers.answer(asker(estimator, checked)(self._census(), checked, **arguments))
        warn_of(result.notes, stacklevel=3)
        return result
