"""Find a text file's encoding, checking its size on the same pass."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines import limits
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.files import check_rows, open_unpacked, unpacked_blocks
from paircal.pipelines.reading.names import name_key

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)
# The title, header and blank lines are not rows; the exact count is checked while reading.
_SPARE_LINES = 1000


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(path: Path, encoding: str) -> int | None:
    """Decode the whole file and return the first line that fails. Refuse one past the limits."""
    decoder = codecs.getincrementaldecoder(encoding)()
    feeds = returns = 0
    for block in unpacked_blocks(path):
        try:
            text = decoder.decode(block)
        except UnicodeDecodeError as error:
            before = error.object[: error.start]
            return max(feeds + before.count(b"\n"), returns + before.count(b"\r")) + 1
        except UnicodeError:
            return 1
        if "\0" in text:
            start = text.partition("\0")[0]
            line = max(feeds + start.count("\n"), returns + start.count("\r")) + 1
            raise InputError(
                f"{path.name} is not text in {encoding} (line {line} has a NUL character), nor "
                f"another format that paircal reads. Save it as CSV, or give {mention('encoding')}."
            )
        if len(text) > 1 << 21 and "\n" not in text and "\r" not in text:
            raise InputError(f"{path.name} has a line of millions of characters: not a table.")
        feeds += text.count("\n")
        returns += text.count("\r") if "\r" in text else 0
        if max(feeds, returns) > limits.MAX_ROWS + _SPARE_LINES:
            check_rows(max(feeds, returns), path.name)
    return max(feeds, returns) + 1 if decoder.getstate()[0] else None


def _has_utf8_lines(path: Path) -> bool:
    lines = (
        line
        for block in unpacked_blocks(path)
        if not block.isascii()
        for line in block.splitlines()
        if not line.isascii()
    )
    valid = total = 0
    for line in lines:
        total += 1
        valid += "\ufffd" not in line.decode(errors="replace")
    # A few lines of an East Asian code page are valid UTF-8 by chance.
    return valid > total / 100


def find_encoding(path: Path, given: str | None, wanted: Sequence[str]) -> tuple[str, list[Note]]:
    """Return an encoding that decodes the whole file, with a note if it is a guess."""
    with open_unpacked(path) as file:
        start = file.read(1 << 16)
    marked = _marked_encoding(start)
    # A byte-order mark is proof, whatever the option says.
    encoding = (marked if start.startswith(tuple(_MARKS)) else None) or given or marked or "utf-8"
    line = _first_bad_line(path, encoding)
    if line is None:
        return encoding, []
    if given or marked:
        advice = (
            f"Check {mention('encoding')}."
            if encoding == given
            else "Save the file again as UTF-8."
        )
        raise InputError(f"Line {line} of {path.name} is not valid {encoding}. {advice}")
    if _has_utf8_lines(path):
        raise InputError(
            f"{path.name} mixes encodings: some lines are UTF-8, but line {line} is not, so one "
            f"label could be read as two. Save it again as UTF-8, or give {mention('encoding')}."
        )
    # Only the column names that the user typed can tell one code page from another.
    keys = [name_key(name) for name in wanted if not name.isascii()]
    fitting = [
        page
        for page in (_CODE_PAGES if keys else ())
        if all(key in name_key(start.decode(page, errors="replace")) for key in keys)
    ]
    candidates = [*fitting, "cp1252", "latin-1"]
    encoding = next(page for page in candidates if _first_bad_line(path, page) is None)
    message = (
        f"{path.name} is not UTF-8 (see line {line}) and was read as {encoding}. If letters in "
        f"its labels look wrong, give its code page with {mention('encoding')}."
    )
    return encoding, [Kind.encoding.note(message)]
