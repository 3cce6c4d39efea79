"""The groups of one question: those that can be answered, stacked, and what the others lack."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from moe_stream.errors import NotEnoughDataError
from moe_stream.estimators.data import ModelData, check_unlabeled, column_indices
from moe_stream.estimators.rows import check_clumping
from moe_stream.estimators.statistics import SufficientStatistics, check_enough
from moe_stream.ids import group_name
from moe_stream.inference.donors import Donors
from moe_stream.inference.options import Options
from moe_stream.predictors import StoredNames
from moe_stream.results.means import NoEstimate
from moe_stream.results.notes import Note
from moe_stream.summaries.state import State


@dataclass(frozen=True)
class GroupStack:
    """`keys` are the groups on the last axis of `stats`, which is None if there are none. `all_keys` has the `lacking`
    groups too."""

    all_keys: list[Hashable]
    keys: list[Hashable]
    lacking: dict[Hashable, NoEstimate]
    stats: SufficientStatistics | None
    label: str
    options: Options

    @classmethod
    def of(
        cls,
        states: Mapping[Hashable, State],
        notes_on: Callable[[Hashable], Sequence[Note]],
        covariates: StoredNames,
        experts: StoredNames,
        label: str,
        options: Options,
    ) -> "GroupStack":
        """`notes_on` gives a group's notes from feeding, and may refuse it too."""
        column_indices("expert", options.experts, experts)
        answered, notes, lacking = {}, [], {}
        for key, state in states.items():
            try:
                own = notes_on(key)
                check_enough(state, label)
                check_unlabeled(state, options)
                if state.labeled.layout.design and options.traits.default:
                    check_clumping(state.parts[1:])
            except NotEnoughDataError as error:
                lacking[key] = NoEstimate(state.label_count, max(state.pool_size - state.label_count, 0), str(error))
            else:
                answered[key] = state
                notes.append(tuple(own))
        stats = None
        if answered:
            stats = SufficientStatistics.of_groups(list(answered.values()), covariates, experts, label, notes)
        return cls(list(states), list(answered), lacking, stats, label, options)

    def data(self, donors: Callable[[int], Donors] | None = Donors.others) -> ModelData:
        """`donors` takes the number of groups, and says which groups each one's weights start from."""
        assert self.stats
        borrows = donors and len(self.keys) > 1 and self.options.traits.default
        return ModelData.of(self.stats, self.options, donors=donors(len(self.keys)) if donors and borrows else None)

    def require(self, keys: Iterable[Hashable] | None = None) -> list[int]:
        """The places of these groups, or of all. Refuse if any of them cannot be answered."""
        if not self.all_keys:
            raise NotEnoughDataError("No rows have been fed, so there is no mean. Feed a table first.")
        problems = {group_name(key): lacking.problem for key, lacking in self.lacking.items()}
        for key in self.lacking if keys is None else keys:
            if problem := problems.get(group_name(key)):
                raise NotEnoughDataError(f"In group {key!r}: {problem}")
        if keys is None:
            return list(range(len(self.keys)))
        places = {group_name(key): place for place, key in enumerate(self.keys)}
        return [places[group_name(key)] for key in keys]
