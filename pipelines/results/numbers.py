"""Rounding for display. Nothing else rounds."""

import math
from dataclasses import dataclass

ABSENT = "–"


@dataclass(frozen=True)
class Rounding:
    """Shows numbers of one kind to the same precision: about three digits of their uncertainty."""

    decimals: int

    @classmethod
    def like(cls, *sizes: float | None) -> "Rounding":
        """Rounding that suits the first of `sizes` that is not 0 or missing."""
        size = next((abs(size) for size in sizes if size), 1.0)
        return cls(1 - math.floor(math.log10(size / 2)))

    def within(self, error: float | None) -> "Rounding":
        """This rounding, or a coarser one if its last digit would be less than this error."""
        if not error:
            return self
        return Rounding(min(self.decimals, math.floor(-math.log10(error))))

    def showing(self, se: float | None) -> "Rounding":
        """This rounding, or a finer one if this would show a standard error as 0."""
        return Rounding.like(se) if se and se < 10.0**-self.decimals else self

    def __call__(self, value: float | None) -> str:
        if value is None:
            return ABSENT
        if value and (self.decimals > 7 or abs(value) >= 1e9):
            digits = math.floor(math.log10(abs(value))) + self.decimals
            return f"{value:.{min(max(digits, 1), 6)}e}"
        return f"{value:z.{max(self.decimals, 0) if value or self.decimals <= 7 else 0}f}"

    def in_percent(self, share: float | None) -> str:
        """The same digits, for a share in percent."""
        return Rounding(self.decimals - 2)(None if share is None else 100 * share)

    def se(self, value: float | None) -> str:
        """A standard error, which is never rounded to 0."""
        return self.showing(value)(value)

    def interval(self, lower: float | None, upper: float | None) -> str:
        """Write "a to b", where one missing limit is unbounded."""
        if lower is None and upper is None:
            return ABSENT
        return (
            f"{'-∞' if lower is None else self(lower)} to {'∞' if upper is None else self(upper)}"
        )


def significant(value: float | None, digits: int = 3) -> str:
    """A number to a few significant digits."""
    return ABSENT if value is None else f"{float(f'{value:.{digits}g}'):g}"


def probability(value: float | None) -> str:
    """A p-value, never rounded to 0."""
    if value is None:
        return ABSENT
    if 0.9995 <= value < 1:
        return ">0.999"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_words(value: float | None) -> str:
    """Write "p = 0.032" or "p < 0.001"."""
    p = probability(value)
    return f"p {p[0]} {p[1:]}" if p[0] in "<>" else f"p = {p}"


def chance(value: float | None) -> str:
    """A posterior probability, which unlike a p-value is never 1."""
    return probability(value and min(value, 0.9999))


def chance_words(value: float, sampled: bool = False) -> str:
    """A posterior probability for a sentence, such as "92%" or "over 99.9%".

    Draws cannot give tenths of a percent.
    """
    if sampled and not 0.01 <= value <= 0.99:
        return "over 99%" if value > 0.5 else "under 1%"
    if not 0.001 <= value <= 0.999:
        return "over 99.9%" if value > 0.5 else "under 0.1%"
    return f"{value:.0%}" if sampled or 0.1 <= value <= 0.9 else f"{value:.1%}"


def percent(level: float) -> str:
    """Write 0.95 as "95%"."""
    return f"{100 * level:.6g}%"
