"""The result of an analysis."""

import copy
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd

from paircal.models.differences import PairDifferences
from paircal.models.errors import InputError
from paircal.pipelines.notes import Note, listed
from paircal.pipelines.results.tables import COLUMNS
from paircal.pipelines.saving.folder import PathLike, as_path, check_destination

FORMAT = 1
_Saved = TypeVar("_Saved", bound="Saveable")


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


class Saveable(ABC):
    """What the results of an analysis and of a plan share."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything but the posterior draws and covariances, as plain Python values."""

    def to_json(self) -> str:
        """`to_dict` as strict JSON at full precision."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, folder: PathLike) -> Path:
        """Write result.json, posterior.nc and report.html, which `paircal.load` opens again.

        An earlier result in the folder is replaced whole or not at all. Other files stay.

        Parameters
        ----------
        folder : str or path

        Returns
        -------
        pathlib.Path
            The folder.
        """
        from paircal.pipelines.saving.store import save

        return save(cast(Any, self), folder)

    def export(self, folder: PathLike, *, tables: Any = "csv", figures: Any = "pdf") -> list[Path]:
        """Write each of the report's tables and figures as a file of its own.

        Parameters
        ----------
        folder : str or path
        tables : "csv", "latex", a list of them, or None
        figures : "pdf", "svg", "png", a list of them, or None

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        from paircal.pipelines.report.export import export

        return export(cast(Any, self), as_path(folder), tables, figures)


def saved_to(out: PathLike | None, analyse: Callable[[], _Saved]) -> _Saved:
    """Run an analysis and, given a folder, save it. The folder is checked first."""
    if out is None:
        return analyse()
    check_destination(out)
    result = analyse()
    result.save(out)
    return result


class Result(Saveable):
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

    def posterior_summary(self, name: str) -> pd.DataFrame:
        """ArviZ's summary of one of `posteriors`, with highest-density intervals at this level."""
        from paircal.models.arviz_versions import summary

        if name not in self.posteriors:
            raise InputError(
                f"No posterior is named '{name}'. There are: "
                f"{listed(self.posteriors, 30) or 'none'}."
            )
        return summary(self.posteriors[name], self._content["estimand"]["level"])

    def _groups(self) -> dict[str, dict[str, Any]]:
        """Each posterior as plain xarray datasets, which are the same under either ArviZ."""
        if not self.posteriors:
            return {}
        from paircal.models.arviz_versions import to_groups

        return {name: to_groups(posterior) for name, posterior in self.posteriors.items()}

    def _main_posterior(self) -> str | None:
        """The primary analysis's first posterior of the effect."""
        analysis = self._content["primary"]["analysis"]
        rows = (row for row in self._content["diagnostics"] if row["analysis"] == analysis)
        return next((f"{analysis}/{row['method']}" for row in rows), None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        if (self._content, self.differences) != (other._content, other.differences):
            return False
        ours, theirs = (
            {
                (name, group): data
                for name, groups in r._groups().items()
                for group, data in groups.items()
            }
            for r in (self, other)
        )
        return ours.keys() == theirs.keys() and all(ours[key].equals(theirs[key]) for key in ours)

    def __repr__(self) -> str:
        from paircal.pipelines.results.text import as_text

        return as_text(self._content)

    def _repr_html_(self) -> str:
        from paircal.pipelines.results.text import as_notebook_html

        return as_notebook_html(self._content)
