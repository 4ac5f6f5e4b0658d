# Written by `make stubs` from the declarations. Do not edit.

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, overload

from pandas import DataFrame

from paircal.models.priors.specs import custom_prior as custom_prior
from paircal.models.support.errors import InputError as InputError
from paircal.pipelines.api.plan_result import PlanResult as PlanResult
from paircal.pipelines.api.plots import plot_balance as plot_balance
from paircal.pipelines.api.plots import plot_dependence as plot_dependence
from paircal.pipelines.api.plots import plot_flow as plot_flow
from paircal.pipelines.api.plots import plot_forest as plot_forest
from paircal.pipelines.api.plots import plot_missing as plot_missing
from paircal.pipelines.api.plots import plot_pairs as plot_pairs
from paircal.pipelines.api.plots import plot_permutation as plot_permutation
from paircal.pipelines.api.plots import plot_posterior as plot_posterior
from paircal.pipelines.api.plots import plot_power as plot_power
from paircal.pipelines.api.plots import plot_predictive as plot_predictive
from paircal.pipelines.api.plots import plot_prior_scales as plot_prior_scales
from paircal.pipelines.api.plots import plot_ranks as plot_ranks
from paircal.pipelines.api.plots import plot_scores as plot_scores
from paircal.pipelines.api.plots import plot_sensitivity as plot_sensitivity
from paircal.pipelines.api.plots import plot_subgroups as plot_subgroups
from paircal.pipelines.api.plots import plot_survival as plot_survival
from paircal.pipelines.api.result import Result as Result
from paircal.pipelines.demo.synthetic import synthetic_trial as synthetic_trial
from paircal.pipelines.demo.table1 import guided_care as guided_care
from paircal.pipelines.planning.planning_result import PlanningResult as PlanningResult

__version__: str

@overload
def analyze(
    data: Any,
    *,
    outcome: str,
    arm: str | None = None,
    pair: str | Sequence[str] | None = None,
    stratum: str | Sequence[str] | None = None,
    unmatched: bool | None = False,
    cluster: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    formula: str | None = None,
    cluster_covariates: str | Sequence[str] | None = None,
    subgroups: str | Sequence[str] | None = None,
    received: str | None = None,
    family: str | None = "gaussian",
    trials: str | None = None,
    exposure: str | None = None,
    population: str | None = None,
    row_weights: str | None = None,
    follow_up: str | None = None,
    horizon: float | None = None,
    restricted_mean: bool | None = False,
    imputation: str | None = None,
    control: str | float | None = None,
    intervention: str | float | None = None,
    event: str | float | None = None,
    describe: str | Sequence[str] | None = None,
    labels: str | PathLike[str] | Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    join: Any | None = None,
    join_on: str | Sequence[str] | None = None,
    join_sheet: str | int | Sequence[str] | None = None,
    allocation: str | PathLike[str] | None = None,
    derive: str | Sequence[str] | None = None,
    id: str | Sequence[str] | None = None,
    time: str | None = None,
    at: str | float | Sequence[str | float] | None = None,
    baseline_at: str | float | Sequence[str | float] | None = None,
    distinct_rows: bool | None = False,
    contrast: str | None = None,
    scale: str | None = "difference",
    weights: str | None = None,
    as_published: bool | None = False,
    within_variance: str | None = None,
    methods: str | Sequence[str] | None = None,
    primary: str | None = "mean",
    regression: bool | None = False,
    mixed_model: bool | None = False,
    margin: float | None = None,
    prior: Any | None = "uniform-shrinkage",
    effect_prior: Any | None = None,
    two_level_scale: str | None = None,
    threshold: float | None = None,
    rope: str | Sequence[float] | None = None,
    model_prior: str | Sequence[str] | Mapping[str, Any] | None = None,
    student_t: float | None = None,
    models: Mapping[str, Callable[..., Any]] | None = None,
    level: float | None = 0.95,
    seed: int | None = 2014,
    permutations: int | None = 9999,
    sampling: bool | None = True,
    draws: int | None = 1000,
    tune: int | None = 500,
    chains: int | None = 4,
    sampler: str | None = "nutpie",
    target_accept: float | None = None,
    cores: int | None = None,
    keep_small_cells: bool | None = False,
    progress: bool | None = True,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
    out: str | PathLike[str] | None = None,
) -> Result:
    """Analyse a trial with one row a participant (or, with `trials` or `exposure`, a cluster).

    Parameters
    ----------
    data : path, pandas.DataFrame or polars.DataFrame
        The trial. A file can be CSV, Excel, Stata, SPSS, SAS, R or Parquet.
    outcome : str | list[Any]
        The column of outcomes. A participant without one still counts in the covariate mix.
        Several, as a,b, are each analysed, and shown in one table with Holm's p-values.
        Required.
    arm : str, optional
        The column that says which arm each row is in. It must not vary within a cluster.
        Required, except with `allocation`.
    pair : str | Sequence[str], optional
        The column that says which clusters were matched, or a,b if it takes two. A triple can
        stand for a pair. Give this, `stratum` or `unmatched`.
    stratum : str | Sequence[str], optional
        The column of the blocks that clusters were randomized within, or a,b if it takes two.
        The uncertainty then comes from how clusters vary within them.
    unmatched : bool, optional
        Treat the whole trial as one stratum, whether or not it was matched.
    cluster : str | Sequence[str], optional
        The column of clusters, or a,b if it takes two. Without it, each arm of a pair is one
        cluster. The other designs need it, unless each row is a whole cluster's count.
    covariates : str | Sequence[str], optional
        Participants' columns, measured before randomization. Each cluster is calibrated to its
        pair's or stratum's mix of them.
    categorical : str | Sequence[str], optional
        Covariates whose numbers are codes, so that each value gets a term and not one slope for
        all.
    formula : str, optional
        Transformed covariates, such as "bs(age, df=4) + sex".
    cluster_covariates : str | Sequence[str], optional
        What to adjust for that describes whole clusters, such as "region,log(size)".
    subgroups : str | Sequence[str], optional
        Columns that define subgroups. Each gives the effect in its categories, and a test of
        interaction.
    received : str, optional
        The column that is 1 for those who received the intervention and 0 for the others. It
        adds the effect among compliers.
    family : str, optional
        Whether the outcome is a measurement, yes or no, or a count, which sets the regression's
        link. One of gaussian, binomial, poisson. Default: gaussian.
    trials : str, optional
        For binomial counts, the column that says out of how many each row's events are.
    exposure : str, optional
        For counts, the column of time at risk. The effect then compares rates.
    population : str, optional
        The column of each cluster's full size, where its participants are only a sample of it.
    row_weights : str, optional
        The column of sampling weights, where participants had unequal chances of being sampled.
        A row with weight w stands for w people.
    follow_up : str, optional
        The column of times to the event or to censoring. The outcome is then 1 for an event and
        0 for censoring. It needs `horizon`.
    horizon : float, optional
        The time by which the arms' risks are compared, in the units of `follow_up`.
    restricted_mean : bool, optional
        Compare the mean time free of the event up to the horizon, in place of the risk.
    imputation : str, optional
        The column that numbers stacked imputations. Each is analysed, and Rubin's rules combine
        them.
    control : str | float, optional
        The control arm's label, needed where the labels do not say which arm is which.
    intervention : str | float | list[Any], optional
        The intervention arm's label, likewise. Several, as a,b, are each compared with the
        control, and shown likewise.
    event : str | float, optional
        Which of the outcome's two labels is the event.
    describe : str | Sequence[str], optional
        Further columns for the baseline table. They are not adjusted for.
    labels : str | PathLike[str] | Mapping[str, str], optional
        A file with the columns name and label, or in Python a dict. It gives the names that
        reports use for columns, for values such as elec=1, and for the conditions of `where`.
    where : str | Sequence[str], optional
        Keep the rows for which this is true, such as "age >= 18 and site in ('a', 'b')".
        Several must all be true.
    join : Any, optional
        Another file, with one row a cluster, whose columns are added. There can be several.
    join_on : str | Sequence[str], optional
        The column that both files share, or OURS=THEIRS if its names differ. By default, that
        of `cluster`. Give one for all the files, or one for each.
    join_sheet : str | int | Sequence[str], optional
        The joined file's sheet or object, given likewise.
    allocation : str | PathLike[str], optional
        The folder that randomize wrote. It is verified and joined, and gives the arms, the
        design and any constraint on the permutation tests.
    derive : str | Sequence[str], optional
        A new column, such as "change = post - pre" or "old = age >= 65". There can be several.
    id : str | Sequence[str], optional
        The column of participants, where each has a row for each round, or the columns that
        name one together.
    time : str, optional
        The column of rounds: visits, events or years.
    at : str | float | Sequence[str | float], optional
        The round whose outcome is analysed. Several are analysed together.
    baseline_at : str | float | Sequence[str | float], optional
        The baseline round, under one name or several. Its outcome becomes a covariate: the
        participant's with `id`, and otherwise the cluster's mean.
    distinct_rows : bool, optional
        Take each row as a different participant, though they look repeated. Counts with no
        column of clusters are then a cluster each.
    contrast : str, optional
        The sign, by default intervention-control. For pair summaries it names the direction
        that they already have. One of intervention-control, control-intervention.
    scale : str, optional
        Whether the arms' means are subtracted or divided. One of difference, ratio, odds-ratio,
        geometric-ratio. Default: difference.
    weights : str, optional
        Whose average effect is estimated. It matters if the effect depends on a cluster's size.
        By default pairs count equally, or in the other designs clusters do. With `row_weights`
        the default is cluster-size. One of pairs, clusters, participants, cluster-size.
    as_published : bool, optional
        Follow Wu et al. (2014) and their code exactly: their calibrated means, Bayesian methods
        that weigh pairs by precision, and all their methods. It can be biased, and is for
        comparing with the paper.
    within_variance : str, optional
        The clusters' variance in the two-level methods. By default their own, unless one has no
        events or only events, or the scale is a ratio. One of own, pooled.
    methods : str | Sequence[str], optional
        Give only these methods' estimates, from: mean, mean_normal, mean_permutation, ml,
        profile, ml_permutation, reml, bayes_exact, bayes, bayes_regression, joint. By default,
        mean, mean_permutation and the two-level Bayesian ones.
    primary : str, optional
        The method that gives the headline. Subgroups, compliers and tipping points stay on
        mean. Default: mean.
    regression : bool, optional
        Add the usual regression, with fixed effects and clustered errors, for comparison.
    mixed_model : bool, optional
        Add the mixed model with random intercepts, for comparison.
    margin : float, optional
        Judge non-inferiority against this effect, which would be unacceptably worse. Its side
        of no effect says which way is worse. With `scale="ratio"` it is a ratio.
    prior : Any, optional
        The prior on τ, the sd of the pairs' true differences, such as half-normal:2. With few
        pairs it sets much of a Bayesian interval's width. Python also takes a PyMC or PreliZ
        distribution. Default: uniform-shrinkage.
    effect_prior : Any, optional
        The prior on the effect: flat (the default), normal:M,S, student-t:NU,M,S, cauchy:M,S,
        or a mixture such as "0.8*normal:4,0.7 + 0.2*normal:0,5". Python also takes a PyMC or
        PreliZ distribution.
    two_level_scale : str, optional
        The scale of the two-level methods, by default that of `scale`. For a ratio, τ and the
        priors are on the log scale. One of difference, ratio, odds-ratio.
    threshold : float, optional
        An effect that would matter, so a ratio with `scale="ratio"`. Each Bayesian method gives
        the probability of one beyond it.
    rope : str | Sequence[float], optional
        A region of practical equivalence: effects too small to matter, on the same scale. Each
        Bayesian method gives the probability of one within it.
    model_prior : str | Sequence[str] | Mapping[str, Any], optional
        Replaces a named prior of bayes_regression's regression or of joint, such as
        cluster_sd=half-normal:5. Repeat it for several. Python also takes a dict, whose values
        may be PyMC distributions.
    student_t : float, optional
        Degrees of freedom of a Student-t second level, in place of the normal one, for the
        sampled two-level model. An outlying pair then counts for less.
    models : Mapping[str, Callable[..., Any]], optional
        Your own models, by name. Each function is given an analysis's entry of
        `result.differences` and returns a pm.Model with a scalar `effect`, which is reported.
    level : float, optional
        The level of every confidence and credible interval, as a share. Default: 0.95.
    seed : int, optional
        Starts the random numbers. The same seed, on the same installation, gives the same
        result. Default: 2014.
    permutations : int, optional
        Random assignments for a permutation test, where there are too many to list. Default:
        9999.
    sampling : bool, optional
        With `sampling=False`, all but MCMC runs and PyMC is not imported.
    draws : int, optional
        The draws kept from each chain. Four times as many halve the Monte Carlo error. Default:
        1000.
    tune : int, optional
        The draws in which each chain adapts its steps. They are not kept. Default: 500.
    chains : int, optional
        Independent runs of each sampled model, which R-hat compares. Default: 4.
    sampler : str, optional
        Whose NUTS samples the PyMC models. One of nutpie, pymc, numpyro. Default: nutpie.
    target_accept : float, optional
        The acceptance rate that NUTS aims for. A higher one takes smaller steps, and diverges
        less. By default 0.95, and 0.8 for the calibration regression.
    cores : int, optional
        How many chains run at once. By default, one a core.
    keep_small_cells : bool, optional
        Let saved and exported files hold values that describe one or two people. Without it
        they are withheld from the files, and only the terminal, the JSON and Python show them.
    progress : bool, optional
        Whether to show progress on standard error.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.
    out : str | PathLike[str], optional
        A folder to save the result in. It is checked before the work starts.

    Returns
    -------
    Result
        Or a PlanResult, if `outcome` or `intervention` is a list or names several.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import paircal
    >>> result = paircal.analyze(
    ...     paircal.synthetic_trial(),
    ...     outcome="synthetic_sf36",
    ...     arm="arm",
    ...     pair="pair",
    ...     covariates=["age", "illness_burden", "baseline_physical", "sex"],
    ...     sampling=False,
    ... )
    >>> result.estimates.query("method == 'mean'")[["analysis", "estimate", "se"]].round(2)
         analysis  estimate    se
    0       crude      1.27  2.49
    3  calibrated      3.20  0.72
    """

