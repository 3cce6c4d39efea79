"""A report's tables of intervals, and the units in which it speaks of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from moe_stream.results.estimate import Estimate
from moe_stream.results.formatting import rounded
from moe_stream.results.interval_table import Interval, Ruler, precision_of


@dataclass(frozen=True)
class Unit:
    """`sign` follows each number; `name` follows it in a sentence."""

    factor: float = 1.0
    sign: str = ""
    name: str = ""

    def texts(self, values: Sequence[float], precision: float) -> list[str]:
        scaled = rounded([self.factor * value for value in values], self.factor * precision)
        return [text.replace("-inf", "−∞").replace("inf", "∞") + self.sign * (text != "n/a") for text in scaled]

    def figures(self, interval: Interval, precision: float | None = None) -> list[str]:
        """The estimate and the bounds.

        >>> PERCENT.figures(Interval(0.5234, 0.4512, 0.5941))
        ['52.3%', '45.1%', '59.4%']
        """
        precision = precision or precision_of([interval])
        if self.factor == 100 and precision >= 0.01:  # one decimal is enough for a range of half a point or more
            precision = max(precision, 0.1)
        return self.texts([interval.estimate, interval.low, interval.high], precision)


PLAIN, PERCENT, POINTS = Unit(), Unit(100, "%"), Unit(100, "", " percentage points")


@dataclass(frozen=True)
class ReportLine:
    """With no interval, `remark` is shown instead. `kind` is a class of the page's style.

    `mark` says on which side of the target it is shown to be.
    """

    name: str
    detail: str
    interval: Interval | None
    kind: str = ""
    badge: str = ""
    remark: str = ""
    mark: str = ""

    @classmethod
    def of(
        cls, result: Estimate, name: str, detail: str = "", *, entry: int = 0, kind: str = "", badge: str = ""
    ) -> "ReportLine":
        if result._in_doubt:
            kind, detail = f"{kind} doubtful".strip(), ", ".join(filter(None, [detail, "in doubt"]))
        return cls(name, detail, result._interval(entry), kind, badge)


@dataclass(frozen=True)
class Axis:
    """Places values on a plot, in percent of its width. `marks` are places with their texts; `zero` is one too."""

    ruler: Ruler
    marks: list[tuple[float, str]]
    zero: float | None
    precision: float

    @classmethod
    def around(cls, intervals: Sequence[Interval], unit: Unit, *, with_zero: bool) -> "Axis":
        from matplotlib.ticker import MaxNLocator

        ruler = Ruler.for_axis(intervals, with_zero=with_zero)
        every = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(ruler.least, ruler.most)
        ticks = [float(tick) for tick in every if ruler.least <= tick <= ruler.most]
        texts = unit.texts(ticks, 100.01 * float(every[1] - every[0]))
        marks = [(round(100 * ruler.share(tick), 2), text) for tick, text in zip(ticks, texts, strict=True)]
        step = 1 if sum(map(len, texts)) <= 32 else max(len(texts) - 1, 1)
        return cls(ruler, marks[::step], round(100 * ruler.share(0), 2) if with_zero else None, precision_of(intervals))

    def place(self, value: float) -> float | None:
        return None if math.isnan(value) else round(100 * self.ruler.share(value), 2)


@dataclass(frozen=True)
class ReportSection:
    """`with_zero` marks 0 on the scale. Without `one_scale`, each line has a scale of its own.

    The scale also reaches the `target`, and the intervals `beside` it in other sections.
    """

    heading: str
    about: str
    lines: Sequence[ReportLine]
    unit: Unit = PLAIN
    with_zero: bool = False
    one_scale: bool = True
    target: float | None = None
    beside: Sequence[Interval] = ()

    @property
    def parts(self) -> list[tuple[Axis, Sequence[ReportLine]]]:
        """Each scale, with the lines that are drawn on it."""
        parts = [self.lines] if self.one_scale else [[line] for line in self.lines]
        return [(self._axis(part), part) for part in parts]

    def _axis(self, lines: Sequence[ReportLine]) -> Axis:
        intervals = [*(line.interval for line in lines if line.interval), *self.beside]
        if self.target is not None:
            intervals.append(Interval(self.target, self.target, self.target))
        return Axis.around(intervals, self.unit, with_zero=self.with_zero)
