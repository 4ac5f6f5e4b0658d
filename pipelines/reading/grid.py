"""Find the table among the rows of a text file or a sheet."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind
from paircal.pipelines.reading import margins
from paircal.pipelines.reading.columns import SEPARATOR, Contents, Glimpse, TextColumn
from paircal.pipelines.reading.files import check_rows
from paircal.pipelines.reading.names import count_matches, quoted, tidy, wanted_positions
from paircal.pipelines.reading.numerals import marks_shown
from paircal.pipelines.wording import counted, listed

Row = list[str]

HEAD_ROWS = 200
# Rows are taken a few at a time, so that they stay in the processor's cache, and the pieces are
# then joined into blocks large enough for NumPy to be worth calling.
_PIECE_CELLS = 4_000
_BLOCK_PIECES = 32
_FOOTER_ROWS = 20


def filled(row: Row) -> list[str]:
    """Return a row's cells that are not blank."""
    return [cell for cell in map(tidy, row) if cell]


def take_head(rows: Iterator[Row], header_row: int | None) -> list[Row]:
    """Take the first rows, which are enough to work out the layout."""
    return list(islice(rows, HEAD_ROWS + min(header_row or 0, 100_000)))


def find_header(head: list[Row], wanted: Sequence[str], header_row: int | None) -> tuple[int, int]:
    """Return the header's index among the rows, and how many wanted names it has."""
    if header_row is not None:
        found = head[header_row - 1] if header_row <= len(head) else []
        return header_row - 1, count_matches(found, wanted)
    best, most = 0, 0
    for index, row in enumerate(head):
        if (matches := count_matches(row, wanted)) > most:
            best, most = index, matches
            if most == len(set(wanted)):
                break
    if most:
        return best, most
    # No name was found, so this serves the message that lists the columns there are.
    widths = [len(filled(row)) for row in head]
    return next((i for i, width in enumerate(widths) if 2 * width > max(widths)), 0), 0


