"""How a result's direction is put, and how its effects are rounded."""

import math
from typing import Protocol

from paircal.models.pooling.effect_quadrature import EffectGrid
from paircal.models.priors.prior import Prior
from paircal.models.trial.scales import DIFFERENCE, SCALES
from paircal.pipelines.results.content import Content, Design, Provenance, Target
from paircal.pipelines.results.entries import Tables
from paircal.pipelines.results.numbers import Rounding, significant
from paircal.pipelines.results.tables import Arm, Effect, Enrolment, OtherScale
from paircal.pipelines.results.variable_labels import labelled
from paircal.pipelines.wording import counted

ONE_SIDED_PRIOR = "The prior on the effect rules out the other side, and so forces this."


class WithInterval(Protocol):
    """An entry of any table of estimates."""

    estimate: float | None
    lower: float | None
    upper: float | None


def scale_name(design: Design, scale: str) -> str:
    """Such as "risk difference", "odds ratio" or "geometric rate ratio"."""
    return SCALES[scale].effect.format(measure=design.measure)


def of_outcome(design: Design, outcome: str) -> str:
    """What follows the measure: "of died", or "of died by time 2 (years)"."""
    if not design.follow_up:
        return f"of {outcome}"
    if design.restricted_mean:
        return f"free of {outcome} up to {horizon_words(design)}"
    return f"of {outcome} by {horizon_words(design)}"


def icc_words(design: Design) -> str:
    """The intracluster correlation, with its interval if it has one."""
    if design.icc_lower is None:
        return f"{design.icc:z.3f}"
    return f"{design.icc:z.3f} ({Rounding(3).interval(design.icc_lower, design.icc_upper)})"


def horizon_words(design: Design) -> str:
    """Such as "time 2 (years)". The column's name or label is all that is known of its units."""
    return f"time {design.horizon:.12g} ({labelled(design, str(design.follow_up))})"


def contrast_words(estimand: Target, scale: str | None = None) -> str:
    """The direction of the comparison, such as "intervention − control", on any scale."""
    if estimand.contrast is None:
        return "in the direction given"
    return estimand.contrast.replace("-", f" {SCALES[scale or estimand.scale].operator} ")


def difference_words(estimand: Target) -> str:
    """The direction of a result's differences, whatever the scale of its primary effect."""
    return contrast_words(estimand, DIFFERENCE.name)


def trial_size(design: Design) -> str:
    """Such as "7 pairs", "42 clusters in 3 strata" or "20 unmatched clusters"."""
    scheme = design.scheme
    groups = counted(design.pairs, scheme.group)
    return scheme.trial_size.format(groups=groups, clusters=f"{design.clusters or 0:,}")


def no_row_words(entry: Enrolment) -> str:
    """Such as "13 participants (6 control, 7 intervention)"."""
    amount = counted(entry.missing, entry.of)
    if entry.missing == entry.arm_unknown:
        return amount
    unknown = f", {entry.arm_unknown:,} of unknown arm" if entry.arm_unknown else ""
    return f"{amount} ({entry.control:,} control, {entry.intervention:,} intervention{unknown})"


def size_words(content: Content) -> str:
    """What the size of a cluster is, where the estimand weights by it."""
    if content.design.row_weights:
        return "sum of sampling weights"
    return "population" if content.run.options.get("population") else "number of participants"


def as_ratios(prior: Prior) -> str:
    """A prior on a log ratio, such as "ratio 0.8, 95% from 0.45 to 1.4"."""
    grid = EffectGrid.covering(prior, *prior.peaks[0])
    logs = (min(grid.prior_quantile(share), 700) for share in (0.5, 0.025, 0.975))
    median, lower, upper = (significant(math.exp(each)) for each in logs)
    return f"ratio {median}, 95% from {lower} to {upper}"


def effect_prior_words(content: Content) -> str:
    """The prior on the effect, with what a prior on a log ratio means as ratios."""
    prior, ratios = content.run.options.get("effect_prior"), content.account.prior_as_ratios
    return f"{prior} ({ratios})" if ratios else prior or "flat"


def software(run: Provenance) -> str:
    """The sentence that ends the methods."""
    return f"We used paircal {run.versions['paircal']}."


def effect_rounding(effect: Effect | OtherScale) -> Rounding:
    """Rounding for an estimate and its interval, with no digit that Monte Carlo error decides."""
    mcse = (effect.mcse if isinstance(effect, Effect) else None) or 0
    if not effect.is_ratio:
        return Rounding.like(effect.se, effect.estimate, effect.upper).within(mcse)
    ratio = effect.estimate or 1
    return Rounding.like(ratio * min(effect.se or 1, 1)).within(ratio * mcse)


def in_points(design: Design, effect: Effect | OtherScale) -> bool:
    """Whether it is a risk difference, which a paper gives in percentage points."""
    return design.is_risk and not effect.is_ratio


def effect_numbers(
    design: Design, effect: WithInterval, like: Effect | OtherScale
) -> tuple[str, str]:
    """An estimate and its interval for a paper, on the scale of `like` and rounded as that is."""
    shown, values = effect_rounding(like), [effect.estimate, effect.lower, effect.upper]
    if in_points(design, like):
        shown = Rounding(shown.decimals - 2)
        values = [None if value is None else 100 * value for value in values]
    return shown(values[0]), shown.interval(*values[1:])


def primary_means(primary: Effect, tables: Tables) -> list[float | None]:
    """The primary analysis's mean with control, then with the intervention."""
    return [arm.mean for arm in tables[Arm] if arm.analysis == primary.analysis]


def arm_rounding(primary: Effect, means: list[float | None]) -> Rounding:
    """Rounding for those means."""
    if not primary.is_ratio:
        return effect_rounding(primary)
    return Rounding.like(abs(means[0] or means[1] or 0) * min(primary.se or 1, 1))
