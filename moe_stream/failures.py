"""What "no score" means, for every reader.

A call that erred, was refused, was filtered, was cut short or could not be parsed gives no score. A reader puts one of
the texts below into each cell that derives from such a call. They are spellings of "no value", so the cell is missing
wherever it goes, and whoever reads it as a number can count it.

A result that the tool itself scored, or that a person corrected, is a score.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

ERRED = "(failed call: erred)"
REFUSED = "(failed call: refused)"
FILTERED = "(failed call: filtered)"
CUT_SHORT = "(failed call: cut short)"
NOT_PARSED = "(failed call: not parsed)"
FAILURES = (ERRED, REFUSED, FILTERED, CUT_SHORT, NOT_PARSED)

_THINKING_START = re.compile(r"\s*+<(think|thinking|thought)>")
_THINKING_TAG = re.compile(r"</?(?:think|thinking|thought)>")
_THINKING_END = re.compile(rf"(?=</)(?:(?<![ `'\"]){_THINKING_TAG.pattern}|{_THINKING_TAG.pattern}\r?\n)")
"""A closing tag that is no word in a sentence."""


def cause_of(failure: str) -> str:
    """
    >>> cause_of(CUT_SHORT)
    'cut short'
    """
    return failure.partition(": ")[2].removesuffix(")")


def with_failure(record: Mapping[str, Any], keys: Collection[str], failure: str) -> dict[str, Any]:
    """A copy of the record, with the failure in place of the value of each of these keys that it has."""
    return {key: failure if key in keys else value for key, value in record.items()}


def after_thinking(reply: str) -> str:
    """A reply without the thinking block that it starts with. One that never stops thinking was cut short.

    Some chat templates put the opening tag into the prompt, so a closing tag alone ends a block too. Tags that the
    reply only quotes are left as they are.

    >>> after_thinking("<think>A 2?</think> 4"), after_thinking("A 2?</think>4"), after_thinking("<think>A 2")
    ('4', '4', '(failed call: cut short)')
    >>> after_thinking("1, since it shows <think>its notes</think>")
    '1, since it shows <think>its notes</think>'
    """
    if "<" not in reply:
        return reply
    if start := _THINKING_START.match(reply):
        _, closed, verdict = reply.partition(f"</{start[1]}>")
        return (verdict.strip() or NOT_PARSED) if closed else CUT_SHORT
    tag = _THINKING_TAG.search(reply)
    if tag and _THINKING_END.match(reply, tag.start()) and not reply.lstrip().startswith(("{", "[", "```")):
        return reply[tag.end() :].strip() or reply
    return reply
