"""The mixed model in cells, and in words where it parts from the primary result."""

import math
from collections.abc import Sequence

from paircal.models.trial.scales import DIFFERENCE, ODDS_RATIO, SCALES
from paircal.models.trial.weightings import weighting_in
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.sections.regression_text import CLOSE
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import Rounding, percent, probability, significant
from paircal.pipelines.results.phrases import contrast_words, effect_rounding, scale_name
from paircal.pipelines.results.tables import MixedModel
from paircal.pipelines.wording import listed

_KINDS = {"difference": "linear", "ratio": "Poisson", "odds-ratio": "logistic"}


def mixed_words(content: Content, peers: Sequence[Content] = ()) -> str:
    """What was fitted, starting "linear mixed model on the arm", in words true of any `peers`."""
    scheme = content.design.scheme
    scales = {entry.scale for each in (content, *peers) for entry in each.tables[MixedModel]}
    terms = ["the arm"]
    if scheme.grouped and not scheme.paired:
        terms.append("the strata")
    if len(content.analyses) > 1:
        terms.append("the covariates")
    random = "each pair and each cluster" if scheme.paired else "each cluster"
    method = "Laplace's method"
    if DIFFERENCE.name in scales:
        method = "REML" if len(scales) == 1 else f"REML if linear and otherwise by {method}"
    kinds = " or ".join(kind for scale, kind in _KINDS.items() if scale in scales)
    return (
        f"{kinds} mixed model on {listed(terms)}, with a random intercept for {random}, by {method}"
    )


def mixed_cells(content: Content) -> list[Cells]:
    """Its table, or none if it was not fitted."""
    if not (entries := content.tables[MixedModel]):
        return []
    entry, shown = entries[0], effect_rounding(content.mean)
    se = Rounding.like(content.mean.se, entry.se)
    row = [
        "mixed model",
        shown(entry.estimate),
        shown.interval(entry.lower, entry.upper),
        se.se(entry.se),
        significant(entry.df, 4),
        probability(entry.p_value),
    ]
    sds = f"The clusters' sd is {se(entry.cluster_sd)}"
    if entry.pair_sd is not None:
        sds += f", and the pairs' {se(entry.pair_sd)}"
    footer = f"A {mixed_words(content)}. It is not the primary result. {sds}."
    effect = scale_name(content.design, entry.scale)
    if entry.is_ratio:
        effect = f"conditional {effect}"
        footer += " The se and sds are on the log scale."
    title = f"{effect.capitalize()}, {contrast_words(content.estimand)}"
    header = ["", "estimate", f"{percent(content.estimand.level)} interval", "se", "df", "p"]
    return [Cells(title, header, [row], 1, footer)]


def mixed_sentences(content: Content) -> str:
    """Its estimate and standard error beside the primary ones, with why they differ."""
    if not (entries := content.tables[MixedModel]):
        return ""
    entry, primary, word = entries[0], content.mean, content.mean_word
    shown = effect_rounding(primary)
    theirs, ours = shown(entry.estimate), shown(primary.estimate)
    if not (entry.estimate and primary.estimate and primary.se):
        return f"The mixed model's estimate is {theirs}, and the {word} one {ours}."
    gap = entry.estimate - primary.estimate
    if entry.is_ratio:
        gap = math.log(entry.estimate / primary.estimate)
    opening = f"The mixed model gives {theirs} and the {word} analysis {ours}. They differ because"
    if abs(gap) < CLOSE * primary.se:
        opening = (
            f"The mixed model's estimate, {theirs}, is close to the {word} one, {ours}. They can "
            "differ because"
        )
    se = Rounding.like(primary.se).se
    return (
        f"{opening} {why_it_differs(content, entry)}. Its se of {se(entry.se)} assumes normal "
        f"intercepts with one variance in both arms, and the {word} one of {se(primary.se)} does "
        f"not."
    )


def why_it_differs(content: Content, entry: MixedModel) -> str:
    """What follows "because"."""
    scheme = content.design.scheme
    weights = scheme.worded(weighting_in(scheme, content.estimand.weights).brief)
    causes = (
        f"the model weighs each cluster by its precision, and the {content.mean_word} analysis has "
        f"{weights}"
    )
    if entry.scale == ODDS_RATIO.name:
        return (
            "the model's odds ratio is conditional on the cluster, and so usually further from 1 "
            f"than the marginal one. Also, {causes}"
        )
    if entry.is_ratio and not SCALES[content.mean.scale].averages_logs:
        causes += ". The model also averages on the log scale"
    return causes
