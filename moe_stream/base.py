"""The public members that `Accumulator` and `Grouped` have in common. Each is a call to the store."""

import os
from typing import Any, Self, TypeVar

from moe_stream.results.audit import Audit
from moe_stream.results.comparison import Comparison
from moe_stream.results.estimate import Estimate
from moe_stream.results.means import Means
from moe_stream.results.metrics import Metrics
from moe_stream.results.notes import warn_of
from moe_stream.results.plan import Plan
from moe_stream.results.ranking import Ranking
from moe_stream.results.trend import Trend
from moe_stream.saving import file_pieces, store_from_bytes
from moe_stream.storage.files import write_atomic
from moe_stream.store import Store

AnyState = TypeVar("AnyState", bound="BaseState")
_Result = TypeVar("_Result", Audit, Comparison, Estimate, Means, Metrics, Plan, Ranking, Trend)


class BaseState:
    """An `Accumulator` or a `Grouped`."""

    _store: Store

    @classmethod
    def _holding(cls, store: Store) -> Self:
        state = cls.__new__(cls)
        state._store = store
        return state

    @property
    def experts(self) -> list[str]:
        return list(self._store.schema.experts)

    @property
    def covariates(self) -> list[str]:
        return list(self._store.schema.covariates)

    @property
    def label(self) -> str:
        return self._store.settings.label

    @property
    def id(self) -> str | list[str] | None:
        return _one_or_list(self._store.schema.id)

    @property
    def cluster(self) -> str | list[str] | None:
        return _one_or_list(self._store.schema.cluster)

    @property
    def weight(self) -> str | None:
        return self._store.schema.weight

    @property
    def label_probability(self) -> str | None:
        return self._store.schema.label_probability

    @property
    def categories(self) -> dict[str, list[Any]]:
        return self._store.settings.categories

    @property
    def quantiles(self) -> bool:
        return self._store.settings.quantiles

    @property
    def retained_rows(self) -> int:
        return self._store.settings.retained_rows

    @property
    def unique_ids(self) -> bool:
        return self._store.settings.unique_ids

    @property
    def n_labeled(self) -> int:
        """The rows whose label is known."""
        return self._store.n_labeled

    @property
    def n_unlabeled(self) -> int:
        """The pool's rows with no label yet."""
        return self._store.n_unlabeled

    def empty_copy(self) -> Self:
        """A state with the same columns and settings, and no rows."""
        return self._holding(Store(self._store.settings))

    def copy(self) -> Self:
        """An independent copy. It shares this state's history, so the two do not merge."""
        return self._holding(self._store.copy())

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.copy()

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, BaseState):
            return NotImplemented
        total = self.copy()
        total._store.merge_in(other._store)
        return total

    def __radd__(self, other: int) -> Self:
        """So that `sum(states)` works."""
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def to_bytes(self) -> bytes:
        return b"".join(file_pieces(self._store))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, wholly or not at all. It holds raw numeric rows, and labeled rows' ids."""
        write_atomic(path, *file_pieces(self._store))

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        self._store = store_from_bytes(data, "The pickled state")

    def _answered(self, result: _Result) -> _Result:
        """The last step of every public question: add the reading notes, and warn the question's caller."""
        if notes := self._store.reading_notes:
            result = result._with_notes(notes)
        warn_of(result.notes, stacklevel=3)
        return result


def _one_or_list(names: tuple[str, ...]) -> str | list[str] | None:
    return names[0] if len(names) == 1 else list(names) or None
