"""What every result has in common: its notes, its printed forms, its data frame and its plot."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

from moe_stream.errors import MoeStreamWarning
from moe_stream.results.formatting import html_block
from moe_stream.results.interval_table import IntervalPlot
from moe_stream.results.notes import Note, html_notes, serious_first

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

SET_ASIDE = "(This warning was set aside with --ignore.)"

_Item = TypeVar("_Item")


class Result(ABC):
    """The base of the classes that the estimators return. Each is a frozen dataclass."""

    if TYPE_CHECKING:

        @property
        def notes(self) -> tuple[Note, ...]: ...

    @abstractmethod
    def summary(self) -> str:
        """The printed form, less the notes."""

    @abstractmethod
    def _html(self) -> str:
        """The same for a notebook."""

    @abstractmethod
    def to_frame(self) -> "pandas.DataFrame":
        """A pandas table with a row for each thing estimated. It leaves out the notes."""

    def __str__(self) -> str:
        return "\n".join([self.summary(), *map(str, self.notes)])

    def _repr_html_(self) -> str:
        return html_block(self._html() + html_notes(self.notes))

    def _map_parts(self, change: Callable[[Any], Any]) -> Self:
        """A copy in which `change` has replaced each part that has a field `notes`: this result, or those in it."""
        changed: Self = change(self)
        return changed

    def _with_notes(self, notes: Iterable[Note]) -> Self:
        """A copy with `notes` after its own, and after those of the estimates inside it. None is added twice."""
        added = list(dict.fromkeys(notes))
        return self._map_parts(partial(_appending, added)) if added else self


def _appending(notes: Sequence[Note], part: Any) -> Any:
    return replace(part, notes=(*part.notes, *(note for note in notes if note not in part.notes)))


class OnDemand(Sequence[_Item]):
    """A read-only sequence whose items are each made when first asked for. `make` takes an item's place.

    >>> squares = OnDemand(lambda place: place**2, 5)
    >>> squares[-1], squares[1:3]
    (16, (1, 4))
    """

    def __init__(self, make: Callable[[int], _Item], length: int) -> None:
        self._make, self._length = make, length
        self._made: dict[int, _Item] = {}

    def __len__(self) -> int:
        return self._length

    @overload
    def __getitem__(self, index: int) -> _Item: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[_Item, ...]: ...
    def __getitem__(self, index: int | slice) -> _Item | tuple[_Item, ...]:
        place = range(self._length)[index]
        if isinstance(place, range):
            return tuple(self[each] for each in place)
        if place not in self._made:
            self._made[place] = self._make(place)
        return self._made[place]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OnDemand | tuple) and tuple(self) == tuple(other)

    def map(self, change: Callable[[_Item], _Item]) -> "OnDemand[_Item]":
        return OnDemand(partial(_changed, change, self), self._length)


def _changed(change: Callable[[_Item], _Item], items: Sequence[_Item], place: int) -> _Item:
    return change(items[place])


class IntervalResult(Result):
    """A result that holds intervals, and so can be plotted."""

    @abstractmethod
    def _plot(self) -> IntervalPlot:
        """What to draw."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the intervals with matplotlib, a row each, and return the axes.

        Without `ax`, a new figure is sized to fit, and has the numbers beside the intervals.
        """
        check_matplotlib()
        from moe_stream.results.plotting import draw

        return draw(self._plot(), ax)


def check_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError("plot needs matplotlib. Run: pip install matplotlib") from None


def answer_of(method: Callable[..., Any], /, ignore: Collection[str] = (), **arguments: Any) -> Any:
    """Call a state's method. Its warnings are not raised, and notes with a code in `ignore` are not serious."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MoeStreamWarning)
        result = method(**arguments)
    return result._map_parts(partial(_ignoring, codes=ignore)) if ignore else result


def _ignoring(part: Any, codes: Collection[str]) -> Any:
    if getattr(part, "labels_only", None):
        part = replace(part, labels_only=_ignoring(part.labels_only, codes))
    notes = [
        Note(note.code, f"{note.message} {SET_ASIDE}", mild=True) if note.serious and note.code in codes else note
        for note in part.notes
    ]
    return replace(part, notes=serious_first(notes))


def data_frame(columns: Mapping[str, Any], index: Sequence[str] | None = None) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas. Run: pip install pandas") from None
    if len(set(map(type, columns.get("group", ())))) > 1:  # pandas would turn the keys 1 and None into 1.0 and NaN
        columns = {**columns, "group": pandas.Series(columns["group"], dtype=object)}
    return pandas.DataFrame(columns, index=index)


def numeric_columns(records: Sequence[Any], names: Iterable[str]) -> dict[str, list[Any]]:
    """A column for each attribute in `names`, with NaN where the record or its attribute is None."""
    columns = {name: [None if record is None else getattr(record, name) for record in records] for name in names}
    return {name: [math.nan if value is None else value for value in values] for name, values in columns.items()}
