"""The report's figures: which ones a result has, their captions, and their files."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from matplotlib.figure import Figure

from paircal.models.support.errors import InputError
from paircal.pipelines.output.blocks import Picture
from paircal.pipelines.output.display import varied
from paircal.pipelines.output.outline import View
from paircal.pipelines.output.paper.results import Paper
from paircal.pipelines.output.plots.balance_plots import draw_balance, draw_dependence
from paircal.pipelines.output.plots.distributions import draw_permutation
from paircal.pipelines.output.plots.flow_diagram import draw_flow
from paircal.pipelines.output.plots.image_files import as_file
from paircal.pipelines.output.plots.intervals import (
    draw_effects,
    draw_forest,
    draw_sensitivity,
    draw_subgroups,
    draw_summary,
)
from paircal.pipelines.output.plots.posteriors import draw_posterior, draw_prior_scales
from paircal.pipelines.output.plots.sampler_plots import draw_predictive, draw_ranks
from paircal.pipelines.output.plots.style import Canvas
from paircal.pipelines.output.plots.survival_plot import draw_survival
from paircal.pipelines.output.plots.tipping_plot import draw_missing
from paircal.pipelines.output.sections.balance_text import cluster_sd_words, imbalances
from paircal.pipelines.output.sections.presenters import presenter
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.exhibits import Exhibits
from paircal.pipelines.results.tables import Arm, Pair, SurvivalPoint

CAPTIONS = {
    "flow": "Clusters and participants by arm. Any that are in none of the files are not counted.",
    "survival": "Kaplan–Meier curves of each arm's participants, read at 60 even steps. They "
    "ignore the clusters and any covariates, so they need not match the estimates above.",
    "pooled": "The pooled estimates on the primary result's scale.",
    "subgroups": (
        "The {mean_word} effect within each subgroup. The dotted line is the overall effect."
    ),
    "missing": (
        "The {mean_word} effect if one arm's missing outcomes differ from its observed ones. A "
        "tipping point that lies beyond three sds of the outcome is not drawn."
    ),
    "balance": "Covariate imbalance in {each}.",
    "dependence": "Standard errors against differences. A trend would bias the methods that weigh "
    "{units} by precision.",
    "permutation": "The permutation test's statistic on {reassigning}.",
    "effect": "The effect in the two-level model.",
    "tau": "The spread between {units} in the two-level model.",
    "sensitivity": "The two-level model's effect under each variation.",
    "prior_scales": "The two-level model's effect as each of its priors is widened.",
    "ranks": "Ranks of the effect's draws. Chains that have mixed look alike, within any band.",
    "tau_ranks": "Ranks of τ's draws.",
    "predictive": "The ordered {differences} beside those of trials replicated from the "
    "posterior. Points far outside the band show a poor fit.",
}


def caption(content: Content, name: str) -> str:
    """A figure's caption, with what a reader of this result might else take wrongly."""
    scheme = content.design.scheme
    if name == "forest":
        return presenter(content).forest_caption()
    text = scheme.worded(CAPTIONS[name], mean_word=content.mean_word)
    if (
        name in ("effect", "sensitivity", "prior_scales")
        and content.primary.is_ratio
        and not content.two_level_scale.is_ratio
    ):
        text += " This shows differences, although the primary result is a ratio."
    if name == "survival" and any(each.survival is None for each in content.tables[SurvivalPoint]):
        text += " Steps were merged until each has at least three events."
    if name == "survival" and content.design.row_weights:
        text += " The curves are weighted, and the numbers at risk are not."
    if name == "balance" and content.design.pairs > 1:
        text += " The furthest is named."
    lines = imbalances(content) if name == "balance" else []
    if not all(each.numeric for each in lines):
        text += " A category's log odds ratio is multiplied by √3/π to put it on this scale."
    if any(each.of_clusters for each in lines):
        text += f" A cluster covariate's difference is over {cluster_sd_words(content.design)}."
    return text


def _drawings(content: Content) -> dict[str, Callable[[Canvas], Figure]]:
    exhibits = content.exhibits or Exhibits()
    threshold = content.run.options.get("threshold")
    found: dict[str, Callable[[Canvas], Figure]] = {
        "forest": partial(draw_forest, content),
        "survival": partial(draw_survival, content),
        "subgroups": partial(draw_subgroups, content),
        "missing": partial(draw_missing, content),
        "balance": partial(draw_balance, content),
        "dependence": partial(draw_dependence, content),
        **{
            each.parameter: partial(draw_posterior, content, each, threshold=threshold)
            for each in exhibits.densities
        },
    }
    if content.tables[Arm]:
        found["flow"] = partial(draw_flow, content)
    if not (content.tables[Pair] and presenter(content).forest_shows_effect()):
        found["pooled"] = partial(draw_forest, content, pairs=False)
    if exhibits.flips:
        found["permutation"] = partial(draw_permutation, content, exhibits.flips)
    if sweep := varied(content):
        found["sensitivity"] = partial(draw_sensitivity, sweep)
    if exhibits.prior_scales:
        found["prior_scales"] = partial(draw_prior_scales, content, exhibits.prior_scales)
    # Asking for a rank plot would import ArviZ, which a run without sampling never needs.
    if content.posteriors:
        found["ranks"] = partial(draw_ranks, content)
        found["tau_ranks"] = partial(draw_ranks, content, parameter="tau")
        found["predictive"] = partial(draw_predictive, content)
    return found


def drawn(content: Content, kind: str) -> dict[str, bytes]:
    """Every figure that this result has, as the bytes of an SVG, PDF or PNG file."""
    files = {}
    for name, draw in _drawings(content).items():
        with suppress(InputError):
            files[name] = as_file(draw, kind)
    return files


def summary_pictures(plan: PlanContent, kind: str) -> list[Picture]:
    """The figure that opens a report of several results."""
    text = (
        "Each primary effect with its interval, which is not adjusted for their number. Effects "
        "share an axis only if they are in the same units."
    )
    return [Picture("summary", as_file(partial(draw_summary, plan), kind), text)]


def paper_pictures(paper: Paper) -> dict[str, list[Picture]]:
    """By section: the forest plot and any survival curves, subgroups and tipping points."""
    forest = as_file(partial(draw_effects, paper.results, for_paper=True), "png")
    found = defaultdict(
        list, effects=[Picture("summary", forest, "The effects, with their intervals.")]
    )
    for section, figure, draw in (
        ("effects", "survival", draw_survival),
        ("subgroups", "subgroups", draw_subgroups),
        ("missing", "missing", draw_missing),
    ):
        for name, content in paper.results.items():
            with suppress(InputError):
                image = as_file(partial(draw, content), "png")
                found[section].append(Picture(figure, image, f"{name}. {caption(content, figure)}"))
    return found


def illustrated(content: Content, plan: PlanContent | None, kind: str) -> View:
    """The whole outline of a result, with its figures as SVG or PNG."""
    pictures = {
        name: Picture(name, image, caption(content, name))
        for name, image in drawn(content, kind).items()
    }
    return View(content, whole=True, pictures=pictures, plan=plan)
