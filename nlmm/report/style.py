"""How figures look: one colour and marker a method, and users' names kept as text."""

import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation

# Okabe and Ito's colour-blind-safe palette without its yellow and black, then some of Paul Tol's.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#777777"),
)
_MARKERS = "os^DvP*X<>h"
_DASHES = ((5, 2), (2, 2), (6, 2, 1, 2), (1, 1.5))
_WIDTH_INCHES = 10
_ONE_ROW_INCHES = 3.7
_ROW_INCHES = 2.1
_LEGEND_LINE_INCHES = 0.15
_LEGEND_CHARACTERS = 135  # fit across a figure
_HANDLE_CHARACTERS = 9  # the width of an entry's line and marker
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Style = dict[str, Any]  # keyword arguments for a matplotlib line
SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 120,
}


def plain(text: Any, width: int = 48) -> str:
    """Wrapped, and with no dollar sign that matplotlib would read as mathematics."""
    lines = textwrap.wrap(str(text), width, max_lines=4, placeholder=" ...")
    return "\n".join(lines).replace("$", r"\$")


class Palette:
    def __init__(self, methods: Iterable[str]) -> None:
        self._index = {name: index for index, name in enumerate(dict.fromkeys(methods))}

    def colour(self, method: str) -> str:
        return _COLOURS[self._index[method] % len(_COLOURS)]

    def marked(self, method: str) -> Style:
        """Open markers, so that methods with equal errors do not hide one another."""
        marker = _MARKERS[self._index[method] % len(_MARKERS)]
        return {"color": self.colour(method), "marker": marker, "markerfacecolor": "none"}

    def dashed(self, method: str) -> Style:
        dashes = _DASHES[self._index[method] % len(_DASHES)]
        return {"color": self.colour(method), "linestyle": (0, dashes)}


class _PlainPowers(LogFormatterSciNotation):
    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        if not (power := re.fullmatch(r"\$\\mathdefault\{(.*)\^\{(-?\d+)\}\}\$", label)):
            return label
        return power[1].replace(r"\times", "\N{MULTIPLICATION SIGN}") + power[2].translate(
            _SUPERSCRIPTS
        )


def with_plain_powers(figure: Figure) -> None:
    """Label logarithmic axes with plain text. To typeset them is a third of a figure's time."""
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            if type(axis.get_major_formatter()) is LogFormatterSciNotation:
                axis.set_major_formatter(_PlainPowers())
                axis.set_minor_formatter(_PlainPowers(labelOnlyBase=False))


def panels(title: str, rows: int = 1, columns: int = 1, **shared: Any) -> tuple[Figure, Any]:
    height = _ONE_ROW_INCHES if rows == 1 else 1 + _ROW_INCHES * rows
    figure = Figure((_WIDTH_INCHES, height), layout="constrained")
    figure.suptitle(plain(title, 120), x=0.01, ha="left", fontsize=10, fontweight="bold")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def legend(figure: Figure, entries: dict[str, Style]) -> None:
    handles = [Line2D([], [], **style) for style in entries.values()]
    labels = [f" {plain(name, 44)}" for name in entries]  # a leading underscore would hide one
    longest = max((len(line) for label in labels for line in label.split("\n")), default=1)
    columns = max(1, min(len(labels), _LEGEND_CHARACTERS // (longest + _HANDLE_CHARACTERS)))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=8)
    tallest = 1 + max((label.count("\n") for label in labels), default=0)
    lines = math.ceil(len(labels) / columns) * tallest
    figure.set_figheight(figure.get_figheight() + _LEGEND_LINE_INCHES * lines)
