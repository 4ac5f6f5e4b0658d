import pytest
import sbc

pytestmark = pytest.mark.sampling


@pytest.mark.one_stack
def test_ranks_are_uniform():
    for name, shares in sbc.ranks(sbc.COVARIANCE, 60, 75, seed=1).items():
        assert sbc.uniformity(shares) > 0.003, name


@pytest.mark.one_stack
def test_the_same_test_fails_on_a_wrong_covariance():
    assert sbc.uniformity(sbc.ranks(sbc.WRONG_COVARIANCE, 60, 75, seed=1)["effect"]) < 0.003


@pytest.mark.sampling
@pytest.mark.one_stack
def test_the_model_of_clusters_ranks_the_truth_uniformly():
    for name, shares in sbc.cluster_ranks(sbc.CLUSTER_COVARIANCE, 60, 75, seed=1).items():
        assert sbc.uniformity(shares) > 0.003, name


@pytest.mark.one_stack
@pytest.mark.parametrize(("model", "family"), [("regression", "gaussian"), ("joint", "binomial")])
def test_the_models_of_participants_rank_the_truth_uniformly(model, family):
    for name, shares in sbc.participant_ranks(model, family, 30, 100, seed=1).items():
        assert sbc.uniformity(shares) > 0.003, name
