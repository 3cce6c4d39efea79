"""`plot()` draws each result's own intervals, and users' names as text."""

import io
import itertools
import sys
import warnings

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import moe_stream as ms

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def marks(ax, marker):
    """The x values of each line that has this marker, from the top down. Bars have the marker ""."""
    return [list(line.get_xdata()) for line in ax.lines if line.get_marker() == marker]


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def ranking_of(names, label="y"):
    groups = ms.Grouped("system", [], label=label)
    groups.update({"system": np.repeat(names, 40), label: np.arange(40 * len(names)) % 7 + 0.5})
    return groups.rank()


@pytest.mark.parametrize(
    "kind", ["mean", "one-sided", "quantile", "shares", "ols", "difference", "ranking", "metrics", "comparison"]
)
def test_dots_and_bars_are_the_results_numbers(results, kind):
    ax, frame = results[kind].plot(), results[kind].to_frame().dropna(subset="estimate")
    assert marks(ax, "o") == frame[["estimate"]].to_numpy().tolist()
    assert marks(ax, "") == frame[["low", "high"]].to_numpy().tolist()
    assert ax.get_xlim()[0] < frame.low.min()
    assert ax.get_xlim()[1] > frame.high.max()
    assert len(marks(ax, "None")) == (kind in ("ols", "difference")), "the line at zero"


def test_a_ranking_has_its_best_on_top_and_says_which_group_has_no_estimate(results):
    ax = results["ranking"].plot()
    assert ax.yaxis_inverted()
    assert [name.split()[0] for name in row_names(ax)] == [row.group for row in results["ranking"].rows]
    assert [line.get_ydata()[0] for line in ax.lines if line.get_marker() == "o"] == list(ax.get_yticks()[:3])
    assert [text.xy[1] for text in ax.texts if text.get_text().startswith("no estimate")] == [ax.get_yticks()[3]]


def test_a_comparison_of_regressions_names_each_coefficient(results):
    comparison = results["ols comparison"]
    ax = comparison.plot()
    drawn = dict(zip(row_names(ax), marks(ax, ""), strict=True))
    assert drawn == {f"{row.term}: {row.name}": [row.low, row.high] for row in comparison.to_frame().itertuples()}


def test_an_audit_shows_what_the_experts_add(results):
    mixture = results["audit"].mixture
    assert marks(results["audit"].plot(), "") == [[each.low, each.high] for each in (mixture.labels_only, mixture)]


def test_an_infinite_bound_is_an_arrow_at_the_edge_and_a_warning_shows():
    state = ms.Accumulator([], label="y")
    state.update({"y": [1.0, 2, 4, 8, 9]})
    result = state.quantile(0.99)
    assert result.high == np.inf
    ax = result.plot()
    edge = ax.get_xlim()[1]
    assert (marks(ax, ""), marks(ax, ">"), marks(ax, "<")) == ([[result.low, edge]], [[edge]], [])
    assert any("few-labels" in text.get_text() for text in ax.texts)


def test_it_draws_on_the_axes_that_it_is_given(results):
    _, (left, right) = pyplot.subplots(1, 2)
    assert results["shares"].plot(right) is right
    assert (len(marks(left, "o")), len(marks(right, "o")), len(pyplot.get_fignums())) == (0, 2, 1)
    with pytest.raises(ms.InputError, match="one matplotlib Axes"):
        results["shares"].plot(np.array([left, right]))


@pytest.mark.parametrize("usetex", [False, True])
def test_names_stay_text(usetex):
    names = [r"$\frac$", "$5 or $6", "<b>a_b</b>"]
    with matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": usetex}):
        svg = io.StringIO()
        ranking_of(names, label="$x^$").plot().figure.savefig(svg, format="svg")
    for text in r">$\frac$ ", ">$5 or $6 ", ">&lt;b&gt;a_b&lt;/b&gt; ", ">Mean of $x^$, ":
        assert text in svg.getvalue()


def test_long_names_are_whole_and_do_not_overlap():
    names = ["n" * 150, "модель " * 20 + "я", *(f"model-{i}" for i in range(10))]
    ax = ranking_of(names).plot()
    ax.figure.draw_without_rendering()
    assert {"".join(name.split("  (")[0].split()) for name in row_names(ax)} == {n.replace(" ", "") for n in names}
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(upper.y0 > lower.y1 for upper, lower in itertools.pairwise(boxes))
    assert min(box.x0 for box in boxes) >= 0
    assert ax.bbox.width / ax.figure.dpi > 3.5


def test_characters_that_the_font_lacks_come_from_another():
    """Of the fonts that come with matplotlib, STIX has this hiragana and DejaVu Sans does not."""
    ax = ranking_of(["の", "b"], label="の").plot()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax.figure.draw_without_rendering()
    assert len(ax.title.get_fontfamily()) == 2
    assert "Last" not in ax.title.get_fontfamily()[1]


def test_without_matplotlib_the_error_gives_the_way_out(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        results["mean"].plot()


def test_means_of_no_groups_are_an_empty_plot():
    ax = ms.Grouped("g", []).means().plot()
    ax.figure.savefig(io.BytesIO())
    assert not ax.lines
