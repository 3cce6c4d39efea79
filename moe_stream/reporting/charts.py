"""A report's plots, as inline SVG. They hold no users' text: a legend is HTML."""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Drawn = TypeVar("_Drawn")

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "moe-stream",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3ad",
    "axes.labelcolor": "#56606b",
    "xtick.color": "#56606b",
    "ytick.color": "#56606b",
    "axes.grid": True,
    "grid.color": "#e8ebee",
}


@dataclass(frozen=True)
class Chart:
    """A plot for a wide screen and for a narrow one. The `legend` has names, colours and kinds of mark."""

    heading: str
    about: str
    legend: Sequence[tuple[str, str, str]]
    wide: str
    narrow: str

    @classmethod
    def of(
        cls, heading: str, about: str, draw: Callable[["Axes"], Sequence[tuple[str, str, str]]], height: float = 3.6
    ) -> "Chart":
        """`draw` returns the legend. `height` is that of the wide plot, in inches."""
        (wide, legend), (narrow, _) = (_svg_of(draw, inches) for inches in [(9.4, height), (3.6, 3.0)])
        return cls(heading, about, legend, wide, narrow)


def _svg_of(draw: Callable[["Axes"], _Drawn], inches: tuple[float, float]) -> tuple[str, _Drawn]:
    """What `draw` draws, and what it returns."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # A user's own settings, such as TeX for text, are not for this page.
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        figure, text = Figure(figsize=inches, layout="constrained"), io.StringIO()
        drawn = draw(figure.add_subplot())
        figure.savefig(text, format="svg", transparent=True)
    svg = text.getvalue()
    # What only a file of its own needs goes, and the page's font applies.
    unwanted = r'<metadata>.*?</metadata>| xmlns(:\w+)?="[^"]*"|font-family: [^;"]*;?'
    return re.sub(unwanted, "", svg[svg.index("<svg") :], flags=re.DOTALL), drawn
