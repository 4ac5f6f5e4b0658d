"""Labels: which spellings are one, which mean missing, and their order."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention, of_clusters, private
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.reading.missing_cells import NA_WORDS, MissingCodes
from paircal.pipelines.wording import counted, listed

MOST_LEVELS = 200_000
YES_NO = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
_MOST_SHARED_LABELS = 30


@dataclass(frozen=True)
class Labels:
    """A column as categories.

    Attributes
    ----------
    codes : array of int
        Each row's position in `names`, or -1 where it is missing.
    names : tuple of str
        Those that occur, in the source's order if it has one, and otherwise in natural order.
    values : tuple of float or None
        Each one's code, or its reading as a number, where it has one.
    """

    codes: Ints
    names: tuple[str, ...]
    values: tuple[float | None, ...] = ()

    def in_natural_order(self) -> "Labels":
        """For ids, so that a seed gives one result whichever format the trial is saved in."""
        order = sorted(range(len(self.names)), key=lambda at: natural_key(self.names[at]))
        codes = np.append(np.argsort(order), -1)[self.codes]
        names, values = (
            tuple(self.names[at] for at in order),
            tuple(self.values[at] for at in order),
        )
        return Labels(codes, names, values)


def natural_key(label: str, number: float | None = None) -> tuple[float, list[object], str]:
    """Numbers by value, then text, in which P2 comes before P10."""
    if number is None:
        number = float(label) if re.fullmatch(r"-?\d+(\.\d+)?", label) else math.inf
    # Digits compare by length and then as text, which orders ids of any length.
    parts = re.split(r"0*(\d+)", label.casefold())
    return number, [(len(part), part) if at % 2 else part for at, part in enumerate(parts)], label


class Folded(NamedTuple):
    """Each spelling's label or None, each label's number, and the rows that --missing blanked."""

    labels: list[str | None]
    numbers: dict[str, float | None]
    declared: int
    notes: tuple[Note, ...]


def fold(
    column: str,
    spellings: Sequence[tuple[str, float | None]],
    counts: Sequence[int],
    missing: MissingCodes,
) -> Folded:
    """Merge spellings that differ only in letter case or a final full stop under the commonest."""
    na_words = _na_among_words(spellings, counts, missing)
    blank = missing.usual - na_words.keys() if missing.keep_na else missing.usual
    groups: dict[str, list[int]] = defaultdict(list)
    declared = 0
    for at, (text, number) in enumerate(spellings):
        key = text.casefold()
        if text in blank:
            continue
        if key in missing.words or key in missing.days or number in missing.numbers:
            declared += counts[at]
        else:
            groups[key[:-1] if key.endswith(".") and key[-2:-1].isalpha() else key].append(at)

    labels: list[str | None] = [None] * len(spellings)
    numbers, merged = {}, []
    for members in groups.values():
        label, number = spellings[members[0]]
        if len(members) > 1:
            rows: Counter[str] = Counter()
            for at in members:
                rows[spellings[at][0]] += counts[at]
            label, *others = sorted(rows, key=lambda text: (-rows[text], text))
            merged += [[label, *others]] if others else []
        numbers[label] = number
        for at in members:
            labels[at] = label
    _check_one_encoding(column, numbers)
    notes = _notes(column, merged, len(numbers), na_words, missing)
    return Folded(labels, numbers, declared, tuple(notes))


def _na_among_words(
    spellings: Sequence[tuple[str, float | None]], counts: Sequence[int], missing: MissingCodes
) -> Counter[str]:
    """Count the text NA, unless the rest of the column is numbers or answers yes and no."""
    found: Counter[str] = Counter()
    words = False
    for (text, number), count in zip(spellings, counts, strict=True):
        if count and number is None and (key := text.casefold()) not in missing.words:
            if text in NA_WORDS:
                found[text] += count
            elif text not in missing.usual and key not in YES_NO:
                words = True
    return found if words else Counter()


def _check_one_encoding(column: str, labels: dict[str, float | None]) -> None:
    """Where UTF-8 and Windows-1252 were pasted together, Zürich is also ZÃ¼rich."""
    for label in labels:
        if not label.isascii():
            twin = label.encode("cp1252", "replace").decode(errors="replace")
            if twin != label and twin in labels:
                raise InputError(
                    f"'{column}' mixes encodings: '{label}' and '{twin}' are one label. Spell them "
                    "alike, and save the file as UTF-8."
                )


def _notes(
    column: str, merged: list[list[str]], labels: int, na_words: Counter[str], missing: MissingCodes
) -> Iterator[Note]:
    if merged:
        groups = listed((" = ".join(map(repr, group[:4])) for group in merged), 4)
        # Among so many labels, one may be an id or a participant's own words.
        marked = private if labels > _MOST_SHARED_LABELS else of_clusters
        shown = marked(groups, "labels that differ only in their spelling")
        yield Kind.merged_labels.note(f"In '{column}', these were read as one: {shown}.")
    if na_words:
        found = listed(f"'{text}' in {counted(rows, 'row')}" for text, rows in na_words.items())
        if missing.keep_na:
            codes = [f"{column}={text}" for text in na_words]
            reading = f"a category. If it means missing, give {mention('missing', codes)}"
        else:
            reading = f"missing. If it is a category, give {mention('keep_na')}"
        yield Kind.text_na.note(f"In '{column}', the text {found} was read as {reading}.")
