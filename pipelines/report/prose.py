"""The report's sentences: the gain from calibration, the estimand, the methods and the rerun."""

import shlex
from typing import Any

from paircal.pipelines.notes import counted, listed
from paircal.pipelines.options import Columns, Settings, as_json, flag
from paircal.pipelines.results.headline import contrast_words, measure
from paircal.pipelines.results.numbers import Rounding, percent

CITATION = (
    "Wu Z, Frangakis CE, Louis TA, Scharfstein DO (2014). Estimation of treatment effects in "
    "matched-pair cluster randomized trials by calibrating covariate imbalance between clusters. "
    "Biometrics. doi:10.1111/biom.12214"
)
ROWS = {
    "mean": "The average over pairs, with a jackknife standard error and a t interval. It needs no "
    "model for how pairs differ, which is why it is primary.",
    "mean_normal": "The same with a normal quantile, as in the paper. Too narrow with few pairs.",
    "mean_permutation": "The same estimate. Its p-value and interval come from flipping the pairs' "
    "signs, and rest on the randomization.",
    "ml": "Two-level maximum likelihood. Precise pairs weigh more, which moves the estimate, and "
    "biases it if precision is related to the difference. Its interval takes τ² as known.",
    "profile": "The ml estimate, with an interval that allows for τ² being estimated.",
    "ml_permutation": "The ml estimate, tested by flipping the pairs' signs.",
    "reml": "The usual random-effects meta-analysis, with the Knapp–Hartung interval.",
    "bayes_exact": "The two-level model's posterior by quadrature. It averages over τ, so with few "
    "pairs it depends on the prior.",
    "bayes": "The same posterior by sampling. It differs from bayes_exact by Monte Carlo error.",
    "bayes_regression": "As bayes, with the pair differences from a Bayesian regression.",
    "joint": "One Bayesian model from each outcome up to the effect, with no normal approximation.",
}
_LINKS = {"gaussian": "linear", "binomial": "logistic", "poisson": "log-linear"}
_HANDLING = {
    "dropped_pairs": (
        "Pairs without an outcome in both arms, and participants without a pair, were excluded."
    ),
    "merged_clusters": "Several clusters in one arm of a pair were analysed as one.",
    "missing_covariates": (
        "A missing covariate value was given an indicator or a category of its own."
    ),
    "missing_outcomes": "Only observed outcomes were used, taking the rest as missing at random.",
}


def precision(content: dict[str, Any]) -> str:
    """How much precision calibration gained or lost."""
    primary, crude = content["primary"], content["crude"]
    if crude is None:
        return "" if primary["analysis"] == "pooled" else "There was no covariate to calibrate on."
    if not (primary["se"] and crude["se"]):
        return "Without both standard errors, calibration's gain in precision cannot be measured."
    ratio, shown = primary["se"] / crude["se"], Rounding.like(min(primary["se"], crude["se"]) / 3)
    scale = "" if primary["scale"] == "difference" else " of the log ratio"
    change = f"the standard error{scale} went from {shown(crude['se'])} to {shown(primary['se'])}"
    if abs(ratio - 1) < 0.005:
        return f"Calibration left the precision as it was: {change}."
    if ratio < 1:
        return (
            f"Calibration gained precision: {change}, {1 - ratio:.0%} lower. The crude analysis "
            f"would need about {ratio**-2:.{1 if ratio < 0.7 else 2}f} times as many pairs to "
            "match it."
        )
    return (
        f"Calibration lost precision: {change}, {ratio - 1:.0%} higher. That can happen by "
        "chance, and is no reason to switch to the crude result after seeing both."
    )


def estimand(content: dict[str, Any]) -> str:
    """What is estimated, in words."""
    design, target = content["design"], content["estimand"]
    if design["outcome"] is None:
        return (
            f"The mean of the pairs' true differences ({contrast_words(target)}) in the population "
            f"that these {design['pairs']:,} pairs were drawn from."
        )
    weights = "equally" if target["weights"] == "pairs" else "by their size"
    return (
        f"The {measure(design)} of {design['outcome']} if every cluster had the intervention "
        f"('{design['intervention']}'), against that if every cluster had control "
        f"('{design['control']}'), as a{'n' * (target['scale'] == 'odds-ratio')} "
        f"{target['scale'].replace('-', ' ')}: {contrast_words(target)}. Pairs are weighted "
        f"{weights}, and intervals are for the population of pairs that these were drawn from."
    )


