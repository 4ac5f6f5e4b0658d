"""Plots of estimates with their intervals: the forest plot and the sensitivity sweep."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from paircal.models.support.errors import InputError
from paircal.models.support.estimate import critical_value
from paircal.models.support.mentions import mention
from paircal.models.trial.scales import SCALES, Scale
from paircal.pipelines.output.display import extremes
from paircal.pipelines.output.plots.clusters import draw_clusters
from paircal.pipelines.output.plots.style import (
    GREY,
    MARKS,
    WIDTH,
    Canvas,
    canvas,
    effect_label,
    finish,
    label,
    log_axis,
    series_name,
    zero_line,
)
from paircal.pipelines.output.sections.margin_text import margin_of
from paircal.pipelines.output.sections.pair_values import shown_scale, shown_values
from paircal.pipelines.output.sections.subgroup_text import other_analysis, subgroup_name, units_in
from paircal.pipelines.results.content import Content, PlanContent
from paircal.pipelines.results.numbers import p_words
from paircal.pipelines.results.phrases import contrast_words, in_points, scale_name
from paircal.pipelines.results.tables import (
    ClusterMean,
    Effect,
    Interaction,
    PairEffect,
    PosteriorSummary,
    Prediction,
    Subgroup,
    UnderPrior,
    Variation,
)
from paircal.pipelines.results.variable_labels import labelled, result_names
from paircal.pipelines.wording import counted

_MOST_LABELLED = 30
_ROW_INCHES = 0.24
# A method's two-line label, and up to three analyses, take more room than a pair.
_METHOD_ROWS = 1.6
_MARGIN: dict[str, Any] = {"color": "black", "linewidth": 1, "linestyle": "--", "label": "margin"}
_ABSENT: dict[str, Any] = {"size": 8, "va": "center", "style": "italic", "backgroundcolor": "white"}


def _draw(ax: Axes, limits: Any, heights: Any, analysis: str, size: float = 5, **line: Any) -> None:
    """Draw estimates with their intervals. `limits` has each one's estimate, lower and upper."""
    estimate, lower, upper = np.array(limits, dtype=float).reshape(-1, 3).T
    marks = MARKS[analysis]
    ax.hlines(heights, lower, upper, **{"color": marks["color"], "linewidth": 1.4} | line)
    ax.plot(estimate, heights, linestyle="", markersize=size, markeredgewidth=size / 5, **marks)


def _label_rows(ax: Axes, labels: dict[float, str], bold: list[str]) -> None:
    ax.set_yticks(list(labels), list(labels.values()))
    ax.tick_params(axis="y", length=0)
    for tick in ax.get_yticklabels():
        tick.set_fontweight("bold" if tick.get_text() in bold else "normal")
    ax.spines["left"].set_visible(False)


