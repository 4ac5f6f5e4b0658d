"""A plot as the bytes of a file, the same whatever the user's Matplotlib settings."""

import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.text import Text

from paircal.models.support.errors import PaircalWarning
from paircal.models.support.process_state import ignoring, lasting_lock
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
_GLYPH = r"Glyph (\d+) .*missing from"
_MISSING: ContextVar[list[str] | None] = ContextVar("missing", default=None)
_MATPLOTLIB = lasting_lock()


def _drawn_backwards(character: str) -> bool:
    """Before 3.11 Matplotlib lays out all text from left to right, and gives no warning."""
    right_to_left = unicodedata.bidirectional(character) in ("R", "AL")
    return right_to_left and matplotlib.__version_info__ < (3, 11)


class _MissingCharacters(PaircalWarning):
    """Its arguments are the characters that cannot be drawn, or not in their order."""

    def __str__(self) -> str:
        sentences = []
        if lacking := [each for each in self.args if not _drawn_backwards(each)]:
            sentences.append(
                f"The figures' font lacks {listed(lacking)}, so a PNG or PDF shows boxes in their "
                "place."
            )
        if backwards := [each for each in self.args if _drawn_backwards(each)]:
            sentences.append(
                f"Labels with {listed(backwards)} read from right to left, and Matplotlib before "
                "3.11 draws them backwards in a PNG or PDF."
            )
        sentences.append("Use SVG, which a browser shows in any script, or change the labels.")
        return " ".join(sentences)


@contextmanager
def one_font_warning(wanted: bool = True) -> Iterator[list[str]]:
    """Gather the warnings about missing characters into one. Others pass as they are.

    Any characters added to the list that is yielded are named too.
    """
    outer, missing = _MISSING.get(), list[str]()
    token = _MISSING.set(missing)
    try:
        with ignoring("Matplotlib currently does not support"), ignoring(_GLYPH) as messages:
            yield missing
    finally:
        _MISSING.reset(token)
    missing += [chr(int(re.findall(_GLYPH, message)[0])) for message in messages]
    if wanted and outer is not None:
        outer += missing
    elif wanted and missing:
        warnings.warn(_MissingCharacters(*dict.fromkeys(missing)), stacklevel=4)


@contextmanager
def using_matplotlib() -> Iterator[None]:
    """Take a turn at Matplotlib, whose settings, fonts and figures belong to the whole process."""
    with _MATPLOTLIB:
        yield


def as_file(draw: Callable[[Any], Figure], kind: str) -> bytes:
    """Draw on an empty figure without pyplot, so that no window or backend is involved."""
    file = io.BytesIO()
    with (
        using_matplotlib(),
        style.context(["default", _SETTINGS]),
        one_font_warning(wanted=kind != "svg") as misdrawn,
    ):
        figure = draw(Figure())
        figure.savefig(file, format=kind, metadata=_UNDATED.get(kind))
        for text in figure.findobj(Text):
            misdrawn.extend(filter(_drawn_backwards, text.get_text()))
    return file.getvalue()
