"""Charts as geometry. The template turns them into SVG, and so escapes every label."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge.domain.time import Floats
from edge.language import Words

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 880, 64, 16, 12, 28


@dataclass(frozen=True)
class Mark:
    """A path, drawn in the style of its `kind`."""

    kind: str
    path: str
    title: str = ""
    colour: str = ""


@dataclass
class Chart:
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    height: int = 220
    marks: list[Mark] = field(default_factory=list)
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] = field(default_factory=list)
    left: int = LEFT
    width: int = WIDTH

    def x(self, value: float) -> float:
        low, high = self.x_range
        share = min(max((value - low) / (high - low or 1), 0), 1)
        return round(self.left + share * (self.width - self.left - RIGHT), 1)

    def y(self, value: float) -> float:
        low, high = self.y_range
        return round(
            self.height - BOTTOM - (value - low) / (high - low or 1) * (self.height - BOTTOM - TOP), 1
        )

    def steps(self, kind: str, edges: Floats, values: Floats) -> None:
        self.marks.append(Mark(kind, self._stairs(edges, values)))

    def band(self, colour: str, edges: Floats, lows: Floats, highs: Floats, title: str) -> None:
        back = self._stairs(edges[::-1], lows[::-1]).replace("M", "L")
        self.marks.append(Mark("band", f"{self._stairs(edges, highs)}{back}z", title, colour))

    def line(self, kind: str, xs: Floats, ys: Floats) -> None:
        points = (f"{self.x(x)} {self.y(y)}" for x, y in zip(xs, ys, strict=True))
        self.marks.append(Mark(kind, f"M{'L'.join(points)}"))

    def box(self, kind: str, xs: tuple[float, float], ys: tuple[float, float], title: str = "") -> None:
        left, right = self.x(xs[0]), max(self.x(xs[1]), self.x(xs[0]) + 0.6)
        self.marks.append(Mark(kind, f"M{left} {self.y(ys[0])}H{right:.1f}V{self.y(ys[1])}H{left}z", title))

    def dot(self, kind: str, x: float, y: float, title: str) -> None:
        self.marks.append(Mark(kind, f"M{self.x(x)} {self.y(y)}h0", title))

    def _stairs(self, edges: Floats, values: Floats) -> str:
        runs = [f"V{self.y(value)}H{self.x(edge)}" for edge, value in zip(edges[1:], values, strict=True)]
        return f"M{self.x(edges[0])} {self.y(values[0])}{''.join(runs)}"


def round_ticks(low: float, high: float, count: int = 4) -> list[tuple[float, str]]:
    """Round values that span the range, with their labels."""
    rough = (high - low) / count or max(abs(high), 1) / count
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = math.floor(low / step + 1e-9)
    values = step * np.arange(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)
    return [(value, f"{value:.{max(0, -math.floor(math.log10(step)))}f}") for value in values.tolist()]


def value_chart(x_range: tuple[float, float], low: float, high: float, height: int = 220) -> Chart:
    ticks = round_ticks(low, high)
    return Chart(x_range, (ticks[0][0], ticks[-1][0]), height, y_ticks=ticks)


def worded_chart(
    words: Words, x_range: tuple[float, float], low: float, high: float, height: int = 220
) -> Chart:
    """A `value_chart` whose numbers follow the language."""
    chart = value_chart(x_range, low, high, height)
    chart.y_ticks = [(value, words.number(value, 6)) for value, _ in chart.y_ticks]
    return chart
