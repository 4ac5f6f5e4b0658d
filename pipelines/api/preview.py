"""The headline and the warnings so far, for a reader who would otherwise wait for the sampler."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from paircal.pipelines.account.writing import with_account
from paircal.pipelines.analysis.methods import method_named, primary_method
from paircal.pipelines.analysis.prepared_run import Prepared
from paircal.pipelines.analysis.run_analysis import finish
from paircal.pipelines.api.plan_result import side_by_side
from paircal.pipelines.api.result import Result
from paircal.pipelines.output.outline import View, sections, summary_section
from paircal.pipelines.output.text import as_text, paragraph
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.entries import Record
from paircal.pipelines.spec.analysis_options import Variations

_SHOW: ContextVar[Callable[[str], None] | None] = ContextVar("show", default=None)


@contextmanager
def previewing(show: Callable[[str], None] | None) -> Iterator[None]:
    """Meanwhile, give `show` the opening of any result that may be sampled."""
    token = _SHOW.set(show)
    try:
        yield
    finally:
        _SHOW.reset(token)


def previewed(prepared: Prepared, variations: Variations | None = None) -> Result:
    """Finish a run, after any preview of it."""
    if (show := _SHOW.get()) and _can_preview([prepared]):
        show(as_text(sections(View(with_account(_primary_only(prepared))))[:1]))
    return Result(with_account(finish(prepared, variations)))


def preview_side_by_side(
    record: Record, named: dict[str, Prepared], marked: Collection[str]
) -> None:
    """Show the one table of several runs, and their warnings, if they may be sampled."""
    if (show := _SHOW.get()) and _can_preview(list(named.values())):
        so_far = {name: _primary_only(each) for name, each in named.items()}
        table = summary_section(side_by_side(record, so_far, marked)._saved())
        show(f"{paragraph(record['title'])}\n\n{as_text([table])}")


def _can_preview(runs: list[Prepared]) -> bool:
    """Whether there may be a wait, which no primary result is part of."""
    waits = any(method_named(primary_method(each.settings)).sampled for each in runs)
    return any(each.settings.sampling for each in runs) and not waits


def _primary_only(prepared: Prepared) -> Content:
    primary = primary_method(prepared.settings)
    settings = replace(prepared.settings, methods=(primary,), models=None, student_t=None)
    return finish(replace(prepared, settings=settings))
