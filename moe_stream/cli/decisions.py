"""A classifier's decisions as the groups 0 and 1 of a state: from tables, or from a state that was saved with --by."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import click
import numpy as np
import scipy

from moe_stream.accumulator import Accumulator
from moe_stream.cli import states
from moe_stream.cli.inputs import Gathered, gather
from moe_stream.cli.opener import inputs_of
from moe_stream.cli.particulars import Particulars
from moe_stream.cli.request import Request
from moe_stream.errors import InputError
from moe_stream.estimators.guards import UNEVEN_RATES
from moe_stream.grouped import Grouped
from moe_stream.reading import arrays
from moe_stream.reading.shaping.decided import GROUP, SCORE, Decision
from moe_stream.reading.source import Source
from moe_stream.results.notes import Note
from moe_stream.store import store_of
from moe_stream.text import listed

BY_CHANCE = 1e-4


def gather_by_decision(request: Request, asked: Particulars) -> Gathered:
    if request.columns.by:
        raise click.UsageError(
            "A classifier's rows are grouped by its decision. Name that column with --decision, and drop --by; "
            "for one group's metrics, choose its rows with --where."
        )
    inputs = inputs_of(request)
    opened = {path: Source(path) for path in inputs.paths}
    saved = list(map(states.is_state, opened.values()))
    if not any(saved):
        gathered = gather(_with_decision(request, asked), quantiles=False, opened=opened)
        assert isinstance(gathered.state, Grouped)
        return replace(gathered, state=_regrouped(gathered.state, {key: int(str(key)[0]) for key in gathered.state}))
    columns = replace(request.columns, by=(asked.decision,) if asked.decision else ())
    request = replace(request, columns=columns)
    gathered = gather(replace(request, map=(), map_in=()) if all(saved) else request, opened=opened)
    state = gathered.state
    if not isinstance(state, Grouped) or len(state.by) > 1:
        made = f"with --by {listed(state.by)}" if isinstance(state, Grouped) else "without --by"
        raise InputError(f"The state was made {made}. Build one with --by and the decision's column alone.")
    decision = Decision(state.by[0], asked.threshold, inputs.options.vocabulary)
    decisions = decision.of(arrays.from_strings(list(map(str, state))))
    for key in (key for key, value in zip(state, decisions, strict=True) if np.isnan(value)):
        raise decision.refusal(f"Among the state's groups by {state.by[0]!r}", str(key))
    return replace(gathered, state=_regrouped(state, dict(zip(state, map(int, decisions), strict=True))))


def _with_decision(request: Request, asked: Particulars) -> Request:
    """A score is a covariate too, so that the guards notice if some scores were labeled more often than others."""
    if not asked.decision:
        raise click.UsageError("Name the column of the classifier's decisions with --decision.")
    column, typed = asked.decision.strip(), request.columns
    score = (SCORE.format(column),) * (asked.threshold is not None)
    columns = replace(typed, by=(GROUP.format(column),), covariates=typed.covariates + score)
    return replace(request, columns=columns, decision=(column, asked.threshold))


def _regrouped(state: Grouped, decisions: dict[Hashable, int]) -> Grouped:
    if all(str(key) == str(decision) for key, decision in decisions.items()):
        return state
    regrouped = Grouped._holding(store_of(state).regrouped(decisions.__getitem__))
    for decision in (0, 1) if store_of(state).schema.label_probability is None else ():
        if note := _uneven_labeling({key: state[key] for key in state if decisions[key] == decision}, decision):
            store_of(regrouped).add_notes("the decisions", [note])
    return regrouped


def _uneven_labeling(parts: Mapping[Hashable, Accumulator], decision: int) -> Note | None:
    """Values that count as one decision must be labeled at one rate, which a draw by value does not give."""
    if len(parts) < 2:
        return None
    labels, rows = np.array([(part.n_labeled, part.n_labeled + part.n_unlabeled) for part in parts.values()]).T
    rates, rate = labels / np.maximum(rows, 1), labels.sum() / rows.sum()
    tails = np.minimum(scipy.special.bdtr(labels, rows, rate), scipy.special.bdtrc(labels - 1, rows, rate))
    if not tails.min() < BY_CHANCE / len(parts) or rates.max() < UNEVEN_RATES * rates.min():
        return None
    least, most = (str(list(parts)[i]).removeprefix(f"{decision} ") for i in (rates.argmin(), rates.argmax()))
    return Note(
        "uneven-labeling",
        f"{most!r} and {least!r} both count as the decision {decision}, but {100 * rates.max():.3g}% of the one's rows "
        f"are labeled and {100 * rates.min():.3g}% of the other's. Label them alike, or pass --label-probability.",
    )
