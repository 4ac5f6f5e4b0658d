"""A pilot's figures as the options of a stated calculation, less any that it cannot support."""

import numpy as np

from paircal.models.support.mentions import mention
from paircal.models.trial.families import FAMILIES
from paircal.pipelines.output.display import Cells
from paircal.pipelines.planning.pilot_variation import Pilot
from paircal.pipelines.results.entries import Record
from paircal.pipelines.results.numbers import percent, significant
from paircal.pipelines.results.tables import Arm, ClustersByArm
from paircal.pipelines.spec.spelling import shown


def offered(pilot: Pilot) -> Record:
    """By keyword. An estimate that had to be clipped to flatter the power is never among them."""
    design = pilot.content.design
    if design.exposure:
        return _for_a_rate(pilot)
    if not pilot.of_participants or design.icc is None:
        return {}
    found: Record = dict(zip(("cluster_size", "cluster_size_cv"), pilot.sizes(), strict=True))
    if design.icc > 0:
        found["icc"] = design.icc
    if _supports_matching(pilot):
        found["matching_correlation"] = max(pilot.matching[0], 0.0)
    # Counts can vary more than a Poisson scenario's, so they too are stated by their sd.
    if FAMILIES[str(design.family)].free_dispersion:
        found["sd"] = (pilot.outcome_variance / (1 - max(design.icc, 0))) ** 0.5
    else:
        found["baseline"] = float(pilot.arm_means[0])
        found["family"] = design.family
    return found | {"missing_outcomes": 1 - pilot.observed}


def _for_a_rate(pilot: Pilot) -> Record:
    """A rate has no ICC, and is planned from its control arm's CV."""
    arms, sizes = pilot.content.tables[Arm][:2], pilot.content.tables[ClustersByArm]
    if not (sizes and sizes[0].between_cluster_cv):
        return {}
    return {
        "family": "poisson",
        "baseline": float(pilot.arm_means[0]),
        "between_cv": sizes[0].between_cluster_cv,
        "person_time": sum(arm.exposure or 0 for arm in arms) / sum(arm.clusters for arm in arms),
    }


def _supports_matching(pilot: Pilot) -> bool:
    """Its estimate must be under 1, with an interval narrower than the whole range of 0 to 1."""
    if not (pilot.design.paired and pilot.matching[0] < 1):
        return False
    return bool(np.ptp(pilot.matching_interval()) < 1)


def figure_cells(pilot: Pilot, figures: Record) -> Cells:
    """Those figures, and the others that a planner would ask about."""
    design = pilot.content.design
    words = {
        "cluster_size": "Mean cluster size",
        "cluster_size_cv": "The sizes' coefficient of variation",
        "icc": "Intracluster correlation",
        "matching_correlation": "Correlation of a pair's true means",
        "sd": "The outcome's sd",
        "baseline": f"The control arm's {design.measure}",
        "person_time": "Mean person-time of a cluster",
        "missing_outcomes": "Share of outcomes missing",
    }
    rows = [
        [text, shown(mention(name)), significant(figures[name])]
        for name, text in words.items()
        if name in figures
    ]
    others = {
        "Correlation of a pair's observed means": design.matching_correlation,
        "Crude variance unpaired, over that paired": design.matching_gain,
    }
    rows += [[name, "", significant(value)] for name, value in others.items() if value is not None]
    for arm in pilot.content.tables[ClustersByArm]:
        if arm.between_cluster_cv is not None:
            usable = "between_cv" in figures and arm.arm == "control"
            option = shown(mention("between_cv")) if usable else ""
            rows.append(
                [f"Between-cluster CV, {arm.arm}", option, significant(arm.between_cluster_cv)]
            )
    footer = shown(" ".join(_footer(pilot, figures))) if figures else ""
    return Cells("What the pilot showed", ["figure", "option", "value"], rows, 2, footer)


def _footer(pilot: Pilot, figures: Record) -> list[str]:
    design = pilot.content.design
    family = f", with {mention('family', design.family)}" if "family" in figures else ""
    sentences = [f"For a stated calculation, give these options in place of the pilot{family}."]
    if design.exposure:
        return sentences
    if "icc" not in figures:
        sentences.append(
            "The pilot cannot support an ICC, as its clusters differ no more than by chance. Take "
            "one from other trials, or the top of its interval."
        )
    if design.icc_lower is not None:
        sentences.append(
            f"The ICC's {percent(pilot.content.estimand.level)} interval is "
            f"{significant(design.icc_lower)} to {significant(design.icc_upper)}."
        )
    if "matching_correlation" in figures:
        lower, upper = map(significant, np.clip(pilot.matching_interval(), -1, 1))
        sentences.append(f"The correlation's 95% interval is about {lower} to {upper}.")
    elif design.scheme.grouped and not design.scheme.paired:
        sentences.append(
            "The options leave out what its strata gained, which errs on the safe side."
        )
    elif design.scheme.paired:
        sentences.append(
            "The pilot cannot support a matching correlation, so none is offered: its "
            "pairs are too few, or its clusters differ too little beyond chance. "
            "Leaving it out errs on the safe side."
        )
    return sentences
