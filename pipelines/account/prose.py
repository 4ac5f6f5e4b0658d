"""The methods paragraph."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from paircal.models.trial.families import FAMILIES
from paircal.models.trial.scales import SCALES
from paircal.pipelines.account.basis_text import covariate_mix, outcome_words
from paircal.pipelines.account.model_text import (
    chosen_method,
    supporting_methods,
)
from paircal.pipelines.account.randomization_text import randomization
from paircal.pipelines.analysis.methods import MethodWording
from paircal.pipelines.notes import Kind
from paircal.pipelines.output.sections.complier_text import ASSUMPTIONS
from paircal.pipelines.output.sections.margin_text import better_side, margin_of, margin_words
from paircal.pipelines.output.sections.mixed_text import mixed_words
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.output.sections.regression_text import regression_words
from paircal.pipelines.output.sections.subgroup_text import other_analysis
from paircal.pipelines.results.content import Content, Design
from paircal.pipelines.results.numbers import percent
from paircal.pipelines.results.phrases import of_outcome, scale_name, software
from paircal.pipelines.results.tables import (
    Compliers,
    Interaction,
    MissingExtreme,
    MissingShift,
    MixedModel,
    OtherScale,
    Subgroup,
    UsualRegression,
)
from paircal.pipelines.results.variable_labels import category_label, labelled, listed_labels
from paircal.pipelines.spec.values import as_names
from paircal.pipelines.wording import listed, plural

# The results of one paper, or none if there is only one.
Peers = Sequence[Content]
# What was done about these holds trivially for an outcome that has none.
_GAPS = {Kind.missing_outcomes.name, Kind.missing_covariates.name, Kind.lost_clusters.name}
_TESTS = {
    "Hotelling": "Hotelling's F test, which allows for categories that share {units}",
    "Welch": "Welch's F test",
}


def methods(content: Content, wording: dict[str, MethodWording]) -> str:
    """A paragraph for a paper's methods section, saying only what this run did."""
    design = content.design
    if design.outcome is None:
        parts = [f"We pooled the differences of {design.pairs:,} matched pairs."]
    else:
        counts = presenter(content).counts()
        parts = [*randomization(content)]
        parts += [f"We analysed {outcome_words(content)}{_as_rate(design)} in {counts}."]
    parts += filter(None, [design.selection])
    parts += [*_sampling_weights(content), *_time_to_event(content)]
    parts += [*_calibration(content), *_irregularities(content)]
    parts += [*chosen_method(content, wording), *_mean(content), *_other_scales(content)]
    parts += [*_margin(content), *_further_analyses(content)]
    parts += [*_clustering(content), *supporting_methods(content, wording)]
    return " ".join([*parts, software(content.run)])


def paper_methods(
    content: Content, wording: dict[str, MethodWording], peers: Peers
) -> list[list[str]]:
    """The methods behind a paper's tables: the sentences of each paragraph.

    Where its `peers` differ only in their families, scales or gaps, all get the same sentence,
    which the paper then gives once.
    """
    design = content.design
    if design.outcome is None:
        return []
    opening = [*_own_conditions(content, peers), f"We analysed {presenter(content).counts()}."]
    if time := content.run.options.get("time"):
        named = (name for each in content.run.options["at"] for name in as_names(each))
        rounds = listed(category_label(design, time, name) for name in named)
        opening.append(f"The outcome was that at {labelled(design, time)} {rounds}.")
    if design.exposure:
        opening.append(f"Rates were per unit of {labelled(design, design.exposure)}.")
    estimated = (
        _mean(content, peers),
        _other_scales(content, peers),
        _margin(content),
        _clustering(content),
    )
    return [
        [*randomization(content), *opening, *_sampling_weights(content), *_time_to_event(content)],
        [*_calibration(content, peers), *_irregularities(content, peers)],
        list(chain(chosen_method(content, wording), *estimated)),
        list(_further_analyses(content, peers)),
        list(supporting_methods(content, wording, peers)),
    ]


def _own_conditions(content: Content, peers: Peers) -> Iterator[str]:
    """A paper's flow diagram has only the conditions that all its results share."""
    every = [each.run.options.get("where") or [] for each in peers]
    conditions = content.run.options.get("where") or []
    if own := [text for text in conditions if not all(text in theirs for theirs in every)]:
        yield f"We analysed only those with {listed(own, len(own))}."


