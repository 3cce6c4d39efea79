"""What a `Grouped` can be asked about several groups at once."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, TypeVar, Unpack

import numpy as np

from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators import classifier, ranks
from moe_stream.estimators import groups as group_means
from moe_stream.estimators.planning.aim import POWER, Aim
from moe_stream.estimators.planning.costs import plan_with_costs
from moe_stream.estimators.view.census import Census
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.ids import group_name
from moe_stream.inference.options import OptionArguments, Options
from moe_stream.results.estimate import Estimate
from moe_stream.results.metrics import Metrics
from moe_stream.results.notes import warn_of
from moe_stream.results.plan import Plan
from moe_stream.results.ranking import Ranking, RankRow
from moe_stream.text import listed

Noted = TypeVar("Noted", Estimate, Ranking, Metrics, Plan)

SHARES_ROUNDING = 0.0101
"""So that thirds may be written as 0.33."""


class GroupQuestions(ABC):
    @abstractmethod
    def __getitem__(self, key: Hashable) -> Any:
        """A group's accumulator."""

    @abstractmethod
    def _censuses(self, keys: Sequence[Hashable] | None = None) -> dict[Hashable, Callable[[], Census]]:
        """For these groups, or all, at one moment. A census fails when it is called, if it has too few labels."""

    def overall(
        self, *, shares: Mapping[Any, float] | Literal["equal"] | None = None, **options: Unpack[OptionArguments]
    ) -> Estimate:
        """The mean over all groups, each weighted by its pool's size. Groups may be labeled at different rates.

        `shares` gives other weights, by group; they sum to 1, and a group that is not named gets none.
        """
        if shares is None:
            return _warned(group_means.overall(_evidence(self._censuses(), options)))
        given = self._checked_shares(shares)
        return _warned(group_means.overall(_evidence(self._censuses(list(given)), options), list(given.values())))

    def difference(self, a: Hashable, b: Hashable, **options: Unpack[OptionArguments]) -> Estimate:
        """The mean of group `a` less that of group `b`: paired by the state's `cluster`, and else independent."""
        censuses = self._censuses([a, b])
        if group_name(a) == group_name(b):
            raise InputError(f"Both groups are {a!r}. Name two different groups.")
        return _warned(group_means.difference(_evidence(censuses, options)))

    def rank(self, lower_is_better: bool = False, **options: Unpack[OptionArguments]) -> Ranking:
        """The groups by their means, best first, with the ranks that each may hold, all true at once.

        Differences are paired by the state's `cluster`. A group with too few labels comes last, and may hold any rank.
        """
        checked, evidence, unanswered = Options.of(options), {}, []
        if not isinstance(lower_is_better, bool | np.bool_):
            raise InputError(f"lower_is_better must be True or False, not {lower_is_better!r}.")
        if checked.alternative != "two-sided":
            raise InputError("A ranking tests each pair both ways. Drop alternative.")
        for key, census in self._censuses().items():
            try:
                evidence[key] = Evidence.of(census(), checked)
            except NotEnoughDataError as error:
                unanswered.append(RankRow(key, None, 0, 0, self[key].n_labeled, self[key].n_unlabeled, str(error)))
        if not evidence:
            raise NotEnoughDataError("No group has an estimate. Label more rows, or group by fewer columns.")
        return _warned(ranks.rank(evidence, unanswered, bool(lower_is_better), checked.confidence_level))

    def classifier(self, **options: Unpack[OptionArguments]) -> Metrics:
        """Precision, recall, F1, accuracy, specificity and prevalence, for rows grouped by a 0/1 decision.

        The label is 1 where a row should be flagged. Flagged and other rows may be labeled at different rates.
        """
        censuses = self._censuses()
        classifier.decisions_of(list(censuses))
        return _warned(classifier.classifier(_evidence(censuses, options)))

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
        """As `Accumulator.plan`, for the overall mean. `.groups` splits the labels and rows among the groups.

        With no `costs` a label costs 1, so a `budget` is a number of labels.
        """
        evidence = _evidence(self._censuses(), options)
        first = next(iter(evidence.values()))
        aim = Aim.of(first.options, width, effect, power, budget)
        return _warned(plan_with_costs(evidence, aim, {first.census.label: 1.0} if costs is None else costs))

    def _checked_shares(self, shares: Any) -> dict[Hashable, float]:
        if isinstance(shares, str) and shares == "equal":
            keys = self._censuses()
            return {key: 1 / len(keys) for key in keys}
        values = list(shares.values()) if isinstance(shares, Mapping) else [None]
        if not all(isinstance(value, numbers.Real) and 0 <= float(value) <= 1 for value in values):
            raise InputError(f"shares must be 'equal', or give each group a number from 0 to 1, not {shares!r}.")
        self._censuses(list(shares))
        if len(set(map(group_name, shares))) < len(shares):
            raise InputError(f"shares names a group twice: {listed(shares)}. Name each once.")
        if abs(sum(shares.values()) - 1) > SHARES_ROUNDING:
            raise InputError(f"The shares sum to {sum(shares.values()):g}. Make them sum to 1.")
        return {key: float(value / sum(shares.values())) for key, value in shares.items() if value}


def _evidence(censuses: Mapping[Hashable, Callable[[], Census]], options: OptionArguments) -> dict[Hashable, Evidence]:
    if not censuses:
        raise NotEnoughDataError("No rows have been fed, so there is no mean. Feed a table first.")
    checked, evidence = Options.of(options), {}
    for key, census in censuses.items():
        try:
            evidence[key] = Evidence.of(census(), checked)
        except NotEnoughDataError as error:
            raise NotEnoughDataError(f"In group {key!r}: {error}") from None
    return evidence


def _warned(result: Noted) -> Noted:
    warn_of(result.notes, stacklevel=3)
    return result
