"""Whether the primary interval lies wholly on the better side of a margin."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import bisect
from scipy.special import stdtr

from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.pooling import apply
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.tables import Effect, Entry, NonInferiority
from paircal.pipelines.spec.analysis_options import HIGHEST_LEVEL, Settings


def judge_margin(found: list[Finding], analysis: Analysis, settings: Settings) -> Iterator[Finding]:
    """The table `non_inferiority`, from what the methods `found`."""
    if (margin := settings.margin) is None:
        return
    tables = Tables(each for each in found if isinstance(each, Entry))
    primary = next((each for each in tables[Effect] if each.primary), None)
    primary = primary or apply("mean", analysis, settings, [])[0]
    higher_is_worse = margin > settings.estimand.scale.no_effect
    shown = _clears(primary, margin, higher_is_worse)
    if chances := tables.probabilities_of(primary):
        yield NonInferiority(margin=margin, shown=shown, probability=chances.better_than_margin)
    elif primary.lower is None and primary.upper is None:
        yield NonInferiority(margin=margin, shown=False)
    else:
        p_value = _p_value(primary, analysis, settings, margin, higher_is_worse)
        yield NonInferiority(margin=margin, shown=shown, p_value=p_value)


def _clears(effect: Effect, margin: float, below: bool) -> bool:
    """Whether the interval lies wholly below the margin, or else wholly above it."""
    if below:
        return effect.upper is not None and bool(effect.upper < margin)
    return effect.lower is not None and bool(effect.lower > margin)


def _p_value(
    primary: Effect, analysis: Analysis, settings: Settings, margin: float, higher_is_worse: bool
) -> float:
    """The one-sided level at which the primary method's interval reaches the margin."""
    estimator = analysis.estimator
    if primary.method == "mean" and not estimator.has_few_events:
        gap = estimator.effect - (np.log(margin) if primary.is_ratio else margin)
        statistic = (gap if higher_is_worse else -gap) / estimator.se
        return float(stdtr(estimator.comparison.df, statistic))
    # Only an infinite ratio has an interval and no estimate.
    below = primary.estimate is not None and primary.estimate < margin

    def clearance(log_tail: float) -> float:
        level = min(1 - 2 * np.exp(log_tail), HIGHEST_LEVEL)
        effect = apply(primary.method, analysis, replace(settings, level=level), [])[0]
        return 1.0 if _clears(effect, margin, below) else -1.0

    least, most = np.log((1 - HIGHEST_LEVEL) / 2), np.log(0.4999)
    if clearance(least) > 0:
        tail = np.exp(least)
    elif clearance(most) < 0:
        tail = 0.5
    else:
        tail = np.exp(bisect(clearance, least, most, xtol=1e-7))
    return float(tail if below == higher_is_worse else 1 - tail)
