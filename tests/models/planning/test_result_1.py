import pytest
import result_1


def test_ml_converges_away_from_zero_and_the_mean_does_not():
    rows = result_1.estimates(pairs=2000, replicates=4).groupby("method")
    assert rows["estimate"].mean()["mean"] == pytest.approx(
        0, abs=4 * rows["se"].mean()["mean"] / 2
    )
    assert rows["estimate"].mean()["ml"] == pytest.approx(result_1.limit(), abs=0.05)
    assert not rows["covered"].any()["ml"]
    assert rows["warned"].all()["ml"]


def test_pooled_variances_remove_the_bias():
    rows = result_1.estimates(pairs=2000, replicates=4, methods="ml", within_variance="pooled")
    assert rows["estimate"].mean() == pytest.approx(0, abs=4 * rows["se"].mean() / 2)
    assert not rows["warned"].any()
