"""Text for a stream that cannot write paircal's symbols, such as redirected output on Windows."""

import codecs
import sys

_SYMBOLS = {
    **{"τ": "tau", "γ": "gamma", "δ": "delta", "ρ": "rho", "Σ": "Sigma", "∞": "inf", "√": "sqrt "},
    **{
        "─": "-",
        "═": "=",
        "−": "-",
        "–": "-",
        "—": "--",
        "×": "x",
        "÷": "/",
        "±": "+/-",
        "²": "^2",
    },
    **{"≤": "<=", "≥": ">=", "≠": "!=", "†": "+", "‡": "++", "…": "...", "′": "'", "·": "*"},
}
# A stream's `errors` setting that uses them.
SPELL_OUT = "paircal-spell-out"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Any other character that cannot be written is given by its code."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(str.maketrans(_SYMBOLS))
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELL_OUT, _spell_out)


def fitted(text: str) -> str:
    """The text as standard output can write it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)
