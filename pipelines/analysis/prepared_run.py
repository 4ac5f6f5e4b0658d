"""Everything up to the pooling: options checked, data read, cluster means computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.estimators.paired import PairedDesign
from paircal.models.trial.schemes import PAIRED
from paircal.pipelines.analysis.analyses import Analysis, study_analyses, with_adjusted
from paircal.pipelines.analysis.arm_means import arm_findings
from paircal.pipelines.analysis.baseline_table import difference_balance
from paircal.pipelines.analysis.bayesian_limits import check_bayesian
from paircal.pipelines.analysis.checks.calibration_checks import check_calibration
from paircal.pipelines.analysis.checks.covariate_checks import (
    check_covariates,
    check_dropped_columns,
)
from paircal.pipelines.analysis.checks.missing_checks import note_missing
from paircal.pipelines.analysis.checks.option_checks import check_effect_options
from paircal.pipelines.analysis.checks.weighting_checks import note_weighting
from paircal.pipelines.analysis.compliers import complier_findings
from paircal.pipelines.analysis.description import describe
from paircal.pipelines.analysis.findings import Finding, PrivateText
from paircal.pipelines.analysis.methods import choose_methods, refuse_row_models
from paircal.pipelines.analysis.mixed_comparison import check_mixed_model, mixed_findings
from paircal.pipelines.analysis.pooling import check_primary
from paircal.pipelines.analysis.subgroups import subgroup_findings
from paircal.pipelines.analysis.usual_regression import regression_findings
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.cluster_covariates import ClusterColumn
from paircal.pipelines.prepare.read_study import read_study, reading_notes
from paircal.pipelines.prepare.selection.allocated import columns_given
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.prepare.summaries import read_summaries
from paircal.pipelines.results.content import Design
from paircal.pipelines.results.entries import Record
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.column_options import SummaryColumns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection


@dataclass(frozen=True)
class Prepared:
    """A run that can no longer fail on its input. Nothing has been sampled yet.

    `options` and `source` record how the data were read, and `found` what that showed.
    """

    analyses: list[Analysis]
    settings: Settings
    design: Design
    found: list[Finding]
    options: Record
    source: Record
    study: Study | None = None

    @property
    def primary(self) -> Analysis:
        """The analysis that gives the answer."""
        return next(analysis for analysis in self.analyses if analysis.primary)


def prepare_rows(data: Any, given: Mapping[str, Any]) -> Prepared:
    """Prepare a trial with one row a participant, or a cluster."""
    prepared = prepare_trial(data, given)
    check_bayesian(prepared.primary, prepared.settings)
    return prepared


def prepare_trial(data: Any, given: Mapping[str, Any]) -> Prepared:
    """The same, without refusing a Bayesian method that would be left out."""
    columns, settings, reading = columns_given(given), Settings.take(given), ReadOptions.take(given)
    settings = settings.for_columns(columns)
    check_mixed_model(columns, settings)
    refuse_row_models(settings.methods, columns.without_likelihood)
    choose_methods(settings, ["crude", "calibrated"], columns.scheme, columns.distribution)
    selection = Selection.take(given)
    study = read_study(data, columns, selection, reading, settings.estimand)
    check_covariates(study)
    analyses, notes = study_analyses(study, settings)
    check_dropped_columns(study, analyses)
    choose_methods(settings, [analysis.name for analysis in analyses], columns.scheme)
    check_primary(analyses[-1], settings)
    design, described = describe(study, analyses[-1], settings)
    check_effect_options(settings, design, study)
    of_arms = list(arm_findings(analyses, design, study, settings))
    of_arms += note_weighting(study, analyses[-1], settings)
    notes = [*note_missing(study), *notes]
    notes += check_calibration(study, analyses)
    of_subgroups = list(subgroup_findings(study, analyses[-1], settings))
    found: list[Finding] = [*reading_notes(study), *study.notes, *study.flow, *described, *notes]
    found += study.enrolment
    found += [PrivateText(text, saved) for text, saved in study.private_text.items()]
    found += [*of_arms, *of_subgroups]
    found += complier_findings(study, analyses[-1], settings)
    found += regression_findings(study, analyses[-1], settings)
    found += mixed_findings(study, analyses[-1], settings)
    options = columns.record() | selection.record() | settings.record() | reading.record()
    return Prepared(analyses, settings, design, found, options, study.table.source, study)


def prepare_summaries(data: Any, given: Mapping[str, Any]) -> Prepared:
    """Prepare differences with one row a pair."""
    settings, reading = Settings.take(given).for_scheme(PAIRED), ReadOptions.take(given)
    choose_methods(settings, ["pooled"])
    summaries = read_summaries(data, SummaryColumns.take(given), reading)
    found: list[Finding] = [*summaries.notes]
    if settings.contrast:
        message = (
            f"The differences were taken to be {settings.contrast.replace('-', ' − ')} already; "
            "no sign was changed."
        )
        found.append(Kind.contrast.note(message))
    pairs = summaries.differences.pairs
    pooled = Analysis("pooled", MeanEstimator.given(summaries.differences, settings.as_published))
    paired = PairedDesign(pooled.estimator.design.assignment)
    columns = {name: paired.with_differences(z) for name, z in summaries.covariates.items()}
    analyses, notes = with_adjusted([pooled], [columns])
    for name, z in summaries.covariates.items():
        found += difference_balance(ClusterColumn(name, name, None, z), pairs, z)
    primary = analyses[-1]
    check_primary(primary, settings)
    design = Design(
        len(pairs), adjusted_for=list(primary.adjusted_for), df=primary.estimator.comparison.df
    )
    check_effect_options(settings, design, study=None)
    options = summaries.options | settings.record() | reading.record()
    return Prepared(analyses, settings, design, [*found, *notes], options, summaries.source)
