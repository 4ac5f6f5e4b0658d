"""Text for a stream that cannot write paircal's symbols, such as redirected output on Windows."""

import codecs
import re
import sys
import unicodedata

_SYMBOLS = {
    "─": "-",
    "═": "=",
    "−": "-",
    "–": "-",
    "—": "--",
    "×": "x",
    "·": "*",
    "÷": "/",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "√": "sqrt ",
    "∞": "inf",
    "²": "^2",
    "†": "+",
    "‡": "++",
    "…": "...",
    "≠": "!=",
    "“": '"',
    "”": '"',
    "‘": "'",
    "’": "'",
    "′": "'",
}
_LONE_GREEK = re.compile(r"(?<![Ά-ώ])[Α-ΡΣ-Ωα-ω](?![Ά-ώ])")


def _greek_name(match: re.Match[str]) -> str:
    name = unicodedata.name(match[0]).split()[-1].replace("LAMDA", "LAMBDA")
    return name.lower() if match[0].islower() else name.capitalize()


def _spelled(text: str, encoding: str) -> str:
    """Symbols become ASCII. A label's letters stay if they can, and are else written as codes."""
    text = _LONE_GREEK.sub(_greek_name, text).translate(str.maketrans(_SYMBOLS))
    return text.encode(encoding, "backslashreplace").decode(encoding)


def fitted(text: str) -> str:
    """The text as standard output can write it. All that is printed passes through here last."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if codecs.lookup(encoding).name.startswith("utf"):
        return text
    return _spelled(text, encoding)


def _spell_unwritable(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return _spelled(error.object[error.start : error.end], "ascii"), error.end


# A stream's `errors` setting, for text that others print: help, progress and messages.
SPELL_OUT = "paircal-spell-out"
codecs.register_error(SPELL_OUT, _spell_unwritable)
