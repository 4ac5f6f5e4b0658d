"""Bad input ends with status 2 and a message that names the cause."""

import pytest

import paircal

COLUMNS = "--outcome y --arm arm --pair pair --cluster cluster --no-sampling"


def changed(column, value, rows=3):
    def change(trial):
        trial[column] = trial[column].astype(object)
        trial.loc[rows, column] = value
        return trial

    return change


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (None, "--covariates xx", ["no column 'xx'", "Did you mean 'x'?"]),
        (changed("y", "n.d."), "", ["'y'", "row 5", "n.d."]),
        (changed("x", "inf"), "--covariates x", ["'x'", "row 5", "inf"]),
        (changed("x", "<5"), "--covariates x", ["'x'", "row 5", "<5"]),
        (None, "--family binomial", ["'y'"]),
        (None, "--family poisson", ["whole counts", "row 2"]),
        (None, "--family binomal", ["Did you mean 'binomial'?"]),
        (lambda t: t.assign(y=3), "", ["Every analysed value of 'y' is the same"]),
        (lambda t: t.assign(arm=t["arm"] + 1), "", ["'1' and '2'", "--control"]),
        (lambda t: t.assign(arm=t["cluster"] % 3), "", ["which two to compare"]),
        (lambda t: t.assign(arm=1), "", ["must hold two arms"]),
        (None, "--control usual", ["no label 'usual'"]),
        (changed("arm", 1), "", ["Cluster '1'", "both arms", "row 5"]),
        (changed("pair", 2), "", ["Cluster '1'", "two pairs"]),
        (lambda t: t.assign(pair=t["g"]), "", ["Cluster '1'", "Check --pair"]),
        (None, "--out=", ["an empty name"]),
        (changed("cluster", None), "", ["cluster is empty", "row 5"]),
        (lambda t: t[t["pair"] == 1], "", ["At least two pairs"]),
        (None, "--covariates y", ["cannot also be a covariate"]),
        (None, "--population x", ["'x' must give each cluster's size"]),
        (None, "--trials x", ["--family binomial"]),
        (None, "--scale odds-ratio", ["--family binomial"]),
        (lambda t: t.assign(y=t["y"] - 9), "--scale ratio", ["ratio does not exist"]),
        (None, "--level 95", ["between 0 and 1"]),
        (None, "--methods mle", ["Did you mean 'ml'?"]),
        (None, "--methods joint", ["--no-sampling"]),
        (None, "--prior gamma:1", ["half-normal:S", "uniform-shrinkage"]),
        (None, "--prior half-normal:-1", ["S must be above 0", "Accepted"]),
        (None, "--prior log-normal:1", ["M and S"]),
        (None, "--effect-prior normal:0,nan", ["finite", "normal:M,S"]),
        (None, "--formula __import__('os')", ["formula"]),
    ],
)
def test_analyze(command, trial, tmp_path, change, options, words):
    (change(trial) if change else trial).to_csv(tmp_path / "trial.csv", index=False)
    ended = command("analyze", tmp_path / "trial.csv", COLUMNS, options)
    assert (ended.status, ended.out) == (2, "")
    assert [word for word in words if word not in ended.err] == [], ended.err


def test_a_missing_file_suggests_its_neighbour(command, tmp_path):
    (tmp_path / "trial.csv").write_text("a\n1\n")
    ended = command("analyze", tmp_path / "trail.csv", COLUMNS)
    assert ended.status == 2
    assert "Did you mean 'trial.csv'?" in ended.err


@pytest.mark.parametrize("function", [paircal.load, paircal.run, paircal.simulate])
def test_something_that_is_no_path(function):
    with pytest.raises(paircal.InputError, match="A path is needed, not dict"):
        function({"pairs": 6})


def test_required_columns_are_named(command, tmp_path):
    ended = command("analyze", tmp_path / "trial.csv", "--outcome y")
    assert ended.status == 2
    assert "--arm must be given" in ended.err


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ("1,2\n2,1\n", "not positive definite"),
        ("1,1\n1,1\n", "not positive definite"),
        ("1,0\n0,-1\n", "not positive definite"),
        ("1,0.5\n0,1\n", "not symmetric"),
        ("1,0,0\n0,1,0\n0,0,1\n", "3 × 3, but there are 2 pairs"),
    ],
)
def test_a_bad_covariance(command, tmp_path, matrix, words):
    (tmp_path / "pairs.csv").write_text("d\n1\n2\n")
    (tmp_path / "matrix.csv").write_text(matrix)
    ended = command(
        "pool", tmp_path / "pairs.csv", "--estimate d --covariance", tmp_path / "matrix.csv"
    )
    assert ended.status == 2
    assert words in ended.err


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1], {"se": [1]}, "At least two pairs"),
        ([], {"se": []}, "At least two pairs"),
        ([1, 2], {"se": [1, 1], "variance": [1, 1]}, "one of `se`, `variance` and `covariance`"),
        ([1, 2], {"se": [1, 0]}, "entry 2 is 0"),
        ([1, 2], {"se": [1]}, "2 differences but se has 1"),
        ([1, float("nan")], {"se": [1, 1]}, "entry 2 is nan"),
        ([1, 2], {"se": [1, 1], "pair": ["a", "a"]}, "'a' has more than one row"),
        ([1, 2], {"se": [1, 1], "levle": 0.9}, "Did you mean 'level'"),
        ([1, 2], {"se": [1, 1], "scale": "ratio"}, "not an option of pool"),
    ],
)
def test_pool_from_python(values, options, words):
    with pytest.raises(paircal.InputError, match=words):
        paircal.pool(values, sampling=False, **options)
