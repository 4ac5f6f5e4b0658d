"""Decide which level of a two-level column is the event."""

from collections.abc import Callable

import numpy as np

from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.reading.labels import YES_NO, Labels
from paircal.pipelines.reading.names import quoted, tidy
from paircal.pipelines.reading.numerals import read_number


def _word_meanings(labels: Labels) -> list[int | None]:
    names = [name.casefold() for name in labels.names]
    # R writes T and F, but an F on its own is more often a sex or a grade.
    words = {**YES_NO, "t": 1, "f": 0} if "t" in names else YES_NO
    return [words.get(name) for name in names]


def plain_events(labels: Labels) -> list[int] | None:
    """Return 1 or 0 for each level where the levels say so themselves, and otherwise None."""
    words = _word_meanings(labels)
    if None not in words:
        return [int(word == 1) for word in words]
    if all(value in (0, 1) for value in labels.values):
        events = [int(value == 1) for value in labels.values]
        # "Yes" coded 0 beside another label coded 1 points both ways.
        if all(word in (None, event) for word, event in zip(words, events, strict=True)):
            return events
    return None


def _named_event(labels: Labels, event: str, column: str) -> list[int]:
    key = tidy(event).casefold()
    number = read_number(event, ".")
    by_name = [name.casefold() == key for name in labels.names]
    by_code = [number is not None and value == number for value in labels.values]
    by_word = [key in YES_NO and word == YES_NO[key] for word in _word_meanings(labels)]
    for matches in (by_name, by_code, by_word):
        if any(matches):
            return [int(match) for match in matches]
    raise InputError(
        f"{mention('event')} '{event}' is not a value of '{column}', which holds "
        f"{quoted(labels.names)}."
    )


def event_indicators(
    labels: Labels, event: str | None, column: str, where: Callable[[int], str], censoring: bool
) -> list[int]:
    """Return 1 for each level that is the event and 0 for the other, or for each of `censoring`."""
    plain = plain_events(labels)
    if plain is None and len(labels.names) > 2 and not censoring:
        counts = np.bincount(labels.codes[labels.codes >= 0])
        words = _word_meanings(labels)
        expected = [
            word is not None or value in (0, 1)
            for word, value in zip(words, labels.values, strict=True)
        ]
        odd = np.lexsort((-counts, np.logical_not(expected)))[2:]
        row = int(np.isin(labels.codes, odd).argmax())
        raise InputError(
            f"'{column}' must have two values, but {where(row)} has "
            f"{quoted([labels.names[labels.codes[row]]])}; the column holds "
            f"{quoted(labels.names, 5)}. Correct it, name a code for missing with "
            f"{mention('missing')}, or choose another {mention('family')}."
        )
    if event is None:
        if plain is None:
            raise InputError(
                f"'{column}' holds {quoted(labels.names)}, which does not say what the event is. "
                f"Name it with {mention('event')}."
            )
        return plain
    named = _named_event(labels, str(event), column)
    if plain is None:
        return named
    # "Y" and "yes" in one column are the same answer.
    return [int(meaning == plain[named.index(1)]) for meaning in plain]
