"""One accumulator for each value of some columns, and the questions about several groups at once."""

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Unpack

import numpy as np

from moe_stream.accumulator import Accumulator
from moe_stream.base import BaseState
from moe_stream.chunks.settings import RETAINED_ROWS, Names, Settings
from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators import classifier, ranks
from moe_stream.estimators import groups as group_means
from moe_stream.estimators.data import ModelData
from moe_stream.estimators.planning import POWER, Aim, plan_with_costs
from moe_stream.ids import group_name
from moe_stream.inference.options import OptionArguments, Options
from moe_stream.results.estimate import Estimate
from moe_stream.results.metrics import Metrics
from moe_stream.results.plan import Plan
from moe_stream.results.ranking import Ranking, RankRow
from moe_stream.store import Snapshot, Store
from moe_stream.text import listed, suggestion

SHARES_ROUNDING = 0.0101
"""So that thirds may be written as 0.33."""


class UnknownGroupError(InputError, KeyError):
    """Also a KeyError, as a mapping raises."""

    __str__ = InputError.__str__


class Grouped(BaseState):
    """`by` names one column or several; the other arguments are those of `Accumulator`.

    A group's key is its value, or a tuple for several columns. Keys match as ids do, so 7 is "7".

    >>> groups = Grouped("system", experts=["judge"])
    >>> groups.update({"system": ["a", "b", "a"], "judge": [0.2, 0.9, 0.4], "label": [0, 1, None]})
    >>> groups.keys(), groups["a"].n_unlabeled
    (['a', 'b'], 1)
    """

    def __init__(
        self,
        by: str | Iterable[str],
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
        self._store = Store(settings.grouped_by(by))

    @property
    def by(self) -> tuple[str, ...]:
        return self._store.by

    def __repr__(self) -> str:
        counts = f"{self.n_labeled:,} labeled and {self.n_unlabeled:,} unlabeled rows"
        return f"<Grouped by {listed(self.by)}, {len(self):,} groups: {counts}>"

    def update(self, table: Any, *, seen: bool = False) -> None:
        """Feed a table, as to `Accumulator.update`. Ids are matched within each group."""
        self._store.update(table, seen=seen)

    @property
    def groups(self) -> dict[Hashable, Accumulator]:
        """Each group's accumulator, in the order of the keys."""
        with self._store.lock:
            return {key: self[key] for key in self.keys()}

    def keys(self) -> list[Hashable]:
        return self._store.keys()

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.keys())

    def __len__(self) -> int:
        return self._store.n_groups

    def __bool__(self) -> bool:
        return True

    def __contains__(self, key: object) -> bool:
        return self._store.has_group(key)

    def __getitem__(self, key: Hashable) -> Accumulator:
        """The group's accumulator. It is a view, so it also has the rows that come later."""
        self._check_keys([key])
        if (name := group_name(key)) not in self._views:
            self._views[name] = Accumulator._holding(self._store.view(key))
        return self._views[name]

    @cached_property
    def _views(self) -> dict[str | None, Accumulator]:
        """So that a key always gives the same object."""
        return {}

    def overall(
        self, *, shares: Mapping[Any, float] | Literal["equal"] | None = None, **options: Unpack[OptionArguments]
    ) -> Estimate:
        """The mean over all groups, each weighted by its pool's size. Groups may be labeled at different rates.

        `shares` gives other weights, by group; they sum to 1, and a group that is not named gets none.
        """
        if shares is None:
            return self._answered(group_means.overall(_model_data(self._snapshot(), options)))
        given = self._checked_shares(shares)
        data = _model_data(self._snapshot(list(given)), options)
        return self._answered(group_means.overall(data, list(given.values())))

    def difference(self, a: Hashable, b: Hashable, **options: Unpack[OptionArguments]) -> Estimate:
        """The mean of group `a` less that of group `b`: paired by the state's `cluster`, and else independent."""
        snapshot = self._snapshot([a, b])
        if group_name(a) == group_name(b):
            raise InputError(f"Both groups are {a!r}. Name two different groups.")
        return self._answered(group_means.difference(_model_data(snapshot, options)))

    def rank(self, lower_is_better: bool = False, **options: Unpack[OptionArguments]) -> Ranking:
        """The groups by their means, best first, with the ranks that each may hold, all true at once.

        Differences are paired by the state's `cluster`. A group with too few labels comes last, and may hold any rank.
        """
        checked, data, unanswered = Options.of(options), {}, []
        if not isinstance(lower_is_better, bool | np.bool_):
            raise InputError(f"lower_is_better must be True or False, not {lower_is_better!r}.")
        if checked.alternative != "two-sided":
            raise InputError("A ranking tests each pair both ways. Drop alternative.")
        snapshot = self._snapshot()
        for key in snapshot.states:
            try:
                data[key] = ModelData.of(snapshot.statistics(key), checked)
            except NotEnoughDataError as error:
                unanswered.append(RankRow(key, None, 0, 0, self[key].n_labeled, self[key].n_unlabeled, str(error)))
        if not data:
            raise NotEnoughDataError("No group has an estimate. Label more rows, or group by fewer columns.")
        return self._answered(ranks.rank(data, unanswered, bool(lower_is_better), checked.confidence_level))

    def classifier(self, **options: Unpack[OptionArguments]) -> Metrics:
        """Precision, recall, F1, accuracy, specificity and prevalence, for rows grouped by a 0/1 decision.

        The label is 1 where a row should be flagged. Flagged and other rows may be labeled at different rates.
        """
        snapshot = self._snapshot()
        classifier.decisions_of(list(snapshot.states))
        return self._answered(classifier.classifier(_model_data(snapshot, options)))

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
        data = _model_data(self._snapshot(), options)
        first = next(iter(data.values()))
        aim = Aim.of(first.options, width, effect, power, budget)
        return self._answered(plan_with_costs(data, aim, {first.stats.label: 1.0} if costs is None else costs))

    def _checked_shares(self, shares: Any) -> dict[Hashable, float]:
        if isinstance(shares, str) and shares == "equal":
            keys = self.keys()
            return {key: 1 / len(keys) for key in keys}
        values = list(shares.values()) if isinstance(shares, Mapping) else [None]
        if not all(isinstance(value, numbers.Real) and 0 <= float(value) <= 1 for value in values):
            raise InputError(f"shares must be 'equal', or give each group a number from 0 to 1, not {shares!r}.")
        self._check_keys(shares)
        if len(set(map(group_name, shares))) < len(shares):
            raise InputError(f"shares names a group twice: {listed(shares)}. Name each once.")
        if abs(sum(shares.values()) - 1) > SHARES_ROUNDING:
            raise InputError(f"The shares sum to {sum(shares.values()):g}. Make them sum to 1.")
        return {key: float(value / sum(shares.values())) for key, value in shares.items() if value}

    def _check_keys(self, keys: Iterable[Hashable]) -> None:
        for key in keys:
            if key not in self:
                known = f"The groups are {listed(self.keys())}." if len(self) else "No rows have been fed."
                raise UnknownGroupError(f"There is no group {key!r}. {known}{suggestion(key, self.keys())}")

    def _snapshot(self, keys: Sequence[Hashable] | None = None) -> Snapshot:
        """These groups, or all in their order, at one moment."""
        with self._store.lock:
            self._check_keys(keys or ())
            return self._store.snapshot(self.keys() if keys is None else keys)


def _model_data(snapshot: Snapshot, options: OptionArguments) -> dict[Hashable, ModelData]:
    if not snapshot.states:
        raise NotEnoughDataError("No rows have been fed, so there is no mean. Feed a table first.")
    checked, data = Options.of(options), {}
    for key in snapshot.states:
        try:
            data[key] = ModelData.of(snapshot.statistics(key), checked)
        except NotEnoughDataError as error:
            raise NotEnoughDataError(f"In group {key!r}: {error}") from None
    return data
