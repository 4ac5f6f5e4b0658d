# Written by `make stubs` from the declarations. Do not edit.
from pandas import DataFrame

class Frames:
    @property
    def pairs(self) -> DataFrame:
        """Each pair's means and difference (the paper's Table 1), or each stratum's."""
    @property
    def cluster_means(self) -> DataFrame:
        """Without pairs, each cluster's mean. Its se is from within it alone."""
    @property
    def estimates(self) -> DataFrame:
        """The pooled effect, by analysis and method."""
    @property
    def probabilities(self) -> DataFrame:
        """What each Bayesian method's posterior answers, on the two-level methods' scale."""
    @property
    def mixture_weights(self) -> DataFrame:
        """Each component's weight, where the two-level model's prior on the effect is a mixture."""
    @property
    def tau_intervals(self) -> DataFrame:
        """τ's posterior median and interval, on the two-level methods' working scale."""
    @property
    def arms(self) -> DataFrame:
        """Each arm's estimated mean, risk or rate, with its counts."""
    @property
    def survival(self) -> DataFrame:
        """Each arm's Kaplan–Meier curve and number at risk, at even steps up to the horizon."""
    @property
    def scales(self) -> DataFrame:
        """For events, `mean` on the scales that were not asked for."""
    @property
    def weightings(self) -> DataFrame:
        """`mean` for the average cluster and the average participant, if far apart."""
    @property
    def subgroups(self) -> DataFrame:
        """The primary effect within each level of a subgroup column, or why there is none."""
    @property
    def interactions(self) -> DataFrame:
        """The test of whether the effect differs between a subgroup column's levels."""
    @property
    def compliers(self) -> DataFrame:
        """The effect among those who take the intervention when offered, and each arm's uptake."""
    @property
    def regressions(self) -> DataFrame:
        """The arm's coefficient in the usual fixed-effects regression, by how it is clustered."""
    @property
    def mixed_models(self) -> DataFrame:
        """The arm's coefficient in the mixed model, and its random intercepts' sds."""
    @property
    def non_inferiority(self) -> DataFrame:
        """Whether the primary interval lies wholly on the better side of the margin."""
    @property
    def clusters(self) -> DataFrame:
        """Each arm's cluster sizes, and its between-cluster coefficient of variation."""
    @property
    def balance(self) -> DataFrame:
        """Covariate imbalance within each pair (the paper's Table 3)."""
    @property
    def baseline(self) -> DataFrame:
        """The covariates by arm, of participants or of clusters."""
    @property
    def flow(self) -> DataFrame:
        """Pairs, clusters and participants after each step, with the reason for any loss.

        The first step's `kind` is "rows" if it counts rows that need not be participants, and
        otherwise "start". Then rows are "combined" into participants or "excluded", and the last
        step is "measured". Rows can also become participants by being filtered, and from that step
        `rows_are_participants` is true.
        """
    @property
    def enrolment(self) -> DataFrame:
        """The participants or clusters that a joined file lists, and that have no row in the data.

        Those with `no_row` are counted by arm, less any that another arm or a condition rules out.
        A list of participants also gives each arm's clusters that have no row at all.
        """
    @property
    def dependence(self) -> DataFrame:
        """R² of the pairs' standard errors against their differences."""
    @property
    def heterogeneity(self) -> DataFrame:
        """Cochran's Q and I², which go with `reml`."""
    @property
    def predictions(self) -> DataFrame:
        """The interval for a new pair's true effect."""
    @property
    def pair_effects(self) -> DataFrame:
        """Each pair's shrunken effect."""
    @property
    def predictive_checks(self) -> DataFrame:
        """The data beside replicated trials."""
    @property
    def diagnostics(self) -> DataFrame:
        """R-hat, ESS and divergences of each sampled model."""
    @property
    def sensitivity(self) -> DataFrame:
        """The effect under each prior on τ."""
    @property
    def variations(self) -> DataFrame:
        """The effect under other changes to the model or the data."""
    @property
    def se_slopes(self) -> DataFrame:
        """γ, of the second level whose mean depends on the standard error."""
    @property
    def missing_tipping(self) -> DataFrame:
        """The shift in an arm's missing outcomes that takes the interval to no effect."""
    @property
    def missing_shifts(self) -> DataFrame:
        """The primary effect with one arm's missing outcomes shifted."""
    @property
    def missing_extremes(self) -> DataFrame:
        """The primary effect if missing outcomes are events in one arm and not the other."""
    @property
    def power_scaling(self) -> DataFrame:
        """Sensitivity to scaling the prior and the likelihood."""
