"""The Guided Care trial's published pair summaries."""

from importlib.resources import files

import pandas as pd


def guided_care() -> pd.DataFrame:
    """Table 1 of Wu, Frangakis, Louis and Scharfstein (2014): one row for each of seven pairs.

    The outcome is the SF-36 physical score. Differences are control − intervention, as the paper
    prints them, and every figure is rounded to one decimal. The patients' data are not public.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import paircal
    >>> paircal.guided_care()[["crude_difference", "calibrated_difference"]].head(2)
       crude_difference  calibrated_difference
    0              -0.8                    0.9
    1              -0.1                    3.0
    """
    with files("paircal.pipelines.demo").joinpath("guided_care_table1.csv").open() as table:
        return pd.read_csv(table)
