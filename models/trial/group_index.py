"""Sums within consecutive groups, such as a cluster's rows or a stratum's clusters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from paircal.models.support.arrays import Floats, Ints

_Kind = TypeVar("_Kind", bound=np.generic)


@dataclass(frozen=True, eq=False)
class GroupIndex:
    """An array's last axis, cut into consecutive groups of these `lengths`. None is empty."""

    lengths: Ints

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def bounds(self) -> Ints:
        """Each group's first place, then the total length."""
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @cached_property
    def starts(self) -> Ints:
        """Each group's first place."""
        return self.bounds[:-1]

    def places(self, group: int) -> slice:
        """Where one group lies."""
        return slice(self.bounds[group], self.bounds[group + 1])

    def sums(self, values: NDArray[Any]) -> Floats:
        """Sum the last axis within groups."""
        return np.add.reduceat(values, self.starts, axis=-1, dtype=float)

    def means(self, values: Floats) -> Floats:
        """Average the last axis within groups."""
        return self.sums(values) / self.lengths

    def centred(self, values: Floats) -> Floats:
        """Subtract each group's mean. Equal values give exactly 0."""
        moved = values - self.spread(values[..., self.starts])
        return moved - self.spread(self.means(moved))

    def spread(self, values: NDArray[_Kind]) -> NDArray[_Kind]:
        """Repeat each group's value, on the last axis, for each of its members."""
        return np.repeat(values, self.lengths, axis=-1)

    def joined(self, groups: "GroupIndex") -> "GroupIndex":
        """Larger groups, each made of several of these, as strata are made of clusters."""
        return GroupIndex(np.add.reduceat(self.lengths, groups.starts))
