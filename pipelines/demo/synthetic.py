"""A synthetic trial shaped like Guided Care. No row of it is a real patient."""

import numpy as np
import pandas as pd

from paircal.pipelines.demo.table1 import guided_care

TRUE_EFFECT = 2.0
COVARIATES = [
    "age",
    "illness_burden",
    "baseline_mental",
    "baseline_physical",
    "lives_alone",
    "higher_education",
    "sex",
    "finances",
    "self_rated_health",
]


def synthetic_trial(seed: int = 2014) -> pd.DataFrame:
    """Make up a trial with Guided Care's 7 pairs, its cluster sizes, and covariates like its own.

    The intervention raises `synthetic_sf36` by 2 points. Practices differ in how frail their
    patients are, which is the imbalance that calibration removes.

    Parameters
    ----------
    seed : int
        Another seed gives other patients, in practices of the same sizes.

    Returns
    -------
    pandas.DataFrame
        One row a synthetic patient.

    Examples
    --------
    >>> import paircal
    >>> paircal.synthetic_trial()[["pair", "practice", "arm", "age", "synthetic_sf36"]].head(2)
       pair  practice      arm   age  synthetic_sf36
    0     1         1  control  74.0            32.2
    1     1         1  control  85.0            33.3
    """
    generator = np.random.default_rng(seed)
    sizes = guided_care()[["n_control", "n_intervention"]].to_numpy().ravel()
    practice = np.repeat(np.arange(len(sizes)), sizes)
    pair, treated = practice // 2, practice % 2
    frailty = generator.normal(0, 0.35, len(sizes))[practice] + generator.normal(size=len(practice))

    def tracking(loading: float) -> np.ndarray:
        return loading * frailty + generator.normal(0, np.sqrt(1 - loading**2), len(practice))

    def graded(loading: float, cuts: list[float], names: list[str]) -> np.ndarray:
        return np.array(names)[np.digitize(tracking(loading), cuts)]

    trial = pd.DataFrame(
        {
            "pair": pair + 1,
            "practice": practice + 1,
            "arm": np.where(treated, "intervention", "control"),
            "age": np.maximum(77 + 6 * tracking(0.3), 65).round(),
            "illness_burden": np.exp(0.6 + 0.45 * tracking(0.6)).round(2),
            "baseline_mental": (50 + 10 * tracking(-0.4)).round(1),
            "baseline_physical": (39 + 9 * tracking(-0.85)).round(1),
            "lives_alone": graded(0.2, [0.5], ["no", "yes"]),
            "higher_education": graded(-0.2, [0.1], ["no", "yes"]),
            "sex": graded(0.1, [-0.1], ["male", "female"]),
            "finances": graded(0.3, [0.1, 1.2], ["some left over", "just enough", "not enough"]),
            "self_rated_health": graded(
                0.6, [-0.8, 0.3, 1.4], ["very good", "good", "fair", "poor"]
            ),
        }
    )
    expected = 37 + 0.7 * (trial["baseline_physical"] - 39) - 1.5 * (trial["illness_burden"] - 2)
    expected += -0.15 * (trial["age"] - 77) + TRUE_EFFECT * treated
    expected += (
        generator.normal(0, 1.5, len(sizes) // 2)[pair]
        + generator.normal(0, 0.4, len(sizes))[practice]
    )
    trial["synthetic_sf36"] = generator.normal(expected, 6).round(1)
    return trial
