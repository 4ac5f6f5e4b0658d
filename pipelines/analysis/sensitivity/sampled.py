"""The parts of a sensitivity analysis that PyMC samples. Importing this module imports PyMC."""

import numpy as np

from paircal.models.bayes.power_scaling import diagnosis, power_scaling
from paircal.models.bayes.sampler import Run
from paircal.models.bayes.two_level_fit import sample_student_t, sample_two_level
from paircal.models.pooling.posterior import Posterior
from paircal.models.priors import Prior
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.sampled_methods import describe_run, equal_tailed
from paircal.pipelines.analysis.sensitivity.sweep import Sweep
from paircal.pipelines.notes import Kind
from paircal.pipelines.progress import progress_bar
from paircal.pipelines.results.tables import PosteriorSummary, PowerScaling

STUDENT_T_DF = 4


def sample_prior(sweep: Sweep, prior: Prior) -> list[Finding]:
    """Sample under one prior and keep the posterior. The baseline prior is also power-scaled."""
    settings = sweep.settings
    with progress_bar(f"Sampling under {prior}", settings.progress) as watcher:
        priors = prior, settings.effect_prior
        run = sample_two_level(sweep.differences, *priors, settings.sampler, watcher)
    found = list(describe_run(run, sweep.analysis, str(prior), settings.level))
    if prior == sweep.prior:
        found += [
            PowerScaling(
                analysis=sweep.analysis,
                parameter=name,
                prior=by_prior,
                likelihood=by_data,
                diagnosis=diagnosis(by_prior, by_data),
            )
            for name, (by_prior, by_data) in power_scaling(run, sweep.differences).items()
        ]
    return found


def sample_heavy_tails(sweep: Sweep, exact: Posterior) -> list[Finding]:
    """Sample the Student-t second level. Its moments exist exactly when those of `exact` do."""
    settings, label = sweep.settings, f"Student-t with {STUDENT_T_DF} df"
    with progress_bar("Sampling a Student-t second level", settings.progress) as watcher:
        priors = sweep.prior, settings.effect_prior
        run = sample_student_t(sweep.differences, *priors, STUDENT_T_DF, settings.sampler, watcher)
    entry = sweep.entry("second_level", label, _summary(sweep, run, exact))
    described = describe_run(run, sweep.analysis, "student-t", settings.level)
    return [*described, *_note_borderline(run, settings.level), entry]


def _note_borderline(run: Run, level: float) -> list[Finding]:
    """Say if the share of draws beyond 0 is within two Monte Carlo errors of the interval's."""
    positive, tail = (run.draws("effect") > 0).mean(), (1 - level) / 2
    error = np.sqrt(tail * (1 - tail) / run.diagnostics.ess_bulk)
    if not abs(min(positive, 1 - positive) - tail) < 2 * error:
        return []
    message = (
        "With the Student-t second level, which has no quadrature, the interval ends so near 0 "
        "that Monte Carlo error decides its side."
    )
    return [Kind.borderline.note(message)]


def _summary(sweep: Sweep, run: Run, exact: Posterior) -> PosteriorSummary:
    effect, threshold = run.draws("effect"), sweep.threshold
    lower, upper = equal_tailed(effect, sweep.settings.level)
    beyond = (
        None
        if threshold is None
        else (effect < threshold if threshold < 0 else effect > threshold).mean()
    )
    return PosteriorSummary(
        estimate=None if exact.mean is None else effect.mean(),
        se=None if exact.sd is None else effect.std(ddof=1),
        lower=lower,
        upper=upper,
        tau_median=np.median(run.draws("tau")),
        probability_positive=(effect > 0).mean(),
        probability_beyond=beyond,
        source="sampler",
    )