def draw_forest(
    content: Content,
    ax: Canvas,
    *,
    pairs: bool = True,
    shrunken: bool = False,
) -> Figure:
    """Each pair's difference, crude beside calibrated, above every analysis's pooled effects."""
    if pairs:
        content.require_pairs()
    if pairs and not shrunken and not content.design.scheme.paired:
        return draw_clusters(content, ax)
    names = content.analyses
    scale = shown_scale(content).name if pairs else content.primary.scale
    if shrunken:
        scale = content.two_level_scale.name
    own_pairs, new_pair = _shrunken(content, pairs) if shrunken else ([], None)
    pooled = [
        entry
        for entry in content.tables[Effect]
        if entry.scale == scale and None not in (entry.lower, entry.upper)
    ]
    if not pairs and not pooled:
        raise InputError("No pooled estimate has an interval to plot.")
    wording = content.account.method_names
    methods = [method for method in wording if any(entry.method == method for entry in pooled)]
    count = content.design.pairs * pairs
    block = count if count <= _MOST_LABELLED else 16
    first = block + 0.9 * pairs
    places = {method: first + _METHOD_ROWS * at for at, method in enumerate(methods)}
    end = first + _METHOD_ROWS * (len(methods) + shrunken - 0.4)
    ax = canvas(ax, 1.4 + _ROW_INCHES * end)
    labels = _draw_pairs(ax, content, SCALES[scale], block, own_pairs) if pairs else {}
    drawn = {entry.analysis for entry in pooled} | set(content.analyses_with_pairs if pairs else ())
    for name, offset in zip(names, _offsets(len(names)), strict=True):
        own = [entry for entry in pooled if entry.analysis == name]
        heights = [places[entry.method] + _METHOD_ROWS * offset for entry in own]
        _draw(ax, [(e.estimate, e.lower, e.upper) for e in own], heights, name)
        if name in drawn:
            ax.plot([], [], markersize=5, label=series_name(name), **MARKS[name])
    if pairs and methods:
        ax.axhline(first - 1.1, color="black", linewidth=0.5, linestyle=":")
    named = {method: f"{wording[method]}\n({method})" for method in methods}
    labels |= {places[method]: text for method, text in named.items()}
    if new_pair:
        height = first + _METHOD_ROWS * len(methods)
        lower, upper = np.array([new_pair.lower, new_pair.upper], dtype=float)
        ax.hlines(height, lower, upper, color=MARKS["shrunken"]["color"], linewidth=4)
        labels[height] = f"A new pair\n({new_pair.method})"
    if own_pairs:
        ax.plot([], [], markersize=5, label="shrunken", **MARKS["shrunken"])
    _label_rows(ax, labels, [named.get(content.primary.method, "")])
    ax.tick_params(axis="y", labelsize=9)
    ax.set_ylim(end, -0.9)
    legend = len(names) + bool(own_pairs)
    if scale == content.primary.scale and (margin := margin_of(content)) is not None:
        ax.plot([margin, margin], [-0.9, end], **_MARGIN)
        legend += 1
    if SCALES[scale].is_ratio:
        log_axis(ax)
    zero_line(ax, SCALES[scale].is_ratio)
    ax.set_xlabel(effect_label(content, scale))
    return finish(ax, legend if legend > 1 else 0)


def _shrunken(content: Content, pairs: bool) -> tuple[list[PairEffect], Prediction]:
    """Any shrunken pairs and the new pair's interval, of the primary analysis's two-level model."""
    if pairs and not content.tables[PairEffect] and content.tables[ClusterMean]:
        raise InputError(
            "Only matched pairs are shrunken. Give pairs=False for the new pair alone."
        )
    for method in ("bayes_exact", "bayes"):
        row = content.primary.analysis, method
        if new := [e for e in content.tables[Prediction] if (e.analysis, e.method) == row]:
            own = [e for e in content.tables[PairEffect] if (e.analysis, e.method) == row]
            return own if pairs else [], new[0]
    raise InputError("The shrunken pairs come from bayes_exact or bayes, and neither was run.")


def _offsets(count: int) -> list[float]:
    """Where so many analyses' marks stand within one line."""
    return [(at - (count - 1) / 2) * 0.76 / count for at in range(count)]


def _draw_pairs(
    ax: Axes, content: Content, scale: Scale, block: int, shrunken: list[PairEffect]
) -> dict[float, str]:
    z, drawn = critical_value(content.estimand.level), {}
    for name in content.analyses_with_pairs:
        main = shown_values(content, name, scale)
        limits = main.values[:, None] + np.outer(z * np.sqrt(main.variances), [0, -1, 1])
        drawn[name] = np.exp(limits) if scale.is_ratio else limits
    if shrunken:
        drawn["shrunken"] = np.array(
            [(e.estimate, e.lower, e.upper) for e in shrunken], dtype=float
        )
    count = len(main.labels)
    named = count == block
    place = np.arange(count) if named else np.argsort(np.argsort(main.values))
    for (name, limits), offset in zip(drawn.items(), _offsets(len(drawn)), strict=True):
        heights = (place + offset) * (block - 1) / (count - 1)
        if named:
            _draw(ax, limits, heights, name, 5 if len(drawn) < 3 else 4)
        else:
            size = float(np.clip(250 / count, 1.6, 3.5))
            _draw(ax, limits, heights, name, size, linewidth=size / 4, alpha=0.45)
    if named:
        return {float(at): f"pair {label(pair)}" for at, pair in enumerate(main.labels)}
    return {block / 2: f"{count:,} pairs,\nin order of\ndifference"}


