"""One accumulator for each value of some columns, and the questions about several groups at once."""

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self, Unpack

import numpy as np

from moe_stream.accumulator import Accumulator
from moe_stream.base import BaseState
from moe_stream.chunks.periods import periods_for
from moe_stream.chunks.settings import RETAINED_ROWS, Names, Settings
from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.estimators import classifier, ranks
from moe_stream.estimators import groups as group_means
from moe_stream.estimators.group_stack import GroupStack
from moe_stream.estimators.planning import POWER, Aim, plan_labels, plan_with_costs
from moe_stream.estimators.trend import TrendSettings, trend
from moe_stream.ids import group_name
from moe_stream.inference.options import OptionArguments, Options
from moe_stream.keywords import check_usable, speaking_of_keywords
from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import group_text
from moe_stream.results.means import Means
from moe_stream.results.metrics import Metrics
from moe_stream.results.plan import Plan
from moe_stream.results.ranking import Ranking
from moe_stream.results.trend import Trend
from moe_stream.results.trend_rows import awaiting_note
from moe_stream.store import Store, with_reading_notes
from moe_stream.text import listed, suggestion

SHARES_ROUNDING = 0.0101
"""So that thirds may be written as 0.33."""


class UnknownGroupError(InputError, KeyError):
    """Also a KeyError, as a mapping raises."""

    __str__ = InputError.__str__


