"""Notes in JSON, and notes that are added to a result afterwards."""

import pytest

from moe_stream.results.notes import READING, Note

ADDED = (Note(READING, "One file was empty."), Note(READING, "Two ids had no match."))


@pytest.mark.parametrize(
    ("note", "serious"),
    [(Note("few-labels", "m"), True), (Note("few-labels", "m", mild=True), False), (Note(READING, "m"), False)],
)
def test_json_says_whether_a_note_is_serious(note, serious):
    assert note.to_dict() == {"code": note.code, "message": "m", "serious": serious}


def test_added_notes_come_last_and_show_once(results):
    for result in results.values():
        before = result.to_dict()
        noted = result._with_notes(ADDED)._with_notes(ADDED)
        assert noted.notes == (*result.notes, *ADDED)
        assert [text.count(note.message) for text in (str(noted), noted._repr_html_()) for note in ADDED] == [1] * 4
        assert result.to_dict() == before
        assert result._with_notes([]) is result


def test_added_notes_reach_the_estimates_inside(results):
    ranking, metrics, comparison = (results[kind]._with_notes(ADDED) for kind in ("ranking", "metrics", "comparison"))
    inside = [row.result for row in (*ranking.rows[:-1], *ranking.pairs, *comparison.rows)] + list(metrics.values())
    assert {estimate.notes[-2:] for estimate in inside} == {ADDED}
    assert ranking.rows[-1].result is None
