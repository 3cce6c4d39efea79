"""Numbers, tables and JSON values as results show them."""

import html
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from moe_stream.ids import fields_of
from moe_stream.text import printable


def rounded(values: Sequence[float], precision: float) -> list[str]:
    """Show values to about three digits of `precision`, such as an interval's width.

    >>> rounded([0.54321, -math.inf], 0.07), rounded([1e9 + 0.25], 2.0), rounded([3.2e-8], 1.1e-8)
    (['0.5432', '-inf'], ['1000000000.25'], ['3.20e-08'])
    """
    return ["n/a" if text == "nan" else text for text in _digits(values, precision)]


def _digits(values: Sequence[float], precision: float) -> list[str]:
    if not 0 < precision < math.inf:
        return [f"{value:.12g}" if precision == 0 else f"{value:.6g}" for value in values]
    decimals = 2 - math.floor(math.log10(precision))
    if -6 <= decimals <= 8:
        return [f"{value:z.{max(decimals, 0)}f}" for value in values]
    sizes = (math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else -decimals for value in values)
    return [f"{value:.{min(max(decimals + size, 0), 16)}e}" for value, size in zip(values, sizes, strict=True)]


def interval_cells(estimate: float, low: float, high: float) -> list[str]:
    """An estimate and its bounds, with the digits that the interval supports."""
    spans = [span for span in (high - low, estimate - low, high - estimate) if math.isfinite(span)]
    return rounded([estimate, low, high], spans[0] if spans else math.inf)


def whole(value: float | None) -> str:
    return f"{value:,.0f}" if value is not None and math.isfinite(value) else "n/a"


def group_text(key: Hashable) -> str:
    return ", ".join(map(str, fields_of(key)))


def group_json(key: Hashable) -> Any:
    return list(key) if isinstance(key, tuple) else key


def strict(value: Any) -> Any:
    """Numbers and arrays as strict JSON values, with null for what is not finite."""
    if isinstance(value, np.ndarray):
        return [strict(item) for item in value]
    return float(value) if math.isfinite(value) else None


def html_text(text: str) -> str:
    return html.escape(printable(text))


def html_headline(text: str) -> str:
    return f"<p><strong>{html_text(text)}</strong></p>"


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its heading."""
    lines = (
        "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    return "<table>" + "".join(lines) + "</table>"


def html_block(body: str) -> str:
    """The classes stop a notebook from reading dollar signs in a name as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