@overload
def analyze(
    data: Any,
    *,
    outcome: str | list[Any],
    arm: str | None = None,
    pair: str | Sequence[str] | None = None,
    stratum: str | Sequence[str] | None = None,
    unmatched: bool | None = False,
    cluster: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    formula: str | None = None,
    cluster_covariates: str | Sequence[str] | None = None,
    subgroups: str | Sequence[str] | None = None,
    received: str | None = None,
    family: str | None = "gaussian",
    trials: str | None = None,
    exposure: str | None = None,
    population: str | None = None,
    row_weights: str | None = None,
    follow_up: str | None = None,
    horizon: float | None = None,
    restricted_mean: bool | None = False,
    imputation: str | None = None,
    control: str | float | None = None,
    intervention: str | float | list[Any] | None = None,
    event: str | float | None = None,
    describe: str | Sequence[str] | None = None,
    labels: str | PathLike[str] | Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    join: Any | None = None,
    join_on: str | Sequence[str] | None = None,
    join_sheet: str | int | Sequence[str] | None = None,
    allocation: str | PathLike[str] | None = None,
    derive: str | Sequence[str] | None = None,
    id: str | Sequence[str] | None = None,
    time: str | None = None,
    at: str | float | Sequence[str | float] | None = None,
    baseline_at: str | float | Sequence[str | float] | None = None,
    distinct_rows: bool | None = False,
    contrast: str | None = None,
    scale: str | None = "difference",
    weights: str | None = None,
    as_published: bool | None = False,
    within_variance: str | None = None,
    methods: str | Sequence[str] | None = None,
    primary: str | None = "mean",
    regression: bool | None = False,
    mixed_model: bool | None = False,
    margin: float | None = None,
    prior: Any | None = "uniform-shrinkage",
    effect_prior: Any | None = None,
    two_level_scale: str | None = None,
    threshold: float | None = None,
    rope: str | Sequence[float] | None = None,
    model_prior: str | Sequence[str] | Mapping[str, Any] | None = None,
    student_t: float | None = None,
    models: Mapping[str, Callable[..., Any]] | None = None,
    level: float | None = 0.95,
    seed: int | None = 2014,
    permutations: int | None = 9999,
    sampling: bool | None = True,
    draws: int | None = 1000,
    tune: int | None = 500,
    chains: int | None = 4,
    sampler: str | None = "nutpie",
    target_accept: float | None = None,
    cores: int | None = None,
    keep_small_cells: bool | None = False,
    progress: bool | None = True,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
    out: str | PathLike[str] | None = None,
) -> PlanResult: ...
def cluster_model(
    data: Any,
    *,
    level_prior: str | None = None,
    outcome: str,
    arm: str | None = None,
    stratum: str | Sequence[str] | None = None,
    unmatched: bool | None = False,
    cluster: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    formula: str | None = None,
    cluster_covariates: str | Sequence[str] | None = None,
    family: str | None = "gaussian",
    trials: str | None = None,
    exposure: str | None = None,
    population: str | None = None,
    row_weights: str | None = None,
    follow_up: str | None = None,
    horizon: float | None = None,
    restricted_mean: bool | None = False,
    imputation: str | None = None,
    control: str | float | None = None,
    intervention: str | float | None = None,
    event: str | float | None = None,
    where: str | Sequence[str] | None = None,
    join: Any | None = None,
    join_on: str | Sequence[str] | None = None,
    join_sheet: str | int | Sequence[str] | None = None,
    allocation: str | PathLike[str] | None = None,
    derive: str | Sequence[str] | None = None,
    id: str | Sequence[str] | None = None,
    time: str | None = None,
    at: str | float | Sequence[str | float] | None = None,
    baseline_at: str | float | Sequence[str | float] | None = None,
    distinct_rows: bool | None = False,
    contrast: str | None = None,
    as_published: bool | None = False,
    within_variance: str | None = None,
    two_level_scale: str | None = None,
    prior: Any | None = "uniform-shrinkage",
    effect_prior: Any | None = None,
    student_t: float | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
) -> Any:
    """Build the two-level model for clusters, of a stratified or an unmatched trial.

    Level 1′ is μ̂ ~ MVN(μ, Σ), for the clusters' calibrated means, or crude ones if there are no
    covariates. Level 2′ is μ_c ~ N(α_stratum + effect × treated + γ′z_c, τ²/2).
    With unequal arms, ``rho`` shares τ² between them.

    Parameters
    ----------
    data : path or data frame
        The trial, as for `analyze`.
    level_prior : str, optional
        normal:M,S for the strata's levels α, in place of the flat prior that `analyze` uses. With
        it and an `effect_prior`, trials can be drawn from the prior.
    outcome : str
        The column of outcomes. A participant without one still counts in the covariate mix.
        Required.
    arm : str, optional
        The column that says which arm each row is in. It must not vary within a cluster.
        Required, except with `allocation`.
    stratum : str | Sequence[str], optional
        The column of the blocks that clusters were randomized within, or a,b if it takes two.
        The uncertainty then comes from how clusters vary within them.
    unmatched : bool, optional
        Treat the whole trial as one stratum, whether or not it was matched.
    cluster : str | Sequence[str], optional
        The column of clusters, or a,b if it takes two. Without it, each arm of a pair is one
        cluster. The other designs need it, unless each row is a whole cluster's count.
    covariates : str | Sequence[str], optional
        Participants' columns, measured before randomization. Each cluster is calibrated to its
        pair's or stratum's mix of them.
    categorical : str | Sequence[str], optional
        Covariates whose numbers are codes, so that each value gets a term and not one slope for
        all.
    formula : str, optional
        Transformed covariates, such as "bs(age, df=4) + sex".
    cluster_covariates : str | Sequence[str], optional
        What to adjust for that describes whole clusters, such as "region,log(size)".
    family : str, optional
        Whether the outcome is a measurement, yes or no, or a count, which sets the regression's
        link. One of gaussian, binomial, poisson. Default: gaussian.
    trials : str, optional
        For binomial counts, the column that says out of how many each row's events are.
    exposure : str, optional
        For counts, the column of time at risk. The effect then compares rates.
    population : str, optional
        The column of each cluster's full size, where its participants are only a sample of it.
    row_weights : str, optional
        The column of sampling weights, where participants had unequal chances of being sampled.
        A row with weight w stands for w people.
    follow_up : str, optional
        The column of times to the event or to censoring. The outcome is then 1 for an event and
        0 for censoring. It needs `horizon`.
    horizon : float, optional
        The time by which the arms' risks are compared, in the units of `follow_up`.
    restricted_mean : bool, optional
        Compare the mean time free of the event up to the horizon, in place of the risk.
    imputation : str, optional
        The column that numbers stacked imputations. Each is analysed, and Rubin's rules combine
        them.
    control : str | float, optional
        The control arm's label, needed where the labels do not say which arm is which.
    intervention : str | float, optional
        The intervention arm's label, likewise.
    event : str | float, optional
        Which of the outcome's two labels is the event.
    where : str | Sequence[str], optional
        Keep the rows for which this is true, such as "age >= 18 and site in ('a', 'b')".
        Several must all be true.
    join : Any, optional
        Another file, with one row a cluster, whose columns are added. There can be several.
    join_on : str | Sequence[str], optional
        The column that both files share, or OURS=THEIRS if its names differ. By default, that
        of `cluster`. Give one for all the files, or one for each.
    join_sheet : str | int | Sequence[str], optional
        The joined file's sheet or object, given likewise.
    allocation : str | PathLike[str], optional
        The folder that randomize wrote. It is verified and joined, and gives the arms, the
        design and any constraint on the permutation tests.
    derive : str | Sequence[str], optional
        A new column, such as "change = post - pre" or "old = age >= 65". There can be several.
    id : str | Sequence[str], optional
        The column of participants, where each has a row for each round, or the columns that
        name one together.
    time : str, optional
        The column of rounds: visits, events or years.
    at : str | float | Sequence[str | float], optional
        The round whose outcome is analysed. Several are analysed together.
    baseline_at : str | float | Sequence[str | float], optional
        The baseline round, under one name or several. Its outcome becomes a covariate: the
        participant's with `id`, and otherwise the cluster's mean.
    distinct_rows : bool, optional
        Take each row as a different participant, though they look repeated. Counts with no
        column of clusters are then a cluster each.
    contrast : str, optional
        The effect's sign, by default intervention-control. One of intervention-control,
        control-intervention.
    as_published : bool, optional
        Follow Wu et al. (2014) and their code exactly: their calibrated means, Bayesian methods
        that weigh pairs by precision, and all their methods. It can be biased, and is for
        comparing with the paper.
    within_variance : str, optional
        The clusters' variance in the two-level methods. By default their own, unless one has no
        events or only events, or the scale is a ratio. One of own, pooled.
    two_level_scale : str, optional
        The scale of the two-level methods, by default that of `scale`. For a ratio, τ and the
        priors are on the log scale. One of difference, ratio, odds-ratio.
    prior : Any, optional
        The prior on τ, the sd of the pairs' true differences, such as half-normal:2. With few
        pairs it sets much of a Bayesian interval's width. Python also takes a PyMC or PreliZ
        distribution. Default: uniform-shrinkage.
    effect_prior : Any, optional
        The prior on the effect: flat (the default), normal:M,S, student-t:NU,M,S, cauchy:M,S,
        or a mixture such as "0.8*normal:4,0.7 + 0.2*normal:0,5". Python also takes a PyMC or
        PreliZ distribution.
    student_t : float, optional
        Degrees of freedom of a Student-t second level, in place of the normal one, for the
        sampled two-level model. An outlying pair then counts for less.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.

    Returns
    -------
    pymc.Model
        Its variables of interest are ``effect``, ``tau``, ``stratum_level`` and ``cluster_mean``.
        It observes ``observed_mean``, whose values are the data ``means``.

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "cluster": "practice"}
    >>> model = paircal.cluster_model(trial, **columns, unmatched=True, prior="half-normal:2")
    >>> sorted(variable.name for variable in model.free_RVs)
    ['cluster_mean', 'effect', 'stratum_level', 'tau']
    """

