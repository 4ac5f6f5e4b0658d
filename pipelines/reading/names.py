"""Match the names that the user typed to columns, sheets and objects."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.wording import listed, suggestion

_PLAIN = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a")),
    # East Asian keyboards type full-width letters and digits.
    **{0xFEE0 + code: code for code in range(0x21, 0x7F)},
}
# Excel's escapes for a tab or a line break, which pandas passes on to frames and CSV files.
_ESCAPED_SPACE = re.compile("_x000[9ADad]_")
# Text that a spreadsheet would run, such as =1+1 or @id, is saved behind an apostrophe.
_GUARD = re.compile(r"^\s*'(?=\s*[=+\-@]|[\t\r\n])")


def encodable(text: str) -> str:
    """Write each lone surrogate as its code, since no file or terminal can take one."""
    return text.encode(errors="backslashreplace").decode()


def tidy(text: str) -> str:
    """Trim a name or label and remove the differences that come only from typing or saving it."""
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", encodable(text).translate(_PLAIN))
    if "'" in text:
        text = _GUARD.sub("", text)
    if "_x000" in text:
        text = _ESCAPED_SPACE.sub(" ", text)
    return " ".join(text.split())


def name_key(name: str) -> str:
    """Reduce a name so that letter case and spaces do not count."""
    return tidy(name).replace(" ", "").casefold()


def quoted(names: Sequence[object], most: int = 8) -> str:
    """Write "'a', 'b' and 'c'", cutting long texts short."""
    texts = map(str, names)
    return listed((f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'" for text in texts), most)


def wanted_positions(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Find every column that one of the wanted names could mean, or several split at its commas."""
    keys = set(map(name_key, wanted))
    return [
        position
        for position, key in enumerate(map(name_key, names))
        if key in keys or ("," in key and keys.issuperset(key.split(",")))
    ]


def count_matches(names: Sequence[str], wanted: Sequence[str]) -> int:
    """Count the wanted names that are among `names`."""
    return len(set(map(name_key, wanted)).intersection(map(name_key, names)))


def named_part(parts: Sequence[str], sheet: str | int, noun: str, file: str) -> str:
    """Find the sheet or R object that --sheet gives by name or by position."""
    if isinstance(sheet, str):
        near = [part for part in parts if name_key(part) == name_key(sheet)]
        if sheet in parts or len(near) == 1:
            return sheet if sheet in parts else near[0]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(parts):
        return parts[int(sheet) - 1]
    raise InputError(
        f"{mention('sheet')}: {file} has no {noun} '{sheet}'.{suggestion(str(sheet), parts)} "
        f"It holds {quoted(parts)}; give a name, or a position counted from 1."
    )


def best_part(matches: Mapping[str, int], noun: str, file: str) -> tuple[str, list[Note]]:
    """Choose the one sheet or R object that has the most of the wanted columns."""
    if not matches:
        raise InputError(f"{file} holds no {noun} with data.")
    most = max(matches.values())
    best = [part for part, count in matches.items() if count == most]
    if len(best) > 1:
        raise InputError(
            f"{file} holds more than one {noun} that could be meant: {quoted(best)}. "
            f"Choose one with {mention('sheet')}."
        )
    message = (
        f"The {noun} '{best[0]}' of {file} was read, as the best match for the columns. "
        f"{mention('sheet')} chooses another."
    )
    return best[0], [Kind.sheet.note(message)] if len(matches) > 1 else []