def methods(content: dict[str, Any]) -> str:
    """A paragraph for a paper's methods section, saying only what this run did."""
    design, run, target = content["design"], content["run"], content["estimand"]
    options, parts = run["options"], []
    codes = {note["code"] for note in content["notes"]}
    if design["outcome"] is None:
        parts.append(f"We pooled the differences of {design['pairs']:,} matched pairs.")
    else:
        rate = f", as a rate per unit of {design['exposure']}," if design["exposure"] else ""
        people = "" if "cluster_counts" in codes else f", {design['participants']:,} participants"
        parts.append(
            f"We analysed {design['outcome']}{rate} in {design['pairs']:,} matched pairs "
            f"({design['clusters']:,} clusters{people})."
        )
    if content["primary"]["analysis"] == "calibrated":
        terms = listed([*options["covariates"], *filter(None, [options["formula"]])], 100)
        parts.append(
            "Following Wu et al. (2014), we calibrated both arms of each pair to the pair's "
            f"covariate distribution, using a {_LINKS[design['family']]} regression on {terms} "
            "with an intercept for each arm of each pair."
        )
        if design["exposure"]:
            parts.append(f"The logarithm of {design['exposure']} was an offset.")
        if options["population"]:
            parts.append("That distribution weighted each cluster by its population.")
    if "dropped_covariates" in codes and content["crude"]:
        parts.append("Terms that were constant or collinear within clusters were left out.")
    parts += [sentence for code, sentence in _HANDLING.items() if code in codes]
    refit = ", refitting the regression each time," if content["crude"] else ""
    ratio = f"{target['scale'].replace('-', ' ')} of the arms' means averaged over pairs"
    parts.append(
        "The primary estimate was the "
        f"{'mean of the pair differences' if target['scale'] == 'difference' else ratio} "
        f"({contrast_words(target)}), weighting pairs "
        f"{'equally' if target['weights'] == 'pairs' else 'by size'}. Its standard error came "
        f"from a leave-one-pair-out jackknife{refit} and its {percent(target['level'])} "
        "confidence interval from the t distribution"
    )
    if (design["imputations"] or 1) > 1:
        parts[-1] += (
            f", combining {design['imputations']} imputations by Rubin's rules with Barnard–Rubin "
            "degrees of freedom."
        )
    else:
        parts[-1] += f" with {counted(design['pairs'] - 1, 'degree')} of freedom."
    return " ".join([*parts, *_supporting(content)])


def _supporting(content: dict[str, Any]) -> list[str]:
    options, versions = content["run"]["options"], content["run"]["versions"]
    ran = {row["method"] for row in content["estimates"]}
    bayesian = (
        f"a Bayesian two-level model (prior on the between-pair sd: {options['prior']}; on the "
        f"effect: {options['effect_prior'] or 'flat'})"
    )
    analyses = {
        "sign-flip permutation tests": {"mean_permutation", "ml_permutation"},
        "a two-level model fitted by likelihood": {"ml", "profile", "reml"},
        bayesian: {"bayes", "bayes_exact", "bayes_regression"},
        "a Bayesian hierarchical model of the participants' outcomes": {"joint"},
    }
    used = [name for name, rows in analyses.items() if rows & ran]
    parts = [f"Supporting analyses were {listed(used)}."] if used else []
    if content["diagnostics"]:
        parts.append(
            f"Posteriors were sampled by NUTS in PyMC {versions['pymc']}, with {options['chains']} "
            f"chains of {options['draws']:,} draws"
            + (
                ", doubled where a run was repeated."
                if any(row["retried"] for row in content["diagnostics"])
                else "."
            )
        )
    return [*parts, f"We used paircal {versions['paircal']}."]


def command_line(run: dict[str, Any]) -> str:
    """The command that repeats a run, with the seed and every option that is not a default."""
    options = dict(run["options"])
    defaults = as_json(Columns("", "", ""), Settings()) | {"seed": None}
    words = [
        f"paircal {run['command']}",
        shlex.quote(run["data"]["name"]) if run["data"]["file"] else "FILE",
    ]
    if priors := options.pop("priors", None):
        words += [f"--prior {shlex.quote(prior)}" for prior in priors]
        del options["prior"]
    for name, value in options.items():
        if value is None or value == [] or value == defaults.get(name):
            continue
        text = ",".join(value) if isinstance(value, list) else str(value)
        joiner = "=" if text.startswith("-") else " "
        words.append(
            "--no-sampling" if name == "sampling" else f"{flag(name)}{joiner}{shlex.quote(text)}"
        )
    return " ".join(words)
