"""What all plots share: the colours, new figures, and labels that show users' text as it is."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tvmodel.errors import TVModelError
from tvmodel.support.document import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_MATPLOTLIB = 'Plots need Matplotlib: run pip install ".[plot]" in the tvmodel source folder.'
INK, BLUE, ORANGE, GREY = "#1c2430", "#1f66b3", "#d9701a", "#7d8896"
CURVE_COLOURS = ("#1f66b3", "#1f8a4c", "#7b4fb8", "#8c564b", "#12939e", "#a89000", "#e377c2", "#0b2f6b")
MOST_MARKERS = 60
LARGEST_DRAWN = 1e100  # Matplotlib's ticks overflow well short of the largest float


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise TVModelError(NO_MATPLOTLIB) from None
    return Figure(figsize=(width, height), layout="constrained")


def literal(name: object) -> str:
    """A label that Matplotlib neither reads as mathematics nor hides for its leading underscore."""
    text = str(name)
    label = one_line(text if len(text) <= 32 else f"{text[:15]}...{text[-14:]}").replace("$", r"\$")
    return " " + label if label.startswith("_") else label
