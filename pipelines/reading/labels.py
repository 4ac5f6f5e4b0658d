"""Turn a column into levels: pair ids, arms, categories."""

import itertools
import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from paircal.models.support.arrays import Ints
from paircal.models.support.errors import InputError
from paircal.pipelines.reading.columns import (
    SEPARATOR,
    STORED,
    Column,
    NumberColumn,
    TextColumn,
    number_text,
)
from paircal.pipelines.reading.missing_cells import NA_WORDS, MissingCodes
from paircal.pipelines.reading.names import tidy
from paircal.pipelines.reading.numerals import read_number

MOST_LEVELS = 200_000
YES_NO = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
_WHOLE = re.compile(r"(-?\d+)[.,]0+")


@dataclass(frozen=True)
class Labels:
    """A column as levels.

    Attributes
    ----------
    codes : array of int
        Each row's position in `names`, or -1 where it is missing.
    names : tuple of str
        The levels that occur, in natural order: numbers by value, then text.
    values : tuple of float or None
        Each level's underlying code, or its reading as a number, where it has one.
    """

    codes: Ints
    names: tuple[str, ...]
    values: tuple[float | None, ...] = ()


class Folded(NamedTuple):
    """Levels, the groups of spellings that became one, and the rows that --missing removed.

    `na_words` counts the rows of each spelling of NA, where it could be a category.
    """

    labels: Labels
    merged: list[list[str]]
    recoded: int
    na_words: Counter[str]


class _Level(NamedTuple):
    name: str
    value: float | None
    labelled: bool = False


def distinct_texts(column: TextColumn) -> tuple[Ints, list[str]]:
    """Return each row's position among the column's distinct texts, and those texts."""
    positions: dict[str, int] = defaultdict(itertools.count().__next__)
    parts = [np.empty(0, dtype=np.intp)]
    for block in column.blocks:
        cells = block.split(SEPARATOR)
        parts.append(np.fromiter(map(positions.__getitem__, cells), np.intp, len(cells)))
    codes = np.concatenate(parts)
    return codes if column.codes is None else codes[column.codes], list(positions)


def _text_level(text: str, kind: str, mark: str) -> _Level:
    name = tidy(text)
    if kind == "boolean":
        return _Level(name, float(name == "True"))
    value = read_number(text, mark)
    whole = _WHOLE.fullmatch(name)
    # A column of ids with one blank comes out of pandas as 1.0, 2.0, ...
    return _Level(whole[1] if whole and float(whole[1]) == value else name, value)


def _check_levels(count: int, name: str) -> None:
    if count > MOST_LEVELS:
        raise InputError(
            f"'{name}' has over {MOST_LEVELS:,} distinct values, too many for pairs, clusters or "
            "categories. Is it a participant id or a measurement?"
        )


def id_codes(column: Column, missing: MissingCodes) -> Ints:
    """Number the distinct values from 0, with −1 for missing, without naming or sorting them."""
    if isinstance(column, NumberColumn):
        known = ~np.isin(column.values, missing.numbers)
        codes = np.full(len(known), -1, dtype=np.intp)
        codes[known] = pd.factorize(column.values[known])[0]
        return codes
    assert column.codes is not None
    block = SEPARATOR.join(column.blocks)
    texts = block.split(SEPARATOR)
    if not block.isascii() or re.search(r"[\s']|_x000", block):
        texts = list(map(tidy, texts))
    if "." in block or "," in block:
        texts = [whole[1] if (whole := _WHOLE.fullmatch(text)) else text for text in texts]
    keys = np.array([None if text in missing.usual else text.casefold() for text in texts], object)
    if missing.words:
        keys[[key in missing.words for key in keys]] = None
    return np.asarray(pd.factorize(keys)[0], dtype=np.intp)[column.codes]


