"""What describes the trial itself: its design, its clusters and its covariates."""

from dataclasses import replace

import numpy as np

from paircal.models.support.estimate import finite
from paircal.models.support.mentions import mention
from paircal.models.trial.assignment import ARMS
from paircal.models.trial.intracluster import Clustering
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.baseline_table import baseline_findings
from paircal.pipelines.analysis.findings import Finding, PrivateColumn
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.prepare.identifying import shows_people, small_clusters
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.content import Design
from paircal.pipelines.results.tables import ClustersByArm
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.wording import counted


def describe(study: Study, primary: Analysis, settings: Settings) -> tuple[Design, list[Finding]]:
    """The trial's design, and its tables of clusters, baseline and balance."""
    trial = study.trial
    clusterings = [Clustering(each) for each in study.trials]
    found: list[Finding] = [_clusters(study.people, clusterings, arm) for arm in (0, 1)]
    found += baseline_findings(study, settings.estimand.sign)
    design = _design(study, primary, clusterings, settings.level)
    named = bool(study.columns.cluster)
    every = [*study.covariates, *study.described]
    found += [PrivateColumn(each.name) for each in every if shows_people(each, trial)]
    small = small_clusters(trial, study.rows, study.cohort, named)
    if small or any(note.code == Kind.identifiable_clusters.name for note in study.notes):
        design = replace(design, small_clusters=True)
        found.append(_note_small_clusters(small, design, settings))
    return design, found


def _note_small_clusters(count: int, design: Design, settings: Settings) -> Note:
    flag = mention("keep_small_cells", True)
    consequence = f"Nothing by {design.scheme.unit} is saved or exported, unless you give {flag}."
    if settings.keep_small_cells:
        consequence = f"With {flag}, saved files show them, so share those as you would the data."
    cause = f"There are only one or two people's outcomes in {counted(count, 'cluster')}. "
    return Kind.identifiable_clusters.note(cause + consequence if count else consequence)


def _design(study: Study, primary: Analysis, clusterings: list[Clustering], level: float) -> Design:
    trial, columns, table = study.trial, study.columns, study.table
    covariates = [covariate.name for covariate in study.covariates]
    checks = np.mean([[*each.icc(level), *each.matching()] for each in clusterings], axis=0)
    icc, icc_lower, icc_upper, matching, true_matching, gain = map(finite, checks)
    in_fit = np.flatnonzero(primary.kept[0])
    used = {name for column in in_fit for name in study.designs[0].sources[column]}
    named = [columns.outcome, *covariates, *columns.subgroups, *columns.describe]
    named += filter(
        None, [columns.exposure, columns.received, columns.follow_up, columns.row_weights]
    )
    named += [term.text for term in study.terms if term.plain]
    in_use = [term.text for term in study.formula_terms if used.issuperset(term.columns)]
    of_file = {name: label for name in named if (label := table.details[name].description)}
    arms = {"control": study.arms.control, "intervention": study.arms.intervention}
    of_arms = study.labels.values.get(columns.arm, {})
    return Design(
        pairs=len(trial.strata),
        clusters=len(trial.assignment),
        participants=study.analysed.participants,
        outcomes=int(trial.cluster_outcomes.sum()),
        icc=icc,
        outcome=columns.outcome,
        family=columns.family,
        exposure=columns.exposure,
        control=study.arms.control,
        intervention=study.arms.intervention,
        covariates=covariates,
        imputations=len(study.trials) if columns.imputation else None,
        cluster_counts=trial.counts_by_cluster,
        calibrated_on=[name for name in covariates if name in used],
        randomized=columns.scheme.name,
        formula=" + ".join(in_use) or None,
        few_events=primary.estimator.has_few_events,
        adjusted_for=list(primary.adjusted_for),
        df=finite(primary.estimator.comparison.df),
        within_variance="pooled" if primary.pooled_variance else "own",
        icc_lower=icc_lower,
        icc_upper=icc_upper,
        matching_correlation=matching,
        true_matching_correlation=true_matching,
        matching_gain=gain,
        row_weights=columns.row_weights,
        follow_up=columns.follow_up,
        horizon=columns.horizon,
        restricted_mean=columns.restricted_mean,
        selection=" ".join(study.cohort.methods) or None,
        allocation=study.allocation.described() if study.allocation else None,
        labels=of_file | study.labels.columns,
        value_labels=study.labels.values,
        arm_labels={arm: of_arms[value] for arm, value in arms.items() if value in of_arms},
    )


def _clusters(trial: Trial, clusterings: list[Clustering], arm: int) -> ClustersByArm:
    sizes = np.sort(trial.cluster_participants[trial.assignment.arm == arm])
    return ClustersByArm(
        arm=ARMS[arm],
        clusters=len(sizes),
        size_mean=sizes.mean(),
        size_sd=sizes.std(ddof=1),
        size_min=int(sizes[0]),
        size_median=(sizes[len(sizes) // 2] + sizes[~(len(sizes) // 2)]) / 2,
        size_max=int(sizes[-1]),
        between_cluster_cv=sum(c.coefficient_of_variation(arm) for c in clusterings)
        / len(clusterings),
    )
