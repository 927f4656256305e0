"""Arranges a chart's panels, labels and legend at a given width."""

from collections.abc import Iterator, Sequence

import numpy as np

from netfilter.report.drawing.chart import Chart, Look, Panel, Rule, Series
from netfilter.report.drawing.marks import Frame, backdrop, foreground, markers, stroke
from netfilter.report.drawing.scales import LEVELS, Scale, fitted, shade
from netfilter.report.drawing.shapes import (
    Box,
    Drawing,
    Fill,
    Lines,
    Shape,
    Text,
    length,
    shortened,
    wrapped,
)

_EDGE, _TICK, _KEY = 2.0, 2.5, 26.0
"""In points: the blank rim, a tick, and the sample of a line in the legend."""
_LEADING = 1.25
_TALLEST = 330.0


def lay_out(chart: Chart, width: float, size: float) -> Drawing:
    """Draw a chart that is `width` points wide, with text of this `size`. Its height follows."""
    grid = _Grid(chart, width, size)
    shapes: list[Shape] = []
    top = _EDGE
    for group in _chunks(range(len(chart.panels)), chart.group or len(chart.panels)):
        for row in _chunks(group, grid.columns):
            top = grid.add_row(shapes, row, top)
    if grid.shading:
        top = _add_shading(shapes, grid.shading, width, top, size)
    return Drawing(width, _add_legend(shapes, chart, width, top, size) + _EDGE, shapes)


def _chunks(places: range, size: int) -> list[range]:
    return [places[first : first + size] for first in range(0, len(places), size)]


class _Grid:
    """The sizes that all of a chart's panels share."""

    def __init__(self, chart: Chart, width: float, size: float):
        self._chart, self._size, self._line = chart, size, _LEADING * size
        panels = chart.panels
        self.columns = max(1, min(chart.columns, len(panels), int(width / chart.least_width)))
        self.shading = fitted(chart.shading, "x") if chart.shading else None
        every = [mark for panel in panels for mark in panel.marks]
        common = fitted(panels[0].y, "y", every) if chart.shares_y else None
        self._scales = [
            (fitted(panel.x, "x", panel.marks), common or fitted(panel.y, "y", panel.marks))
            for panel in panels
        ]
        self._is_bare = all(panel.x.numbers == panel.y.numbers == "none" for panel in panels)
        self._name_room = 0.55 * width
        self._numbers = 0.0
        self._arrange(width, 0 if self._is_bare else 5 * size)
        # The ticks depend on the height, and the margin for their labels on the ticks.
        texts = [text for place in range(len(panels)) for text in self._y_ticks(place).values()]
        self._numbers = max((length(text, size) + _TICK + 2 for text in texts), default=0)
        lines = max(len(wrapped(panel.y.label, size, self._height + size)) for panel in panels)
        self._arrange(width, self._numbers + lines * self._line + 2 * bool(lines))

    def _arrange(self, width: float, margin: float) -> None:
        chart, size = self._chart, self._size
        end = 0 if self._is_bare else 1.3 * size
        self._left = _EDGE + margin
        gap = 0.5 * size + end + (0 if chart.shares_y else margin)
        self._width = (width - _EDGE - end - self._left + gap) / self.columns - gap
        self._pitch = self._width + gap
        if names := chart.panels[0].y.names:
            self._height = 1.6 * size * len(names)
        elif chart.aspect:
            self._height = min(chart.aspect * self._width, _TALLEST)
        else:
            self._height = float(np.clip(0.45 * self._width + 2.5 * size, 8 * size, 20 * size))
            self._height *= 1.3 if self.columns == 2 else 1

    def add_row(self, shapes: list[Shape], places: range, top: float) -> float:
        """Draw the panels of one row from `top` down, and give where the next may start."""
        panels, size = self._chart.panels, self._size
        titles = [wrapped(panels[place].title, size, self._width + size / 2) for place in places]
        top += self._line * max(map(len, titles)) + size / 2 * (not self._is_bare)
        bottom = top + self._height
        for column, (place, title) in enumerate(zip(places, titles, strict=True)):
            left = self._left + column * self._pitch
            box = Box(left, top, left + self._width, top + self._height)
            for rise, text in enumerate(reversed(title)):
                shapes.append(Text(left + self._width / 2, top - 3 - rise * self._line, text, size))
            frame = Frame(box, *self._scales_of(place), self.shading, size)
            has_y = column == 0 or not self._chart.shares_y
            bottom = max(bottom, self._add_axes(shapes, place, frame, has_y))
            shapes += _contents(panels[place], frame)
        return bottom + size / 2

    def _scales_of(self, place: int) -> tuple[Scale, Scale]:
        x, y = self._scales[place]
        if not self._chart.panels[place].is_map:
            return x, y
        unit = max((x.high - x.low) / self._width, (y.high - y.low) / self._height)

        def widened(scale: Scale, points: float) -> Scale:
            middle = (scale.low + scale.high) / 2
            return Scale(scale.axis, middle - unit * points / 2, middle + unit * points / 2)

        return widened(x, self._width), widened(y, self._height)

    def _y_ticks(self, place: int) -> dict[float, str]:
        ticks = self._scales_of(place)[1].ticks(int(self._height / (1.6 * self._size)))
        return {at: shortened(text, self._size, self._name_room) for at, text in ticks.items()}

    def _add_axes(self, shapes: list[Shape], place: int, frame: Frame, has_y: bool) -> float:
        """Draw the grid, the spines and their labels, and give how far down they reach."""
        (left, top, right, bottom), size = frame.box, self._size
        if self._is_bare:
            return bottom
        ticks = self._y_ticks(place)
        heights = frame.place(1, np.array(list(ticks)))[:, 1]
        if not frame.y.axis.names:
            shapes.append(
                Lines([np.array([[left, y], [right, y]]) for y in heights], "#e3e3e3", 0.5)
            )
        spines = [np.array([[left, top], [left, bottom], [right, bottom]])]
        spines += [np.array([[left - _TICK, y], [left, y]]) for y in heights]
        shapes.append(Lines(spines, "#000000", 0.6))
        if has_y:
            for y, text in zip(heights, ticks.values(), strict=True):
                shapes.append(Text(left - _TICK - 2, y + 0.36 * size, text, size, "end"))
            lines = wrapped(self._chart.panels[place].y.label, size, self._height + size)
            for count, text in enumerate(reversed(lines)):
                x = left - self._numbers - 0.25 * size - 2 - count * self._line
                shapes.append(Text(x, (top + bottom) / 2, text, size, is_turned=True))
        return _add_x_axis(shapes, frame.x, frame.box, size)


