"""One call on a state, or on each of its groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from moe_stream.accumulator import Accumulator
from moe_stream.cli.states import EitherState
from moe_stream.grouped import Grouped
from moe_stream.results.formatting import group_text
from moe_stream.results.result import answer_of


@dataclass(frozen=True)
class Query:
    """One call on a state or on one of its groups."""

    subject: Accumulator | Grouped
    call: str
    """The name of the subject's method."""
    arguments: dict[str, Any]
    """The method's, and the codes to `ignore`."""
    title: str = ""
    tags: dict[str, Any] = field(default_factory=dict)
    """What tells this result from the others in --json."""
    name: str = ""
    """The same, for a row of a table."""

    def ask(self, **changes: Any) -> Any:
        return answer_of(getattr(self.subject, self.call), **self.arguments | changes)

    def about(self, message: str) -> str:
        return f"{self.title}: {message}" if self.title else message

    @property
    def fewest_labels(self) -> int | None:
        """For a difference, those of the group that has fewer."""
        if isinstance(self.subject, Grouped) and self.call == "difference":
            return min(self.subject[self.arguments[side]].n_labeled for side in "ab")
        return None


def group_queries(state: EitherState, call: str, options: dict[str, Any], qs: Sequence[float] = ()) -> list[Query]:
    """One for each group and each quantile."""
    subjects: list[tuple[Accumulator, list[str], list[str], dict[str, Any]]] = []
    if isinstance(state, Grouped):
        for key, group in state.groups.items():
            subjects.append((group, [_group_title(state, key)], [group_text(key)], {"group": key}))
    else:
        subjects.append((state, [], [], {}))
    queries = []
    for subject, title, name, tags in subjects:
        for q in [{"q": q} for q in qs] or [{}]:
            which = [f"q = {value:g}" for value in q.values() if len(qs) > 1]
            queries.append(
                Query(subject, call, options | q, ", ".join(title + which), tags | q, ", ".join(name + which))
            )
    return queries


def _group_title(state: Grouped, key: Any) -> str:
    values = key if len(state.by) > 1 else [key]
    return ", ".join(f"{name} = {value}" for name, value in zip(state.by, values, strict=True))
