"""The allocations that a permutation test may use, after a constrained randomization.

It holds fixed each stratum's numbers in each arm, and the arms of any clusters that are not
analysed. Given those, the randomization was equally likely to give each allocation that passes.
"""

import numpy as np

from paircal.models.support.arrays import Flags
from paircal.models.trial.assignment import Assignment

# The search gives up after this many allocations for each that is wanted.
_MOST_TRIES = 2_000


def other_allocations(assignment: Assignment, draws: int, seed: int) -> Flags:
    """All that pass but the trial's own, or `draws` random ones if they are too many to list."""
    assert assignment.constraint
    allocations = assignment.allocations
    if allocations.can_be_listed:
        every = np.concatenate(list(map(assignment.constraint.passing, allocations.every())))
        return np.asarray(every[(every != assignment.arm).any(axis=1)])
    found = []
    for tried in allocations.random(_MOST_TRIES * draws, seed):
        found.append(assignment.constraint.passing(tried))
        if sum(map(len, found)) >= draws:
            break
    return np.concatenate(found)[:draws]
