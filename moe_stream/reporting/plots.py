"""The report's line plot, as inline SVG. It holds no users' text: the legend is HTML."""

import io
import re
from collections.abc import Sequence

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from moe_stream.reporting.forecast import Curve
from moe_stream.reporting.sections import PERCENT, Unit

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


def width_plot(curves: Sequence[Curve], colors: Sequence[str], inches: tuple[float, float], unit: Unit) -> str:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # A user's own settings, such as TeX for text, are not for this page.
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        figure = Figure(figsize=inches, layout="constrained")
        axes = figure.add_subplot(xlabel="Labels", ylabel="Width of the range")
        for curve, color in zip(curves, colors, strict=False):
            axes.plot(*zip(*curve.points, strict=True), color=color, linewidth=2)
            axes.plot(*curve.now, "o", color=color, markersize=8, markeredgecolor="white")
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(int(inches[0]) + 1, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        if unit == PERCENT:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        text = io.StringIO()
        figure.savefig(text, format="svg", transparent=True)
    svg = text.getvalue()
    # What only a file of its own needs goes, and the page's font applies.
    unwanted = r'<metadata>.*?</metadata>| xmlns(:\w+)?="[^"]*"|font-family: [^;"]*;?'
    return re.sub(unwanted, "", svg[svg.index("<svg") :], flags=re.DOTALL)
