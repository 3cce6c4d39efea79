"""The note `failed-calls`. It keeps its counts, so that those of several files and states add up."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from moe_stream.results.notes import FAILED_CALLS, Note
from moe_stream.text import listed

Group: TypeAlias = tuple[str, ...]
"""A row's values in the columns that are grouped by. It is empty where there are none, or they are not known."""

_GROUPS_SHOWN = 30


@dataclass(frozen=True)
class FailedCalls(Note):
    columns: tuple[str, ...] = ()
    """The columns in use in which a call had failed."""
    counts: Mapping[tuple[Group, str], int] = field(default_factory=dict, hash=False)
    """The number of rows with a failed call, by group and cause."""
    is_recount: bool = False
    """Whether it takes the place of the earlier counts, and is not added to them."""

    @classmethod
    def of(cls, columns: Iterable[str], counts: Mapping[tuple[Group, str], int]) -> "FailedCalls":
        """
        >>> print(FailedCalls.of(["score"], {((), "erred"): 2, ((), "cut short"): 5}).message)
        Failed calls in 'score', which count as missing: 7. By cause: cut short 5, erred 2.
        """
        names = tuple(sorted(set(columns)))
        by_cause, by_group = Counter[str](), Counter[Group]()
        for (group, cause), count in sorted(counts.items()):
            by_cause[cause] += count
            by_group[group] += count
        causes = ", ".join(f"{cause} {count:,}" for cause, count in by_cause.most_common())
        message = f"Failed calls in {listed(names, 5)}, which count as missing: {by_cause.total():,}."
        return cls(FAILED_CALLS, f"{message} By cause: {causes}.{_for_each_group(by_group)}", names, dict(counts))

    @classmethod
    def total(cls, parts: Iterable["FailedCalls"]) -> "FailedCalls":
        columns, counts = list[str](), Counter[tuple[Group, str]]()
        for part in parts:
            if part.is_recount:
                columns, counts = [], Counter()
            columns += part.columns
            counts.update(part.counts)
        return cls.of(columns, counts)

    def to_json(self) -> dict[str, Any]:
        counts = [[list(group), cause, count] for (group, cause), count in sorted(self.counts.items())]
        return {"columns": list(self.columns), "counts": counts}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "FailedCalls":
        counts = {(tuple(group), cause): count for group, cause, count in saved["counts"]}
        texts = [*saved["columns"], *(text for group, cause in counts for text in (*group, cause))]
        if any(type(text) is not str for text in texts) or any(type(n) is not int or n < 1 for n in counts.values()):
            raise ValueError("a count of failed calls is impossible")
        return cls.of(saved["columns"], counts)


def _for_each_group(counts: Counter[Group]) -> str:
    """Sentences with a leading space. The groups with the most failures come first."""
    known = [(group, count) for group, count in counts.most_common() if group]
    if not known:
        return ""
    shown = [f"{(group if len(group) > 1 else group[0])!r} {count:,}" for group, count in known[:_GROUPS_SHOWN]]
    if others := known[_GROUPS_SHOWN:]:
        shown.append(f"{len(others):,} more groups {sum(count for _, count in others):,}")
    if counts[()]:
        shown.append(f"no known group {counts[()]:,}")
    return f" By group: {', '.join(shown)}, any other none. Uneven failures distort a comparison of groups."
