"""Everything up to the pooling: options checked, data read, first levels computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from paircal.models.calibration.first_level import FirstLevel
from paircal.models.errors import InputError
from paircal.pipelines.analysis.description import describe
from paircal.pipelines.analysis.findings import Findings
from paircal.pipelines.analysis.methods import choose_methods
from paircal.pipelines.analysis.stages import Stage, study_stages
from paircal.pipelines.design.study import Study, read_study
from paircal.pipelines.design.summaries import SummaryColumns, read_summaries
from paircal.pipelines.options import Columns, Settings, as_json, check_known, option_names, take
from paircal.pipelines.reading.options import ReadOptions

ANALYZE_OPTIONS = option_names(Columns, Settings, ReadOptions)
POOL_OPTIONS = option_names(SummaryColumns, Settings, ReadOptions)


@dataclass(frozen=True)
class Prepared:
    """A run that can no longer fail on its input. Nothing has been sampled yet."""

    stages: list[Stage]
    findings: Findings
    study: Study | None = None


def prepare_rows(data: Any, options: Mapping[str, Any]) -> Prepared:
    """Prepare a trial with one row a participant, or a cluster."""
    check_known(options, ANALYZE_OPTIONS, "analyze")
    columns, settings, reading = (
        take(Columns, options),
        take(Settings, options),
        take(ReadOptions, options),
    )
    choose_methods(settings, ["crude", "calibrated"])
    study = read_study(data, columns, reading)
    findings = Findings(settings, study.source, as_json(columns, settings, reading))
    describe(study, findings)
    stages = study_stages(study, findings)
    choose_methods(settings, [stage.name for stage in stages])
    return Prepared(stages, findings, study)


def prepare_summaries(data: Any, options: Mapping[str, Any]) -> Prepared:
    """Prepare differences with one row a pair."""
    check_known(options, POOL_OPTIONS, "pool")
    settings, reading = take(Settings, options), take(ReadOptions, options)
    if (settings.scale, settings.weights) != ("difference", "pairs"):
        raise InputError("--scale and --weights need the participants' rows, not pair differences.")
    choose_methods(settings, ["pooled"])
    summaries = read_summaries(data, take(SummaryColumns, options), reading)
    findings = Findings(settings, summaries.source, summaries.options | as_json(settings, reading))
    findings.design["pairs"] = len(summaries.differences.pairs)
    findings.notes += summaries.notes
    if settings.contrast:
        message = (
            f"The differences were taken to be {settings.contrast.replace('-', ' − ')} already; "
            "no sign was changed."
        )
        findings.note("contrast", message)
    return Prepared([Stage("pooled", FirstLevel.given(summaries.differences))], findings)
