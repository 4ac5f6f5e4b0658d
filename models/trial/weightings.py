"""The ways to weigh clusters, each with its rules and its wording."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paircal.models.support.arrays import Floats
from paircal.models.trial.assignment import Assignment
from paircal.models.trial.schemes import Scheme


@dataclass(frozen=True, kw_only=True)
class Weighting:
    """Whose average the effect is.

    In the wording, {size} is what measures a cluster's size, and a `Scheme` fills in the rest.

    Attributes
    ----------
    name : str
        Its value of --weights.
    importance : callable
        From the assignment and the clusters' sizes to how much each cluster counts in the
        estimand. docs/methods.md calls that a.
    uses_sizes : bool
        Whether the importance depends on the sizes. Pairs then differ much in variance.
    by_own_size : bool
        Whether it differs between a stratum's clusters, so that each arm has weights of its own.
    target : str
        What the effect is an average over.
    brief : str
        For a headline.
    sentence : str
        For a statement of the estimand.
    methods : str
        For a methods paragraph, after "weighting".
    """

    name: str
    importance: Callable[[Assignment, Floats], Floats]
    uses_sizes: bool = False
    by_own_size: bool = False
    target: str
    brief: str
    sentence: str
    methods: str

    def weights(self, assignment: Assignment, sizes: Floats) -> Floats:
        """Each cluster's weight in its arm's mean: its importance over its arm's share (a/π).

        Dividing by π lets a stratum count alike in both arms, however its clusters were split.
        """
        return self.importance(assignment, sizes) / assignment.arm_share

    def mixes_clusters_equally(self, scheme: Scheme) -> bool:
        """Whether calibration gives a stratum's clusters equal shares of its covariate mix.

        Clusters that count equally in the estimate must do so in the mix too. Pairs do not weight
        clusters equally by default, and then follow the paper, whose mix is of participants.
        """
        return not self.by_own_size and CLUSTERS.name in (self.name, scheme.weights)


def _share_of_stratum(assignment: Assignment, sizes: Floats) -> Floats:
    return 1 / assignment.in_stratum


def _one(assignment: Assignment, sizes: Floats) -> Floats:
    return np.ones(len(assignment))


def _stratum_mean_size(assignment: Assignment, sizes: Floats) -> Floats:
    return assignment.by_stratum.means(sizes)[assignment.stratum]


def _own_size(assignment: Assignment, sizes: Floats) -> Floats:
    return sizes


PAIRS = Weighting(
    name="pairs",
    importance=_share_of_stratum,
    target="{group}",
    brief="each {group} weighted equally",
    sentence="{Groups} are weighted equally",
    methods="{groups} equally",
)
CLUSTERS = Weighting(
    name="clusters",
    importance=_one,
    target="cluster",
    brief="each cluster weighted equally",
    sentence="Each cluster counts equally, so the effect is that on the average cluster",
    methods="clusters equally",
)
PARTICIPANTS = Weighting(
    name="participants",
    importance=_stratum_mean_size,
    uses_sizes=True,
    target="participant's {group}",
    brief="each {group} weighted by its size",
    sentence="Each {group} is weighted by its {size}",
    methods="each {group} by its {size}",
)
CLUSTER_SIZE = Weighting(
    name="cluster-size",
    importance=_own_size,
    uses_sizes=True,
    by_own_size=True,
    target="participant",
    brief="each cluster weighted by its size",
    sentence="Within its arm, each cluster is weighted by its own {size}, so the effect is that "
    "on the average participant",
    methods="each cluster within its arm by its {size} (Hájek's estimator)",
)
WEIGHTINGS = {each.name: each for each in (PAIRS, CLUSTERS, PARTICIPANTS, CLUSTER_SIZE)}


def weighting_in(scheme: Scheme, name: str) -> Weighting:
    """What these weights amount to. In one stratum, only a cluster's own size can set it apart."""
    weighting = WEIGHTINGS[name]
    return weighting if scheme.grouped or weighting.by_own_size else CLUSTERS
