"""A classifier's decisions as the groups 0 and 1 of a state: from tables, or from a state that was saved with --by."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import scipy

from moe_stream.accumulator import Accumulator
from moe_stream.errors import InputError, UsageError
from moe_stream.estimators.labeling_rates import UNEVEN_RATES
from moe_stream.feeding.inputs import Gathered, Purpose, gather
from moe_stream.grouped import Grouped
from moe_stream.reading import arrays
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.reading.columns import same_name
from moe_stream.reading.inputs import OnSource, is_state, unwatched
from moe_stream.reading.shaping.decided import GROUP, SCORE, Decision
from moe_stream.reading.spec import InputSpec
from moe_stream.results.notes import Note
from moe_stream.states import EitherState
from moe_stream.store import store_of
from moe_stream.text import listed

BY_CHANCE = 1e-4


def gather_by_decision(
    spec: InputSpec, column: str | None, threshold: float | None, purpose: Purpose, on_source: OnSource = unwatched
) -> Gathered:
    if spec.columns.time:
        raise UsageError("A classifier's metrics have no periods. Drop --time, and choose the rows with --where.")
    if spec.columns.by:
        raise UsageError(
            "A classifier's rows are grouped by its decision. Name that column with --decision, and drop --by; "
            "for one group's metrics, choose its rows with --where."
        )
    files = spec.listed()
    spec, words = replace(spec, opened=spec.sources(files)), files.options.vocabulary
    are_saved = [is_state(spec.opened[path]) for path in files.paths]
    if not any(are_saved):
        gathered = gather(_with_decision(spec, column, threshold), purpose, on_source=on_source)
        assert isinstance(gathered.state, Grouped)
        return replace(gathered, state=_regrouped(gathered.state, {key: int(str(key)[0]) for key in gathered.state}))
    spec = replace(spec, columns=replace(spec.columns, by=(column,) if column else ()))
    if all(are_saved):  # The words are then for the groups' names alone.
        spec = replace(spec, files=replace(spec.files, options=replace(files.options, vocabulary=Vocabulary())))
    gathered = gather(spec, purpose, on_source=on_source)
    return replace(gathered, state=grouped_by_decision(gathered.state, None, threshold, words))


def grouped_by_decision(
    state: EitherState, column: str | None, threshold: float | None, words: Vocabulary | None = None
) -> Grouped:
    """From a state whose groups are the decision's words or scores."""
    if isinstance(state, Grouped) and state.time:
        raise InputError(
            "The state was made with --time, and a classifier's metrics have no periods. Build it without."
        )
    if not isinstance(state, Grouped) or len(state.by) > 1:
        made = f"with --by {listed(state.by)}" if isinstance(state, Grouped) else "without --by"
        raise InputError(f"The state was made {made}. Build one with --by and the decision's column alone.")
    if column is not None and same_name(GROUP.format(column), state.by):
        return state
    if column is not None and not same_name(column, state.by):
        raise InputError(f"The state was made with --by {listed(state.by)}, so --decision {column!r} cannot apply.")
    decision = Decision(state.by[0], threshold, words or Vocabulary())
    decisions = decision.of(arrays.from_strings(list(map(str, state))))
    for key in (key for key, value in zip(state, decisions, strict=True) if np.isnan(value)):
        raise decision.refusal(f"Among the state's groups by {state.by[0]!r}", str(key))
    return _regrouped(state, dict(zip(state, map(int, decisions), strict=True)))


def _with_decision(spec: InputSpec, column: str | None, threshold: float | None) -> InputSpec:
    """A score is a covariate too, so that the guards notice if some scores were labeled more often than others."""
    if not column:
        raise UsageError("Name the column of the classifier's decisions with --decision.")
    column, typed, files = column.strip(), spec.columns, spec.files
    score = (SCORE.format(column),) * (threshold is not None)
    columns = replace(typed, by=(GROUP.format(column),), covariates=typed.covariates + score)
    recipe = replace(files.recipe, decision=Decision(column, threshold, files.options.vocabulary))
    return replace(spec, columns=columns, files=replace(files, recipe=recipe))


def _regrouped(state: Grouped, decisions: dict[Hashable, int]) -> Grouped:
    if all(str(key) == str(decision) for key, decision in decisions.items()):
        return state
    store = store_of(state).regrouped(decisions.__getitem__)
    for decision in (0, 1) if store.schema.label_probability is None else ():
        if note := _uneven_labeling({key: state[key] for key in state if decisions[key] == decision}, decision):
            store.add_notes("the decisions", [note])
    return Grouped._holding(store)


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
