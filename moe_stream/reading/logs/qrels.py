"""TREC's relevance judgments: a query, an iteration, a document and a grade on each line."""

import re

from moe_stream.reading.source import Source

COLUMNS = ("query", "iteration", "document", "grade")

_LINE = re.compile(rb"\s*[^\s,;|]+[ \t]+Q?[0-9]+(\.[0-9]+)?[ \t]+\S+[ \t]+-?[0-9]+(\.[0-9]+)?\s*")
_TOP_BYTES = 1 << 13


def wrote(source: Source) -> bool:
    top = source.head(_TOP_BYTES)
    lines = [line for line in top.splitlines()[: -1 if len(top) == _TOP_BYTES else None] if line.strip()]
    return bool(lines) and all(map(_LINE.fullmatch, lines))