def generate_trial(
    *,
    seed: int | None = 2014,
    scale: str | None = "difference",
    weights: str | None = None,
    pairs: int | None = 10,
    strata: str | None = None,
    cluster_size: float | None = 30.0,
    cluster_size_cv: float | None = 0.0,
    size_correlation: float | None = 0.0,
    family: str | None = "gaussian",
    baseline: float | None = None,
    sd: float | None = None,
    icc: float | None = 0.05,
    matching_correlation: float | None = 0.0,
    effect: float | None = 0.0,
    effect_sd: float | None = 0.0,
    effect_by_size: float | None = 0.0,
    covariates: int | None = 1,
    covariate_r2: float | None = 0.0,
    imbalance: float | None = 0.0,
    curvature: float | None = 0.0,
    slope_sd: float | None = 0.0,
    cluster_covariates: int | None = 0,
    cluster_covariate_r2: float | None = 0.0,
    cluster_covariate_skew: float | None = 0.0,
    missing_outcomes: float | None = 0.0,
    missing_covariates: float | None = 0.0,
) -> tuple[DataFrame, float]:
    """Draw one synthetic trial, with the effect that it truly has.

    Parameters
    ----------
    seed : int, optional
        Starts the random numbers. The same seed, on the same installation, gives the same
        result. Default: 2014.
    scale : str, optional
        Whether the arms' means are subtracted or divided. One of difference, ratio, odds-ratio,
        geometric-ratio. Default: difference.
    weights : str, optional
        Whose average effect is estimated. It matters if the effect depends on a cluster's size.
        By default pairs count equally, or in the other designs clusters do. With `row_weights`
        the default is cluster-size. One of pairs, clusters, participants, cluster-size.
    pairs : int, optional
        How many pairs of clusters are randomized. Default: 10.
    strata : str, optional
        In place of pairs, the strata with their control + intervention clusters, such as "3 of
        7+7" or "5 of 1+1, 5 of 2+1". One stratum, such as "12+4", is an unmatched trial.
    cluster_size : float, optional
        Participants in a cluster, on average. Default: 30.0.
    cluster_size_cv : float, optional
        The cluster sizes' sd over their mean. At 0 all are of one size. Default: 0.0.
    size_correlation : float, optional
        The correlation of a pair's two log sizes, from matching on size. Default: 0.0.
    family : str, optional
        Whether the outcome is a measurement, yes or no, or a count. One of gaussian, binomial,
        poisson. Default: gaussian.
    baseline : float, optional
        The control arm's mean, risk or mean count.
    sd : float, optional
        A gaussian outcome's sd, within and between clusters together.
    icc : float, optional
        The intracluster correlation, before matching and calibration. Default: 0.05.
    matching_correlation : float, optional
        The correlation of the true means of a pair's or stratum's clusters. At 0 matching gains
        nothing. Default: 0.0.
    effect : float, optional
        The intervention arm's mean less the control arm's. Default: 0.0.
    effect_sd : float, optional
        The effect's sd between pairs, or in strata between clusters, on the link's scale.
        Default: 0.0.
    effect_by_size : float, optional
        The effect's change for one sd of log cluster size. Default: 0.0.
    covariates : int, optional
        How many covariates each participant has. Default: 1.
    covariate_r2 : float, optional
        The share of the variance within clusters that covariates explain. Default: 0.0.
    imbalance : float, optional
        The share of the variance between a pair's clusters due to covariates. Default: 0.0.
    curvature : float, optional
        The share of the covariates' effect that a straight line misses. Default: 0.0.
    slope_sd : float, optional
        The slope's sd between clusters, over its mean. Default: 0.0.
    cluster_covariates : int, optional
        How many covariates each cluster has. Each costs a degree of freedom. Default: 0.
    cluster_covariate_r2 : float, optional
        The cluster covariates' share of the variance between clusters that nothing else
        removes. Default: 0.0.
    cluster_covariate_skew : float, optional
        The cluster covariates' skewness. Above 0 they are log-normal, and act by their logs.
        Default: 0.0.
    missing_outcomes : float, optional
        The share of outcomes that are missing. Default: 0.0.
    missing_covariates : float, optional
        The share of covariate values that are missing. Default: 0.0.

    Returns
    -------
    trial : pandas.DataFrame
        With the columns pair (or stratum), cluster, arm, participants' covariates x1, x2…,
        clusters' covariates z1, z2… and synthetic_outcome.
    truth : float
        The effect in the population that the pairs were drawn from, for `scale` and `weights`.

    Examples
    --------
    >>> import paircal
    >>> trial, truth = paircal.generate_trial(pairs=8, cluster_size=20, effect=0.5)
    >>> len(trial), truth
    (320, 0.5)
    """

