"""--join: the answer must be that of the one file which the two were split from."""

import hashlib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import ROLES, analyze, assert_same, make_trial, note, refusal

import paircal

TRIAL = make_trial()
PEOPLE = TRIAL.drop(columns=["arm", "pair"])
CLUSTERS = TRIAL[["cluster", "pair", "arm"]].drop_duplicates()[::-1].reset_index(drop=True)


@pytest.fixture(scope="module")
def whole():
    return analyze(TRIAL)


def keyed(frame, spelling):
    return frame.assign(cluster=frame["cluster"].map(spelling))


def labelled(frame, file, label, code=lambda cluster: cluster):
    labels = {"cluster": {code(cluster): label(cluster) for cluster in range(1, 15)}}
    pyreadstat.write_dta(keyed(frame, code), file, variable_value_labels=labels)
    return file


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (int, "{:02}".format),
        ("{:03}".format, float),
        ("{}.0".format, " {} ".format),
        ("School {}".format, "school  {}".format),
        ("={}+1".format, "'={}+1".format),
        ("+{}".format, "'+{}".format),
        ("-x{}".format, "'-x{}".format),
        ("@{}".format, "'@{}".format),
        ("1.{}".format, "1.{}".format),
        (lambda n: 2**60 + n, lambda n: f"0{2**60 + n}"),
    ],
)
def test_keys_match_however_they_are_written(tmp_path, whole, ours, theirs):
    keyed(CLUSTERS, theirs).to_csv(tmp_path / "clusters.csv", index=False)
    result = analyze(keyed(PEOPLE, ours), join=tmp_path / "clusters.csv")
    assert_same(result, whole)
    assert not note(result, "unmatched_rows")


def test_labelled_keys_match_by_label_or_else_by_code(tmp_path, whole):
    name = "School {}".format
    people = labelled(PEOPLE, tmp_path / "people.dta", name)
    by_code = analyze(people, join=CLUSTERS)
    assert_same(by_code, whole)
    assert "by its codes" in note(by_code, "joined")
    assert_same(analyze(people, join=keyed(CLUSTERS, name)), whole)
    # Stata's `encode` numbers each file by itself, so equal codes need not be one school.
    assert_same(
        analyze(people, join=labelled(CLUSTERS, tmp_path / "c.dta", name, lambda n: 15 - n)), whole
    )
    renamed = labelled(CLUSTERS, tmp_path / "c.dta", lambda n: name(n + 1), lambda n: n)
    with pytest.raises(paircal.InputError, match="in different ways"):
        analyze(people, join=renamed)


def test_a_second_sheet_and_another_key(tmp_path, whole):
    with pd.ExcelWriter(file := tmp_path / "trial.xlsx") as book:
        PEOPLE.rename(columns={"cluster": "site"}).to_excel(book, sheet_name="people", index=False)
        CLUSTERS.assign(site=CLUSTERS["cluster"]).to_excel(book, sheet_name="sites", index=False)
    assert_same(analyze(file, sheet="people", join=file, join_on="site", join_sheet="sites"), whole)


def test_a_joined_name_may_hold_a_comma():
    clusters = CLUSTERS.assign(**{"Area, km": CLUSTERS["pair"] > 3})
    result = analyze(PEOPLE, join=clusters, subgroups="Area, km")
    assert list(result.subgroups["pairs"]) == [3, 4]


def test_rows_with_no_match_are_counted_and_named():
    clusters = keyed(CLUSTERS, lambda n: 99 if n == 3 else n)
    message = refusal(analyze, PEOPLE, join=clusters)
    assert "has '3', and only the data frame has '99'" in message
    result = analyze(PEOPLE, join=clusters, as_is="cluster")
    assert_same(result, analyze(PEOPLE, join=CLUSTERS.query("cluster != 3")))
    assert_same(result, analyze(TRIAL.query("cluster != 3")))
    lost = (TRIAL["cluster"] == 3).sum()
    assert f"{lost} rows whose 'cluster' is not in the data frame: '3'" in note(
        result, "unmatched_rows"
    )
    assert "'99'" in note(result, "joined")
    assert list(result.flow["participants"][:2]) == [len(TRIAL), len(TRIAL) - lost]
    assert not note(analyze(PEOPLE, join=clusters, where="cluster > 4"), "unmatched_rows")


def test_a_column_in_both_files_must_agree_where_it_is_used(whole):
    gaps = TRIAL.assign(arm=TRIAL["arm"].mask(TRIAL["cluster"] < 4), unused=1)
    assert_same(analyze(gaps, join=CLUSTERS.assign(unused=2)), whole)
    wrong = TRIAL.assign(arm=TRIAL["arm"].mask(TRIAL.index == 0, 1))
    with pytest.raises(paircal.InputError, match=r"both files have 'arm'.*'1' in row 1 .*'0' in"):
        analyze(wrong, join=CLUSTERS)
    assert_same(
        analyze(wrong, join=CLUSTERS, where="cluster > 2"), analyze(TRIAL.query("pair > 1"))
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"join": pd.concat([CLUSTERS, CLUSTERS[:1]])}, "one row for each 'cluster', but '14'"),
        ({"join": keyed(CLUSTERS, lambda n: "07" if n == 8 else str(n))}, "one row for each"),
        ({"join": keyed(CLUSTERS, "c{}".format)}, "the second has 'c1', 'c2'"),
        ({"join": CLUSTERS.drop(columns="cluster")}, "has no column 'cluster'"),
        ({"join": CLUSTERS.rename(columns={"arm": "arms"})}, "Did you mean 'arms'"),
        ({"join": CLUSTERS, "cluster": None}, "the column that both files share"),
        ({"join": "nowhere.csv"}, "There is no file"),
        ({"join": [1]}, "a file or a data frame"),
        ({"join_on": "cluster"}, "needs `join`"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(paircal.InputError) as error:
        analyze(PEOPLE, **options)
    assert words in str(error.value)


def test_a_plan_finds_the_file_beside_it_and_keeps_only_its_name_and_hash(tmp_path):
    PEOPLE.to_csv(tmp_path / "people.csv", index=False)
    CLUSTERS.assign(big=CLUSTERS["pair"] > 2).to_csv(file := tmp_path / "sites.csv", index=False)
    keys = ROLES | {"data": "people.csv", "join": "sites.csv", "where": "big == true"}
    (tmp_path / "plan.toml").write_text("\n".join(f"{k} = '{v}'" for k, v in keys.items()))
    paircal.run(tmp_path / "plan.toml", sampling=False, out=tmp_path / "out")
    result = paircal.load(tmp_path / "out").results["y"]
    assert_same(result, analyze(TRIAL.query("pair > 2"), covariates=None))
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "--join sites.csv" in page
    assert hashlib.sha256(file.read_bytes()).hexdigest() in page
    assert tmp_path.name not in page + result.to_json()


@pytest.mark.one_stack
def test_a_model_is_built_on_the_chosen_rows():
    options = ROLES | {"covariates": "x"}
    ours = paircal.regression_model(PEOPLE, join=CLUSTERS, where="pair > 2", **options)
    theirs = paircal.regression_model(TRIAL.query("pair > 2"), **options)
    assert ours.coords["pair"] == ("3", "4", "5", "6", "7")
    for one, other in zip(ours.data_vars, theirs.data_vars, strict=True):
        np.testing.assert_allclose(one.get_value(), other.get_value())
