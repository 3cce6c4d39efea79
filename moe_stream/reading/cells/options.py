"""What the flags say about reading a table, apart from which columns."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from moe_stream.reading.cells.words import Vocabulary

Duplicates: TypeAlias = Literal["last", "mean", "min", "max"]


@dataclass(frozen=True)
class ReadOptions:
    """One value goes to every reader: those of an update, a sample, a watch and a Dask worker."""

    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    unreadable_is_missing: bool = False
    duplicates: Duplicates | None = None
    jobs: int | None = None