def joint_model(
    data: Any,
    *,
    outcome: str,
    arm: str | None = None,
    pair: str | Sequence[str] | None = None,
    stratum: str | Sequence[str] | None = None,
    unmatched: bool | None = False,
    cluster: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    formula: str | None = None,
    family: str | None = "gaussian",
    trials: str | None = None,
    exposure: str | None = None,
    population: str | None = None,
    control: str | float | None = None,
    intervention: str | float | None = None,
    event: str | float | None = None,
    where: str | Sequence[str] | None = None,
    join: Any | None = None,
    join_on: str | Sequence[str] | None = None,
    join_sheet: str | int | Sequence[str] | None = None,
    allocation: str | PathLike[str] | None = None,
    derive: str | Sequence[str] | None = None,
    id: str | Sequence[str] | None = None,
    time: str | None = None,
    at: str | float | Sequence[str | float] | None = None,
    baseline_at: str | float | Sequence[str | float] | None = None,
    distinct_rows: bool | None = False,
    contrast: str | None = None,
    scale: str | None = "difference",
    weights: str | None = None,
    effect_prior: Any | None = None,
    two_level_scale: str | None = None,
    model_prior: str | Sequence[str] | Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
) -> Any:
    """Build the joint model, from the participants' outcomes up to the effect.

    Parameters
    ----------
    data : path or data frame
        The trial, as for `analyze`. Of multiply imputed data, give one imputation's rows.
    outcome : str
        The column of outcomes. A participant without one still counts in the covariate mix.
        Required.
    arm : str, optional
        The column that says which arm each row is in. It must not vary within a cluster.
        Required, except with `allocation`.
    pair : str | Sequence[str], optional
        The column that says which clusters were matched, or a,b if it takes two. A triple can
        stand for a pair. Give this, `stratum` or `unmatched`.
    stratum : str | Sequence[str], optional
        The column of the blocks that clusters were randomized within, or a,b if it takes two.
        The uncertainty then comes from how clusters vary within them.
    unmatched : bool, optional
        Treat the whole trial as one stratum, whether or not it was matched.
    cluster : str | Sequence[str], optional
        The column of clusters, or a,b if it takes two. Without it, each arm of a pair is one
        cluster. The other designs need it, unless each row is a whole cluster's count.
    covariates : str | Sequence[str], optional
        Participants' columns, measured before randomization. Each cluster is calibrated to its
        pair's or stratum's mix of them.
    categorical : str | Sequence[str], optional
        Covariates whose numbers are codes, so that each value gets a term and not one slope for
        all.
    formula : str, optional
        Transformed covariates, such as "bs(age, df=4) + sex".
    family : str, optional
        Whether the outcome is a measurement, yes or no, or a count, which sets the regression's
        link. One of gaussian, binomial, poisson. Default: gaussian.
    trials : str, optional
        For binomial counts, the column that says out of how many each row's events are.
    exposure : str, optional
        For counts, the column of time at risk. The effect then compares rates.
    population : str, optional
        The column of each cluster's full size, where its participants are only a sample of it.
    control : str | float, optional
        The control arm's label, needed where the labels do not say which arm is which.
    intervention : str | float, optional
        The intervention arm's label, likewise.
    event : str | float, optional
        Which of the outcome's two labels is the event.
    where : str | Sequence[str], optional
        Keep the rows for which this is true, such as "age >= 18 and site in ('a', 'b')".
        Several must all be true.
    join : Any, optional
        Another file, with one row a cluster, whose columns are added. There can be several.
    join_on : str | Sequence[str], optional
        The column that both files share, or OURS=THEIRS if its names differ. By default, that
        of `cluster`. Give one for all the files, or one for each.
    join_sheet : str | int | Sequence[str], optional
        The joined file's sheet or object, given likewise.
    allocation : str | PathLike[str], optional
        The folder that randomize wrote. It is verified and joined, and gives the arms, the
        design and any constraint on the permutation tests.
    derive : str | Sequence[str], optional
        A new column, such as "change = post - pre" or "old = age >= 65". There can be several.
    id : str | Sequence[str], optional
        The column of participants, where each has a row for each round, or the columns that
        name one together.
    time : str, optional
        The column of rounds: visits, events or years.
    at : str | float | Sequence[str | float], optional
        The round whose outcome is analysed. Several are analysed together.
    baseline_at : str | float | Sequence[str | float], optional
        The baseline round, under one name or several. Its outcome becomes a covariate: the
        participant's with `id`, and otherwise the cluster's mean.
    distinct_rows : bool, optional
        Take each row as a different participant, though they look repeated. Counts with no
        column of clusters are then a cluster each.
    contrast : str, optional
        The effect's sign, by default intervention-control. One of intervention-control,
        control-intervention.
    scale : str, optional
        Whether the arms' means are subtracted or divided. One of difference, ratio, odds-ratio.
        Default: difference.
    weights : str, optional
        Whose average effect is estimated. It matters if the effect depends on a cluster's size.
        By default pairs count equally, or in the other designs clusters do. With `row_weights`
        the default is cluster-size. One of pairs, clusters, participants.
    effect_prior : Any, optional
        The prior on the effect: flat (the default), normal:M,S, student-t:NU,M,S, cauchy:M,S,
        or a mixture such as "0.8*normal:4,0.7 + 0.2*normal:0,5". Python also takes a PyMC or
        PreliZ distribution.
    two_level_scale : str, optional
        The scale of the prior on the effect, by default `scale`. One of difference, ratio,
        odds-ratio.
    model_prior : str | Sequence[str] | Mapping[str, Any], optional
        Replaces a named prior of bayes_regression's regression or of joint, such as
        cluster_sd=half-normal:5. Repeat it for several. Python also takes a dict, whose values
        may be PyMC distributions.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.

    Returns
    -------
    pymc.Model
        Its variables of interest are ``effect`` (the logarithm of a ratio), ``arm_mean``,
        ``cluster_sd``, and either ``pair_effect`` and ``pair_sd``, or ``stratum_level``.

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> model = paircal.joint_model(trial, **columns, covariates="age")
    >>> model.named_vars_to_dims["arm_mean"]
    ('arm',)
    """

def load(path: str | PathLike[str]) -> Result | PlanResult:
    """Open what `Result.save` or ``--out`` wrote. It needs no data file and samples nothing.

    Parameters
    ----------
    path : str or path
        The folder, or the result.json in it. What any earlier paircal saved will open.

    Returns
    -------
    Result, or PlanResult if a plan's results were saved

    Raises
    ------
    InputError
        If the folder is damaged or in a newer format.

    Examples
    --------
    >>> import paircal
    >>> saved = paircal.pool([0.9, 3.0, 0.1], sampling=False, out="three_pairs")
    >>> paircal.load("three_pairs") == saved
    True
    """

