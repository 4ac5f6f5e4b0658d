"""A plot as the bytes of a file, the same whatever the user's Matplotlib settings."""

import io
import unicodedata
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib import font_manager, style
from matplotlib.figure import Figure
from matplotlib.text import Text

from paircal.models.support.errors import PaircalWarning
from paircal.models.support.process_state import ignoring
from paircal.pipelines.wording import listed

KINDS = ("pdf", "svg", "png")
# Text stays text, which an editor can change and a browser can show in any script.
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "paircal",
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _misdrawn(figure: Figure) -> list[str]:
    """The characters that the font lacks, or that Matplotlib before 3.11 draws backwards."""
    known = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    backwards = ("R", "AL") if matplotlib.__version_info__ < (3, 11) else ()
    characters = dict.fromkeys("".join(text.get_text() for text in figure.findobj(Text)))
    return [
        each
        for each in characters
        if each.isprintable()
        and (ord(each) not in known or unicodedata.bidirectional(each) in backwards)
    ]


def as_file(draw: Callable[[Any], Figure], kind: str) -> bytes:
    """Draw on an empty figure without pyplot, so that no window or backend is involved."""
    file = io.BytesIO()
    with ignoring("Glyph|Matplotlib currently does not"), style.context(["default", _SETTINGS]):
        figure = draw(Figure())
        figure.savefig(file, format=kind, metadata=_UNDATED.get(kind))
        misdrawn = _misdrawn(figure)
    if misdrawn and kind != "svg":
        message = (
            f"A PNG or PDF cannot show {listed(misdrawn)} properly. Use SVG, which a browser shows "
            "in any script, or change the labels."
        )
        warnings.warn(message, PaircalWarning, stacklevel=2)
    return file.getvalue()
