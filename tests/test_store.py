"""What the packages that feed a state rely on its store for."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import moe_stream as ms
from moe_stream.store import MOST_READING_NOTES, store_of
from tests.helpers import assert_same, mean_gradient
from tests.storage.test_released import SETTINGS, rows

SKIPPED = ms.Note("skipped-rows", "Some rows were skipped.", mild=True)
OTHER = ms.Note("skipped-rows", "Other rows were skipped.", mild=True)


def fed(by=None, start=0, stop=200):
    state = ms.Grouped(by, **SETTINGS) if by else ms.Accumulator(**SETTINGS)
    table = rows(start, stop)
    state.update(table | {"gold": np.round(table["gold"]), "flagged": table["item"] % 2})
    return state


QUESTIONS = {
    "mean": (None, lambda state: state.mean()),
    "quantile": (None, lambda state: state.quantile(0.5)),
    "shares": (None, lambda state: state.shares()),
    "ols": (None, lambda state: state.ols()),
    "logistic": (None, lambda state: state.logistic()),
    "poisson": (None, lambda state: state.poisson()),
    "m_estimate": (None, lambda state: state.m_estimate(mean_gradient, [0.0])),
    "compare": (None, lambda state: state.compare()),
    "plan": (None, lambda state: state.plan(width=0.1)),
    "plan with costs": (None, lambda state: state.plan(width=0.1, costs={"gold": 1})),
    "audit": (None, lambda state: state.audit()),
    "one group": ("system", lambda state: state["x"].mean()),
    "overall": ("system", lambda state: state.overall()),
    "overall with shares": ("system", lambda state: state.overall(shares="equal")),
    "difference": ("system", lambda state: state.difference("x", "y")),
    "rank": ("system", lambda state: state.rank()),
    "plan of groups": ("system", lambda state: state.plan(width=0.1)),
    "classifier": ("flagged", lambda state: state.classifier()),
}


@pytest.mark.parametrize(("by", "ask"), QUESTIONS.values(), ids=QUESTIONS)
def test_reading_notes_come_last_on_every_answer(by, ask):
    state = fed(by)
    before = ask(state)
    store_of(state).add_reading_notes([SKIPPED])
    assert ask(state).notes == (*before.notes, SKIPPED)


def test_a_serious_reading_note_warns_the_caller():
    state = fed()
    store_of(state).add_reading_notes([ms.Note("recoded-label", "It was recoded.")])
    with pytest.warns(ms.MoeStreamWarning) as caught:
        state.mean()
    assert [warning.filename for warning in caught if "It was recoded" in str(warning.message)] == [__file__]


def test_reading_notes_stand_once_and_only_the_latest_are_kept():
    store = store_of(fed())
    store.add_reading_notes([SKIPPED, OTHER, SKIPPED])
    store.add_reading_notes([OTHER])
    assert store.reading_notes == (SKIPPED, OTHER)
    many = [ms.Note("skipped-rows", f"Row {i} was skipped.") for i in range(MOST_READING_NOTES - 1)]
    store.add_reading_notes(many)
    assert store.reading_notes == (OTHER, *many)


@pytest.mark.parametrize("by", [None, "system"])
def test_reading_notes_go_with_copies_and_merges_but_are_not_saved(by):
    state, later = fed(by), fed(by, 200, 320)
    saved = state.to_bytes()
    store_of(state).add_reading_notes([SKIPPED])
    store_of(later).add_reading_notes([OTHER, SKIPPED])
    for same in state.copy(), copy.deepcopy(state):
        assert store_of(same).reading_notes == (SKIPPED,)
    for total in state + later, ms.merge([state, later]):
        assert store_of(total).reading_notes == (SKIPPED, OTHER)
    assert state.to_bytes() == saved
    for other in state.empty_copy(), pickle.loads(pickle.dumps(state)):
        assert store_of(other).reading_notes == ()


@pytest.mark.parametrize("by", [None, "system"])
def test_a_store_takes_over_a_copy_that_was_fed_further(by):
    state = fed(by)
    group, draft = state["x"] if by else state, state.copy()
    draft.update(rows(200, 320))
    store_of(draft).add_reading_notes([SKIPPED])
    assert state.n_labeled == 40

    store_of(state).replace_with(store_of(draft))
    assert state.to_bytes() == draft.to_bytes()
    assert_same(group.mean(), (draft["x"] if by else draft).mean())
    assert SKIPPED in group.mean().notes

    draft.update(rows(320, 330))
    assert (state.n_labeled, draft.n_labeled) == (64, 66)


def test_one_group_cannot_be_replaced():
    group = fed("system")["x"]
    with pytest.raises(ms.InputError, match="one group of a Grouped"):
        store_of(group).replace_with(store_of(group.copy()))


@pytest.mark.parametrize("by", [None, "system"])
@pytest.mark.parametrize("path", ["scores.csv", Path("logs"), ["a.csv", "b.csv"], [Path("a.csv")]], ids=repr)
def test_a_path_given_to_update_points_to_read(by, path):
    state = fed(by)
    saved = state.to_bytes()
    with pytest.raises(ms.InputError, match=r"moe_stream\.read\(path, into=state\)"):
        state.update(path)
    assert state.to_bytes() == saved