def match(
    data: Any,
    *,
    cluster: str,
    on: str | Sequence[str],
    categorical: str | Sequence[str] | None = None,
    within: str | Sequence[str] | None = None,
    progress: bool | None = True,
    out: str | PathLike[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
) -> DataFrame:
    """Pair clusters so that the total Mahalanobis distance within pairs is the least possible.

    Parameters
    ----------
    data : path, pandas.DataFrame or polars.DataFrame
        One row a cluster, with what was known of it before randomization.
    cluster : str
        The column that names the clusters, each of which has one row. Required.
    on : str | Sequence[str]
        The variables on which a pair's clusters should be alike. Required.
    categorical : str | Sequence[str], optional
        Matching variables whose numbers are codes, so that 1 is no nearer to 2 than to 9.
    within : str | Sequence[str], optional
        Strata. Both clusters of a pair have the same value in each of these columns.
    progress : bool, optional
        Whether to say on standard error that a long search has begun.
    out : str | PathLike[str], optional
        A CSV file for the clusters with their pair and distance.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.

    Returns
    -------
    pandas.DataFrame
        The same rows with `pair` and `distance`, which are missing for a cluster left out. Its
        `attrs` hold the `correlations`, `total_distance`, `left_out`, `pairs` and `notes`, and as
        `summary` what the command prints. A note that is a warning is also raised as one.

    Examples
    --------
    >>> import pandas as pd
    >>> import paircal
    >>> clinics = pd.DataFrame({"clinic": list("ABCDEF"), "beds": [10, 52, 31, 12, 50, 30]})
    >>> pairs = paircal.match(clinics, cluster="clinic", on="beds")
    >>> sorted(pairs.groupby("pair")["clinic"].agg("".join))
    ['AD', 'BE', 'CF']
    """

def pool(
    data: Any,
    *,
    estimate: str | None = None,
    se: Any | None = None,
    variance: Any | None = None,
    covariance: Any | None = None,
    pair: Any | None = None,
    cluster_covariates: str | Sequence[str] | None = None,
    contrast: str | None = None,
    as_published: bool | None = False,
    methods: str | Sequence[str] | None = None,
    primary: str | None = "mean",
    margin: float | None = None,
    prior: Any | None = "uniform-shrinkage",
    effect_prior: Any | None = None,
    threshold: float | None = None,
    rope: str | Sequence[float] | None = None,
    student_t: float | None = None,
    models: Mapping[str, Callable[..., Any]] | None = None,
    level: float | None = 0.95,
    seed: int | None = 2014,
    permutations: int | None = 9999,
    sampling: bool | None = True,
    draws: int | None = 1000,
    tune: int | None = 500,
    chains: int | None = 4,
    sampler: str | None = "nutpie",
    target_accept: float | None = None,
    cores: int | None = None,
    keep_small_cells: bool | None = False,
    progress: bool | None = True,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
    out: str | PathLike[str] | None = None,
) -> Result:
    """Pool pair differences that you already have.

    Parameters
    ----------
    data : sequence of float, path or data frame
        The differences, or a table with one row a pair. With a table, `se` and `pair` name its
        columns; otherwise they give the values.
    estimate : str, optional
        The column of differences between the arms, with one for each pair.
    se : Any, optional
        The differences' standard errors, by which the two-level model weighs the pairs.
    variance : Any, optional
        Their variances, in place of `se`.
    covariance : Any, optional
        Their covariance matrix, in place of `se`.
    pair : Any, optional
        The pairs' labels. A labelled covariance matrix is put in their order.
    cluster_covariates : str | Sequence[str], optional
        Columns of within-pair differences to adjust for.
    contrast : str, optional
        The sign, by default intervention-control. For pair summaries it names the direction
        that they already have. One of intervention-control, control-intervention.
    as_published : bool, optional
        Follow Wu et al. (2014) and their code exactly: their calibrated means, Bayesian methods
        that weigh pairs by precision, and all their methods. It can be biased, and is for
        comparing with the paper.
    methods : str | Sequence[str], optional
        Give only these methods' estimates, from: mean, mean_normal, mean_permutation, ml,
        profile, ml_permutation, reml, bayes_exact, bayes. By default, mean, mean_permutation
        and the two-level Bayesian ones.
    primary : str, optional
        The method that gives the headline. Subgroups, compliers and tipping points stay on
        mean. Default: mean.
    margin : float, optional
        Judge non-inferiority against this effect, which would be unacceptably worse. Its side
        of no effect says which way is worse. With `scale="ratio"` it is a ratio.
    prior : Any, optional
        The prior on τ, the sd of the pairs' true differences, such as half-normal:2. With few
        pairs it sets much of a Bayesian interval's width. Python also takes a PyMC or PreliZ
        distribution. Default: uniform-shrinkage.
    effect_prior : Any, optional
        The prior on the effect: flat (the default), normal:M,S, student-t:NU,M,S, cauchy:M,S,
        or a mixture such as "0.8*normal:4,0.7 + 0.2*normal:0,5". Python also takes a PyMC or
        PreliZ distribution.
    threshold : float, optional
        An effect that would matter, so a ratio with `scale="ratio"`. Each Bayesian method gives
        the probability of one beyond it.
    rope : str | Sequence[float], optional
        A region of practical equivalence: effects too small to matter, on the same scale. Each
        Bayesian method gives the probability of one within it.
    student_t : float, optional
        Degrees of freedom of a Student-t second level, in place of the normal one, for the
        sampled two-level model. An outlying pair then counts for less.
    models : Mapping[str, Callable[..., Any]], optional
        Your own models, by name. Each function is given an analysis's entry of
        `result.differences` and returns a pm.Model with a scalar `effect`, which is reported.
    level : float, optional
        The level of every confidence and credible interval, as a share. Default: 0.95.
    seed : int, optional
        Starts the random numbers. The same seed, on the same installation, gives the same
        result. Default: 2014.
    permutations : int, optional
        Random assignments for a permutation test, where there are too many to list. Default:
        9999.
    sampling : bool, optional
        With `sampling=False`, all but MCMC runs and PyMC is not imported.
    draws : int, optional
        The draws kept from each chain. Four times as many halve the Monte Carlo error. Default:
        1000.
    tune : int, optional
        The draws in which each chain adapts its steps. They are not kept. Default: 500.
    chains : int, optional
        Independent runs of each sampled model, which R-hat compares. Default: 4.
    sampler : str, optional
        Whose NUTS samples the PyMC models. One of nutpie, pymc, numpyro. Default: nutpie.
    target_accept : float, optional
        The acceptance rate that NUTS aims for. A higher one takes smaller steps, and diverges
        less. By default 0.95, and 0.8 for the calibration regression.
    cores : int, optional
        How many chains run at once. By default, one a core.
    keep_small_cells : bool, optional
        Let saved and exported files hold values that describe one or two people. Without it
        they are withheld from the files, and only the terminal, the JSON and Python show them.
    progress : bool, optional
        Whether to show progress on standard error.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.
    out : str | PathLike[str], optional
        A folder to save the result in. It is checked before the work starts.

    Returns
    -------
    Result

    Examples
    --------
    >>> import paircal
    >>> result = paircal.pool([0.9, 3.0, 0.1], se=[2.1, 2.4, 1.5], sampling=False)
    >>> result.estimates[["method", "estimate", "lower", "upper"]].head(1).round(2)
      method  estimate  lower  upper
    0   mean      1.33  -2.39   5.05
    """

def power(
    pairs: int | str | Iterable[int] | None = None,
    *,
    strata: str | Sequence[str] | None = None,
    solve: str | None = None,
    effect: float | None = None,
    power: float | None = 0.8,
    margin: float | None = None,
    effect_prior: Any | None = None,
    pilot: Any | None = None,
    outcome: str | None = None,
    level: float | None = 0.95,
    cluster_size: float | None = None,
    cluster_size_cv: float | None = None,
    family: str | None = None,
    baseline: float | None = None,
    sd: float | None = None,
    icc: float | None = None,
    matching_correlation: float | None = None,
    effect_sd: float | None = None,
    covariates: int | None = None,
    covariate_r2: float | None = None,
    imbalance: float | None = None,
    cluster_covariates: int | None = None,
    cluster_covariate_r2: float | None = None,
    missing_outcomes: float | None = None,
    scale: str | None = None,
    between_cv: float | None = None,
    person_time: float | None = None,
    out: str | PathLike[str] | None = None,
) -> PlanningResult:
    """The power of a paired, stratified or unmatched trial, or the size that it needs.

    Give a `pilot`, or else `cluster_size`, `icc`, and `sd` (or `family` and `baseline`). With a
    pilot, the result's `inputs["from_pilot"]` holds the figures that it supports, as those
    keywords.

    Parameters
    ----------
    pairs : int or list of int, optional
        The numbers of pairs to try. Each gives a row of the table for each analysis.
    strata : str | Sequence[str], optional
        In place of pairs, the strata with their control + intervention clusters, such as "3 of
        7+7". One stratum, such as "12+12", is an unmatched trial. There can be several to try.
    solve : str, optional
        Find the least that reaches `power`: the number of pairs or the multiple of the layout,
        or the clusters' size. One of clusters, cluster-size.
    effect : float, optional
        The effect to detect: a difference, or a ratio if `scale` or the pilot has one. Without
        it, only the smallest detectable effect is given.
    power : float, optional
        The power that is wanted. Default: 0.8.
    margin : float, optional
        The effect that would be unacceptably worse. The power is then to show non-inferiority,
        if the true effect is `effect` or by default none.
    effect_prior : Any, optional
        A prior on the effect, or on a ratio's log, such as normal:3,1. It adds the assurance,
        which is the power averaged over it.
    pilot : Any, optional
        An earlier result, whose pairs' variation stands in for all but `cluster_size` and
        `matching_correlation`.
    outcome : str, optional
        Which outcome to plan for, if the pilot is a plan's results.
    level : float, optional
        The level of every confidence and credible interval, as a share. Default: 0.95.
    cluster_size : float, optional
        Participants in a cluster, on average.
    cluster_size_cv : float, optional
        The cluster sizes' sd over their mean. At 0 all are of one size.
    family : str, optional
        Whether the outcome is a measurement, yes or no, or a count. One of gaussian, binomial,
        poisson.
    baseline : float, optional
        The control arm's mean, risk or mean count.
    sd : float, optional
        A gaussian outcome's sd, within and between clusters together.
    icc : float, optional
        The intracluster correlation, before matching and calibration.
    matching_correlation : float, optional
        The correlation of the true means of a pair's or stratum's clusters. At 0 matching gains
        nothing.
    effect_sd : float, optional
        The effect's sd between pairs, or in strata between clusters, on the link's scale.
    covariates : int, optional
        How many covariates each participant has.
    covariate_r2 : float, optional
        The share of the variance within clusters that covariates explain.
    imbalance : float, optional
        The share of the variance between a pair's clusters due to covariates.
    cluster_covariates : int, optional
        How many covariates each cluster has. Each costs a degree of freedom.
    cluster_covariate_r2 : float, optional
        The cluster covariates' share of the variance between clusters that nothing else
        removes.
    missing_outcomes : float, optional
        The share of outcomes that are missing.
    scale : str, optional
        Whether the arms' means are subtracted or divided. By default, a difference. One of
        difference, ratio, odds-ratio.
    between_cv : float, optional
        In place of `icc`, Hayes and Moulton's k: the sd of an arm's true cluster means over
        their mean.
    person_time : float, optional
        For a rate, a whole cluster's person-time in place of `cluster_size`. `baseline` is then
        the control arm's events in one unit of it.
    out : str | PathLike[str], optional
        A folder to save the result in. It is checked before the work starts.

    Returns
    -------
    PlanningResult

    Examples
    --------
    >>> import paircal
    >>> trial = {"effect": 0.4, "sd": 1, "icc": 0.05, "cluster_size": 30}
    >>> paircal.power([6, 12], **trial).table[["pairs", "power", "detectable"]].round(2)
       pairs  power  detectable
    0      6   0.50        0.58
    1     12   0.88        0.36
    >>> paircal.power(strata="1+1", solve="clusters", **trial).table["strata"].item()
    '10+10'
    """

def randomize(
    data: Any = None,
    *,
    cluster: str | None = None,
    seed: str | int | None = None,
    pair: str | None = None,
    stratum: str | Sequence[str] | None = None,
    unmatched: bool | None = False,
    ratio: str | Sequence[int] | None = None,
    balance_on: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    keep: float | None = None,
    out: str | PathLike[str] | None = None,
    verify: str | PathLike[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
) -> DataFrame:
    """Allocate clusters in pairs, in strata or unmatched, by a rule that anyone can check.

    In each pair or stratum, the intervention goes to the clusters with the smallest SHA-256 of the
    seed, a line feed and their label.

    Parameters
    ----------
    data : path, pandas.DataFrame or polars.DataFrame
        One row a cluster. With `verify`, optionally the file that was randomized.
    cluster : str, optional
        The column that names the clusters, each of which has one row. Required, except with
        `verify`.
    seed : str | int, optional
        Any text. Whoever knows it can work out the allocation, and a short one can be guessed.
        By default a strong one is drawn at random, and kept in the record.
    pair : str, optional
        The column that says which two clusters form each pair. With no other design, it is the
        column called pair.
    stratum : str | Sequence[str], optional
        The column of the strata to randomize within, or a,b if it takes two.
    unmatched : bool, optional
        Randomize all the clusters as one stratum.
    ratio : str | Sequence[int], optional
        Clusters with the intervention to those with control. By default 1:1.
    balance_on : str | Sequence[str], optional
        Constrain the allocation to those whose arms are most alike in these columns.
    categorical : str | Sequence[str], optional
        Those of these columns whose numbers are codes.
    keep : float, optional
        The share of the allocations that the constraint lets pass. By default the best tenth.
    out : str | PathLike[str], optional
        A folder for allocation.csv and its record, allocation.json. They are never overwritten.
    verify : str | PathLike[str], optional
        Recompute the allocation in this folder from its record, and fail on any change.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.

    Returns
    -------
    pandas.DataFrame
        The rows with `arm`, less any that have no pair. Its `attrs` hold the `allocation`,
        `left_out`, `notes`, the record's `fingerprint` (or with no record, any `seed` that was
        drawn), and as `summary` what the command prints. A constraint adds its `cutoff`, the
        `score` and `balance` that were reached, and a `histogram` of all the scores. A note that
        is a warning is also raised as one.

    Raises
    ------
    InputError
        If the folder already holds an allocation, or the one to verify has changed.

    Examples
    --------
    >>> import pandas as pd
    >>> import paircal
    >>> pairs = pd.DataFrame({"clinic": ["A", "D", "B", "E"], "pair": [1, 1, 2, 2]})
    >>> paircal.randomize(pairs, cluster="clinic", seed="words drawn from a hat on the day")
      clinic  pair           arm
    0      A     1       control
    1      D     1  intervention
    2      B     2       control
    3      E     2  intervention
    """

def regression_model(
    data: Any,
    *,
    outcome: str,
    arm: str | None = None,
    pair: str | Sequence[str] | None = None,
    stratum: str | Sequence[str] | None = None,
    unmatched: bool | None = False,
    cluster: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    formula: str | None = None,
    family: str | None = "gaussian",
    trials: str | None = None,
    exposure: str | None = None,
    population: str | None = None,
    control: str | float | None = None,
    intervention: str | float | None = None,
    event: str | float | None = None,
    where: str | Sequence[str] | None = None,
    join: Any | None = None,
    join_on: str | Sequence[str] | None = None,
    join_sheet: str | int | Sequence[str] | None = None,
    allocation: str | PathLike[str] | None = None,
    derive: str | Sequence[str] | None = None,
    id: str | Sequence[str] | None = None,
    time: str | None = None,
    at: str | float | Sequence[str | float] | None = None,
    baseline_at: str | float | Sequence[str | float] | None = None,
    distinct_rows: bool | None = False,
    contrast: str | None = None,
    weights: str | None = None,
    model_prior: str | Sequence[str] | Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
) -> Any:
    """Build the calibration regression.

    Parameters
    ----------
    data : path or data frame
        The trial, as for `analyze`. Of multiply imputed data, give one imputation's rows.
    outcome : str
        The column of outcomes. A participant without one still counts in the covariate mix.
        Required.
    arm : str, optional
        The column that says which arm each row is in. It must not vary within a cluster.
        Required, except with `allocation`.
    pair : str | Sequence[str], optional
        The column that says which clusters were matched, or a,b if it takes two. A triple can
        stand for a pair. Give this, `stratum` or `unmatched`.
    stratum : str | Sequence[str], optional
        The column of the blocks that clusters were randomized within, or a,b if it takes two.
        The uncertainty then comes from how clusters vary within them.
    unmatched : bool, optional
        Treat the whole trial as one stratum, whether or not it was matched.
    cluster : str | Sequence[str], optional
        The column of clusters, or a,b if it takes two. Without it, each arm of a pair is one
        cluster. The other designs need it, unless each row is a whole cluster's count.
    covariates : str | Sequence[str], optional
        Participants' columns, measured before randomization. Each cluster is calibrated to its
        pair's or stratum's mix of them.
    categorical : str | Sequence[str], optional
        Covariates whose numbers are codes, so that each value gets a term and not one slope for
        all.
    formula : str, optional
        Transformed covariates, such as "bs(age, df=4) + sex".
    family : str, optional
        Whether the outcome is a measurement, yes or no, or a count, which sets the regression's
        link. One of gaussian, binomial, poisson. Default: gaussian.
    trials : str, optional
        For binomial counts, the column that says out of how many each row's events are.
    exposure : str, optional
        For counts, the column of time at risk. The effect then compares rates.
    population : str, optional
        The column of each cluster's full size, where its participants are only a sample of it.
    control : str | float, optional
        The control arm's label, needed where the labels do not say which arm is which.
    intervention : str | float, optional
        The intervention arm's label, likewise.
    event : str | float, optional
        Which of the outcome's two labels is the event.
    where : str | Sequence[str], optional
        Keep the rows for which this is true, such as "age >= 18 and site in ('a', 'b')".
        Several must all be true.
    join : Any, optional
        Another file, with one row a cluster, whose columns are added. There can be several.
    join_on : str | Sequence[str], optional
        The column that both files share, or OURS=THEIRS if its names differ. By default, that
        of `cluster`. Give one for all the files, or one for each.
    join_sheet : str | int | Sequence[str], optional
        The joined file's sheet or object, given likewise.
    allocation : str | PathLike[str], optional
        The folder that randomize wrote. It is verified and joined, and gives the arms, the
        design and any constraint on the permutation tests.
    derive : str | Sequence[str], optional
        A new column, such as "change = post - pre" or "old = age >= 65". There can be several.
    id : str | Sequence[str], optional
        The column of participants, where each has a row for each round, or the columns that
        name one together.
    time : str, optional
        The column of rounds: visits, events or years.
    at : str | float | Sequence[str | float], optional
        The round whose outcome is analysed. Several are analysed together.
    baseline_at : str | float | Sequence[str | float], optional
        The baseline round, under one name or several. Its outcome becomes a covariate: the
        participant's with `id`, and otherwise the cluster's mean.
    distinct_rows : bool, optional
        Take each row as a different participant, though they look repeated. Counts with no
        column of clusters are then a cluster each.
    contrast : str, optional
        The effect's sign, by default intervention-control. One of intervention-control,
        control-intervention.
    weights : str, optional
        Whose average effect is estimated. It matters if the effect depends on a cluster's size.
        By default pairs count equally, or in the other designs clusters do. With `row_weights`
        the default is cluster-size. One of pairs, clusters, participants, cluster-size.
    model_prior : str | Sequence[str] | Mapping[str, Any], optional
        Replaces a named prior of bayes_regression's regression or of joint, such as
        cluster_sd=half-normal:5. Repeat it for several. Python also takes a dict, whose values
        may be PyMC distributions.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.

    Returns
    -------
    pymc.Model
        Its variables of interest are ``difference`` (by pair) and ``slope`` (by covariate).
        Without pairs it has ``calibrated_mean`` (by cluster) in place of ``difference``.

    Examples
    --------
    >>> import paircal
    >>> trial = paircal.synthetic_trial()
    >>> columns = {"outcome": "synthetic_sf36", "arm": "arm", "pair": "pair"}
    >>> model = paircal.regression_model(trial, **columns, covariates=["age", "illness_burden"])
    >>> model.coords["covariate"]
    ('age', 'illness_burden')
    """

def run(
    plan: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    sampling: bool = True,
    keep_small_cells: bool = False,
    progress: bool = True,
) -> PlanResult:
    """Run a prespecified analysis. The plan and its data are checked whole before any sampling.

    Parameters
    ----------
    plan : str or path
        A TOML file with the keywords of `analyze` as its keys. Paths start from its folder.
    out : str or path, optional
        A folder to save the results in, in place of the plan's own ``out``.
    sampling : bool, default True
        False skips the sampled methods, even those that the plan names, for a quick rehearsal.
    keep_small_cells : bool, default False
        Let every outcome's saved and exported files hold values that describe one or two people.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    PlanResult

    Examples
    --------
    >>> from pathlib import Path
    >>> import paircal
    >>> paircal.synthetic_trial().to_csv("synthetic.csv", index=False)
    >>> plan = '''
    ... data = "synthetic.csv"
    ... arm = "arm"
    ... pair = "pair"
    ... [[outcomes]]
    ... outcome = "synthetic_sf36"
    ... '''
    >>> _ = Path("plan.toml").write_text(plan)
    >>> paircal.run("plan.toml", sampling=False).summary[["name", "estimate"]].round(2)
                 name  estimate
    0  synthetic_sf36      1.27
    """

def sensitivity(
    data: Any,
    *,
    prior: Any | None = None,
    effect_prior: Any | None = None,
    outcome: str | None = None,
    arm: str | None = None,
    pair: str | Sequence[str] | Any | None = None,
    stratum: str | Sequence[str] | None = None,
    unmatched: bool | None = False,
    cluster: str | Sequence[str] | None = None,
    covariates: str | Sequence[str] | None = None,
    categorical: str | Sequence[str] | None = None,
    formula: str | None = None,
    cluster_covariates: str | Sequence[str] | None = None,
    subgroups: str | Sequence[str] | None = None,
    received: str | None = None,
    family: str | None = "gaussian",
    trials: str | None = None,
    exposure: str | None = None,
    population: str | None = None,
    row_weights: str | None = None,
    follow_up: str | None = None,
    horizon: float | None = None,
    restricted_mean: bool | None = False,
    imputation: str | None = None,
    control: str | float | None = None,
    intervention: str | float | None = None,
    event: str | float | None = None,
    describe: str | Sequence[str] | None = None,
    labels: str | PathLike[str] | Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    join: Any | None = None,
    join_on: str | Sequence[str] | None = None,
    join_sheet: str | int | Sequence[str] | None = None,
    allocation: str | PathLike[str] | None = None,
    derive: str | Sequence[str] | None = None,
    id: str | Sequence[str] | None = None,
    time: str | None = None,
    at: str | float | Sequence[str | float] | None = None,
    baseline_at: str | float | Sequence[str | float] | None = None,
    distinct_rows: bool | None = False,
    estimate: str | None = None,
    se: Any | None = None,
    variance: Any | None = None,
    covariance: Any | None = None,
    contrast: str | None = None,
    scale: str | None = "difference",
    weights: str | None = None,
    as_published: bool | None = False,
    within_variance: str | None = None,
    methods: str | Sequence[str] | None = None,
    primary: str | None = "mean",
    regression: bool | None = False,
    mixed_model: bool | None = False,
    margin: float | None = None,
    two_level_scale: str | None = None,
    threshold: float | None = None,
    rope: str | Sequence[float] | None = None,
    model_prior: str | Sequence[str] | Mapping[str, Any] | None = None,
    student_t: float | None = None,
    models: Mapping[str, Callable[..., Any]] | None = None,
    level: float | None = 0.95,
    seed: int | None = 2014,
    permutations: int | None = 9999,
    sampling: bool | None = True,
    draws: int | None = 1000,
    tune: int | None = 500,
    chains: int | None = 4,
    sampler: str | None = "nutpie",
    target_accept: float | None = None,
    cores: int | None = None,
    keep_small_cells: bool | None = False,
    progress: bool | None = True,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
    out: str | PathLike[str] | None = None,
) -> Result:
    """Ask whether other priors, second levels, pairs or covariates change the conclusion.

    It varies the primary analysis's two-level model, and leaves each pair and covariate out of
    the primary method.

    Parameters
    ----------
    data : path, data frame or sequence of float
        As for `analyze`, or as for `pool`, with the columns of the one or the other.
    prior : Any, optional
        One or more priors on τ. The first is the baseline of every other variation. By default,
        a set scaled to the data.
    effect_prior : Any, optional
        One or more priors on the effect, as for analyze. The first is the baseline. By default,
        flat.
    outcome : str, optional
        The column of outcomes. A participant without one still counts in the covariate mix.
    arm : str, optional
        The column that says which arm each row is in. It must not vary within a cluster.
    pair : str | Sequence[str] | Any, optional
        The column that says which clusters were matched, or a,b if it takes two. A triple can
        stand for a pair. Give this, `stratum` or `unmatched`.
    stratum : str | Sequence[str], optional
        The column of the blocks that clusters were randomized within, or a,b if it takes two.
        The uncertainty then comes from how clusters vary within them.
    unmatched : bool, optional
        Treat the whole trial as one stratum, whether or not it was matched.
    cluster : str | Sequence[str], optional
        The column of clusters, or a,b if it takes two. Without it, each arm of a pair is one
        cluster. The other designs need it, unless each row is a whole cluster's count.
    covariates : str | Sequence[str], optional
        Participants' columns, measured before randomization. Each cluster is calibrated to its
        pair's or stratum's mix of them.
    categorical : str | Sequence[str], optional
        Covariates whose numbers are codes, so that each value gets a term and not one slope for
        all.
    formula : str, optional
        Transformed covariates, such as "bs(age, df=4) + sex".
    cluster_covariates : str | Sequence[str], optional
        What to adjust for that describes whole clusters, such as "region,log(size)".
    subgroups : str | Sequence[str], optional
        Columns that define subgroups. Each gives the effect in its categories, and a test of
        interaction.
    received : str, optional
        The column that is 1 for those who received the intervention and 0 for the others. It
        adds the effect among compliers.
    family : str, optional
        Whether the outcome is a measurement, yes or no, or a count, which sets the regression's
        link. One of gaussian, binomial, poisson. Default: gaussian.
    trials : str, optional
        For binomial counts, the column that says out of how many each row's events are.
    exposure : str, optional
        For counts, the column of time at risk. The effect then compares rates.
    population : str, optional
        The column of each cluster's full size, where its participants are only a sample of it.
    row_weights : str, optional
        The column of sampling weights, where participants had unequal chances of being sampled.
        A row with weight w stands for w people.
    follow_up : str, optional
        The column of times to the event or to censoring. The outcome is then 1 for an event and
        0 for censoring. It needs `horizon`.
    horizon : float, optional
        The time by which the arms' risks are compared, in the units of `follow_up`.
    restricted_mean : bool, optional
        Compare the mean time free of the event up to the horizon, in place of the risk.
    imputation : str, optional
        The column that numbers stacked imputations. Each is analysed, and Rubin's rules combine
        them.
    control : str | float, optional
        The control arm's label, needed where the labels do not say which arm is which.
    intervention : str | float, optional
        The intervention arm's label, likewise.
    event : str | float, optional
        Which of the outcome's two labels is the event.
    describe : str | Sequence[str], optional
        Further columns for the baseline table. They are not adjusted for.
    labels : str | PathLike[str] | Mapping[str, str], optional
        A file with the columns name and label, or in Python a dict. It gives the names that
        reports use for columns, for values such as elec=1, and for the conditions of `where`.
    where : str | Sequence[str], optional
        Keep the rows for which this is true, such as "age >= 18 and site in ('a', 'b')".
        Several must all be true.
    join : Any, optional
        Another file, with one row a cluster, whose columns are added. There can be several.
    join_on : str | Sequence[str], optional
        The column that both files share, or OURS=THEIRS if its names differ. By default, that
        of `cluster`. Give one for all the files, or one for each.
    join_sheet : str | int | Sequence[str], optional
        The joined file's sheet or object, given likewise.
    allocation : str | PathLike[str], optional
        The folder that randomize wrote. It is verified and joined, and gives the arms, the
        design and any constraint on the permutation tests.
    derive : str | Sequence[str], optional
        A new column, such as "change = post - pre" or "old = age >= 65". There can be several.
    id : str | Sequence[str], optional
        The column of participants, where each has a row for each round, or the columns that
        name one together.
    time : str, optional
        The column of rounds: visits, events or years.
    at : str | float | Sequence[str | float], optional
        The round whose outcome is analysed. Several are analysed together.
    baseline_at : str | float | Sequence[str | float], optional
        The baseline round, under one name or several. Its outcome becomes a covariate: the
        participant's with `id`, and otherwise the cluster's mean.
    distinct_rows : bool, optional
        Take each row as a different participant, though they look repeated. Counts with no
        column of clusters are then a cluster each.
    estimate : str, optional
        The column of differences between the arms, with one for each pair.
    se : Any, optional
        The differences' standard errors, by which the two-level model weighs the pairs.
    variance : Any, optional
        Their variances, in place of `se`.
    covariance : Any, optional
        Their covariance matrix, in place of `se`.
    contrast : str, optional
        The sign, by default intervention-control. For pair summaries it names the direction
        that they already have. One of intervention-control, control-intervention.
    scale : str, optional
        Whether the arms' means are subtracted or divided. One of difference, ratio, odds-ratio,
        geometric-ratio. Default: difference.
    weights : str, optional
        Whose average effect is estimated. It matters if the effect depends on a cluster's size.
        By default pairs count equally, or in the other designs clusters do. With `row_weights`
        the default is cluster-size. One of pairs, clusters, participants, cluster-size.
    as_published : bool, optional
        Follow Wu et al. (2014) and their code exactly: their calibrated means, Bayesian methods
        that weigh pairs by precision, and all their methods. It can be biased, and is for
        comparing with the paper.
    within_variance : str, optional
        The clusters' variance in the two-level methods. By default their own, unless one has no
        events or only events, or the scale is a ratio. One of own, pooled.
    methods : str | Sequence[str], optional
        Give only these methods' estimates, from: mean, mean_normal, mean_permutation, ml,
        profile, ml_permutation, reml, bayes_exact, bayes, bayes_regression, joint. By default,
        mean and bayes_exact.
    primary : str, optional
        The method that gives the headline. Subgroups, compliers and tipping points stay on
        mean. Default: mean.
    regression : bool, optional
        Add the usual regression, with fixed effects and clustered errors, for comparison.
    mixed_model : bool, optional
        Add the mixed model with random intercepts, for comparison.
    margin : float, optional
        Judge non-inferiority against this effect, which would be unacceptably worse. Its side
        of no effect says which way is worse. With `scale="ratio"` it is a ratio.
    two_level_scale : str, optional
        The scale of the two-level methods, by default that of `scale`. For a ratio, τ and the
        priors are on the log scale. One of difference, ratio, odds-ratio.
    threshold : float, optional
        An effect that would matter, so a ratio with `scale="ratio"`. Each Bayesian method gives
        the probability of one beyond it.
    rope : str | Sequence[float], optional
        A region of practical equivalence: effects too small to matter, on the same scale. Each
        Bayesian method gives the probability of one within it.
    model_prior : str | Sequence[str] | Mapping[str, Any], optional
        Replaces a named prior of bayes_regression's regression or of joint, such as
        cluster_sd=half-normal:5. Repeat it for several. Python also takes a dict, whose values
        may be PyMC distributions.
    student_t : float, optional
        Degrees of freedom of a Student-t second level, in place of the normal one, for the
        sampled two-level model. An outlying pair then counts for less.
    models : Mapping[str, Callable[..., Any]], optional
        Your own models, by name. Each function is given an analysis's entry of
        `result.differences` and returns a pm.Model with a scalar `effect`, which is reported.
    level : float, optional
        The level of every confidence and credible interval, as a share. Default: 0.95.
    seed : int, optional
        Starts the random numbers. The same seed, on the same installation, gives the same
        result. Default: 2014.
    permutations : int, optional
        Random assignments for a permutation test, where there are too many to list. Default:
        9999.
    sampling : bool, optional
        With `sampling=False`, all but MCMC runs and PyMC is not imported.
    draws : int, optional
        The draws kept from each chain. Four times as many halve the Monte Carlo error. Default:
        1000.
    tune : int, optional
        The draws in which each chain adapts its steps. They are not kept. Default: 500.
    chains : int, optional
        Independent runs of each sampled model, which R-hat compares. Default: 4.
    sampler : str, optional
        Whose NUTS samples the PyMC models. One of nutpie, pymc, numpyro. Default: nutpie.
    target_accept : float, optional
        The acceptance rate that NUTS aims for. A higher one takes smaller steps, and diverges
        less. By default 0.95, and 0.8 for the calibration regression.
    cores : int, optional
        How many chains run at once. By default, one a core.
    keep_small_cells : bool, optional
        Let saved and exported files hold values that describe one or two people. Without it
        they are withheld from the files, and only the terminal, the JSON and Python show them.
    progress : bool, optional
        Whether to show progress on standard error.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.
    out : str | PathLike[str], optional
        A folder to save the result in. It is checked before the work starts.

    Returns
    -------
    Result
        With the tables `sensitivity`, `variations` and `power_scaling`.

    Examples
    --------
    >>> import paircal
    >>> result = paircal.sensitivity(
    ...     paircal.guided_care(),
    ...     estimate="calibrated_difference",
    ...     se="calibrated_se",
    ...     prior=["half-normal:1", "half-normal:4"],
    ...     sampling=False,
    ... )
    >>> result.sensitivity[["prior", "lower", "upper"]].round(1)
               prior  lower  upper
    0  half-normal:1   -0.2    2.9
    1  half-normal:4   -0.3    3.1
    """

def simulate(
    scenario: str | PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    progress: bool | None = True,
    replicates: int | None = None,
    format: int | None = None,
    seed: int | None = None,
    methods: str | Sequence[str] | None = None,
    pairs: int | Sequence[int] | None = None,
    strata: str | Sequence[str] | None = None,
    cluster_size: float | Sequence[float] | None = None,
    cluster_size_cv: float | Sequence[float] | None = None,
    size_correlation: float | Sequence[float] | None = None,
    family: str | Sequence[str] | None = None,
    baseline: float | Sequence[float] | None = None,
    sd: float | Sequence[float] | None = None,
    icc: float | Sequence[float] | None = None,
    matching_correlation: float | Sequence[float] | None = None,
    effect: float | Sequence[float] | None = None,
    effect_sd: float | Sequence[float] | None = None,
    effect_by_size: float | Sequence[float] | None = None,
    covariates: int | Sequence[int] | None = None,
    covariate_r2: float | Sequence[float] | None = None,
    imbalance: float | Sequence[float] | None = None,
    curvature: float | Sequence[float] | None = None,
    slope_sd: float | Sequence[float] | None = None,
    cluster_covariates: int | Sequence[int] | None = None,
    cluster_covariate_r2: float | Sequence[float] | None = None,
    cluster_covariate_skew: float | Sequence[float] | None = None,
    missing_outcomes: float | Sequence[float] | None = None,
    missing_covariates: float | Sequence[float] | None = None,
    scale: str | Sequence[str] | None = None,
    weights: str | Sequence[str] | None = None,
    as_published: bool | Sequence[bool] | None = None,
    within_variance: str | Sequence[str] | None = None,
    two_level_scale: str | Sequence[str] | None = None,
    level: float | Sequence[float] | None = None,
    prior: Any | Sequence[Any] | None = None,
    effect_prior: Any | Sequence[Any] | None = None,
    permutations: int | Sequence[int] | None = None,
    draws: int | Sequence[int] | None = None,
    tune: int | Sequence[int] | None = None,
    chains: int | Sequence[int] | None = None,
) -> PlanningResult:
    """Measure each method's bias, coverage, rejection rate and variance on synthetic trials.

    A scenario's key that is given here replaces the file's. A list makes a cell for each value.
    The numbers do not depend on the workers.

    Parameters
    ----------
    scenario : str or path, optional
        A TOML file of the keys below. Without one, give them as keywords.
    workers : int, optional
        Processes on this machine; one a core by default.
    scheduler : str, optional
        A Dask scheduler to run on instead.
    checkpoint : str | PathLike[str], optional
        Where progress is kept, so that a study can resume. By default beside the scenario file,
        and nowhere if there is none.
    out : str | PathLike[str], optional
        A folder to save the result in. It is checked before the work starts.
    progress : bool, optional
        Whether to show progress on standard error.
    replicates : int, optional
        Trials in each cell. With 1,000, a coverage of 95% has a Monte Carlo error of 0.7
        points.
    format : int, optional
        The version of the scenario file's format. One that is too new is refused.
    seed : int, optional
        Starts the random numbers. The same seed, on the same installation, gives the same
        result.
    methods : str | Sequence[str], optional
        Give only these methods' estimates, from: mean, mean_normal, mean_permutation, ml,
        profile, ml_permutation, reml, bayes_exact, bayes, bayes_regression, joint, mixed_model,
        unmatched, fixed_by_cluster, fixed_by_pair. By default, those that analyze would run
        without sampling, and the alternatives.
    pairs : int | Sequence[int], optional
        How many pairs of clusters are randomized.
    strata : str | Sequence[str], optional
        In place of pairs, the strata with their control + intervention clusters, such as "3 of
        7+7" or "5 of 1+1, 5 of 2+1". One stratum, such as "12+4", is an unmatched trial.
    cluster_size : float | Sequence[float], optional
        Participants in a cluster, on average.
    cluster_size_cv : float | Sequence[float], optional
        The cluster sizes' sd over their mean. At 0 all are of one size.
    size_correlation : float | Sequence[float], optional
        The correlation of a pair's two log sizes, from matching on size.
    family : str | Sequence[str], optional
        Whether the outcome is a measurement, yes or no, or a count. One of gaussian, binomial,
        poisson.
    baseline : float | Sequence[float], optional
        The control arm's mean, risk or mean count.
    sd : float | Sequence[float], optional
        A gaussian outcome's sd, within and between clusters together.
    icc : float | Sequence[float], optional
        The intracluster correlation, before matching and calibration.
    matching_correlation : float | Sequence[float], optional
        The correlation of the true means of a pair's or stratum's clusters. At 0 matching gains
        nothing.
    effect : float | Sequence[float], optional
        The intervention arm's mean less the control arm's.
    effect_sd : float | Sequence[float], optional
        The effect's sd between pairs, or in strata between clusters, on the link's scale.
    effect_by_size : float | Sequence[float], optional
        The effect's change for one sd of log cluster size.
    covariates : int | Sequence[int], optional
        How many covariates each participant has.
    covariate_r2 : float | Sequence[float], optional
        The share of the variance within clusters that covariates explain.
    imbalance : float | Sequence[float], optional
        The share of the variance between a pair's clusters due to covariates.
    curvature : float | Sequence[float], optional
        The share of the covariates' effect that a straight line misses.
    slope_sd : float | Sequence[float], optional
        The slope's sd between clusters, over its mean.
    cluster_covariates : int | Sequence[int], optional
        How many covariates each cluster has. Each costs a degree of freedom.
    cluster_covariate_r2 : float | Sequence[float], optional
        The cluster covariates' share of the variance between clusters that nothing else
        removes.
    cluster_covariate_skew : float | Sequence[float], optional
        The cluster covariates' skewness. Above 0 they are log-normal, and act by their logs.
    missing_outcomes : float | Sequence[float], optional
        The share of outcomes that are missing.
    missing_covariates : float | Sequence[float], optional
        The share of covariate values that are missing.
    scale : str | Sequence[str], optional
        Whether the arms' means are subtracted or divided. One of difference, ratio, odds-ratio,
        geometric-ratio.
    weights : str | Sequence[str], optional
        Whose average effect is estimated. It matters if the effect depends on a cluster's size.
        By default pairs count equally, or in the other designs clusters do. With `row_weights`
        the default is cluster-size. One of pairs, clusters, participants, cluster-size.
    as_published : bool | Sequence[bool], optional
        Follow Wu et al. (2014) and their code exactly: their calibrated means, Bayesian methods
        that weigh pairs by precision, and all their methods. It can be biased, and is for
        comparing with the paper.
    within_variance : str | Sequence[str], optional
        The clusters' variance in the two-level methods. By default their own, unless one has no
        events or only events, or the scale is a ratio. One of own, pooled.
    two_level_scale : str | Sequence[str], optional
        The scale of the two-level methods, by default that of `scale`. For a ratio, τ and the
        priors are on the log scale. One of difference, ratio, odds-ratio.
    level : float | Sequence[float], optional
        The level of every confidence and credible interval, as a share.
    prior : Any | Sequence[Any], optional
        The prior on τ, the sd of the pairs' true differences, such as half-normal:2. With few
        pairs it sets much of a Bayesian interval's width. Python also takes a PyMC or PreliZ
        distribution.
    effect_prior : Any | Sequence[Any], optional
        The prior on the effect: flat (the default), normal:M,S, student-t:NU,M,S, cauchy:M,S,
        or a mixture such as "0.8*normal:4,0.7 + 0.2*normal:0,5". Python also takes a PyMC or
        PreliZ distribution.
    permutations : int | Sequence[int], optional
        Random assignments for a permutation test, where there are too many to list.
    draws : int | Sequence[int], optional
        The draws kept from each chain. Four times as many halve the Monte Carlo error.
    tune : int | Sequence[int], optional
        The draws in which each chain adapts its steps. They are not kept.
    chains : int | Sequence[int], optional
        Independent runs of each sampled model, which R-hat compares.

    Returns
    -------
    PlanningResult

    Examples
    --------
    A real study needs a thousand replicates or more.

    >>> import paircal
    >>> study = paircal.simulate(
    ...     pairs=6, effect=[0, 0.5], methods="mean", replicates=10, workers=1, progress=False
    ... )
    >>> study.table[["analysis", "method", "truth"]]
         analysis method  truth
    0       crude   mean    0.0
    1  calibrated   mean    0.0
    2       crude   mean    0.5
    3  calibrated   mean    0.5
    """

def two_level_model(
    data: Any,
    *,
    estimate: str | None = None,
    se: Any | None = None,
    variance: Any | None = None,
    covariance: Any | None = None,
    pair: Any | None = None,
    cluster_covariates: str | Sequence[str] | None = None,
    as_published: bool | None = False,
    prior: Any | None = "uniform-shrinkage",
    effect_prior: Any | None = None,
    student_t: float | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing: str | float | Sequence[str | float] | Mapping[str, Any] | None = None,
    as_is: str | Sequence[str] | None = None,
    keep_na: bool | None = False,
) -> Any:
    """Build the paper's two-level model.

    By default the pairs count equally. With `as_published` they weigh by their precision.

    Parameters
    ----------
    data : sequence of float, path or data frame
        As for `pool`. For a result's own differences, pass
        ``d.values, covariance=d.matrix`` with ``d = result.differences["calibrated"]``.
    estimate : str, optional
        The column of differences between the arms, with one for each pair.
    se : Any, optional
        The differences' standard errors, by which the two-level model weighs the pairs.
    variance : Any, optional
        Their variances, in place of `se`.
    covariance : Any, optional
        Their covariance matrix, in place of `se`.
    pair : Any, optional
        The pairs' labels. A labelled covariance matrix is put in their order.
    cluster_covariates : str | Sequence[str], optional
        Columns of within-pair differences to adjust for.
    as_published : bool, optional
        Follow Wu et al. (2014) and their code exactly: their calibrated means, Bayesian methods
        that weigh pairs by precision, and all their methods. It can be biased, and is for
        comparing with the paper.
    prior : Any, optional
        The prior on τ, the sd of the pairs' true differences, such as half-normal:2. With few
        pairs it sets much of a Bayesian interval's width. Python also takes a PyMC or PreliZ
        distribution. Default: uniform-shrinkage.
    effect_prior : Any, optional
        The prior on the effect: flat (the default), normal:M,S, student-t:NU,M,S, cauchy:M,S,
        or a mixture such as "0.8*normal:4,0.7 + 0.2*normal:0,5". Python also takes a PyMC or
        PreliZ distribution.
    student_t : float, optional
        Degrees of freedom of a Student-t second level, in place of the normal one, for the
        sampled two-level model. An outlying pair then counts for less.
    sheet : str | int, optional
        A workbook's sheet or an .RData file's object, by name or by position from 1.
    encoding : str, optional
        The text encoding, such as cp1250. Give it if accented letters come out wrong.
    delimiter : str, optional
        What separates the columns: one character, or comma, semicolon, tab, pipe or space.
    decimal : str, optional
        The decimal mark, for a file in which 1,234 could be read either way. One of point,
        comma.
    header_row : int, optional
        The row with the column names, from 1.
    missing : str | float | Sequence[str | float] | Mapping[str, Any], optional
        Codes for a missing value, as in `missing=["score=-99"]`. A code by itself is for every
        column but ids.
    as_is : str | Sequence[str], optional
        Columns whose odd values or names are meant, so that they stop nothing.
    keep_na : bool, optional
        Read NA and N/A among words as a category, in a text file or workbook.

    Returns
    -------
    pymc.Model
        Its variables of interest are ``effect``, ``tau`` and ``pair_effect``. It observes
        ``difference``, whose values are the data ``differences``.

    Examples
    --------
    >>> import paircal
    >>> model = paircal.two_level_model([0.9, 3.0, 0.1], se=[2.1, 2.4, 1.5], prior="half-normal:2")
    >>> sorted(variable.name for variable in model.free_RVs)
    ['effect', 'pair_effect', 'tau']

    ``pymc.sample(model=model)`` then draws from its posterior.
    """