def draw_sensitivity(content: Content, ax: Canvas) -> Figure:
    """The effect and its interval under each prior on τ, and under every other variation."""
    priors = [(entry.prior, entry) for entry in content.tables[UnderPrior]]
    scale = content.two_level_scale if priors else SCALES[content.primary.scale]
    on_scale = [entry for entry in content.tables[Variation] if entry.scale in (None, scale.name)]
    groups: dict[str, Sequence[tuple[str, PosteriorSummary]]] = {"Prior on τ": priors}
    for title, kinds in {
        "Prior on the effect": ("effect_prior",),
        "Other models": ("second_level",),
        "Covariates": ("without_covariate",),
        content.design.scheme.units.capitalize(): ("without_pair",),
    }.items():
        entries = extremes([entry for entry in on_scale if entry.kind in kinds])
        method = next((f", by {entry.method}" for entry in entries if entry.method), "")
        groups[title + method] = [(entry.label, entry) for entry in entries]
    lines: list[tuple[str, PosteriorSummary | None]] = []
    for title, members in groups.items():
        lines += [(title, None)] if members else []
        lines += [(label(name, 40), entry) for name, entry in members]
    if not any(entry and entry.lower is not None and entry.upper is not None for _, entry in lines):
        raise InputError("No variation has an interval to plot.")
    ax = canvas(ax, 1 + 0.2 * len(lines))
    drawn = {at: (e.estimate, e.lower, e.upper) for at, (_, e) in enumerate(lines) if e}
    _draw(ax, list(drawn.values()), list(drawn), content.primary.analysis, 4)
    _label_rows(ax, {float(at): text for at, (text, _) in enumerate(lines)}, list(groups))
    ax.set_ylim(len(lines) - 0.3, -0.7)
    if scale.is_ratio:
        log_axis(ax)
    zero_line(ax, scale.no_effect)
    if threshold := content.conclusion and content.conclusion.threshold:
        ax.axvline(threshold, color="black", linewidth=0.8, linestyle="--", label="threshold")
    ax.set_xlabel(effect_label(content, scale.name))
    return finish(ax, int(bool(threshold)))


