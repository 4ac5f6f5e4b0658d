"""The result of an analysis, and what it shares with the results of a plan."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from paircal.models.support.errors import InputError
from paircal.pipelines.account.exhibits import exhibits_of
from paircal.pipelines.analysis.methods import method_named
from paircal.pipelines.notes import Note
from paircal.pipelines.output.blocks import Section
from paircal.pipelines.output.narrow import fitted
from paircal.pipelines.output.notebook import as_notebook_html
from paircal.pipelines.output.outline import View, heading, opening, sections, title
from paircal.pipelines.output.saving.folder import check_destination
from paircal.pipelines.output.text import as_text, paragraph
from paircal.pipelines.results.content import Conclusion, Content, PlanContent, outcomes_of
from paircal.pipelines.results.frames import Frames
from paircal.pipelines.results.tables import Effect
from paircal.pipelines.spec.analysis_options import Exporting
from paircal.pipelines.spec.spelling import speaking
from paircal.pipelines.spec.values import PathLike, as_path
from paircal.pipelines.wording import listed

_Saved = TypeVar("_Saved", bound="Saveable")


class Saveable(ABC):
    """What the results of an analysis and of a plan share."""

    @abstractmethod
    def _saved(self) -> Content | PlanContent:
        """The data behind it."""

    @abstractmethod
    def _text(self, all_rows: bool) -> str:
        """What the command prints."""

    def __repr__(self) -> str:
        return fitted(self._text(all_rows=True))

    @abstractmethod
    def _with_exhibits(self) -> Content | PlanContent:
        """The same, with all that a report draws."""

    def _for_files(self, keep_small_cells: bool) -> Content | PlanContent:
        """What files may hold of it. A warning says what they may not."""
        # The netCDF libraries, like Matplotlib, are imported only when something is written.
        from paircal.pipelines.output.saving.withholding import screened

        whole = self._with_exhibits()
        return whole if keep_small_cells else screened(whole)

    def _whole_text(self) -> str:
        """The report without its figures, for a terminal."""
        outcomes, plan = _parts(self._with_exhibits())
        parts = [paragraph(title(outcomes, plan))]
        if plan:
            parts.append(as_text([Section("summary", "", opening(plan, []))]))
        for name, content in outcomes.items():
            if plan:
                parts.append(as_text([heading(plan, name)]))
            parts.append(as_text(sections(View(content, whole=True, plan=plan))))
        return "\n\n".join(parts)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the posterior draws and covariances, as plain Python values."""
        return self._saved().to_dict()

    def to_json(self) -> str:
        """`to_dict` as strict JSON at full precision."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, folder: PathLike, *, keep_small_cells: bool = False) -> Path:
        """Write result.json, posterior.nc and report.html, which `paircal.load` opens again.

        An earlier result in the folder is replaced, and its exports are removed. A file that
        paircal did not write, or that was changed since, is never replaced or removed.

        Parameters
        ----------
        folder : str or path
        keep_small_cells : bool, default False
            Whether to save values that describe one or two people, even if the analysis was not
            run with this keyword.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        from paircal.pipelines.output.saving.store import save

        place = check_destination(folder)
        saved = self._for_files(keep_small_cells)
        save(saved, report_page(saved), place)
        return place

    def export(
        self,
        folder: PathLike,
        *,
        tables: Sequence[str] | None = "csv",
        figures: Sequence[str] | None = "pdf",
        paper: bool = False,
        keep_small_cells: bool = False,
    ) -> list[Path]:
        """Write each of the report's tables and figures as a file of its own.

        An earlier export is replaced. If one of its files was edited since, nothing is written.

        Parameters
        ----------
        folder : str or path
        tables : "csv", "latex", "docx", a list of them, or None
            "docx" is the whole report as one Word file.
        figures : "pdf", "svg", "png", a list of them, or None
        paper : bool, default False
            Whether to write paper.docx too, with the tables, figures and methods for an article.
        keep_small_cells : bool, default False
            As for `save`.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        from paircal.pipelines.output.report.export import export

        with speaking():
            wanted = Exporting.take({"tables": tables, "figures": figures, "paper": paper})
            return export(*_parts(self._for_files(keep_small_cells)), as_path(folder), wanted)


def _parts(saved: Content | PlanContent) -> tuple[dict[str, Content], PlanContent | None]:
    return outcomes_of(saved), saved if isinstance(saved, PlanContent) else None


def report_page(saved: Content | PlanContent) -> str:
    """The text of report.html."""
    from paircal.pipelines.output.report.page import render

    return render(*_parts(saved))


def saved_to(out: PathLike | None, analyse: Callable[[], _Saved]) -> _Saved:
    """Run an analysis and, given a folder, save it. The folder is checked first."""
    if out is None:
        return analyse()
    check_destination(out)
    result = analyse()
    result.save(out)
    return result


class Result(Frames, Saveable):
    """What `analyze`, `pool` and `sensitivity` return. It prints with every method.

    The tables are pandas data frames with the JSON's columns. None holds a participant's row.

    Attributes
    ----------
    differences : dict
        For each analysis, the pair differences (`pairs`, `values`) and their covariance (`matrix`).
        Without pairs it has the clusters' means (`labels`, `values`, `treated`).
    posteriors : dict
        An ArviZ object for each sampled model, under names such as ``"calibrated/bayes"``.
    """

    def __init__(self, content: Content) -> None:
        self._content = content
        self.differences = content.differences
        self.posteriors = content.posteriors

    def _saved(self) -> Content:
        return replace(self._content, differences=self.differences, posteriors=self.posteriors)

    def _with_exhibits(self) -> Content:
        if self._content.exhibits is None:
            self._content = replace(self._content, exhibits=exhibits_of(self._saved()))
        return self._saved()

    @property
    def design(self) -> dict[str, Any]:
        """Counts of pairs, clusters and participants, the arms' labels, and the ICC."""
        return asdict(self._content.design)

    @property
    def notes(self) -> list[Note]:
        """Everything that was left out, assumed or found doubtful."""
        return list(self._content.notes)

    @property
    def headline(self) -> str:
        """The primary result, in sentences that a paper could use."""
        return self._content.headline

    @property
    def primary(self) -> Effect:
        """The primary result, with the columns of `estimates` as attributes, such as `.lower`."""
        return replace(self._content.primary)

    @property
    def conclusion(self) -> Conclusion | None:
        """From `sensitivity`, its `.sentence`, `.threshold` and `.tipping_point`; else None."""
        return self._content.conclusion

    def posterior_summary(self, name: str) -> pd.DataFrame:
        """ArviZ's summary of one of `posteriors`, at this result's level.

        Its `hdi` columns are highest-density intervals. Those of `estimates` are equal-tailed, so
        the two differ where a posterior is skewed. A ratio is summarised as its logarithm.
        """
        from paircal.models.support.arviz_versions import summary

        self._check_sampled(name)
        return summary(self.posteriors[name], self._content.estimand.level)

    def model(self, name: str, imputation: int | None = None) -> Any:
        """Build the PyMC model that gave one of `posteriors`.

        Each call gives a new model, which you may change. After `load` only the two-level models
        can be built, since the others need the participants' rows or your own code.

        Parameters
        ----------
        name : str
            A key of `posteriors`, such as ``"calibrated/bayes"``.
        imputation : int, optional
            The regression and `joint` are fitted to each imputation. This picks one, from 1.

        Returns
        -------
        pymc.Model
        """
        from paircal.pipelines.analysis.sampled.result_models import model_of

        self._check_sampled(name)
        with speaking():
            return model_of(self._saved(), name, imputation)

    def _check_sampled(self, name: str) -> None:
        if name not in self.posteriors:
            raise InputError(
                f"No posterior is named '{name}'. There are: "
                f"{listed(self.posteriors, 30) or 'none'}."
            )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        if (self.to_dict(), self.differences) != (other.to_dict(), other.differences):
            return False
        ours, theirs = (
            {
                (name, group): data
                for name, groups in r._saved().groups().items()
                for group, data in groups.items()
            }
            for r in (self, other)
        )
        return ours.keys() == theirs.keys() and all(ours[key].equals(theirs[key]) for key in ours)

    def _view(self, all_rows: bool) -> View:
        # Methods that were asked for by name are always shown.
        if all_rows or self._content.run.options["methods"]:
            return View(self._content)
        names = (entry.method for entry in self._content.tables[Effect])
        return View(self._content, only=[name for name in names if method_named(name).brief])

    def _text(self, all_rows: bool) -> str:
        return as_text(sections(self._view(all_rows)))

    def _repr_html_(self) -> str:
        return as_notebook_html(sections(View(self._content)))