class Grouped(BaseState):
    """`by` names one column or several; the other arguments are those of `Accumulator`.

    A group's key is its value, or a tuple for several columns. Keys match as ids do, so 7 is "7".

    With a column of times as `time`, each "hour", "day" (the default), "week" or "month" of `every` is a group too. Its
    start in the `timezone` ("UTC"), as ISO text, is the last part of the key, and `by` may be empty.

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
        time: str | None = None,
        every: str | None = None,
        timezone: str | None = None,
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
        with speaking_of_keywords():
            check_usable({"time": time, "every": every, "timezone": timezone})
            periods = periods_for(time, every, timezone)
        self._store = Store(settings.grouped_by(by, time, periods))

    @property
    def by(self) -> tuple[str, ...]:
        return self._store.schema.by

    @property
    def time(self) -> str | None:
        return self._store.schema.time

    @property
    def every(self) -> str | None:
        return periods.every if (periods := self._store.schema.periods) else None

    @property
    def timezone(self) -> str | None:
        return periods.timezone if (periods := self._store.schema.periods) else None

    def __repr__(self) -> str:
        counts = f"{self.n_labeled:,} labeled and {self.n_unlabeled:,} unlabeled rows"
        columns = [listed(self.by)] * bool(self.by) + [f"the {self.every} of {self.time!r}"] * bool(self.time)
        return f"<Grouped by {' and '.join(columns)}, {len(self):,} groups: {counts}>"

    def update(self, table: Any, *, seen: bool = False) -> None:
        """Feed a table, as to `Accumulator.update`. Ids are matched within each group."""
        self._store.update(table, seen=seen)

    def since(self, time: Any) -> Self:
        """A copy with only the period that holds this date or time, and the later ones. It passes over older rows."""
        later = self.copy()
        with speaking_of_keywords():
            check_usable({"since": time})
            later._store.drop_periods_before(time)
        return later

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

    def means(self, **options: Unpack[OptionArguments]) -> Means:
        """Each group's mean, by its key. It is None for a group with too few labels.

        Here and in the questions below, a group's weights for the experts start from those of the other groups. So the
        result can differ from `groups[key].mean()`, which uses that group's rows alone.
        """
        return self._answered(group_means.means(self._stack(options)))

    def overall(
        self, *, shares: Mapping[Any, float] | Literal["equal"] | None = None, **options: Unpack[OptionArguments]
    ) -> Estimate:
        """The mean over all groups, each weighted by its pool's size. Groups may be labeled at different rates.

        `shares` gives other weights, by group; they sum to 1, and a group that is not named gets none. Without them,
        periods that await labels are left out, with a note.
        """
        given = None if shares is None else self._checked_shares(shares)
        stack = self._stack(options, given)
        if not (self.every and stack.keys and stack.lacking) or given is not None:
            return self._answered(group_means.overall(stack, given))
        rows = sum(lacking.n_labeled + lacking.n_unlabeled for lacking in stack.lacking.values())
        effect = f"The overall mean leaves out those {rows:,} rows, and speaks of the others."
        note = awaiting_note([group_text(key) for key in reversed(stack.lacking)], self.every, effect)
        return self._answered(group_means.overall(replace(stack, lacking={}))._with_notes([note]))

    def trend(
        self,
        window: int = 1,
        alert_under: float | None = None,
        alert_over: float | None = None,
        **options: Unpack[OptionArguments],
    ) -> Trend:
        """The mean of each period, or of the `window` of periods that ends with it, oldest first.

        With a threshold, an alert begins once the periods' evidence adds up to show that the mean is past it. The
        alert does not depend on the `window` or on the `confidence_level`. No row depends on a later period.
        """
        with speaking_of_keywords():
            check_usable({"window": window, "alert_under": alert_under, "alert_over": alert_over})
            periods = self._store.required_periods("A trend")
        settings, checked = (
            TrendSettings(window, alert_under, alert_over, periods.every, periods.number_of),
            Options.of(options),
        )
        with self._store.lock:
            snapshot = self._store.snapshot(self.keys())
        columns = snapshot.settings.schema.stored_covariates, snapshot.settings.schema.stored_experts, self.label
        result = trend(snapshot.states, snapshot.notes_on, *columns, checked, settings, snapshot.common_notes)
        return self._answered(result)

    def difference(self, a: Hashable, b: Hashable, **options: Unpack[OptionArguments]) -> Estimate:
        """The mean of group `a` less that of group `b`: paired by the state's `cluster`, and else independent."""
        self._check_keys([a, b])
        if group_name(a) == group_name(b):
            raise InputError(f"Both groups are {a!r}. Name two different groups.")
        return self._answered(group_means.difference(self._stack(options, [a, b]), a, b))

    def rank(self, lower_is_better: bool = False, **options: Unpack[OptionArguments]) -> Ranking:
        """The groups by their means, best first, with the ranks that each may hold, all true at once.

        Differences are paired by the state's `cluster`. A group with too few labels comes last, and may hold any rank.
        """
        if self.by and self.time:
            raise InputError(
                f"This state has a group for each {listed(self.by)} in each {self.every}, and a ranking would mix the "
                "two. Follow each group with trend, or build a state with no time to rank them."
            )
        stack = self._stack(options)
        if not isinstance(lower_is_better, bool | np.bool_):
            raise InputError(f"lower_is_better must be True or False, not {lower_is_better!r}.")
        if stack.options.alternative != "two-sided":
            raise InputError("A ranking tests each pair both ways. Drop alternative.")
        if not stack.keys:
            error = NotEnoughDataError("No group has an estimate. Label more rows, or group by fewer columns.")
            raise with_reading_notes(error, self._store.reading_notes)
        return self._answered(ranks.rank(stack, bool(lower_is_better)))

    def classifier(self, **options: Unpack[OptionArguments]) -> Metrics:
        """Precision, recall, F1, accuracy, specificity and prevalence, for rows grouped by a 0/1 decision.

        The label is 1 where a row should be flagged. Flagged and other rows may be labeled at different rates.
        """
        if self.time:
            raise InputError("A classifier's metrics have no periods. Group the rows by its decision alone.")
        classifier.decisions_of(self.keys())
        return self._answered(classifier.classifier(self._stack(options)))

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
        stack = self._stack(options)
        stack.require()
        aim, costs = Aim.of(stack.options, width, effect, power, budget), {self.label: 1.0} if costs is None else costs
        return self._answered(plan_with_costs(stack.keys, stack.data(), aim, costs))

    def _plans(self, width: float, **options: Unpack[OptionArguments]) -> dict[Hashable, Plan]:
        """The labels that each group's interval in `means` takes to get to this width, by the default method."""
        stack = self._stack(options)
        plans = plan_labels(stack.data(), Aim.of(stack.options, width, None, POWER, None)) if stack.keys else []
        return dict(zip(stack.keys, plans, strict=True))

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

    def _stack(self, options: OptionArguments, asked: Iterable[Hashable] | None = None) -> GroupStack:
        """All the groups at one moment. Only the default method needs any besides those `asked` about."""
        checked = Options.of(options)
        with self._store.lock:
            snapshot = self._store.snapshot(None if checked.traits.default else asked)
        schema, states = snapshot.settings.schema, snapshot.states
        return GroupStack.of(
            states, snapshot.notes_on, schema.stored_covariates, schema.stored_experts, self.label, checked
        )
