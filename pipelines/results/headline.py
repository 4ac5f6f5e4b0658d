"""The primary result as a sentence that a paper could use."""

from typing import Any

from paircal.pipelines.results.numbers import Rounding, percent, probability
from paircal.pipelines.results.tables import Row


def measure(design: dict[str, Any]) -> str:
    """What the arms' means are: a mean, a risk or a rate."""
    return {"binomial": "risk", "poisson": "rate" if design.get("exposure") else "mean"}.get(
        design.get("family") or "", "mean"
    )


def contrast_words(estimand: dict[str, Any]) -> str:
    """The direction of the comparison, such as "intervention − control"."""
    if estimand["contrast"] is None:
        return "in the direction given"
    return str(estimand["contrast"]).replace(
        "-", " − " if estimand["scale"] == "difference" else " ÷ "
    )


def difference_words(content: dict[str, Any]) -> str:
    """The direction of a result's differences, whatever the scale of its primary row."""
    return contrast_words(content["estimand"] | {"scale": "difference"})


def row_rounding(row: Row) -> Rounding:
    """Rounding for a row's estimate and interval."""
    if row["scale"] == "difference":
        return Rounding.like(row["se"], row["estimate"])
    return Rounding.like((row["estimate"] or 1) * min(row["se"] or 1, 1))


def headline(design: dict[str, Any], estimand: dict[str, Any], primary: Row) -> str:
    """Name the estimand, the direction and the interval."""
    shown, value = row_rounding(primary), primary["estimate"]
    if primary["lower"] is None:
        uncertainty = "no interval can be given: see the notes"
    else:
        p = probability(primary["p_value"])
        uncertainty = (
            f"{percent(estimand['level'])} CI "
            f"{shown.interval(primary['lower'], primary['upper'])}; p "
            f"{'= ' + p if p[0].isdigit() else p[0] + ' ' + p[1:]}"
        )
    if primary["analysis"] == "pooled":
        return (
            f"Over {design['pairs']} pairs, the mean difference ({contrast_words(estimand)}) is "
            f"{shown(value)} ({uncertainty})."
        )

    first, second = "the intervention", "control"
    if estimand["contrast"] == "control-intervention":
        first, second = second, first
    outcome, scale = design["outcome"], estimand["scale"]
    what = {"mean": f"mean {outcome}"}.get(measure(design), f"the {measure(design)} of {outcome}")
    if scale == "difference":
        compared = f"{shown(abs(value))} {'lower' if value < 0 else 'higher'} than"
        name = f"{measure(design)} difference"
    else:
        compared = f"{shown(value)} times as high as"
        name = "odds ratio" if scale == "odds-ratio" else f"{measure(design)} ratio"
        what = f"the odds of {outcome}" if scale == "odds-ratio" else what
    basis = (
        "calibrated to each pair's covariates" if primary["analysis"] == "calibrated" else "crude"
    )
    weights = "weighted by size" if estimand["weights"] == "participants" else "weighted equally"
    return (
        f"If every cluster had {first}, {what} would be an estimated {compared} if every cluster "
        f"had {second} ({name}, {contrast_words(estimand)}: {shown(value)}; {uncertainty}; "
        f"{basis}; {design['pairs']} pairs, {weights})."
    )
