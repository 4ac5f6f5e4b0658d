"""The sign patterns of a permutation test: all of them, or a seeded sample."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats

DEFAULT_DRAWS = 9_999
_CHUNK_CELLS = 1 << 18


@dataclass(frozen=True, eq=False)
class Flips:
    """How a test chooses its sign patterns.

    Attributes
    ----------
    pairs : int
    draws : int or None
        How many patterns there are beside the observed one, or None for all 2ⁿ.
    seed : int
    given : ndarray or None
        Those patterns, if a constraint chose them. Otherwise they are random.
    sampled : bool
        Whether the test is by Monte Carlo.
    """

    pairs: int
    draws: int | None
    seed: int
    given: Floats | None = None
    sampled: bool = False

    @classmethod
    def up_to(cls, exact_limit: int, pairs: int, draws: int, seed: int) -> "Flips":
        """Enumerate up to `exact_limit` pairs, and sample past it."""
        sampled = pairs > exact_limit
        return cls(pairs, draws if sampled else None, seed, sampled=sampled)

    @property
    def patterns(self) -> int:
        """How many patterns a p-value is a share of, the observed one included."""
        return 1 << self.pairs if self.draws is None else self.draws + 1

    def others(self, differences: Floats) -> Iterator[Floats]:
        """Yield, in chunks, the patterns other than the observed one.

        A pattern and its mirror image give the same two-sided statistic, so enumeration keeps
        the last pair's sign. Random signs go to pairs in order of size, so that the result does
        not depend on the pairs' labels or order.
        """
        chunk = max(_CHUNK_CELLS // self.pairs, 256)
        if self.given is not None:
            yield from np.split(self.given, range(chunk, len(self.given), chunk))
            return
        if self.draws is None:
            for first in range(1, self.patterns // 2, chunk):
                numbers = np.arange(first, min(first + chunk, self.patterns // 2), dtype="<u8")
                octets = numbers.view(np.uint8).reshape(-1, 8)
                yield 1.0 - 2.0 * np.unpackbits(octets, axis=1, count=self.pairs, bitorder="little")
            return
        generator = np.random.default_rng(self.seed)
        rank = np.argsort(np.argsort(np.abs(differences), kind="stable"))
        for first in range(0, self.draws, chunk):
            shape = (min(chunk, self.draws - first), (self.pairs + 7) // 8)
            bits = np.unpackbits(generator.integers(256, size=shape, dtype=np.uint8), axis=1)
            yield (1 - 2 * np.take(bits.view(np.int8), rank, axis=1)).astype(float)

    def p_value(self, hits: int) -> float:
        """The p-value when `hits` of the `others` are at least as extreme as the observed."""
        return (1 + hits) / (self.patterns // 2 if self.draws is None else self.patterns)