def _further_analyses(content: Content, peers: Peers = ()) -> Iterator[str]:
    for part in (_subgroups, _compliers, _missing, _regression):
        yield from part(content)
    yield from _mixed_model(content, peers)


def _as_rate(design: Design) -> str:
    return (
        f", as a rate per unit of {labelled(design, design.exposure)}," if design.exposure else ""
    )


def _irregularities(content: Content, peers: Peers = ()) -> list[str]:
    """What was done about each kind of note that a reader of the paper should know of."""
    codes = {note.code for note in content.notes}
    codes |= {note.code for each in peers for note in each.notes} & _GAPS
    if "calibrated" not in content.analyses:
        codes -= {Kind.missing_covariates.name, Kind.dropped_covariates.name}
    scheme = content.design.scheme
    kinds = [kind for kind in Kind if kind.value.methods and kind.name in codes]
    return [scheme.worded(kind.value.methods) for kind in kinds]


def _sampling_weights(content: Content) -> Iterator[str]:
    if name := content.design.row_weights:
        yield (
            f"Each participant had a sampling weight ({labelled(content.design, name)}) in the "
            "clusters' means and in every regression on participants. The weights were taken as "
            "known."
        )


def _time_to_event(content: Content) -> Iterator[str]:
    design = content.design
    if not design.follow_up:
        return
    yield (
        f"We compared the {design.measure} {of_outcome(design, 'the event')}. Each participant's "
        "outcome was a pseudo-value for it, from the infinitesimal jackknife of their cluster's "
        "Kaplan–Meier curve. Any curve that ended before the horizon was carried on by its arm's."
    )
    given = ""
    if "calibrated" in content.analyses:
        given = ", given the covariates"
        yield (
            "For the calibrated analysis, the curves were weighted by the inverse probability of "
            "not being censored, from a Cox model in each arm."
        )
    yield f"This assumes that censoring is independent of the event within each cluster{given}."


def _calibration(content: Content, peers: Peers = ()) -> Iterator[str]:
    if "calibrated" not in content.analyses:
        return
    design, options = content.design, content.run.options
    terms = listed_labels(design, design.calibrated_on or [])
    target = presenter(content).calibration_target
    calibrated = [each for each in peers if "calibrated" in each.analyses] or [content]
    families = {each.design.family for each in calibrated}
    kind = " or ".join(family.regression for name, family in FAMILIES.items() if name in families)
    yield (
        f"Following Wu et al. (2014), we calibrated {target} covariate "
        f"distribution, using a {kind} regression on {terms} "
        f"with an intercept for {presenter(content).modelled_cluster()}."
    )
    if design.formula:
        yield f"Its terms included {design.formula}."
    if design.exposure:
        yield f"The logarithm of {labelled(design, design.exposure)} was an offset."
    if covariate_mix(content) == "clusters":
        yield "All clusters had the same weight in that distribution."
    elif options["population"]:
        yield "That distribution weighted each cluster by its population."
    if not (content.as_published or SCALES[content.estimand.scale].averages_logs):
        yield (
            "Unlike Wu et al., we used model-robust standardization, which moves a cluster's "
            "observed mean by predictions that leave out its intercept."
        )
    has_gaps = any(each.has_note(Kind.missing_outcomes.name) for each in calibrated)
    if has_gaps and not content.as_published:
        yield "The regression filled in missing outcomes, corrected by each arm's own slopes."


def _mean(content: Content, peers: Peers = ()) -> Iterator[str]:
    design, target = content.design, content.estimand
    words = presenter(content)
    if len({(each.design.measure, each.estimand.scale) for each in peers}) > 1:
        words = replace(words, any_scale=True)
    sentences, error = words.mean_sentences(f"The {content.mean_word} estimate")
    yield from sentences
    if SCALES[target.scale].averages_logs:
        yield "Comparing geometric means follows Hayes and Moulton (2017)."
    newcombe = "Newcombe's score interval (MOVER), as an arm had fewer than 10 events or non-events"
    if not content.mean.se:
        yield (
            f"We report {newcombe}."
            if design.few_events
            else "No standard error or confidence interval could be computed for it."
        )
        return
    interval = f"the {percent(target.level)} confidence interval used the t distribution"
    if (design.imputations or 1) > 1:
        yield (
            f"{error}, and {interval}, combining {design.imputations} imputations by Rubin's rules "
            "with Barnard–Rubin degrees of freedom."
        )
    else:
        yield f"{error}, and {interval} with {presenter(content).degrees_of_freedom()}."
    if design.few_events:
        yield f"It was widened to hold {newcombe}."


