"""The report's figures: which ones a result has, their captions, and their files."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from matplotlib.figure import Figure

from paircal.models.errors import InputError
from paircal.pipelines.plots.design import plot_balance, plot_dependence
from paircal.pipelines.plots.distributions import plot_permutation, plot_posterior
from paircal.pipelines.plots.files import as_file
from paircal.pipelines.plots.intervals import plot_forest, plot_sensitivity
from paircal.pipelines.plots.sampling import plot_predictive, plot_ranks
from paircal.pipelines.results.result import Result

FIGURES: dict[str, tuple[Callable[..., Figure], str]] = {
    "pooled": (partial(plot_forest, pairs=False), "The pooled rows on the primary result's scale."),
    "forest": (
        plot_forest,
        "Each pair's difference with its interval, above the pooled differences.",
    ),
    "balance": (
        plot_balance,
        "Covariate imbalance, one mark a pair, with the furthest named. A category's log odds "
        "ratio is multiplied by √3/π to put it on the scale of the effect sizes.",
    ),
    "dependence": (
        plot_dependence,
        "Standard errors against differences. A trend would bias the rows that weigh pairs by "
        "precision.",
    ),
    "permutation": (
        plot_permutation,
        "The mean difference under the sign flips, if there were no effect.",
    ),
    "effect": (plot_posterior, "The effect in the two-level model."),
    "tau": (
        partial(plot_posterior, parameter="tau"),
        "The spread between pairs in the two-level model.",
    ),
    "sensitivity": (plot_sensitivity, "The two-level model's effect under each variation."),
    "ranks": (
        plot_ranks,
        "Ranks of the effect's draws. Chains that have mixed look alike, apart from chance.",
    ),
    "tau_ranks": (partial(plot_ranks, parameter="tau"), "Ranks of τ's draws."),
    "predictive": (
        plot_predictive,
        "The ordered pair differences beside those of trials replicated from the posterior. Points "
        "far outside the band show a poor fit.",
    ),
}


def drawn(result: Result, kind: str) -> dict[str, bytes]:
    """Every figure that this result has, as the bytes of an SVG, PDF or PNG file."""
    content, files, skipped = result._content, {}, set()
    # With few pairs the forest plot already shows the pooled differences well.
    if content["primary"]["scale"] == "difference" and content["design"]["pairs"] <= 30:
        skipped.add("pooled")
    # Asking for a rank plot would import ArviZ, which a run without sampling never needs.
    if not result.posteriors:
        skipped |= {"ranks", "tau_ranks"}
    for name, (plot, _) in FIGURES.items():
        if name not in skipped:
            with suppress(InputError):
                files[name] = as_file(plot, result, kind)
    return files
