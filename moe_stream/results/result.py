"""What every result has in common: its notes, and its printed form."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from moe_stream.results.notes import Note


class Result(ABC):
    """The base of the classes that the estimators return. Each is a frozen dataclass."""

    if TYPE_CHECKING:

        @property
        def notes(self) -> tuple[Note, ...]: ...

    @abstractmethod
    def summary(self) -> str:
        """The printed form, less the notes."""

    def __str__(self) -> str:
        return "\n".join([self.summary(), *map(str, self.notes)])

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        """A copy in which `change` has replaced each part that has a field `notes`: this result, or those in it."""
        changed: Self = change(self)
        return changed

    def _with_notes(self, notes: Iterable[Note]) -> Self:
        """A copy with `notes` after its own, and after those of the estimates inside it. None is added twice."""
        added = list(dict.fromkeys(notes))
        if not added:
            return self

        def append(part: Any) -> Any:
            return replace(part, notes=(*part.notes, *(note for note in added if note not in part.notes)))

        return self._map_parts(append)
