"""The CONSORT flow diagram. Its coordinates are inches from the top left."""

from dataclasses import dataclass
from itertools import pairwise
from unicodedata import east_asian_width

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from paircal.models.support.errors import InputError
from paircal.pipelines.output.blocks import Box
from paircal.pipelines.output.plots.style import BLUE, GREY, WIDTH, Canvas, canvas, finish, label
from paircal.pipelines.output.sections.flow_text import stages
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.tables import FlowStep

_POINTS, _LINE, _PADDING, _GAP = 9.5, 0.18, 0.07, 0.13
_MOST_LINES = 6


@dataclass(frozen=True)
class _Column:
    """Where the arrow runs, and the left and right edges of what is left and what is lost."""

    arrow: float
    left: tuple[float, float]
    lost: tuple[float, float]


# By how many boxes stand side by side: the trunk, or the two arms.
_COLUMNS = {
    1: [_Column(3.1, (1.0, 5.2), (3.35, WIDTH))],
    2: [
        _Column(0.25, (0, 3.0), (0.5, 3.0)),
        _Column(3.45, (3.2, WIDTH), (3.7, WIDTH)),
    ],
}


def _ems(character: str) -> float:
    # An estimate, since a browser may draw the SVG's text in another font.
    if east_asian_width(character) in ("W", "F") or character in "MWmw@%…":
        return 1.0
    return 0.36 if character in " ,.:;'()fijlrt" else 0.76 if character.isupper() else 0.64


def _wrapped(text: str, inches: float, bold: bool) -> list[str]:
    room = (inches - 2 * _PADDING) * 72 / _POINTS / (1.13 if bold else 1)
    tries = (label(text, width, _MOST_LINES).split("\n") for width in range(60, 8, -1))
    return next(lines for lines in tries if all(sum(map(_ems, each)) <= room for each in lines))


class _Placed:
    """A box with its text wrapped to fit its column."""

    def __init__(self, box: Box, column: _Column, lost: bool) -> None:
        self.x, right = column.lost if lost else column.left
        self.width, self.column, self.lost = right - self.x, column, lost
        texts = [(box.heading, not lost), *((line, False) for line in box.lines)]
        self.lines = [
            (line, bold) for text, bold in texts for line in _wrapped(text, self.width, bold)
        ]
        self.height = _LINE * len(self.lines) + 2 * _PADDING

    def draw(self, ax: Axes, top: float, height: float) -> None:
        face, edge = ("white", GREY) if self.lost else ("#eef3f8", BLUE)
        corner = (self.x, top)
        ax.add_patch(Rectangle(corner, self.width, height, facecolor=face, edgecolor=edge, lw=0.8))
        first = top + (height - self.height) / 2 + _PADDING
        for at, (line, bold) in enumerate(self.lines):
            place = self.x + _PADDING, first + _LINE * (at + 0.75)
            ax.text(*place, line, size=_POINTS, weight="bold" if bold else "normal")


def _arrow(ax: Axes, xs: list[float], ys: list[float], head: str) -> None:
    """A line whose last stretch points down ("v") or to the right (">")."""
    xs[-1], ys[-1] = (xs[-1], ys[-1] - 0.04) if head == "v" else (xs[-1] - 0.04, ys[-1])
    ax.plot(xs, ys, color="black", linewidth=0.8, marker=head, markevery=[-1], markersize=4)


def draw_flow(content: Content, ax: Canvas) -> Figure:
    """Clusters and participants by arm, with the reason for each exclusion."""
    if not content.tables[FlowStep]:
        raise InputError("A flow diagram needs the participants' rows, not pair differences.")
    rows = [
        [
            _Placed(box, column, lost)
            for box, column in zip(boxes, _COLUMNS[len(boxes)], strict=True)
        ]
        for stage in stages(content)
        for boxes, lost in ((stage.lost, True), (stage.left, False))
        if boxes
    ]
    # The fork into arms is the one place where no box of losses lies between two others.
    gaps = [0, *(_GAP if a[0].lost or b[0].lost else 3 * _GAP for a, b in pairwise(rows))]
    heights = [max(box.height for box in row) for row in rows]
    total = sum(gaps) + sum(heights)
    ax, top, start, above = canvas(ax, total + 0.15), 0.0, 0.0, rows[0]
    for row, gap, height in zip(rows, gaps, heights, strict=True):
        top += gap
        for box in row:
            box.draw(ax, top, height)
            x = box.column.arrow
            if box.lost:
                _arrow(ax, [x, box.x], [top + height / 2] * 2, ">")
            elif len(row) > len(above):
                trunk, end, fork = above[0].column.arrow, box.x + box.width / 2, start + _GAP
                _arrow(ax, [trunk, trunk, end, end], [start, fork, fork, top], "v")
            elif gap:
                _arrow(ax, [x, x], [start, top], "v")
        top += height
        if not row[0].lost:
            start, above = top, row
    ax.set(xlim=(-0.02, WIDTH + 0.02), ylim=(total + 0.02, -0.02))
    ax.set_axis_off()
    return finish(ax)
