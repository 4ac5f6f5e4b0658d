"""The options of an analysis that shape each PyMC model."""

from dataclasses import replace

from paircal.models.trial.scales import SCALES
from paircal.models.trial.weightings import WEIGHTINGS
from paircal.pipelines.spec.analysis_options import OF_ROWS, Settings
from paircal.pipelines.spec.column_options import SummaryColumns
from paircal.pipelines.spec.declaring import Option, declared
from paircal.pipelines.spec.reading_options import ReadOptions

_SETTINGS = {each.name: each for each in Settings.declared()}


def _offering(option: Option, choices: list[str]) -> Option:
    return replace(option, value=replace(option.value, choices=tuple(choices)))


_ONLY_REPORTED = ("subgroups", "received", "describe", "labels")
_NOT_IN_ROW_MODELS = (
    *(*_ONLY_REPORTED, "cluster_covariates", "imputation"),
    *("row_weights", "follow_up", "horizon", "restricted_mean"),
)
_ROWS = [each for each in OF_ROWS if each.name not in _NOT_IN_ROW_MODELS]
_REGRESSION = [
    replace(_SETTINGS["contrast"], help="The effect's sign, by default intervention-control."),
]
_JOINT_SCALES = [name for name, scale in SCALES.items() if not scale.averages_logs]
_JOINT_WEIGHTS = [name for name, weighting in WEIGHTINGS.items() if not weighting.by_own_size]

TWO_LEVEL_MODEL = [
    *declared(SummaryColumns),
    *(_SETTINGS[name] for name in ("as_published", "prior", "effect_prior", "student_t")),
    *declared(ReadOptions),
]
CLUSTER_MODEL = [
    *(each for each in OF_ROWS if each.name not in ("pair", *_ONLY_REPORTED)),
    *_REGRESSION,
    *(_SETTINGS[name] for name in ("as_published", "within_variance", "two_level_scale")),
    *(_SETTINGS[name] for name in ("prior", "effect_prior", "student_t")),
    *declared(ReadOptions),
]
REGRESSION_MODEL = [
    *_ROWS,
    *_REGRESSION,
    _SETTINGS["weights"],
    _SETTINGS["model_prior"],
    *declared(ReadOptions),
]
JOINT_MODEL = [
    *_ROWS,
    *_REGRESSION,
    _offering(_SETTINGS["scale"], _JOINT_SCALES),
    _offering(_SETTINGS["weights"], _JOINT_WEIGHTS),
    _SETTINGS["effect_prior"],
    replace(
        _SETTINGS["two_level_scale"],
        help="The scale of the prior on the effect, by default `scale`.",
    ),
    _SETTINGS["model_prior"],
    *declared(ReadOptions),
]
