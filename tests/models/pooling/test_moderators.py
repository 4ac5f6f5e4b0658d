"""Level 2′ with cluster covariates, against metafor and dense formulas."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import REFERENCE

from paircal.models.pooling import likelihood
from paircal.models.pooling.differences import PairDifferences
from paircal.models.pooling.exact import exact_posterior
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.pooling.shrinkage import shrunken_differences
from paircal.models.pooling.variants import dependent_on_se, without_pair
from paircal.models.priors.prior import normal
from paircal.models.priors.specs import parse_prior
from paircal.models.support.errors import InputError
from paircal.pipelines.output.saving import netcdf

R = json.loads((REFERENCE / "moderators.json").read_text())
Y, V, Z = (np.array(R[name]) for name in ("values", "variances", "moderators"))
X = np.column_stack([np.ones(12), Z])
INDEPENDENT = PairDifferences(tuple("abcdefghijkl"), Y, V, Z, ("size", "urban"))
CORRELATED = replace(INDEPENDENT, covariance=np.diag(V) + np.outer(R["shared"], R["shared"]))


def summary(first, *variant):
    return vars(exact_posterior(first, SecondLevel(), *variant).summary(0.95))


@pytest.mark.parametrize("units", [(1, 1), (1e12, -1e-9)])
def test_ml_and_reml_are_metafors_in_any_units(units):
    given = replace(INDEPENDENT, moderators=Z * units)
    assert vars(likelihood.maximum_likelihood(given, 0.95)) == pytest.approx(R["ml"], rel=1e-8)
    reml, heterogeneity = likelihood.restricted_likelihood(given, 0.95)
    assert vars(reml) == pytest.approx(R["reml"], rel=1e-8)
    assert vars(heterogeneity) == pytest.approx(R["heterogeneity"], rel=1e-8)
    correlated = likelihood.maximum_likelihood(replace(CORRELATED, moderators=Z * units), 0.95)
    assert vars(correlated) == pytest.approx(R["correlated_ml"], rel=1e-5)


def test_profile_limits_lie_on_the_cut_with_the_slopes_refitted():
    def height(effect, tau2):
        total = CORRELATED.matrix + tau2 * np.eye(12)
        weighted = np.linalg.solve(total, Z).T
        slopes = np.linalg.solve(weighted @ Z, weighted @ (Y - effect))
        return stats.multivariate_normal.logpdf(Y, effect + Z @ slopes, total)

    found = likelihood.profile_likelihood(CORRELATED, 0.9)
    for limit in (found.lower, found.upper):
        profile = max(height(limit, tau**2) for tau in np.linspace(0, 4, 300))
        drop = height(found.estimate, found.tau2) - profile
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


@pytest.mark.parametrize("pairs", [5, 12])
def test_precise_differences_under_jeffreys_prior_give_least_squares(pairs):
    given = PairDifferences(
        INDEPENDENT.pairs[:pairs], Y[:pairs], np.full(pairs, 1e-14), Z[:pairs], ("a", "b")
    )
    fit, (squares,) = np.linalg.lstsq(X[:pairs], Y[:pairs])[:2]
    se = np.sqrt(squares / (pairs - 3) * np.linalg.inv(X[:pairs].T @ X[:pairs])[0, 0])
    found = exact_posterior(given, SecondLevel(parse_prior("jeffreys")))
    assert found.interval(0.95) == pytest.approx(stats.t(pairs - 3, fit[0], se).interval(0.95))
    assert (found.sd is None) == (pairs == 5)
    reml = likelihood.restricted_likelihood(given, 0.95)[0]
    assert (reml.se, reml.tau2) == pytest.approx((se, squares / (pairs - 3)))


def test_with_tau_known_the_pairs_are_a_normal_update():
    known = parse_prior("log-normal:0,0.0001")
    found = exact_posterior(CORRELATED, SecondLevel(known, normal(-1, 0.8)))
    # The joint precision of δ, the effect and γ.
    link = np.column_stack([np.eye(12), -X])
    precision, first = link.T @ link, np.linalg.inv(CORRELATED.matrix)
    precision[:12, :12] += first
    precision[12, 12] += 0.8**-2
    covariance = np.linalg.inv(precision)
    mean, sd = covariance @ [*first @ Y, -(0.8**-2), 0, 0], np.diag(covariance) ** 0.5
    assert (found.mean, found.sd) == pytest.approx((mean[12], sd[12]), rel=1e-6)
    shrunken = shrunken_differences(CORRELATED, found, 0.9)
    np.testing.assert_allclose(shrunken[:2], [mean[:12], sd[:12]], atol=1e-6)


def test_leaving_out_a_pair_equals_deleting_it_with_any_moderator_of_its_own():
    rest = CORRELATED.pairs[1:], Y[1:], CORRELATED.matrix[1:, 1:], Z[1:], ("size", "urban")
    expected = summary(PairDifferences(*rest))
    assert summary(CORRELATED, lambda first: without_pair(first, 0)) == pytest.approx(expected)
    lone = np.column_stack([Z, np.eye(12)[0]])
    given = replace(CORRELATED, moderators=lone, moderator_names=("a", "b", "c"))
    assert summary(given, lambda first: without_pair(first, 0)) == pytest.approx(expected)


def test_a_mean_that_depends_on_the_se_keeps_the_moderators():
    se = CORRELATED.variances**0.5
    design = np.column_stack([X, stats.zscore(se, ddof=1)])
    weighted = np.linalg.solve(CORRELATED.matrix + 2 * np.eye(12), design).T
    covariance = np.linalg.inv(weighted @ design)
    fit = covariance @ weighted @ Y
    _, mean, variance = dependent_on_se(CORRELATED).given(np.array(2.0))
    assert mean == pytest.approx(fit[0])
    assert variance == pytest.approx(covariance[0, 0] + (fit[3] ** 2 + covariance[3, 3]) / 12)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.full(12, 3.0), "cannot be told apart"),
        (np.zeros(12), "never differs"),
        (2 * Z[:, 0], "follows from the others"),
        (np.full(12, np.nan), "not finite"),
    ],
)
def test_moderators_that_leave_no_answer_are_refused(column, message):
    given = replace(INDEPENDENT, moderators=np.column_stack([Z[:, 0], column]))
    with pytest.raises(InputError, match=message):
        likelihood.maximum_likelihood(given, 0.95)


def test_moderators_are_saved(tmp_path):
    arrays = [netcdf.Arrays({"adjusted": CORRELATED})]
    (tmp_path / "p.nc").write_bytes(netcdf.as_bytes(arrays, None, "hash"))
    found = netcdf.read(tmp_path / "p.nc", "hash")[0].differences["adjusted"]
    assert found == CORRELATED
    assert found != replace(CORRELATED, moderators=Z + 1)
