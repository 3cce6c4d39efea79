"""Warnings for the owner about what labelers are shown."""

from moe_stream.campaign.database import Transaction, count_items
from moe_stream.labeling.sample import is_text, looks_like_verdict
from moe_stream.reading.cells.vocabulary import Vocabulary
from moe_stream.serving.content import plain_text, shown_columns

ITEMS_CHECKED, CHARACTERS_CHECKED = 100, 2_000
_CHANGE_SHOW = "To change what they read, use --show with: moe-stream campaign add"


def warnings_about_show(db: Transaction) -> list[str]:
    """By the rules with which `sample` leaves a column out, on items spread evenly over the campaign."""
    settings = db.settings
    if not settings.show:
        return [f"The campaign has no columns to show, so labelers get no items. {_CHANGE_SHOW}"]
    n_items = count_items(db)
    items = [shown_columns(db, item) for item in range(1, n_items + 1, n_items // ITEMS_CHECKED + 1)]
    warnings = []
    for name in settings.plain_texts:
        cells = [_excerpt(item[name]) for item in items if item[name] is not None]
        if looks_like_verdict(name, cells) or (cells and not is_text(cells, Vocabulary())):
            warnings.append(
                f"Labelers are shown the column {name!r}, which looks like a verdict. If it is one, they will tend to "
                f"agree with it, and the interval will close in on the judge's bias. {_CHANGE_SHOW}"
            )
    return warnings


def _excerpt(value: object) -> str:
    """The start and the end of what a labeler reads, since a verdict comes first or last."""
    text = plain_text(value)
    half = CHARACTERS_CHECKED // 2
    return text if len(text) <= CHARACTERS_CHECKED else text[:half] + text[-half:]
