"""The mixed model that a referee will ask for, to compare with the primary result."""

from collections.abc import Iterator

import numpy as np

from paircal.models.estimators.mixed_model import NoFitError, fit_mixed_model
from paircal.models.estimators.rubins_rules import rubin
from paircal.models.support.errors import InputError
from paircal.models.support.estimate import wald
from paircal.models.support.libraries import load_failure
from paircal.models.support.mentions import mention
from paircal.models.trial.families import Family
from paircal.models.trial.scales import RATIO, Scale
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.usual_regression import with_cluster_covariates
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.tables import MixedModel
from paircal.pipelines.spec.analysis_options import Settings
from paircal.pipelines.spec.column_options import Columns


def check_mixed_model(columns: Columns, settings: Settings) -> None:
    """Refuse it before the data are read, if it cannot be had."""
    if not settings.mixed_model:
        return
    flag = mention("mixed_model")
    if option := columns.without_likelihood:
        raise InputError(f"{flag} does not go with {option}, which its likelihood cannot take.")
    if why := load_failure("mixedlm", "mixed"):
        raise InputError(f"{flag} {why}")


def why_no_mixed_model(scale: Scale, family: Family, exposure: bool = False) -> str | None:
    """The reason, if no usual mixed model has a coefficient on this scale."""
    if exposure and not scale.is_ratio:
        # One event after a few days is a rate that outweighs all the other rows.
        return (
            f"A rate difference has no mixed model. There is one for {mention('scale', 'ratio')}."
        )
    if not scale.is_ratio or scale.family is family:
        return None
    scales = [mention("scale", "difference")]
    if family.binary:
        scales.append(mention("scale", "odds-ratio"))
    return f"A {family.measure} ratio has no mixed model. There is one for {' or '.join(scales)}."


def mixed_findings(study: Study, primary: Analysis, settings: Settings) -> Iterator[Finding]:
    """The table `mixed_models`, or the reason that it is empty, if it was asked for."""
    if not settings.mixed_model:
        return
    estimand = settings.estimand
    scale = RATIO if estimand.scale.averages_logs else estimand.scale
    if reason := why_no_mixed_model(
        scale, study.columns.distribution, bool(study.columns.exposure)
    ):
        yield Kind.no_mixed_model.note(reason)
        return
    try:
        trials = with_cluster_covariates(study, primary)
        fits = [fit_mixed_model(trial, scale.family) for trial in trials]
    except NoFitError as error:
        yield Kind.no_mixed_model.note(f"The mixed model was left out, as {error}.")
        return
    df: float = primary.estimator.design.contrast_count - 1 - len(primary.adjusted_for)
    effect, se = fits[0].coefficient, fits[0].se
    if len(fits) > 1:
        effects, ses = np.array([(fit.coefficient, fit.se) for fit in fits]).T
        effect, se, df = rubin(effects, ses, df)
    found = wald(estimand.sign * effect, se, settings.level, df)
    if scale.is_ratio:
        found = found.exponentiated()
    pair_sds = [fit.pair_sd for fit in fits if fit.pair_sd is not None]
    yield MixedModel(
        **{name: value for name, value in vars(found).items() if name != "tau2"},
        df=df,
        scale=scale.name,
        cluster_sd=float(np.mean([fit.cluster_sd for fit in fits])),
        pair_sd=float(np.mean(pair_sds)) if pair_sds else None,
    )
