"""How a trial's clusters were grouped to be randomized, with the words that go with each way.

The statistics that go with each are in `estimators/paired.py` and `estimators/stratified.py`.
"""

from dataclasses import asdict, dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """Pairs, strata or neither. An unmatched trial is analysed as one stratum.

    Attributes
    ----------
    name : str
        As a result records it.
    paired : bool
        Whether the uncertainty comes from how pairs vary, and not from how clusters do.
    grouped : bool
        Whether a column names the groups.
    weights : str
        The default of --weights.
    group, groups : str
        What the clusters were randomized within.
    unit, units : str
        The unit of analysis, which is what varies independently: "pair" or "cluster".
    each, within : str
        As in "the covariates of each pair", and "differences within pairs".
    differences : str
        What the checks of the two-level model look at.
    tau, spread : str
        What τ is, in full and in brief.
    error : str
        The standard error of `mean`.
    reassigning, reassigned : str
        What a permutation test does, and did.
    clusterings : tuple of str
        What the usual regression's standard errors are clustered by.
    least_groups : int
        The pairs or strata that an analysis needs.
    trial_size, one_cluster : str
        Templates for the trial's size, and for a cluster in a message.
    weighted_alike, in_arms, unmeasured, no_error : str
        For notes: the clusters that share a weight, where a subgroup needs two units, what is done
        for a cluster that lacks a covariate, and what to do if there is no standard error.
    """

    name: str
    paired: bool = False
    grouped: bool = True
    weights: str
    group: str
    groups: str
    unit: str
    units: str
    each: str
    within: str
    differences: str
    tau: str
    spread: str
    error: str
    reassigning: str
    reassigned: str
    clusterings: tuple[str, ...]
    least_groups: int
    trial_size: str
    one_cluster: str
    weighted_alike: str
    in_arms: str
    unmeasured: str
    no_error: str

    def count_units(self, groups: int, clusters: int) -> int:
        """How many units of analysis there are among so many pairs or strata, and clusters."""
        return groups if self.paired else clusters

    def worded(self, template: str, **more: str) -> str:
        """Fill in a template that holds no user's text. {Groups} starts a sentence."""
        return template.format(**asdict(self), Groups=self.groups.capitalize(), **more)


PAIRED = Scheme(
    name="paired",
    paired=True,
    weights="pairs",
    group="pair",
    groups="pairs",
    unit="pair",
    units="pairs",
    each="each pair",
    within="within pairs",
    differences="pair differences",
    tau="the sd of the pairs' true differences",
    spread="the between-pair sd",
    error="a jackknife standard error",
    reassigning="swapping the arms within pairs",
    reassigned="swapped the arms within pairs",
    clusterings=("pair", "cluster"),
    least_groups=2,
    trial_size="{groups}",
    one_cluster="pair {}",
    weighted_alike="A pair's two arms",
    in_arms="both arms",
    unmeasured="Such a cluster's pair was not calibrated on what it lacks",
    no_error="A ratio needs events in at least two pairs of each arm, and a regression enough "
    "events for its covariates. mean_permutation needs neither.",
)
STRATIFIED = Scheme(
    name="stratified",
    weights="clusters",
    group="stratum",
    groups="strata",
    unit="cluster",
    units="clusters",
    each="each stratum",
    within="within strata",
    differences="clusters' differences from the other arm",
    tau="the sd of the true difference between two like clusters",
    spread="the sd of a difference between clusters",
    error="a cluster-robust (CR2) standard error",
    reassigning="reassigning the clusters within strata",
    reassigned="reassigned the clusters within strata and compared t statistics",
    clusterings=("cluster",),
    least_groups=1,
    trial_size="{clusters} clusters in {groups}",
    one_cluster="'{}'",
    weighted_alike="Clusters that are weighted alike",
    in_arms="an arm",
    unmeasured="Such a cluster was given its stratum's mean of what it lacks",
    no_error="Use fewer cluster covariates.",
)
UNMATCHED = replace(
    STRATIFIED,
    name="unmatched",
    grouped=False,
    each="the trial",
    within="between clusters",
    reassigning="reassigning the clusters",
    reassigned="reassigned the clusters and compared t statistics",
    least_groups=0,
    trial_size="{clusters} unmatched clusters",
)
SCHEMES = {scheme.name: scheme for scheme in (PAIRED, STRATIFIED, UNMATCHED)}
