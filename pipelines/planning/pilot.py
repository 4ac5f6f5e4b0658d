"""Planning from a pilot: its clusters' variation, carried over to another design or size."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtri

from paircal.models.planning.cluster_variance import arm_means, possible_effects
from paircal.models.planning.power import PlannedDesign
from paircal.models.support.arrays import Floats
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.planning.assumptions import Basis, on_working_scale
from paircal.pipelines.planning.pilot_figures import figure_cells, offered
from paircal.pipelines.planning.pilot_variation import Pilot
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.phrases import trial_size
from paircal.pipelines.results.tables import Effect
from paircal.pipelines.spec.planning_options import Question
from paircal.pipelines.spec.scenario_options import ScenarioKeys
from paircal.pipelines.wording import listed

# What a planner may change, while the pilot stands in for the rest.
CHANGEABLE = ("cluster_size", "matching_correlation")


def from_pilot(content: Content, changes: dict[str, Any], question: Question) -> Basis:
    """From an earlier result's standard errors, with any of the `CHANGEABLE` inputs changed."""
    content.require_pairs()
    ScenarioKeys.take(changes)  # Refuses an impossible change.
    pilot = Pilot(content)
    resized = "cluster_size" in changes or question.solve == "cluster-size"
    correlation = changes.get("matching_correlation")
    _check_changes(pilot, changes, question)
    means = {
        mean.analysis: mean for mean in (content.crude, content.unadjusted, content.mean) if mean
    }
    left = {name: pilot.variance(mean) for name, mean in means.items()}
    limits = _limits(pilot, question)
    between = {}
    if resized or correlation is not None:
        between = {name: _between(pilot, mean, correlation) for name, mean in means.items()}

    def variances(analysis: str, design: PlannedDesign, size: Any, effects: Floats) -> Floats:
        variance = left[analysis]
        if between:
            variance = between[analysis] + pilot.within(analysis, size if resized else None)
        if correlation is None and _loses_matching(pilot, design):
            variance += (pilot.gain - 1) * left[content.analyses[0]]
        by_arm = np.broadcast_to(variance * pilot.arm_shares, (*effects.shape, 2))
        if not pilot.of_participants:
            return by_arm
        # However lucky the pilot was, no trial can expect less than its sampling variance.
        planned = arm_means(pilot.estimand.scale, pilot.arm_means[0], np.clip(effects, *limits))
        least = pilot.sampling_variances(analysis, size if resized else None, planned)
        return np.where(by_arm.sum(-1, keepdims=True) < least.sum(-1, keepdims=True), least, by_arm)

    notes = [_note(pilot, changes, question)]
    if pilot.of_participants:
        notes += _note_lucky(pilot, left)
    if resized:
        notes += _note_larger(pilot, between, changes.get("cluster_size", np.inf))
    figures = offered(pilot)
    cells = figure_cells(pilot, figures)
    own_size = pilot.sizes()[0] if pilot.of_participants else None
    return Basis(
        {name: partial(variances, name) for name in means},
        notes,
        pilot.estimand.scale,
        changes.get("cluster_size", own_size),
        limits,
        slopes=len(content.design.adjusted_for),
        showed=[cells] if cells.rows else [],
        inputs={"from_pilot": figures} if figures else {},
    )


def _limits(pilot: Pilot, question: Question) -> tuple[float, float]:
    """The effects that are possible from the pilot's control arm. Any other is refused."""
    design, scale = pilot.content.design, pilot.estimand.scale
    if design.outcome is None:
        return -np.inf, np.inf
    control = pilot.arm_means[0]
    lowest, highest = possible_effects(pilot.family, scale, control)
    effect = question.effect
    if effect is not None and not lowest <= on_working_scale("effect", effect, scale) <= highest:
        raise InputError(
            f"The pilot's control arm has a {design.measure} of {control:.3g}, so an "
            f"{mention('effect')} of {effect:g} (intervention against control) cannot be."
        )
    return lowest, highest