def _contents(panel: Panel, frame: Frame) -> Iterator[Shape]:
    for mark in panel.marks:
        yield from backdrop(mark, frame)
    points_last = sorted(panel.marks, key=lambda m: isinstance(m, Series) and not m.look.width)
    for number, mark in enumerate(points_last):
        yield from foreground(mark, frame, (number + 0.5) / len(panel.marks))


def _add_x_axis(shapes: list[Shape], scale: Scale, box: Box, size: float) -> float:
    """Put ticks and labels under a box, and give how far down they reach."""
    width, top, line = box.right - box.left, box.bottom + _TICK, _LEADING * size
    for most in range(min(max(int(width / (2.2 * size)), 2), 8), 1, -1):
        ticks = scale.ticks(most)
        places = box.left + width * scale.share(np.array(list(ticks)))
        room = np.diff(places).min(initial=width) - size / 2
        if all(length(text, size) <= room for text in ticks.values()):
            break
    shapes.append(Lines([np.array([[x, box.bottom], [x, top]]) for x in places], "#000000", 0.6))
    depth, is_turned = 0.0, _must_turn(scale.axis.names, size, room)
    for x, text in zip(places, ticks.values(), strict=True):
        lines = wrapped(text, size, room) if scale.axis.names else [text]
        if is_turned:
            text = shortened(text, size, 12 * size)
            shapes.append(Text(x + 0.35 * size, top + 2, text, size, "end", is_turned=True))
            depth = max(depth, length(text, size) + 4)
            continue
        shapes += [Text(x, top + size + 1 + n * line, each, size) for n, each in enumerate(lines)]
        depth = max(depth, len(lines) * line + 1)
    for text in wrapped(scale.axis.label, size, width + 2 * size):
        depth += line
        shapes.append(Text((box.left + box.right) / 2, top + depth - 0.25 * size, text, size))
    return top + depth


def _must_turn(names: Sequence[str], size: float, room: float) -> bool:
    """Tell whether names side by side would lose some of their letters."""
    return any("…" in line for name in names for line in wrapped(name, size, room))


def _add_shading(shapes: list[Shape], scale: Scale, width: float, top: float, size: float) -> float:
    half = min(0.4 * width, 120)
    box = Box(width / 2 - half, top + 2, width / 2 + half, top + 2 + 0.7 * size)
    for level in range(LEVELS):
        part = box._replace(left=box.left + 2 * half * level / LEVELS)
        shapes.append(Fill([part.corners()], shade(level)))
    return _add_x_axis(shapes, scale, box, size) + 2


def _add_legend(shapes: list[Shape], chart: Chart, width: float, top: float, size: float) -> float:
    entries: dict[str, Look] = {}
    for mark in (mark for panel in chart.panels for mark in panel.marks):
        if isinstance(mark, Rule) or (isinstance(mark, Series) and mark.in_legend):
            look = entries.setdefault(mark.label, mark.look)
            if look.colour != mark.look.colour:  # it stands for a kind of line in all colours
                entries[mark.label] = look._replace(colour="#000000")
    entries.pop("", None)
    if not entries:
        return top
    key = (_KEY if any(look.width for look in entries.values()) else size) + 3
    texts = [shortened(label, size, width - key - 2 * _EDGE) for label in entries]
    lengths = [key + length(text, size) + size for text in texts]
    for rows in range(1, len(texts) + 1):
        widths = [max(lengths[first : first + rows]) for first in range(0, len(texts), rows)]
        if sum(widths) - size <= width - 2 * _EDGE:
            break
    pitch = 1.4 * size
    for number, (text, look) in enumerate(zip(texts, entries.values(), strict=True)):
        x = (width - sum(widths) + size) / 2 + sum(widths[: number // rows])
        y = top + (number % rows + 0.5) * pitch
        if look.width:
            shapes.append(stroke([np.array([[x, y], [x + key - 3, y]])], look))
        sample = look._replace(size=float(np.clip(look.size, 3.5, size)), opacity=1)
        shapes.append(markers(np.array([[x + (key - 3) / 2, y]]), sample))
        shapes.append(Text(x + key, y + 0.36 * size, text, size, "start"))
    return top + rows * pitch
