"""The paper's own numbers."""

import numpy as np
import pandas as pd
import pytest
from support import NUMBERS, analyze, row

import paircal
from paircal.pipelines.demo.tour import PRINTED


def pooled(analysis, jitter=None):
    table = paircal.guided_care()
    values = table[[f"{analysis}_difference", f"{analysis}_se"]].to_numpy().T
    values = values if jitter is None else values + jitter
    return paircal.pool(values[0], se=values[1], sampling=False, as_published=True)


@pytest.mark.parametrize("analysis", PRINTED)
def test_table_2_follows_from_table_1_within_rounding(analysis):
    # Table 1 is itself rounded, so each printed value must be reached by some unrounded version.
    jitters = np.random.default_rng(0).uniform(-0.05, 0.05, (60, 2, 7))
    reached = pd.concat([pooled(analysis, jitter).estimates for jitter in jitters])
    for method, printed in PRINTED[analysis].items():
        for field, text in zip(NUMBERS, printed.split(), strict=True):
            values = reached.loc[reached["method"] == method, field]
            if text.startswith("<"):
                assert values.max() < float(text[1:])
            elif text != "–":
                half_digit = 0.5 * 10.0 ** -len(text.partition(".")[2])
                low, high = values.min() - half_digit, values.max() + half_digit
                assert low <= float(text) <= high, (method, field)


def test_the_calibrated_permutation_p_is_2_in_128():
    assert row(pooled("calibrated"), "mean_permutation")["p_value"] == 2 / 128


def test_a_clinic_twice_as_large_counts_twice_in_the_covariate_mix():
    # Section 4.1: 75% and 85% at low risk give 0.82. With y = low + noise, means show the mix.
    low = np.r_[np.arange(40) < 30, np.arange(40) < 34].astype(float)
    pair = pd.DataFrame({"arm": np.repeat([0, 1], 40), "x": low, "y": low + np.tile([1, -1], 40)})
    both = pd.concat([pair.assign(pair=number) for number in (1, 2)])
    result = analyze(
        both.assign(serves=500 + 500 * both["arm"]),
        cluster=None,
        covariates="x",
        population="serves",
        as_is="y",
        as_published=True,
    )
    means = result.pairs.query("analysis == 'calibrated'")[["mean_control", "mean_intervention"]]
    np.testing.assert_allclose(means, 0.75 / 3 + 0.85 * 2 / 3)
