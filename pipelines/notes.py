"""Every kind of note, with its severity and its fixed wording. docs/notes.md explains each."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

Severity = Literal["warning", "info"]


@dataclass(frozen=True)
class Note:
    """Something the reader of a result should know.

    Attributes
    ----------
    code : str
        A fixed name for the kind of note, for programs.
    message : str
        What was found and what was done, for people.
    severity : {"warning", "info"}
        A warning bears on how far the headline can be trusted, and is shown beneath it.
    """

    code: str
    message: str
    severity: Severity


@dataclass(frozen=True, eq=False)
class About:
    """What all notes of one kind share.

    Attributes
    ----------
    severity : {"warning", "info"}
    caution : str
        For a kind that puts one method's estimate in doubt, the reason in a table's footer.
    methods : str
        What the report's methods paragraph says when a result has such a note. A `Scheme` words it.
    brief : bool
        Whether the short terminal shows it even when it marks none of the rows there.
    """

    severity: Severity = "info"
    caution: str = ""
    methods: str = ""
    brief: bool = True


class Kind(Enum):
    """A kind of note. Its name is the code, which users' programs read."""

    # Reading the file.
    declared_missing = About()
    encoding = About()
    event = About()
    merged_cells = About()
    merged_labels = About()
    number_format = About()
    ragged_rows = About()
    row_names = About()
    sheet = About()
    skipped_rows = About()
    text_na = About()
    unused_labels = About()
    value_labels = About()

    # Choosing the rows.
    unmatched_rows = About("warning")
    where_missing = About("warning")
    yes_no_codes = About("warning")
    baseline = About()
    chosen_rows = About()
    combined_rows = About()
    derived = About()
    joined = About()
    several_rounds = About(
        methods="The outcomes of several rounds were analysed together, so a participant counts "
        "in the results once for each."
    )

    # The design and the data.
    arm_sizes_differ = About("warning")
    calibration_costs = About("warning")
    extrapolation = About("warning")
    few_events = About("warning")
    large_pair = About("warning")
    large_strata = About("warning", caution="the pairs are strata of many clusters")
    lost_clusters = About("warning", methods="Clusters without any outcome were excluded.")
    many_cluster_covariates = About("warning")
    many_missing = About("warning")
    one_pair_covariate = About("warning")
    separation = About("warning")
    small_population = About("warning")
    subgroup_losses = About("warning")
    unlike_observed = About("warning")
    unmeasured_units = About("warning")
    binary_outcome = About()
    cluster_counts = About()
    cluster_ids = About()
    constrained = About()
    contrast = About()
    dropped_cluster_covariates = About()
    dropped_covariates = About(
        methods="Covariate terms that were constant or collinear within clusters were left out."
    )
    dropped_pairs = About(
        "warning",
        methods="{Groups} without an outcome in both arms, and participants without a {group}, "
        "were excluded.",
    )
    dropped_rows = About()
    empty_clusters = About(caution="clusters with no events make the weights unreliable")
    half_events = About(
        "warning",
        methods="As some cluster had no events, half an event was added to every cluster.",
    )
    identifiable_clusters = About()
    imputed = About()
    merged_clusters = About(
        methods="Where an arm of a pair had several clusters, their means were averaged."
    )
    missing_covariates = About(
        methods="A missing covariate value was given an indicator or a category of its own."
    )
    missing_outcomes = About(methods="Missing outcomes were taken to be missing at random.")
    other_arms = About()
    partial_cluster_covariate = About()
    pair_ids = About()
    rare_categories = About()
    singleton_clusters = About()
    subgroups = About()
    unused_population = About()

    # The methods.
    no_jackknife = About("warning")
    no_variation = About("warning")
    prior_conflict = About("warning", caution="a prior conflicts with the data")
    sampler = About("warning", caution="the sampler had trouble")
    borderline = About()
    common_effect = About(caution="one effect is fitted to unlike strata", brief=False)
    dependence = About(caution="the weights are related to the differences")
    effect_by_allocation = About(brief=False)
    few_pairs = About()
    improper_prior = About()
    joint_differs = About(caution="joint leans on its model")
    joint_prior = About()
    leave_out = About()
    monte_carlo = About()
    narrow_prior = About(caution="the paper's prior can make the interval too narrow", brief=False)
    no_dependence_model = About()
    no_moment = About(caution="a posterior moment does not exist")
    no_posterior = About(caution="the posterior does not exist")
    no_variance = About()
    not_available = About()
    not_sampled = About()
    poor_fit = About()
    sampler_retry = About()
    student_t = About()
    tau2_zero = About(brief=False)
    unmatched_sizes = About()
    user_model = About()

    # Beside the primary result.
    reversed_uptake = About("warning")
    weak_uptake = About("warning")
    no_mixed_model = About()
    no_regression = About()
    regression_left_out = About()

    # Saving.
    withheld = About()

    # Planning.
    failed_replicates = About()
    log_scale = About()
    no_covariates = About()
    normal_approximation = About()
    not_installed = About()
    pilot = About()
    not_used = About()
    larger_clusters = About("warning")
    one_stratum = About("warning")

    # Forming pairs and randomizing.
    arbitrary_pairs = About("warning")
    fragile_labels = About("warning")
    linked_clusters = About("warning")
    left_out = About("warning")
    poor_pairs = About("warning")
    renamed_column = About("warning")
    short_seed = About("warning")
    small_strata = About("warning")
    unused_variable = About("warning")
    weak_matching = About("warning")
    seed_secrecy = About()

    def note(self, message: str) -> Note:
        """A note of this kind."""
        return Note(self.name, message, self.value.severity)


# The codes that the short terminal shows only where they mark one of its rows.
MINOR_NOTES = frozenset(kind.name for kind in Kind if not kind.value.brief)
