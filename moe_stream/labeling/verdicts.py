"""Columns that may tell a labeler what a judge thought. To hide one too many costs a flag; one too few, the labels."""

import re
from collections.abc import Sequence

from moe_stream.reading.cells.vocabulary import CellTrait, Vocabulary

_NAME = re.compile(
    r"scor(e[sdr]?|ing)|grad(e[sdr]?|ing)|judge[sd]?|judge?ments?|verdicts?|pred(s|icted|ictions?)?|assert(ions?)?"
    r"|ratings?|reasons?|rationale|explanation|critique|feedback|evaluat(ion|or)|assessment|decision|flagged|reward"
    r"|labels?|annotations?|pass(ed)?|fail(ed|ure)?|success|errors?|correctness|winner"
)
_OPENING = re.compile(
    r"\W*(yes|no|true|false|right|wrong|(in)?correct|pass(ed)?|fail(ed)?|good|bad|(un)?safe|(un)?acceptable|tie"
    r"|(ir)?relevant|blocked|allowed)\s*([^\w\s]|$)",
    re.IGNORECASE,
)
_GRADE = re.compile(r"\[\[\w{1,4}\]\]|\b(rating|score|grade|verdict)\W{0,2}:", re.IGNORECASE)


def is_text(cells: Sequence[str], vocabulary: Vocabulary) -> bool:
    """Rather than numbers, or words that stand for them."""
    return sum(CellTrait.UNREADABLE in vocabulary.read(cell)[1] for cell in cells) > sum(map(bool, cells)) / 2


def looks_like_verdict(name: str, cells: Sequence[str]) -> bool:
    """By a word of its name, or by most of its cells.

    >>> looks_like_verdict("gradingResult.reason", ["All assertions passed"]), looks_like_verdict("why", ["Wrong: 4."])
    (True, True)
    >>> looks_like_verdict("passage", ["No man is an island."])
    False
    """
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    verdicts = sum(bool(_OPENING.match(cell) or _GRADE.search(cell)) for cell in cells)
    return any(_NAME.fullmatch(word.lower()) for word in words) or verdicts > sum(map(bool, cells)) / 2
