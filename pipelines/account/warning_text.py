"""Warnings for the author of a paper, with no option, file or list of clusters in them."""

from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.phrases import no_row_words
from paircal.pipelines.results.tables import Enrolment, MissingTipping

# A `Scheme` fills these in.
WARNINGS = {
    Kind.unmatched_rows: "Some records had no match in a joined file, and were left out.",
    Kind.where_missing: "Some records were excluded only because a value needed to judge their "
    "eligibility is missing.",
    Kind.yes_no_codes: "A yes/no column has numeric codes that a calculation could misread.",
    Kind.arm_sizes_differ: "The arms' clusters differ in size by more than chance explains. If "
    "the intervention affected recruitment, weighting clusters by their size is biased.",
    Kind.calibration_costs: "Calibration made the estimate much less precise than the crude one. "
    "Check the covariates for wrong values, and report both.",
    Kind.extrapolation: "An estimated mean lies outside the range of the outcomes, so it rests on "
    "extrapolation.",
    Kind.few_events: "An arm has fewer than 10 events, or non-events, so the interval was widened "
    "to hold Newcombe's.",
    Kind.large_pair: "One pair is far larger than the others, and may be a catch-all for clusters "
    "that were not matched.",
    Kind.large_strata: "Most of the pairs hold four or more clusters, and so are strata. "
    "Analysing them as pairs wastes degrees of freedom.",
    Kind.lost_clusters: "Some clusters have no outcome at all, and were left out.",
    Kind.many_cluster_covariates: "There are many cluster covariates for a trial of this size, "
    "which can cost more precision than it gains.",
    Kind.many_missing: "Many outcomes are missing, and they are taken to be missing at random.",
    Kind.one_pair_covariate: "A covariate varies within the clusters of one {unit} only, which "
    "alone sets its slope.",
    Kind.separation: "A covariate predicts some participants' outcomes perfectly. Check that it "
    "was measured before randomization, or merge a rare category.",
    Kind.small_population: "Some clusters' populations are smaller than their numbers of "
    "participants.",
    Kind.subgroup_losses: "Over half of a subgroup could not be analysed. Its estimate, and the "
    "test of interaction, may not hold for the subgroup as a whole.",
    Kind.unlike_observed: "The effects for the average cluster and for the average participant "
    "are over a standard error apart. Both are among the supporting analyses. Say which one the "
    "protocol named.",
    Kind.unmeasured_units: "Some clusters have no value of a covariate, so any imbalance in it "
    "remains there.",
    Kind.dropped_pairs: "Some {groups} lack an arm or its outcomes, or some participants a "
    "{group}. They were left out.",
    Kind.half_events: "Some clusters have no events, so half an event was added to every cluster. "
    "That draws the ratio towards 1.",
    Kind.no_jackknife: "An estimate has no standard error, as it does not exist with some {unit} "
    "left out.",
    Kind.no_variation: "Every {unit} shows the same effect, so there is no interval. Real data "
    "rarely do this: check them.",
    Kind.prior_conflict: "A Bayesian model's prior conflicts with the data, and sets much of that "
    "model's answer. Report the answer under a weaker prior beside it.",
    Kind.sampler: "A Bayesian model did not sample well, so its results are unreliable.",
    Kind.reversed_uptake: "Fewer received the intervention in its own arm than in the control arm. "
    "Check how that is coded.",
    Kind.weak_uptake: "The arms' uptake differs too little to estimate the effect among compliers.",
}


def in_words(content: Content, note: Note) -> str:
    """A warning's wording for its kind, or its own message if the kind has none."""
    kind = Kind[note.code]
    if kind not in WARNINGS:
        return note.message
    text = content.design.scheme.worded(WARNINGS[kind])
    if kind == Kind.many_missing:
        if not content.tables[MissingTipping]:
            text += " Consider reporting a sensitivity analysis."
        for entry in content.tables[Enrolment]:
            text += f" A joined list has {no_row_words(entry)} with no data at all."
    return text
