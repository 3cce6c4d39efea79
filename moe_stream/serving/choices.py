"""The labels that a form offers, their keys, and reading the one that was posted."""

import math
from typing import NamedTuple

from moe_stream.campaign.settings import CampaignSettings
from moe_stream.errors import InputError
from moe_stream.ids import written
from moe_stream.summaries.arrays import LARGEST
from moe_stream.text import number_text

_DIGITS = "1234567890"
_LETTERS = "abcdefghijklmnopqrtvwxyz"
"""Without s and u, which skip and undo."""


class Choice(NamedTuple):
    word: str
    value: str
    key: str


def choices_of(settings: CampaignSettings) -> list[Choice]:
    """A choice's key is its number, if all of those are digits. Otherwise the keys go by place."""
    values = [number_text(number) for _, number in settings.choices]
    if set(values) <= set(_DIGITS):
        keys = values
    elif len(values) > len(_DIGITS) or any(word == written(number) for word, number in settings.choices):
        keys = list(_LETTERS)  # The key 1 must not choose the label -1.
    else:
        keys = list(_DIGITS)
    keys = [*keys, *[""] * len(values)]
    return [Choice(word, value, key) for (word, _), value, key in zip(settings.choices, values, keys, strict=False)]


def range_of(settings: CampaignSettings) -> list[str]:
    """The ends of the number field, or nothing."""
    return list(map(number_text, settings.label_range or ()))


def word_for(settings: CampaignSettings, label: float) -> str:
    return next((word for word, number in settings.choices if number == label), number_text(label))


def label_from(settings: CampaignSettings, posted: str) -> float:
    """The error speaks to a labeler, and names nothing but the labels allowed."""
    try:
        label = float(posted)
    except ValueError:
        label = math.nan
    low, high = settings.label_range or (-LARGEST, LARGEST)
    if settings.choices and label not in (number for _, number in settings.choices):
        raise InputError("Nothing was saved. Pick one of the choices.")
    if not low <= label <= high:
        raise InputError(f"Nothing was saved. Enter a number from {number_text(low)} to {number_text(high)}.")
    return label
