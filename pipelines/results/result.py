"""The result of an analysis."""

import copy
import json
from typing import Any

import pandas as pd

from paircal.models.differences import PairDifferences
from paircal.models.errors import InputError
from paircal.pipelines.notes import Note, listed
from paircal.pipelines.results.tables import COLUMNS

FORMAT = 1


def _table(name: str, doc: str) -> property:
    def frame(result: "Result") -> pd.DataFrame:
        table = pd.DataFrame(result._content[name], columns=list(COLUMNS[name]))
        blank = [
            column for column in table if column not in _TEXT and table[column].dtype == object
        ]
        return table.astype(dict.fromkeys(blank, float))

    return property(frame, doc=doc)


_TEXT = {"analysis", "method", "pair", "scale", "caution", "covariate", "level", "arm", "step"}
_TEXT |= {"stage", "statistic", "prior", "kind", "label", "source", "parameter", "diagnosis"}


class Result:
    """What `analyze`, `pool` and `sensitivity` return. It prints as the command's output does.

    The tables are pandas data frames with the JSON's columns. None holds a participant's row.

    Attributes
    ----------
    differences : dict
        For each analysis, the pair differences (`pairs`, `values`) and their covariance (`matrix`).
    posteriors : dict
        An ArviZ object for each sampled model, under names such as ``"calibrated/bayes"``.
    """

    estimates = _table("estimates", "The pooled effect, by analysis and method.")
    pairs = _table("pairs", "Each pair's means and difference (the paper's Table 1).")
    balance = _table("balance", "Covariate imbalance within each pair (the paper's Table 3).")
    baseline = _table("baseline", "The covariates by arm.")
    flow = _table("flow", "Pairs, clusters and participants at each step.")
    dependence = _table("dependence", "R² of the pairs' standard errors against their differences.")
    heterogeneity = _table("heterogeneity", "Cochran's Q and I², which go with `reml`.")
    predictions = _table("predictions", "The interval for a new pair's true difference.")
    pair_effects = _table("pair_effects", "Each pair's shrunken difference.")
    predictive_checks = _table("predictive_checks", "The data beside replicated trials.")
    diagnostics = _table("diagnostics", "R-hat, ESS and divergences of each sampled row.")
    sensitivity = _table("sensitivity", "The effect under each prior on τ.")
    variations = _table("variations", "The effect under other changes to the model or the data.")
    power_scaling = _table("power_scaling", "Sensitivity to scaling the prior and the likelihood.")

    def __init__(
        self,
        content: dict[str, Any],
        differences: dict[str, PairDifferences],
        posteriors: dict[str, Any],
    ) -> None:
        self._content = content
        self.differences = differences
        self.posteriors = posteriors

    @property
    def design(self) -> dict[str, Any]:
        """Counts of pairs, clusters and participants, the arms' labels, and the ICC."""
        return copy.deepcopy(dict(self._content["design"]))

    @property
    def notes(self) -> list[Note]:
        """Everything that was left out, assumed or found doubtful."""
        return [Note(**note) for note in self._content["notes"]]

    @property
    def headline(self) -> str:
        """The primary result, as a sentence."""
        return str(self._content["headline"])

    def to_dict(self) -> dict[str, Any]:
        """Everything but the posterior draws and covariances, as plain Python values."""
        return copy.deepcopy(self._content)

    def to_json(self) -> str:
        """`to_dict` as strict JSON at full precision."""
        return json.dumps(self._content, allow_nan=False)

    def posterior_summary(self, name: str) -> pd.DataFrame:
        """ArviZ's summary of one of `posteriors`, with highest-density intervals at this level."""
        from paircal.models.arviz_versions import summary

        if name not in self.posteriors:
            raise InputError(
                f"No posterior is named '{name}'. There are: "
                f"{listed(self.posteriors, 30) or 'none'}."
            )
        return summary(self.posteriors[name], self._content["estimand"]["level"])

    def __repr__(self) -> str:
        from paircal.pipelines.results.text import as_text

        return as_text(self._content)

    def _repr_html_(self) -> str:
        from paircal.pipelines.results.text import as_notebook_html

        return as_notebook_html(self._content)