def _other_scales(content: Content, peers: Peers = ()) -> Iterator[str]:
    if len(peers) > 1 and not SCALES[content.estimand.scale].averages_logs:
        if any(each.tables[OtherScale] for each in peers):
            yield "Absolute and relative effects were estimated in the same way."
        return
    design, target = content.design, content.estimand
    own = (each for each in content.tables[OtherScale] if each.analysis == content.mean.analysis)
    if others := [f"the {scale_name(design, each.scale)}" for each in own]:
        means = (
            " from arithmetic means, and otherwise" if SCALES[target.scale].averages_logs else ""
        )
        yield f"We estimated {listed(others)}{means} in the same way."


def _margin(content: Content) -> Iterator[str]:
    if (margin := margin_of(content)) is not None:
        yield (
            "We judged the intervention non-inferior if the primary interval lay wholly "
            f"{better_side(content, margin)} a margin of {margin_words(content, margin)}."
        )


def _subgroups(content: Content) -> Iterator[str]:
    if not (tests := content.tables[Interaction]):
        return
    scheme = content.design.scheme
    using = "".join(
        f", using the {plural(group)} that had that category in both arms"
        for group in presenter(content).groupings
    )
    yield (
        f"We repeated the {content.mean_word} analysis within each category of "
        f"{listed_labels(content.design, [each.variable for each in tests])}{using}."
    )
    if any(other_analysis(content, each) == "crude" for each in content.tables[Subgroup]):
        yield "A category that was too small for its own regression was analysed without one."
    for test, words in _TESTS.items():
        if these := [each.variable for each in tests if each.test == test]:
            names = listed_labels(content.design, these)
            yield f"Interaction with {names} was tested by {scheme.worded(words)}."
    if sum(each.test is not None for each in tests) > 1:
        yield "These tests were not adjusted for their number."


def _compliers(content: Content) -> Iterator[str]:
    if content.tables[Compliers]:
        yield (
            f"We estimated the effect among compliers as the {content.mean_word} effect divided "
            f"by the effect on {labelled(content.design, content.run.options['received'])}, from "
            f"the same analysis, with Fieller's interval. {ASSUMPTIONS}"
        )


def _regression(content: Content) -> Iterator[str]:
    if entries := content.tables[UsualRegression]:
        groups = listed(f"by {each.clustered_by}" for each in entries)
        yield (
            f"We fitted, for comparison, a {regression_words(content)}, with standard errors "
            f"clustered {groups}."
        )


def _mixed_model(content: Content, peers: Peers) -> Iterator[str]:
    if content.tables[MixedModel]:
        alike = [each for each in peers if bool(each.analyses[1:]) == bool(content.analyses[1:])]
        yield (
            f"We also fitted a {mixed_words(content, alike)}. Its interval used the t "
            "distribution on the degrees of freedom between clusters."
        )


def _missing(content: Content) -> Iterator[str]:
    if arms := list(dict.fromkeys(each.arm for each in content.tables[MissingShift])):
        which = "each arm in turn" if len(arms) > 1 else f"the {arms[0]} arm"
        yield (
            f"To allow for outcomes not missing at random, we shifted those of {which} and sought "
            f"the smallest shift at which the {content.mean_word} interval ended at no effect (a "
            "tipping point)."
        )
    if content.tables[MissingExtreme]:
        yield (
            f"We {'also ' if arms else ''}took every missing outcome as an event in one arm and "
            "as none in the other."
        )


def _clustering(content: Content) -> Iterator[str]:
    if content.design.icc_lower is not None:
        yield (
            "The intracluster correlation was estimated by analysis of variance within arms, with "
            "an interval from the F distribution."
        )
