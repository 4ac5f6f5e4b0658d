"""Simulation-based calibration of the two-level model. Run it with `make sbc`.

Parameters are drawn from the prior and differences from the model. If the sampler is right, each
true value's rank among its posterior draws is uniform.
"""

import argparse

import numpy as np
from scipy.stats import kstest

from paircal.models.arrays import Floats
from paircal.models.bayes.two_level_fit import sample_two_level
from paircal.models.differences import PairDifferences
from paircal.models.priors import EffectPrior, parse_prior
from paircal.models.sampler_settings import SamplerSettings

PAIRS = 7
_SE = np.linspace(0.6, 1.5, PAIRS)
COVARIANCE = (0.7 + 0.3 * np.eye(PAIRS)) * np.outer(_SE, _SE)
WRONG_COVARIANCE = np.diag(_SE**2)
_EFFECT_SD, _TAU_SCALE = 2.0, 0.5
_THINNING = 5


def ranks(assumed: Floats, replicates: int, draws: int, seed: int) -> dict[str, Floats]:
    """Each true value's rank, spread evenly over 0 to 1, when the model is told Σ is `assumed`."""
    generator = np.random.default_rng(seed)
    priors = parse_prior(f"half-normal:{_TAU_SCALE}"), EffectPrior(0, _EFFECT_SD)
    found: dict[str, list[float]] = {"effect": [], "tau": [], "pair_effect": []}
    for replicate in range(replicates):
        effect, tau = generator.normal(0, _EFFECT_SD), abs(generator.normal(0, _TAU_SCALE))
        true = generator.normal(effect, tau, PAIRS)
        seen = generator.multivariate_normal(true, COVARIANCE)
        differences = PairDifferences(tuple(map(str, range(PAIRS))), seen, assumed)
        settings = SamplerSettings(draws, draws, chains=2, seed=seed + replicate, retry=False)
        run = sample_two_level(differences, *priors, settings)
        for name, value in (("effect", effect), ("tau", tau), ("pair_effect", true[0])):
            kept = run.draws(name).reshape(2 * draws, -1)[::_THINNING, 0]
            found[name].append(((kept < value).sum() + generator.uniform()) / (len(kept) + 1))
    return {name: np.array(values) for name, values in found.items()}


def uniformity(shares: Floats) -> float:
    """A p-value against a posterior that is off centre, or too narrow or wide."""
    tests = (kstest(values, "uniform").pvalue for values in (shares, np.abs(2 * shares - 1)))
    return float(min(2 * min(tests), 1))


def main() -> None:
    """Print the study's table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    replicates = parser.parse_args().replicates
    print("| Σ given to the model | parameter | ranks in each fifth | p for uniformity |")
    print("| --- | --- | --- | --- |")
    for label, assumed, count in (
        ("right", COVARIANCE, replicates),
        ("diagonal only", WRONG_COVARIANCE, replicates // 5),
    ):
        for name, shares in ranks(assumed, count, 250, 2014).items():
            fifths = ", ".join(map(str, np.histogram(shares, 5, (0, 1))[0]))
            print(f"| {label} | `{name}` | {fifths} | {uniformity(shares):.2g} |", flush=True)


if __name__ == "__main__":
    main()
