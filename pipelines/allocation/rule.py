"""The rule that turns a seed into an allocation. Anyone can follow it without paircal."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.allocations import balance_scores, passes

# Each stratum's label, with its clusters' labels. An unmatched trial is one stratum, called "".
Strata = Mapping[str, Sequence[str]]
_RANGE = 1 << 64

_HASHED = "SHA-256 of the UTF-8 text made of the seed, a line feed, and the cluster's label"
_IN_PAIRS = f"In each pair, the intervention goes to the cluster with the smaller {_HASHED}."
_IN_STRATA = (
    f"In each stratum, the clusters are sorted by the {_HASHED}. Of its k clusters, the first "
    "floor(kp + u) get the intervention. There p is the intervention's share, and u is the first 8 "
    "bytes of the SHA-256 of the seed, two line feeds and the stratum's label, over 2^64."
)
_UNMATCHED = "All the clusters are one stratum, whose label is empty."
_CONSTRAINED = (
    "That is tried with ':1', ':2' and so on after the seed, until the allocation's score is at "
    "most the cut-off."
)


def in_words(paired: bool, stratified: bool, constrained: bool) -> str:
    """The rule, for the record."""
    sentences = [_IN_PAIRS if paired else _IN_STRATA]
    if not (paired or stratified):
        sentences.append(_UNMATCHED)
    if constrained:
        sentences.append(_CONSTRAINED)
    return " ".join(sentences)


def _hash(seed: str, text: str) -> bytes:
    return hashlib.sha256(f"{seed}\n{text}".encode()).digest()


def _treated_count(clusters: int, ratio: Sequence[int], draw: int) -> int:
    """⌊kp + u⌋ in whole numbers, where `draw` is u × 2⁶⁴."""
    return (clusters * ratio[0] * _RANGE + draw * sum(ratio)) // (sum(ratio) * _RANGE)


def possible_counts(clusters: int, ratio: Sequence[int]) -> tuple[int, ...]:
    """The numbers of a stratum's clusters that can get the intervention: one, or two in a row."""
    return tuple(dict.fromkeys(_treated_count(clusters, ratio, draw) for draw in (0, _RANGE - 1)))


def treated_clusters(seed: str, strata: Strata, ratio: Sequence[int]) -> set[str]:
    """The clusters that get the intervention. `ratio` is intervention : control."""
    treated: set[str] = set()
    for stratum, labels in strata.items():
        draw = int.from_bytes(_hash(seed, f"\n{stratum}")[:8], "big")
        in_order = sorted(labels, key=lambda label: _hash(seed, label))
        treated.update(in_order[: _treated_count(len(labels), ratio, draw)])
    return treated


def tries(seed: str, strata: Strata, ratio: Sequence[int]) -> Iterator[set[str]]:
    """The allocations that a constrained randomization tries, without end."""
    return (treated_clusters(f"{seed}:{number}", strata, ratio) for number in count(1))


def first_passing(
    tried: Iterable[set[str]], labels: Sequence[str], standard: Floats, cutoff: float
) -> tuple[int, set[str]]:
    """How many tries it takes, and the allocation. If none passes, no cluster is treated.

    `standard` has the standardised values, with a row for each of the `labels`.
    """
    for number, treated in enumerate(tried, start=1):
        flags = np.array([label in treated for label in labels])
        if passes(balance_scores(flags, standard), cutoff):
            return number, treated
    return 0, set()
