"""Finding the header among a sheet's first rows, and telling data from the rows around it."""

import re
from collections import Counter
from collections.abc import Sequence

from moe_stream.chunks.frames import unnamed_level
from moe_stream.errors import InputError
from moe_stream.reading import limits
from moe_stream.reading.columns import same_name, wanted_by
from moe_stream.reading.formats.options import FormatOptions
from moe_stream.reading.table import Wanted, excerpt

_NUMBER = re.compile(r"\s*[-+]?[0-9]*[.,]?[0-9]+\s*%?\s*")
_SURVEY_MARKS = ('{"ImportId"', "{'ImportId'")
"""How each cell of the last header row begins in an export of Qualtrics."""
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|promedio)\s*:?", re.IGNORECASE
)


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def find_header(rows: Sequence[Sequence[str]], wanted: Wanted) -> tuple[int, int]:
    """Which of these non-blank rows is the header, and how many wanted names it has.

    It is the first row with the most wanted names. Without any, it is the first that is about as full as the rest.
    """
    rows = rows[: limits.TITLE_ROWS + 1]
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    # A title may mention a wanted name, but it is not as wide as a table.
    scores = [
        (sum(wanted(cell) for cell in row[: limits.COLUMNS] if len(cell) < 1000), count > 1 or usual == 1)
        for row, count in zip(rows, filled, strict=True)
    ]
    if (best := max(scores))[0]:
        return scores.index(best), best[0]
    # An unnamed index leaves the header's first cell blank.
    over_index = [len(row) == usual == count + 1 and is_blank(row[:1]) for row, count in zip(rows, filled, strict=True)]
    return next(i for i, count in enumerate(filled) if 4 * count >= 3 * usual or over_index[i]), 0


def lacks_header(rows: Sequence[Sequence[str]], options: FormatOptions) -> bool:
    """Whether this file has no header, so that --columns is meant for it. The command's other files may have one."""
    if not options.columns:
        return False
    known = wanted_by([*options.columns, *options.header_names])
    for number, row in enumerate(rows[: limits.TITLE_ROWS + 1]):
        cells = [cell[:1000] for cell in row[: limits.COLUMNS]]
        # Below the first row, one such name may be chance: a judge that is called as a column is.
        if not any(map(_NUMBER.fullmatch, cells)) and sum(map(known, cells)) > bool(number):
            return False
    return True


def wrong_width(name: str, names: Sequence[str], width: int) -> InputError:
    return InputError(f"{name}: --columns gives {len(names)} names, and its rows have {width} fields. Name each one.")


def column_names(header: Sequence[str], first_row: Sequence[str], options: FormatOptions) -> list[str]:
    """The header's names. Those that it leaves blank at its start are where pandas and R write an unnamed index."""
    names = [name.strip() for name in header]
    levels = 0 if is_blank(first_row[:1]) else next((i for i, name in enumerate(names) if name), 0)
    index = (unnamed_level(place, levels) for place in range(levels))
    return [name if options.offers(name) and not same_name(name, names) else "" for name in index] + names[levels:]


def check_one_header(place: str, rows: Sequence[Sequence[str]], header: int) -> None:
    """Refuse further rows of a header below the one that was chosen, which would count as items."""
    below = rows[header + 1 : header + 4]
    is_survey = any(row and all(cell.lstrip().startswith(_SURVEY_MARKS) for cell in row) for row in below)
    if is_survey or _has_column_levels(rows, header):
        raise InputError(
            f"{place}: the header takes several rows, and the others would count as items. Keep one row of names, and "
            "delete the rest. In pandas, give the columns one level first."
        )


def _has_column_levels(rows: Sequence[Sequence[str]], header: int) -> bool:
    """As pandas writes them: a row for each level, and then one that has only the index's names."""
    if len(rows) < 3 or len(top := rows[0]) < 3 or top[0].strip():
        return False
    names, second = [name for name in top if name.strip()], rows[1]
    is_words = not second[0].strip() and not any(_NUMBER.fullmatch(cell[:100]) for cell in second)
    if not is_words and len(set(names)) == len(names):
        return False
    has_index_names = any(
        row[0].strip() and not _NUMBER.fullmatch(row[0][:100]) and is_blank(row[top.index(names[0]) :])
        for row in rows[max(header, 2) : 5]
    )
    return has_index_names or (header == 0 and is_words and all(row[0].strip() for row in rows[2:5]))


def check_titles(place: str, titles: Sequence[Sequence[str]], header: Sequence[str]) -> list[str]:
    """Refuse rows of data above the header, which would be lost. Returns a note on the rows that are skipped."""
    for row in titles:
        numbers = sum(1 for cell in row if _NUMBER.fullmatch(cell[:100]))
        if len(row) >= len(header) and numbers >= 2 and 2 * numbers >= sum(1 for cell in header if cell.strip()):
            raise InputError(
                f"{place}: this is the header, but a row above it looks like data: {excerpt(', '.join(row))}. "
                "Keep one table in a file, with its header on top."
            )
    if not titles:
        return []
    first = excerpt(" ".join(cell.strip() for cell in titles[0] if cell.strip()), 40)
    return [f"{place} is the header; skipped {len(titles)} above it, from {first}."]


def summary_cell(cells: Sequence[str]) -> tuple[int, str] | None:
    """The position and the word, such as Total, that mark a last row as a summary of the others."""
    position, word = next(((i, cell.strip()) for i, cell in enumerate(cells) if cell.strip()), (0, ""))
    return (position, word) if _SUMMARY.fullmatch(word) else None


def summary_words(cells: Sequence[str]) -> set[tuple[int, str]]:
    """Each such word of a row, wherever it stands."""
    return {(i, cell.strip()) for i, cell in enumerate(cells) if len(cell) < 30 and _SUMMARY.fullmatch(cell.strip())}


def summary_refusal(place: str, word: str) -> InputError:
    return InputError(
        f"{place}: the row starts with {word!r}, so it looks like a summary of the other rows and not an item. "
        "Delete the row, or rename it if it is an item."
    )
