"""What only HTML can show, and the self-contained page around it."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING

from tvmodel import __version__
from tvmodel.errors import TVModelError
from tvmodel.support.document import Block, Paragraph, as_html, escape_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass(frozen=True)
class Picture:
    """A figure, drawn only if HTML is asked for. If it cannot be drawn, the reason takes its place."""

    draw: Callable[[], Figure]
    caption: str

    def text(self) -> str:
        return ""

    def markdown(self) -> str:
        return ""

    def html(self) -> str:
        try:
            image = _as_svg(self.draw())
        except TVModelError as error:
            return Paragraph(str(error), "note").html()
        source = "data:image/svg+xml;base64," + base64.b64encode(image).decode()
        caption = escape_html(self.caption)
        return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'


@dataclass(frozen=True)
class Folded:
    """A block that HTML hides until its label is clicked."""

    label: str
    block: Block

    def text(self) -> str:
        return self.block.text()

    def markdown(self) -> str:
        return self.block.markdown()

    def html(self) -> str:
        return f"<details><summary>{escape_html(self.label)}</summary>{self.block.html()}</details>"


def _as_svg(figure: Figure) -> bytes:
    """The same bytes every time. Text is left to the browser, which has glyphs that Matplotlib lacks."""
    from matplotlib import rc_context

    image = io.BytesIO()
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "tvmodel"}),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def page(title: str, blocks: Iterable[Block]) -> str:
    """A whole HTML page. It has no scripts, and its policy forbids the browser to fetch anything."""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape_html(title)}</title>
<style>
{(files("tvmodel.report") / "page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
{as_html(blocks)}
<footer>Written by tvmodel {__version__}.</footer>
</body>
</html>
"""
