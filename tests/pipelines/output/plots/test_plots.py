import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import ROLES, analyze, make_trial, row

import paircal
from paircal.pipelines.output.plots.style import log_axis

OF_OTHER_THINGS = ("plot_pairs", "plot_power", "plot_prior_scales", "plot_scores", "plot_survival")
PLOTS = [n for n in paircal.__all__ if n.startswith("plot_") and n not in OF_OTHER_THINGS]


def drawn(plot, result, **options):
    ax = Figure().add_subplot()
    assert plot(result, ax, **options) is ax.figure
    return ax


@pytest.fixture(scope="module")
def adjusted():
    """Three analyses, with subgroups and tipping points."""
    trial = make_trial(pairs=9)
    trial = trial.assign(y=trial["y"].mask(trial.index % 11 == 0), beds=trial["cluster"] ** 2 % 17)
    options = {"covariates": "x", "cluster_covariates": "beds", "subgroups": "g"}
    options["methods"] = ["mean", "mean_permutation", "reml", "bayes_exact"]
    return paircal.sensitivity(trial, **ROLES, **options, sampling=False)


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_uses_the_axis_given_or_makes_a_figure(name, sampled, adjusted):
    before = pyplot.get_fignums()
    result = sampled if name in ("plot_ranks", "plot_predictive") else adjusted
    assert drawn(getattr(paircal, name), result).has_data()
    assert pyplot.get_fignums() == before
    figure = getattr(paircal, name)(result)
    assert pyplot.get_fignums() == [*before, figure.number]
    pyplot.close(figure)


def test_the_forest_shows_each_pair_and_pooled_row_beside_its_label(adjusted):
    ax = drawn(paircal.plot_forest, adjusted)
    labels = dict(
        zip(ax.get_yticks(), (tick.get_text() for tick in ax.get_yticklabels()), strict=True)
    )
    shown = {
        (line.get_marker(), labels[min(labels, key=lambda at: abs(at - y))]): x
        for line in ax.lines
        for x, y in line.get_xydata()
    }
    assert shown["s", "pair 3"] == adjusted.differences["calibrated"].values[2]
    assert shown["o", "pair 7"] == adjusted.differences["crude"].values[6]
    for marker, name in {"o": "crude", "s": "calibrated", "D": "adjusted"}.items():
        assert shown[marker, "Meta-analysis\n(reml)"] == row(adjusted, "reml", name)["estimate"]


def test_the_adjusted_posterior_is_centred_on_its_row(adjusted):
    x, density = drawn(paircal.plot_posterior, adjusted).lines[0].get_data()
    own, before = (row(adjusted, "bayes_exact", a)["estimate"] for a in ("adjusted", "calibrated"))
    assert abs(np.average(x, weights=density) - own) < abs(before - own) / 10


@pytest.mark.parametrize("parameter", ["effect", "tau"])
def test_a_posterior_is_a_density(sampled, parameter):
    x, density = drawn(paircal.plot_posterior, sampled, parameter=parameter).lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(0.99, abs=0.01)


@pytest.mark.parametrize("scale", ["difference", "ratio", "geometric-ratio"])
@pytest.mark.parametrize("seed", [2, 3])
def test_the_dark_bars_are_the_permutation_p_value(scale, seed):
    trial = make_trial(seed, family="poisson")
    result = analyze(trial, weights="participants", family="poisson", scale=scale)
    ax = drawn(paircal.plot_permutation, result)
    extreme, rest = (sum(bars.datavalues) for bars in ax.containers)
    assert extreme / (extreme + rest) == row(result, "mean_permutation")["p_value"]
    if scale == "geometric-ratio":
        assert np.exp(ax.lines[0].get_xdata()[0]) == pytest.approx(row(result, "mean")["estimate"])


def test_sign_flips_do_not_pass_for_another_test(adjusted, trial):
    legend = drawn(paircal.plot_permutation, adjusted).get_legend()
    assert legend.texts[-1].get_text() == "observed, calibrated, not adjusted"
    with pytest.raises(paircal.InputError, match="swaps a pair's arms"):
        paircal.plot_permutation(analyze(trial, weights="cluster-size"))


@pytest.mark.parametrize("pairs", [7, 380])
@pytest.mark.parametrize("name", ["plot_forest", "plot_balance", "plot_sensitivity"])
def test_long_labels_neither_overlap_nor_leave_the_figure(name, pairs):
    long = "A covariate with a name far too long for any axis"
    trial = make_trial(pairs=pairs, size=(4, 9)).rename(columns={"g": long, "y": long.upper()})
    trial["pair"] = "The health centre of the district numbered " + trial["pair"].astype(str)
    figure = getattr(paircal, name)(
        analyze(trial, outcome=long.upper(), covariates=["x", long]), Figure()
    )
    figure.draw_without_rendering()
    (ax,) = figure.axes
    boxes = [text.get_window_extent() for text in [*ax.get_yticklabels(), ax.xaxis.label]]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert ax.get_position().width > 0.45


