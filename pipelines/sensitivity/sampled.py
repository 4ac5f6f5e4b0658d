"""The parts of a sensitivity analysis that PyMC samples. Importing this module imports PyMC."""

from typing import Any

import numpy as np

from paircal.models.bayes.power_scaling import diagnosis, power_scaling
from paircal.models.bayes.sampler import Run
from paircal.models.bayes.two_level_fit import sample_student_t, sample_two_level
from paircal.models.pooling.posterior import Posterior
from paircal.models.priors import Prior
from paircal.pipelines.analysis.progress import progress_bar
from paircal.pipelines.analysis.sampled_rows import equal_tailed, record
from paircal.pipelines.sensitivity.sweep import Sweep

STUDENT_T_DF = 4


def sample_prior(sweep: Sweep, prior: Prior, exact: Posterior) -> dict[str, Any]:
    """Sample under one prior and keep the posterior. The baseline prior is also power-scaled."""
    settings = sweep.findings.settings
    with progress_bar(f"Sampling under {prior}", settings.progress) as watcher:
        run = sample_two_level(
            sweep.differences, prior, settings.effect_prior, settings.sampler, watcher
        )
    record(run, (sweep.analysis, str(prior)), sweep.findings)
    if prior == sweep.prior:
        for name, (by_prior, by_data) in power_scaling(run, sweep.differences).items():
            sweep.findings.add(
                "power_scaling",
                analysis=sweep.analysis,
                parameter=name,
                prior=by_prior,
                likelihood=by_data,
                diagnosis=diagnosis(by_prior, by_data),
            )
    return _summary(sweep, run, exact)


def add_student_t(sweep: Sweep, exact: Posterior) -> None:
    """Sample the Student-t second level. Its moments exist exactly when those of `exact` do."""
    settings = sweep.findings.settings
    with progress_bar("Sampling a Student-t second level", settings.progress) as watcher:
        priors = sweep.prior, settings.effect_prior
        run = sample_student_t(sweep.differences, *priors, STUDENT_T_DF, settings.sampler, watcher)
    record(run, (sweep.analysis, "student-t"), sweep.findings)
    label = f"Student-t with {STUDENT_T_DF} df"
    sweep.findings.add(
        "variations", kind="second_level", label=label, **_summary(sweep, run, exact)
    )


def _summary(sweep: Sweep, run: Run, exact: Posterior) -> dict[str, Any]:
    effect, threshold = run.draws("effect"), sweep.threshold
    lower, upper = equal_tailed(effect, sweep.findings.settings.level)
    beyond = (
        None
        if threshold is None
        else (effect < threshold if threshold < 0 else effect > threshold).mean()
    )
    return {
        "analysis": sweep.analysis,
        "estimate": None if exact.mean is None else effect.mean(),
        "se": None if exact.sd is None else effect.std(ddof=1),
        "lower": lower,
        "upper": upper,
        "tau_median": np.median(run.draws("tau")),
        "probability_positive": (effect > 0).mean(),
        "probability_beyond": beyond,
        "source": "sampler",
    }