def _number_levels(column: NumberColumn, name: str) -> tuple[Ints, list[_Level]]:
    codes, distinct = pd.factorize(column.values, use_na_sentinel=False)
    _check_levels(len(distinct), name)
    if distinct.dtype.kind in "iu" and not column.value_labels:
        return codes, [_Level(str(value), float(value)) for value in distinct.tolist()]
    texts = [tidy(column.value_labels.get(float(value), "")) for value in distinct]
    uses = Counter(text.casefold() for text in texts)
    levels = []
    for value, text in zip(distinct, texts, strict=True):
        if not text:
            levels.append(_Level("" if value != value else number_text(value), float(value)))
        else:
            # Two schools that share a name are still two schools.
            shared = uses[text.casefold()] > 1
            label = f"{text} ({number_text(value)})" if shared else text
            levels.append(_Level(label, float(value), labelled=True))
    return codes, levels


def _natural_order(level: _Level) -> tuple[float, list[str | tuple[int, str]], str]:
    parts = re.split(r"(\d+)", level.name.casefold())
    # Digits compare by length and then as text, which orders ids of any length.
    pieces = [
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else part
        for index, part in enumerate(parts)
    ]
    return math.inf if level.value is None or level.labelled else level.value, pieces, level.name


def _na_among_words(levels: list[_Level], counts: list[int], missing: MissingCodes) -> Counter[str]:
    """Count the text NA, unless the rest of the column is numbers or answers yes and no."""
    found: Counter[str] = Counter()
    words = False
    for level, count in zip(levels, counts, strict=True):
        if count and level.value is None and (key := level.name.casefold()) not in missing.words:
            if level.name in NA_WORDS:
                found[level.name] += count
            elif level.name not in missing.usual and key not in YES_NO:
                words = True
    return found if words else Counter()


def fold(column: Column, name: str, missing: MissingCodes, mark: str) -> Folded:
    """Find a column's levels, merging those that differ only in letter case or spaces."""
    if isinstance(column, NumberColumn):
        codes, levels = _number_levels(column, name)
    else:
        codes, texts = distinct_texts(column)
        _check_levels(len(texts), name)
        levels = [_text_level(text, column.kind, mark) for text in texts]
    counts = np.bincount(codes, minlength=len(levels)).tolist()

    na_words = _na_among_words(levels, counts, missing)
    blank = missing.usual - na_words.keys() if missing.keep_na else missing.usual
    groups: dict[str, list[int]] = {}
    recoded = 0
    for index, level in enumerate(levels):
        if not counts[index] or (level.name in blank and not level.labelled):
            continue
        key = level.name.casefold()
        if key in missing.words or level.value in missing.numbers:
            recoded += counts[index]
        else:
            # "Control." is "control" with a stray full stop.
            stop = key.endswith(".") and key[-2:-1].isalpha() and not level.labelled
            groups.setdefault(key[:-1] if stop else key, []).append(index)

    kept, merged = [], []
    for members in groups.values():
        commonest = levels[members[0]]
        if len(members) > 1:
            spellings: Counter[str] = Counter()
            for index in members:
                spellings[levels[index].name] += counts[index]
            ranked = sorted(spellings, key=lambda text: (-spellings[text], text))
            commonest = commonest._replace(name=ranked[0])
            if len(ranked) == 1 and isinstance(column, TextColumn):
                ranked = list(dict.fromkeys(texts[index].lstrip(STORED) for index in members))
            if len(ranked) > 1:
                merged.append(ranked)
        kept.append((commonest, members))
    numbered = isinstance(column, NumberColumn) and not column.value_labels
    kept.sort(
        key=lambda group: (group[0].value, group[0].name) if numbered else _natural_order(group[0])
    )

    new_codes = [-1] * len(levels)
    for code, (_, members) in enumerate(kept):
        for index in members:
            new_codes[index] = code
    labels = Labels(
        np.array(new_codes, dtype=np.intp)[codes],
        tuple(level.name for level, _ in kept),
        tuple(level.value for level, _ in kept),
    )
    return Folded(labels, merged, recoded, na_words)
