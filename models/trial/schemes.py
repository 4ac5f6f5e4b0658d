"""How a trial's clusters were grouped to be randomized, with the words that go with each way."""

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

    def has_df(self, groups: int, fewest_in_an_arm: int) -> bool:
        """Whether so many groups and clusters allow a standard error."""
        return (groups if self.paired else fewest_in_an_arm) >= 2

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
    reassigned="reassigned the clusters within strata",
)
UNMATCHED = replace(
    STRATIFIED,
    name="unmatched",
    grouped=False,
    each="the trial",
    within="between clusters",
    reassigning="reassigning the clusters",
    reassigned="reassigned the clusters",
)
SCHEMES = {scheme.name: scheme for scheme in (PAIRED, STRATIFIED, UNMATCHED)}
