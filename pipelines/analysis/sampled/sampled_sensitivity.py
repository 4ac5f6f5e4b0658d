"""The parts of a sensitivity analysis that PyMC samples. Importing this module imports PyMC."""

from dataclasses import replace

import numpy as np

from paircal.models.fits.power_scaling import diagnosis, power_scaling
from paircal.models.pooling.posterior import Posterior, sampled_estimate
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.sampling.sampler import Fit
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.probabilities import share_above
from paircal.pipelines.analysis.sampled.fit_findings import describe_two_level
from paircal.pipelines.analysis.sampled.sampled_methods import fit_two_level
from paircal.pipelines.analysis.sensitivity.sweep import Sweep
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.tables import PosteriorSummary, PowerScaling

STUDENT_T_DF = 4


def sample_prior(sweep: Sweep, second: SecondLevel) -> list[Finding]:
    """Sample under one prior and keep the posterior. The baseline prior is also power-scaled."""
    settings, prior = sweep.settings, second.prior
    fit, build = fit_two_level(sweep.differences, second, settings, f"Sampling under {prior}")
    found = list(describe_two_level(fit, sweep.analysis, str(prior), settings.level, build))
    if second == sweep.second:
        found += [
            PowerScaling(
                analysis=sweep.analysis,
                parameter=name,
                prior=by_prior,
                likelihood=by_data,
                diagnosis=diagnosis(by_prior, by_data),
            )
            for name, (by_prior, by_data) in power_scaling(fit, sweep.differences).items()
        ]
    return found


def sample_heavy_tails(sweep: Sweep, exact: Posterior) -> list[Finding]:
    """Sample the Student-t second level. Its moments exist exactly when those of `exact` do."""
    settings, nu = sweep.settings, sweep.settings.student_t or STUDENT_T_DF
    second, label = replace(sweep.second, nu=nu), "Sampling a Student-t second level"
    fit, build = fit_two_level(sweep.differences, second, settings, label)
    entry = sweep.entry("second_level", f"Student-t with {nu:g} df", _summary(sweep, fit, exact))
    described = describe_two_level(fit, sweep.analysis, "student-t", settings.level, build)
    return [*described, *_note_borderline(fit, settings.level), entry]


def _note_borderline(fit: Fit, level: float) -> list[Finding]:
    """Say if the share of draws beyond 0 is within two Monte Carlo errors of the interval's."""
    positive, tail = (fit.draws("effect") > 0).mean(), (1 - level) / 2
    error = np.sqrt(tail * (1 - tail) / fit.diagnostics.ess_bulk)
    if not abs(min(positive, 1 - positive) - tail) < 2 * error:
        return []
    message = (
        "With the Student-t second level, which has no quadrature, the interval ends so near 0 "
        "that Monte Carlo error decides its side."
    )
    return [Kind.borderline.note(message)]


def _summary(sweep: Sweep, fit: Fit, exact: Posterior) -> PosteriorSummary:
    effect = fit.draws("effect")
    row = exact.with_own_moments(sampled_estimate(effect, sweep.settings.level))
    return sweep.columns(row, np.median(fit.draws("tau")), share_above(effect), "sampler")
