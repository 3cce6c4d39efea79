"""The answers to a command's queries, with a gate's verdict on each, as data and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from moe_stream.cli.gates import NO_ESTIMATE, Verdict, unbounded_label, verdict_on
from moe_stream.cli.options import Gate
from moe_stream.cli.queries import Query
from moe_stream.errors import InputError, NotEnoughDataError
from moe_stream.inference.catalog import ESTIMATORS
from moe_stream.results.audit import Audit
from moe_stream.results.comparison import Comparison
from moe_stream.results.metrics import Metrics
from moe_stream.results.ranking import Ranking


@dataclass(frozen=True)
class Reply:
    """With no `result`, `problem` says why. `verdict` is None where there is no gate."""

    query: Query
    result: Any = None
    problem: str = ""
    verdict: Verdict | None = None

    def records(self, *, pairs: bool = False) -> list[dict[str, Any]]:
        """Its JSON lines."""
        result, gate = self.result, {"gate": self.verdict.word} if self.verdict else {}
        if isinstance(result, Metrics):
            return [{"metric": metric} | each.to_dict() for metric, each in result.items()]
        parts: Sequence[Any] = [result] if result else []
        if isinstance(result, Audit | Comparison | Ranking):
            parts = result.pairs if pairs and isinstance(result, Ranking) else result.rows
        return [self.query.tags | part.to_dict() | gate for part in parts]


def reply_to(query: Query, gate: Gate) -> Reply:
    result = query.ask()
    if gate == Gate():
        return Reply(query, result)
    if note := unbounded_label(query, result):
        result = replace(result, notes=(*result.notes, note))
    return Reply(query, result, verdict=verdict_on(query, gate))


def _is_its_own(query: Query) -> bool:
    """Whether a query's InputError is its estimator's own, as for a covariate that is constant in one group."""
    if query.call not in ESTIMATORS or query.call == "mean":
        return False
    try:
        arguments = {name: value for name, value in query.arguments.items() if name not in ("q", "outcome")}
        replace(query, call="mean", arguments=arguments).ask()
    except (InputError, NotEnoughDataError):
        return False
    return True


def replies_to(queries: Sequence[Query], gate: Gate) -> list[Reply]:
    """A group that has no answer stops no other."""
    replies = []
    for query in queries:
        try:
            replies.append(reply_to(query, gate))
        except (NotEnoughDataError, InputError) as error:
            if "group" not in query.tags or (isinstance(error, InputError) and not _is_its_own(query)):
                raise
            replies.append(Reply(query, None, str(error), None if gate == Gate() else NO_ESTIMATE))
    if not any(reply.result for reply in replies):
        first = f" In {replies[0].query.about(replies[0].problem)}" if replies else ""
        raise NotEnoughDataError(f"No group has an estimate. Label more rows, or group by fewer columns.{first}")
    return replies