class _Body:
    """Collects the wanted cells of the rows under a header."""

    def __init__(self, name: str, header: Row, places: list[int], usual_width: int | None) -> None:
        self.name, self.header, self.usual_width = name, header, usual_width
        self.blocks: dict[int, list[str]] = {place: [] for place in places}
        self.rows = self.pieces = 0
        # For each row passed over, the number of data rows before it.
        self.gaps: list[int] = []
        self.skipped: list[str] = []
        self.ragged: list[int] = []

    def read(self, rows: Iterator[Row], first_number: int) -> None:
        """Go through the rows. Ordinary ones take the first branch, which is kept cheap."""
        self.first_number = first_number
        width, corner = len(self.header), self.header[0].strip()
        piece_rows = max(_PIECE_CELLS // width, 5 * _FOOTER_ROWS)
        pending: list[Row] = []
        for row in rows:
            start = row[0].strip() if row else ""
            if (start and start != corner and len(row) >= width) or self._is_data(row, pending):
                pending.append(row)
                if len(pending) > piece_rows:
                    self._store(pending[:-_FOOTER_ROWS])
                    del pending[:-_FOOTER_ROWS]
        self._store(pending[: self._footer_start(pending)])

    def number(self, row: int) -> int:
        """Return a data row's number in the file."""
        return self.first_number + row + bisect_right(self.gaps, row)

    def _is_data(self, row: Row, pending: list[Row]) -> bool:
        text = "".join(row).strip()
        repeat = text == "".join(self.header).strip()
        comment = text.startswith("#") and len(row) == 1 < len(self.header)
        if text and not (repeat or comment or (len(text) < 4 and not tidy(text))):
            return True
        before = self.rows + len(pending)
        if repeat or comment:
            what = "the header again" if repeat else "a comment"
            self.skipped.append(f"row {self.number(before)} ({what})")
        self.gaps.append(before)
        check_rows(len(self.gaps), self.name)
        return False

    def _footer_start(self, rows: list[Row]) -> int:
        """Find where the totals and footnotes under the table begin."""
        end = len(rows)
        while end > max(1, len(rows) - _FOOTER_ROWS) and self._is_footer(rows, end - 1):
            end -= 1
        self.skipped += [
            f"row {self.number(self.rows + index)} ({quoted(filled(rows[index])[:1])})"
            for index in range(end, len(rows))
        ]
        return end

    def _is_footer(self, rows: list[Row], index: int) -> bool:
        cells = filled(rows[index])
        if not cells:
            return True
        words = not any(map(margins.is_number, cells))
        # A footnote with a comma in it is two cells, but then a blank row sets it apart.
        most = len(self.header) // 2 if self.rows + index in self.gaps[-_FOOTER_ROWS:] else 1
        footnote = words and len(cells) <= min(most, len(self.header) - 1)
        if not (footnote or margins.is_summary(rows, index)):
            return False
        # A word that earlier rows have too is a label, such as an arm.
        return not any(cells[0] in map(str.strip, row) for row in rows[:index])

    def _store(self, rows: list[Row]) -> None:
        width = len(self.header)
        if set(map(len, rows)) != {width}:
            for index, row in enumerate(rows):
                if self.usual_width is not None:
                    self._check_width(row, self.rows + index)
                row += [""] * (width - len(row))
        self.rows += len(rows)
        check_rows(self.rows, self.name)
        self.pieces += 1
        for place, blocks in self.blocks.items() if rows else ():
            blocks.append(SEPARATOR.join(map(itemgetter(place), rows)))
            if self.pieces % _BLOCK_PIECES == 0:
                blocks[-_BLOCK_PIECES:] = [SEPARATOR.join(blocks[-_BLOCK_PIECES:])]

    def _check_width(self, row: Row, index: int) -> None:
        width = len(self.header)
        if filled(row[width:]):
            raise InputError(
                f"There are {len(row)} cells in row {self.number(index)} of {self.name}, but "
                f"{width} in the header, so its values may be in the wrong columns. Put quotes "
                f"around values that contain the delimiter, or check {mention('delimiter')} and "
                f"{mention('header_row')}."
            )
        complete = len(row) < width and not filled(self.header[len(row) :])
        if len(row) != width and not (complete or width < len(row) == self.usual_width):
            self.ragged.append(self.number(index))


def read_grid(
    name: str,
    head: list[Row],
    rest: Iterator[Row],
    header_index: int,
    wanted: Sequence[str],
    rows_at: Callable[[Ints], list[Row]],
    delimited: bool,
) -> Contents:
    """Read the wanted columns under a header, passing over blank rows and footnotes.

    Parameters
    ----------
    rows_at : callable
        Fetches whole rows again, by their numbers in the file.
    delimited : bool
        Whether the rows were split from text, where a row of the wrong width may be shifted.
    """
    if not any(map(filled, head)):
        raise InputError(f"{name} is empty.")
    if header_index >= len(head) or not filled(head[header_index]):
        raise InputError(f"{mention('header_row')}: row {header_index + 1} of {name} is empty.")
    header, below = head[header_index], head[header_index + 1 :]
    widths = Counter(len(row) for row in below if row) or Counter([len(header)])
    usual_width = widths.most_common(1)[0][0] if delimited else None
    body = _Body(name, header, wanted_positions(header, wanted), usual_width)
    shown = marks_shown(cell for row in below for cell in row)
    for index in sorted({*margins.descriptions(below), *margins.inner_summaries(below)}):
        body.skipped.append(f"row {header_index + 2 + index} ({quoted(filled(below[index])[:1])})")
        below[index] = []
    body.read(chain(below, rest), header_index + 2)

    notes = []
    if sum(len(filled(row)) > len(filled(header)) / 2 for row in head[:header_index]) > 1:
        body.skipped.insert(0, f"the {header_index} rows above the header")
    if body.skipped:
        notes.append(Kind.skipped_rows.note(f"Not read as data in {name}: {listed(body.skipped)}."))
    if body.ragged:
        message = (
            f"In {name}, {counted(len(body.ragged), 'row')} ({listed(body.ragged, 5)}) had more or "
            "fewer cells than the header. The difference was taken to be blank cells at the end "
            "of the row; check that no value has moved to another column."
        )
        if body.ragged == [body.number(body.rows - 1)]:
            message += " It is the last row, so the file may have been cut off."
        notes.append(Kind.ragged_rows.note(message))

    def glimpse(rows: Ints, places: list[int]) -> Glimpse:
        found = rows_at(np.array([body.number(row) for row in rows.tolist()]))
        return {at: [row[at].strip() if at < len(row) else "" for row in found] for at in places}

    return Contents(
        header,
        body.rows,
        {place: TextColumn(blocks) for place, blocks in body.blocks.items()},
        glimpse,
        notes,
        row_number=body.number,
        decimal_marks=frozenset(shown),
        marks_missing=False,
    )
