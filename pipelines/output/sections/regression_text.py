"""The usual regression in cells, and in words where it parts from the primary result."""

import numpy as np

from paircal.models.trial.scales import ODDS_RATIO, SCALES
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import Rounding, p_words, percent, probability, significant
from paircal.pipelines.results.phrases import contrast_words, effect_rounding, scale_name
from paircal.pipelines.results.tables import Effect, UsualRegression
from paircal.pipelines.wording import listed

# Two estimates are close if they are within this share of the primary one's standard error.
CLOSE = 0.1
_KINDS = {"difference": "least-squares", "ratio": "Poisson", "odds-ratio": "logistic"}


def regression_words(content: Content) -> str:
    """Such as "least-squares regression on the arm and a fixed effect for each pair"."""
    terms = ["the arm"]
    if _has_covariates(content):
        terms.append("the covariates")
    terms += [f"a fixed effect for each {group}" for group in presenter(content).groupings]
    kind = _KINDS[content.tables[UsualRegression][0].scale]
    weighted = "weighted " if content.design.row_weights else ""
    of = " of the pseudo-values" if content.design.follow_up else ""
    return f"{weighted}{kind} regression{of} on {listed(terms)}"


def _has_covariates(content: Content) -> bool:
    return content.tables[UsualRegression][0].covariate_columns > 0


def regression_cells(content: Content) -> list[Cells]:
    """Its table, or none if it was not fitted."""
    if not (entries := content.tables[UsualRegression]):
        return []
    design, scale = content.design, entries[0].scale
    shown = effect_rounding(content.mean)
    se = Rounding.like(content.mean.se, entries[0].se).se
    rows = [
        [
            entry.clustered_by + (" !" if entry.too_narrow else ""),
            shown(entry.estimate),
            shown.interval(entry.lower, entry.upper),
            se(entry.se),
            significant(entry.df, 4),
            probability(entry.p_value),
        ]
        for entry in entries
    ]
    footer = [f"A {regression_words(content)}. It is not the primary result."]
    if content.has_note("missing_covariates"):
        footer.append("It keeps the rows that lack a covariate, which most programs drop.")
    if entries[0].is_ratio:
        footer.append("The se is on the log scale.")
    if any(entry.too_narrow for entry in entries):
        footer.append(f"! Usually too narrow: {presenter(content).why_too_narrow}")
    effect = scale_name(design, scale)
    if _is_conditional(content):
        effect = f"conditional {effect}"
    title = f"{effect.capitalize()}, {contrast_words(content.estimand)}"
    interval = f"{percent(content.estimand.level)} interval"
    header = ["clustered by", "estimate", interval, "se", "df", "p"]
    cells = Cells(title, header, rows, 1, " ".join(footer))
    return [cells.explaining_blanks("The fit leaves no residuals to give a standard error.")]


def _is_conditional(content: Content) -> bool:
    has_terms = bool(presenter(content).groupings) or _has_covariates(content)
    return content.mean.scale == ODDS_RATIO.name and has_terms


def comparison_sentences(content: Content) -> str:
    """How its estimate differs from the primary one, then how its standard error does."""
    if not content.tables[UsualRegression]:
        return ""
    return f"{_on_the_estimate(content)} {_on_the_error(content)}".strip()


def _on_the_estimate(content: Content) -> str:
    primary, entry = content.mean, content.tables[UsualRegression][0]
    shown = effect_rounding(primary)
    theirs, ours = shown(entry.estimate), shown(primary.estimate)
    if theirs == ours:
        return f"The regression's estimate agrees with the {content.mean_word} one, {ours}."
    values = np.array([primary.estimate, entry.primary_reweighted, entry.estimate], dtype=float)
    if np.isnan(values).any():
        return f"The regression's estimate is {theirs}, and the {content.mean_word} one {ours}."
    start, reweighted, end = np.log(values) if entry.is_ratio else values
    if abs(end - start) < CLOSE * (primary.se or 0):
        return (
            f"The regression's estimate, {theirs}, is close to the {content.mean_word} one, {ours}."
        )
    opening = (
        f"The regression gives {theirs} and the {content.mean_word} analysis {ours}, mainly because"
    )
    with_weights = shown(entry.primary_reweighted)
    if abs(reweighted - start) >= abs(end - reweighted):
        return (
            f"{opening} {presenter(content).regression_weights()}: weighted so, the "
            f"{content.mean_word} analysis would give {with_weights}."
        )
    return (
        f"{opening} {_other_cause(content)}; with its weights, the {content.mean_word} analysis "
        f"would give {with_weights}."
    )


def _other_cause(content: Content) -> str:
    """What is left between the two when they weigh the clusters alike."""
    design = content.design
    if _is_conditional(content):
        given = [f"the {group}" for group in presenter(content).groupings]
        if _has_covariates(content):
            given.append("the covariates")
        return f"the regression's odds ratio is conditional on {listed(given)}, and not marginal"
    if SCALES[content.mean.scale].averages_logs:
        return "the regression compares arithmetic means, not geometric ones"
    if _has_covariates(content):
        return "the regression fits the covariates' slopes in one model with the arm"
    return f"the regression takes one ratio to hold in every {design.scheme.group}"


def _on_the_error(content: Content) -> str:
    primary, entries = content.mean, content.tables[UsualRegression]
    if primary.p_value is None or any(each.p_value is None for each in entries):
        return ""
    se = Rounding.like(primary.se).se
    both: list[UsualRegression | Effect] = [*entries, primary]
    *theirs, ours = (f"{se(each.se)} ({p_words(each.p_value)})" for each in both)
    return presenter(content).regression_errors(theirs, ours)
