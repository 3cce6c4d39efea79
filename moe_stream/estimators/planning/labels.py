"""How many labels the mean takes, if further labels are like those so far."""

from bisect import bisect_left
from collections.abc import Callable

from moe_stream.estimators.guards import notes_on
from moe_stream.estimators.mean import DefaultMean, classical_mean
from moe_stream.estimators.planning.aim import Aim
from moe_stream.estimators.published.mean import RectifiedMean
from moe_stream.estimators.view.evidence import Evidence
from moe_stream.inference.intervals import Spread, Wald
from moe_stream.inference.level import NORMAL, Level
from moe_stream.results.notes import FEW_LABELS
from moe_stream.results.plan import Plan


def plan_labels(evidence: Evidence, aim: Aim) -> Plan:
    def labels_needed(evidence: Evidence) -> int | None:
        forecast = _forecast(evidence)

        def enough(n: int) -> bool:
            level = Level(evidence.options, n, evidence.pool_size)
            return aim.reached(forecast(level), level)

        fewest = min(FEW_LABELS, evidence.pool_size)
        needed = bisect_left(range(evidence.pool_size + 1), True, lo=fewest, key=enough)
        return needed if needed <= evidence.pool_size else None

    needed = labels_needed(evidence)
    return Plan(
        labels_needed=needed,
        more_labels=None if needed is None else max(needed - evidence.n, 0),
        labels_needed_alone=labels_needed(evidence.alone()),
        n_labeled=evidence.n,
        n_unlabeled=evidence.pool_size - evidence.n,
        **aim.described(),
        notes=tuple(notes_on(evidence)),
    )


def _forecast(evidence: Evidence) -> Callable[[Level], Spread]:
    """The intervals that would be reported with another number of labels."""
    if evidence.options.traits.default:
        fit_at = DefaultMean(evidence).forecast()
        return lambda level: fit_at(level).spread(evidence.scale)
    if evidence.options.traits.published:
        rectified = RectifiedMean.of(evidence)
        return lambda level: rectified.spread(level.labels)
    fit = classical_mean(evidence)
    return lambda level: Wald(fit.estimate, fit.variance * evidence.n / level.labels, NORMAL)