def draw_subgroups(content: Content, ax: Canvas) -> Figure:
    """The primary effect overall and within each subgroup."""
    if not content.tables[Interaction]:
        raise InputError(f"This result has no subgroups. Give {mention('subgroups')}.")
    primary, unit = content.mean, content.design.scheme.unit
    lines: list[tuple[str, Effect | Subgroup | None]] = [("Overall", primary)]
    for test in content.tables[Interaction]:
        found = "not tested" if test.p_value is None else p_words(test.p_value)
        name = labelled(content.design, test.variable)
        lines += [("", None), (f"{label(name, 28)}\ninteraction {found}", None)]
        for each in content.tables[Subgroup]:
            if each.variable == test.variable:
                about = counted(units_in(content, each), unit), other_analysis(content, each)
                text = label(subgroup_name(content, each), 24)
                if not each.withheld:
                    text += f" ({', '.join(filter(None, about))})"
                lines.append((f"{text},\nmostly left out" if each.mostly_left_out else text, each))
    ax = canvas(ax, 1.1 + _ROW_INCHES * len(lines))
    drawn = {at: (e.estimate, e.lower, e.upper) for at, (_, e) in enumerate(lines) if e}
    _draw(ax, list(drawn.values()), list(drawn), primary.analysis)
    for at, (_, entry) in enumerate(lines):
        if entry and entry.estimate is None:
            why = "withheld" if isinstance(entry, Subgroup) and entry.withheld else "not estimated"
            ax.text(0.01, at, why, transform=ax.get_yaxis_transform(), **_ABSENT)
    headings = [text for text, entry in lines if not isinstance(entry, Subgroup)]
    # A heading has two lines, and rises into the blank one above it.
    labels = {(at if entry else at - 0.3): text for at, (text, entry) in enumerate(lines) if text}
    _label_rows(ax, labels, headings)
    ax.tick_params(axis="y", labelsize=9)
    ax.set_ylim(len(lines) - 0.3, -0.7)
    if primary.is_ratio:
        log_axis(ax)
    zero_line(ax, primary.is_ratio)
    ax.axvline(primary.estimate or 0, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    ax.set_xlabel(effect_label(content, primary.scale))
    return finish(ax)


def draw_summary(plan: PlanContent, figure: Figure) -> Figure:
    """Several results' primary effects, with an axis for each kind of unit."""
    names = result_names(plan)
    return draw_effects({names[name]: each for name, each in plan.outcomes.items()}, figure)


def draw_effects(results: Mapping[str, Content], figure: Figure, for_paper: bool = False) -> Figure:
    """The same by name. A paper has the crude effects too, and risks in percentage points."""
    panels: dict[tuple[str, str | None], dict[str, Content]] = defaultdict(dict)
    for name, content in results.items():
        design, effect = content.design, content.primary
        title = scale_name(design, effect.scale).capitalize()
        if for_paper and in_points(design, effect):
            title += " in percentage points"
        title += f" ({contrast_words(content.estimand, effect.scale)})"
        has_units = not (effect.is_ratio or design.is_risk)
        panels[title, design.outcome if has_units else None][name] = content
    rows = [len(each) + 0.2 for each in panels.values()]
    row_inches, top_inches = (0.4, 0.4) if for_paper else (0.3, 0.3)
    figure.set_size_inches(WIDTH, top_inches + 0.52 * len(panels) + row_inches * sum(rows))
    figure.set_layout_engine("constrained")
    axes = figure.subplots(len(panels), squeeze=False, height_ratios=rows)[:, 0]
    for ax, ((title, _), own) in zip(axes, panels.items(), strict=True):
        _draw_panel(ax, own, for_paper)
        ax.set_xlabel(title, size=9)
    handles = []
    if for_paper and any(map(_crude_beside, results.values())):
        marks = {"crude": MARKS["crude"], "primary": MARKS["pooled"]}
        handles = [Line2D([], [], markersize=5, label=name, **own) for name, own in marks.items()]
    if any(margin_of(each) is not None for each in results.values()):
        handles.append(Line2D([], [], **_MARGIN))
    if handles:
        figure.legend(handles=handles, loc="outside upper right", ncols=3, frameon=False)
    return figure


def _crude_beside(content: Content) -> Effect | None:
    """The crude effect, if it is not the primary one and can share its axis."""
    crude = content.crude
    return crude if crude and crude.scale == content.primary.scale else None


def _draw_panel(ax: Axes, results: dict[str, Content], for_paper: bool) -> None:
    """No effect is in the middle, so that it lines up from one axis to the next."""
    first, drawn = next(iter(results.values())), []
    is_ratio = first.primary.is_ratio
    factor = 100 if for_paper and in_points(first.design, first.primary) else 1
    for at, content in enumerate(results.values()):
        effects = {"pooled": content.primary}
        if for_paper and (crude := _crude_beside(content)):
            effects = {"crude": crude} | effects
        for (marks, effect), offset in zip(effects.items(), _offsets(len(effects)), strict=True):
            drawn.append(factor * np.array([effect.estimate, effect.lower, effect.upper], float))
            _draw(ax, drawn[-1], [at + offset], marks)
        if (margin := margin_of(content)) is not None:
            drawn.append(np.full(3, factor * margin))
            ax.plot([factor * margin] * 2, [at - 0.5, at + 0.5], **_MARGIN)
    _label_rows(ax, {float(at): label(name, 32, 2) for at, name in enumerate(results)}, [])
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    ax.set_ylim(len(results) - 0.4, -0.6)
    reach = 1.1 * np.nanmax(np.abs(np.log(drawn) if is_ratio else drawn), initial=0) or 1.0
    if is_ratio:
        ax.set_xlim(np.exp(-reach), np.exp(reach))
        log_axis(ax)
    else:
        ax.set_xlim(-reach, reach)
    zero_line(ax, is_ratio)
