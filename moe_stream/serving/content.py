"""How an item's `show` columns are laid out: prose, code, conversations, and answers side by side."""

import ast
import contextlib
import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from moe_stream.campaign.database import Transaction
from moe_stream.campaign.labels import task_of

_FENCED = re.compile(r"(^ {0,3}```[^`\n]*\n)(.*?)(^ {0,3}```+[ \t\r]*$\n?|\Z)", re.MULTILINE | re.DOTALL)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W\d_]+")
_ANSWERS = {"answer", "response", "output", "completion", "reply", "summary", "translation"}
_SIDES = [{"a", "b"}, {"0", "1"}, {"1", "2"}, {"left", "right"}, {"first", "second"}, {"old", "new"}]
_SPEAKER_AND_TEXT = (("role", "content"), ("role", "tool_calls"), ("from", "value"))


class Passage(NamedTuple):
    """Prose, or code with the lines that opened and closed it."""

    text: str
    is_code: bool = False
    fences: tuple[str, str] = ("", "")


class Turn(NamedTuple):
    """A message of a conversation. A column that is no conversation is one turn with no `role`."""

    role: str
    passages: list[Passage]


class Field(NamedTuple):
    name: str
    turns: list[Turn]


def shown_columns(db: Transaction, item: int) -> dict[str, Any]:
    """All that a labeler may see of an item. Its id and its group are there only if `show` names them."""
    task = task_of(db, item)
    return {name: task[name] for name in db.settings.show}


def laid_out(columns: Mapping[str, Any]) -> list[list[Field]]:
    """Rows of one field, or of two that stand side by side."""
    rows: list[list[Field]] = []
    for name, value in columns.items():
        field = Field(name, turns_of(value))
        if rows and len(rows[-1]) == 1 and are_two_answers(rows[-1][0].name, name):
            rows[-1].append(field)
        else:
            rows.append([field])
    return rows


def are_two_answers(first: str, second: str) -> bool:
    """By their names.

    >>> [are_two_answers(*names) for names in [("a", "b"), ("text1", "text2"), ("answer", "referenceAnswer")]]
    [True, True, True]
    >>> are_two_answers("question", "answer_a"), are_two_answers("system_prompt", "user_prompt")
    (False, False)
    """
    words, others = ({word.lower() for word in _WORD.findall(name)} for name in (first, second))
    return bool(words & others & _ANSWERS) or (words ^ others) in _SIDES


def turns_of(value: Any) -> list[Turn]:
    """
    >>> [(turn.role, turn.passages[0].text) for turn in turns_of('[{"role": "user", "content": "Hi"}]')]
    [('user', 'Hi')]
    """
    if value is None:
        return []
    parsed = _parsed(value) if isinstance(value, str) else value
    messages = parsed["messages"] if isinstance(parsed, dict) and parsed.keys() == {"messages"} else parsed
    if isinstance(messages, list) and messages:
        turns = [turn for message in messages if (turn := _turn_of(message))]
        if len(turns) == len(messages):
            return turns
    return [Turn("", _passages_of(value))]


def plain_text(value: Any) -> str:
    """What a labeler reads of a column, without its layout."""
    return "\n".join(passage.text for turn in turns_of(value) for passage in turn.passages)


def _parsed(cell: str) -> Any:
    """The list or object in a table's cell, written as JSON or as pandas writes it; else None."""
    cell = cell.strip()
    with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return json.loads(json.dumps(ast.literal_eval(cell)) if cell.startswith(("[{'", "{'")) else cell)
    return None


def _turn_of(message: Any) -> Turn | None:
    """Only who spoke, what they said and the tools that they called. Other keys may name the model or hold a score."""
    for speaker, text in _SPEAKER_AND_TEXT if isinstance(message, dict) else ():
        if isinstance(message.get(speaker), str) and text in message:
            said = message.get("content", message.get("value"))
            parts = [*(said if isinstance(said, list) else [said]), message.get("tool_calls") or None]
            texts = [part.get("text", part) if isinstance(part, dict) else part for part in parts if part is not None]
            return Turn(message[speaker], [passage for each in texts for passage in _passages_of(each)])
    return None


def _passages_of(value: Any) -> list[Passage]:
    """Text is cut at its code fences, and loses no character. Any other value is written as JSON."""
    if not isinstance(value, str):
        return [Passage(json.dumps(value, ensure_ascii=False, indent=2), isinstance(value, list | dict))]
    passages, start = [], 0
    for fenced in _FENCED.finditer(value):
        opening, code, closing = fenced.groups()
        passages += [Passage(value[start : fenced.start()]), Passage(code, True, (opening, closing))]
        start = fenced.end()
    return [passage for passage in (*passages, Passage(value[start:])) if passage.text or passage.is_code]
