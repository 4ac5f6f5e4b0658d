"""Labels that another program may save differently, which would change their hashes."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.margins import is_number
from paircal.pipelines.reading.names import quoted
from paircal.pipelines.wording import listed

_INVISIBLE = re.compile("[\x00-\x1f\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_SHORTEST_NUMBER = re.compile(r"0|-?[1-9][0-9]*|-?(0|[1-9][0-9]*)\.[0-9]*[1-9]")
_SPREADSHEET_DIGITS = 15
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?)"
)
_DATE_OR_TIME = re.compile(
    r"\d\d?[-/](\d\d?|\d{4})|\d{4}[-/]\d\d?|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?(:\d\d){1,2}"
    rf"|{_MONTH}[-/ ]?\d{{1,4}}|\d\d?[-/ ]?{_MONTH}([-/ ]?\d{{2,4}})?",
    re.IGNORECASE,
)


def _weakness(label: str) -> str | None:
    if not unicodedata.is_normalized("NFC", label):
        return "decomposed accents"
    if label != " ".join(label.split()):
        return "doubled or unusual spaces"
    if _INVISIBLE.search(label):
        return "invisible characters"
    if re.fullmatch(r"-?0\d+", label):
        return "leading zeros"
    if _DATE_OR_TIME.fullmatch(label):
        return "like a date or time"
    if is_number(label) and not _SHORTEST_NUMBER.fullmatch(label):
        return "a number that may be written another way"
    if is_number(label) and sum(map(str.isdigit, label)) > _SPREADSHEET_DIGITS:
        return "more digits than a spreadsheet keeps"
    if label.casefold() in ("true", "false"):
        return "a logical value"
    return None


def fragile_notes(labels: Iterable[str]) -> list[Note]:
    """One warning for all such labels, or none."""
    found = defaultdict(list)
    for label in labels:
        if weakness := _weakness(label):
            found[weakness].append(label)
    if not found:
        return []
    named = listed(f"{quoted(own, 4)} ({weakness})" for weakness, own in found.items())
    message = (
        f"Saving the list again, as from a spreadsheet, could change {named}. The arms follow from "
        "the labels exactly as written, so the same seed could then give another allocation. Keep "
        "the files as they are, and use plain labels such as C07 in a list not yet randomized."
    )
    return [Kind.fragile_labels.note(message)]