def test_a_plot_that_a_result_cannot_have_says_so():
    result = paircal.pool([1, 2, 4], se=[1, 1, 1], sampling=False)
    for plot, words in (
        (paircal.plot_balance, "no covariates"),
        (paircal.plot_flow, "participants' rows"),
        (paircal.plot_ranks, "no posterior"),
    ):
        with pytest.raises(paircal.InputError, match=words):
            plot(result)


@pytest.fixture(scope="module")
def ratio():
    options = {"family": "binomial", "scale": "ratio", "two_level_scale": "ratio", "threshold": 1.2}
    priors = {"prior": "half-normal:0.3", "effect_prior": "cauchy:0,0.5"}
    return analyze(make_trial(3, 8, "binomial"), **options, **priors)


def test_the_shaded_part_of_a_ratios_posterior_is_its_interval(ratio):
    ax, exact = drawn(paircal.plot_posterior, ratio), row(ratio, "bayes_exact")
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == pytest.approx((exact["lower"], exact["upper"]))
    assert ax.get_xscale() == "log"
    assert "threshold, 1.2" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_several_priors_have_their_own_colours_and_names(ratio):
    names = ["flat", "normal:0,0.1"]
    lines = drawn(paircal.plot_posterior, ratio, effect_prior=names).lines
    flat, sceptical = (line for line in lines if line.get_label() in names)
    assert flat.get_color() != sceptical.get_color()
    assert sceptical.get_ydata().max() > flat.get_ydata().max()


def test_the_forest_can_show_the_shrunken_pairs_and_a_new_pair(ratio):
    ax = drawn(paircal.plot_forest, ratio, shrunken=True)
    points = next(line for line in ax.lines if line.get_marker() == "^" and len(line.get_xdata()))
    shrunken = ratio.pair_effects.query("analysis == 'calibrated'")
    assert list(points.get_xdata()) == list(shrunken["estimate"])
    new_pair = ratio.predictions.iloc[-1]
    assert list(ax.collections[-1].get_segments()[0][:, 0]) == [
        new_pair["lower"],
        new_pair["upper"],
    ]


def test_the_curves_over_the_priors_scales_pass_through_the_row(ratio):
    exact, figure = row(ratio, "bayes_exact"), paircal.plot_prior_scales(ratio, Figure())
    for ax, own in zip(figure.axes, (0.3, 0.5), strict=True):
        scales, limits = ax.collections[0].get_paths()[0].vertices[1:26].T
        assert np.interp(own, scales, limits) == pytest.approx(exact["lower"], rel=0.005)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_the_forest_has_the_pairs_own_differences_whatever_the_weights(scale):
    result = analyze(
        make_trial(family="binomial"), family="binomial", weights="cluster-size", scale=scale
    )
    drawn = paircal.plot_forest(result).axes[0].lines[0].get_xdata()
    np.testing.assert_allclose(drawn, result.pairs.query("analysis == 'crude'")["difference"])


def test_a_pairs_own_difference_is_not_called_pooled():
    result = paircal.pool([1, 3, 2], se=[1, 2, 1], sampling=False)
    legend = drawn(paircal.plot_forest, result, shrunken=True).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["observed", "shrunken"]
    assert "pooled" not in drawn(paircal.plot_dependence, result).get_legend_handles_labels()[1][0]


def test_the_range_that_is_too_small_to_matter_is_drawn():
    result = paircal.pool([1, 3, 2], se=[1, 2, 1], rope=(-0.5, 1), sampling=False)
    (band,) = drawn(paircal.plot_posterior, result).patches
    corners = band.get_patch_transform().transform(band.get_path().vertices)
    assert set(corners[:, 0]) == {-0.5, 1}
    assert band.get_label() == "too small to matter, -0.5 to 1"


@pytest.mark.parametrize("lowest", [0.02, 0.11, 0.3, 0.6, 0.97])
@pytest.mark.parametrize("highest", [1.01, 1.9, 4.5, 40])
def test_a_ratios_axis_has_at_least_three_ticks(lowest, highest):
    ax = Figure().add_subplot()
    ax.plot([lowest, highest], [0, 1])
    log_axis(ax)
    left, right = ax.get_xlim()
    assert 3 <= sum(left <= tick <= right for tick in ax.get_xticks()) <= 12


@pytest.mark.one_stack
def test_the_rank_plot_has_a_narrow_envelope_and_no_p_value(sampled):
    ax = drawn(paircal.plot_ranks, sampled)
    (envelope,) = ax.collections
    assert 0.01 < np.abs(envelope.get_paths()[0].vertices[:, 1]).max() < 0.6
    assert not ax.texts
