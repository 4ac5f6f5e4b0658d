"""The report's figures: which ones a result has, their captions, and their files."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

from paircal.models.errors import InputError
from paircal.pipelines.plots.design import plot_balance, plot_dependence
from paircal.pipelines.plots.distributions import plot_permutation, plot_posterior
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
# Text stays text, which an editor can change and a browser can show in any script.
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "paircal",
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def _house_style() -> Iterator[None]:
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def drawn(result: Result, kind: str) -> dict[str, bytes]:
    """Every figure that this result has, as the bytes of an SVG, PDF or PNG file."""
    content, files = result._content, {}
    # With few pairs the forest plot already shows the pooled differences well.
    repeats = content["primary"]["scale"] == "difference" and content["design"]["pairs"] <= 30
    with _house_style():
        for name, (plot, _) in FIGURES.items():
            if (name == "pooled" and repeats) or (
                name in ("ranks", "tau_ranks") and not result.posteriors
            ):
                continue
            try:
                figure = plot(result, Figure())
            except InputError:
                continue
            file = io.BytesIO()
            figure.savefig(file, format=kind, metadata=_UNDATED.get(kind))
            files[name] = file.getvalue()
    return files