def _check_changes(pilot: Pilot, changes: dict[str, Any], question: Question) -> None:
    asked = list(map(mention, changes))
    if question.solve == "cluster-size":
        asked.append(mention("solve", question.solve))
    estimand, design = pilot.estimand, pilot.content.design
    plain = not (estimand.scale.is_ratio or estimand.weighting.uses_sizes)
    if asked and not (pilot.of_participants and plain):
        raise InputError(
            f"{asked[0]} needs a pilot of participants' rows, analysed as a difference with "
            f"{design.scheme.units} weighted equally."
        )
    if question.strata and design.outcome is None:
        raise InputError(
            "A pilot of pair differences does not show what its matching gained, so it can plan "
            f"only {mention('pairs')}."
        )
    if "matching_correlation" in changes and np.isnan(pilot.matching[0]):
        raise InputError(
            f"{mention('matching_correlation')} needs a pilot of three or more pairs or six "
            "clusters, without exposures, whose clusters differ by more than chance in both arms. "
            f"Leave it out, or state the trial with {mention('icc')} in place of the pilot."
        )


def _between(pilot: Pilot, mean: Effect, correlation: float | None) -> float:
    """The variance between clusters, perhaps if they were matched more or less closely."""
    between = pilot.between(mean)
    if correlation is None:
        return between
    (own, spread), crude = pilot.matching, pilot.between(pilot.content.crude or mean)
    # Covariates go on removing the same share of what matching leaves.
    share = min(between / crude, 1) if crude else 1
    return max(between + share * spread * (float(np.clip(own, -1, 1)) - correlation), 0)


def _loses_matching(pilot: Pilot, design: PlannedDesign) -> bool:
    """Whether the new trial's grouping is coarser than the pilot's: strata for pairs, or none."""
    if not pilot.content.design.scheme.grouped or set(design.strata) == {(1, 1)}:
        return False
    return pilot.design.paired or len(design.strata) < len(pilot.design.strata)


def _note(pilot: Pilot, changes: dict[str, Any], question: Question) -> Note:
    design = pilot.content.design
    df = pilot.design.df(len(design.adjusted_for))
    once_adjusted = (
        f", with {df:.3g} degrees of freedom once adjusted" if design.adjusted_for else ""
    )
    message = (
        f"The {design.scheme.units}' variation is estimated from the pilot's {trial_size(design)}"
        f"{once_adjusted}. There is a one in five chance that its sd, and so the detectable "
        f"effect, is more than {(df / chdtri(df, 0.8)) ** 0.5:.2f} times as large."
    )
    if changes:
        asked = listed(f"{mention(name)} is {value:g}" for name, value in changes.items())
        message += f" In place of the pilot's own, {asked}."
    if "matching_correlation" in changes:
        return Kind.pilot.note(message)
    if any(_loses_matching(pilot, PlannedDesign(each)) for each in question.strata):
        message += (
            f" A layout that is coarser than the pilot's {design.scheme.groups} is taken to gain "
            f"nothing, which multiplies the crude variance by {pilot.gain:.2f}."
        )
    elif not design.scheme.grouped and any(len(each) > 1 for each in question.strata or [(0, 0)]):
        message += f" Without {mention('matching_correlation')}, pairs or strata gain nothing."
    return Kind.pilot.note(message)


def _note_lucky(pilot: Pilot, left: dict[str, float]) -> Iterator[Note]:
    least = {name: pilot.sampling_variances(name, None, pilot.arm_means).mean() for name in left}
    if lucky := [name for name in left if left[name] < least[name]]:
        yield Kind.pilot.note(
            f"In the pilot's {listed(lucky)} analysis the clusters differ less than sampling "
            "within them explains, which was luck. That sampling variance was used instead, so the "
            "power is the best case."
        )


def _note_larger(pilot: Pilot, between: dict[str, float], size: float) -> Iterator[Note]:
    none = [name for name, variance in between.items() if not variance]
    if none and size > pilot.sizes()[0]:
        yield Kind.larger_clusters.note(
            f"In the pilot's {listed(none)} analysis the clusters differ no more than by chance, "
            f"so it cannot support the power of clusters larger than its own: that is the best "
            f"case. State the trial with an {mention('icc')} from other trials."
        )
