"""Ids that take two columns or were rounded, and leaving out the rows whose ids disagree."""

import re

import numpy as np
import pandas as pd
import pytest
from support import (
    ROLES,
    analyze,
    assert_same,
    make_strata,
    make_trial,
    note,
    refusal,
    rerun_command,
    stratified,
)

import paircal

TRIAL = make_trial(pairs=8).assign(id=lambda trial: trial.index + 1)
TRIAL["district"] = np.array(["Aston", "Bray", "Cole", "Dale"])[(TRIAL["pair"] - 1) // 2]
TRIAL["band"], TRIAL["number"] = TRIAL["pair"] % 2 + 1, (TRIAL["cluster"] - 1) % 4 + 1
CROSSED = {"pair": "district,band", "cluster": "district, number"}
SPLIT = TRIAL.drop(columns=["pair", "cluster"])


@pytest.fixture(scope="module")
def whole():
    return analyze(TRIAL)


def test_two_columns_make_a_pair_or_a_cluster(whole):
    result = analyze(SPLIT, **CROSSED, regression=True, subgroups="band")
    assert_same(result, whole)
    assert list(result.pairs["pair"][:2]) == ["Aston / 1", "Aston / 2"]
    assert_same(analyze(SPLIT, pair=["district", "band"], cluster=None), whole)
    expected = paircal.sensitivity(TRIAL, **ROLES, sampling=False).sensitivity
    found = paircal.sensitivity(SPLIT, **ROLES | CROSSED, sampling=False).sensitivity
    pd.testing.assert_frame_equal(found, expected)


def test_two_columns_make_a_stratum():
    trial = make_strata().assign(a=lambda t: t["stratum"] > 1, b=lambda t: t["stratum"] > 2)
    found, expected = stratified(trial, stratum="a,b").primary, stratified(trial).primary
    assert (found.estimate, found.se) == pytest.approx((expected.estimate, expected.se))


def test_names_and_labels_with_commas_or_slashes(whole):
    assert_same(
        analyze(TRIAL.assign(**{"district,number": TRIAL["pair"]}), pair="district,number"), whole
    )
    renamed = SPLIT.rename(columns={"band": "size, banded"})
    for pair in ("district,size, banded", ["district", "size, banded"]):
        assert_same(analyze(renamed, pair=pair, cluster=None), whole)
    odd = TRIAL["band"] == 1
    alike = SPLIT.assign(a=SPLIT["district"].where(odd, SPLIT["district"] + " / x"))
    alike["b"] = np.where(odd, "x / y", "y")
    assert_same(analyze(alike, pair="a,b", cluster=None), whole)
    with pytest.raises(paircal.InputError, match=r"no column 'bnad'\. Did you mean 'band'"):
        analyze(SPLIT, pair="district,bnad", cluster=None)


def test_a_part_is_read_as_a_single_column_would_be():
    messy = SPLIT.assign(band=SPLIT["band"].astype(str).mask(SPLIT["id"] == 1))
    messy.loc[1, ["district", "band"]] = "ASTON", "02"
    result = analyze(messy, **CROSSED)
    assert_same(result, analyze(TRIAL[1:]))
    assert "ASTON" in note(result, "merged_labels")
    assert "'Aston / 2' and 'Aston / 02'" in note(result, "pair_ids")


def test_a_plan_joins_on_two_columns_and_its_command_runs_again(whole, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people = SPLIT.drop(columns=["arm", "band"])
    pd.concat([people.assign(t=0, y=np.nan), people[["id", "y"]].assign(t=1)]).to_csv("people.csv")
    SPLIT[["district", "number", "band", "arm"]].drop_duplicates().to_csv("arms.csv")
    (tmp_path / "plan.toml").write_text(
        'data = "people.csv"\njoin = "arms.csv"\narm = "arm"\nid = "id"\ntime = "t"\nat = 1\n'
        'pair = ["district", "band"]\ncluster = "district,number"\ncovariates = "x,g"\n'
        '[[outcomes]]\noutcome = "y"\n'
    )
    (result,) = paircal.run("plan.toml", sampling=False).results.values()
    assert_same(result, whole)
    assert "--pair district,band --cluster district,number" in rerun_command(result)


@pytest.mark.parametrize("role", ["cluster", "id"])
def test_ids_too_long_for_single_precision(role):
    def analysed(start, stored_as, **options):
        trial = TRIAL.assign(long=(start + 4 * TRIAL[role]).astype(stored_as))
        return analyze(trial, **{role: "long"}, **options)

    assert "above 16,777,216 are rounded" in refusal(analysed, 2**24, "float32")
    assert_same(analysed(2**24, "float32", as_is="long"), analysed(2**24, "float64"))
    assert_same(analysed(2**23, "float32"), analysed(2**24, "float64"))


def test_ids_that_are_derived_from_rounded_ones():
    trial = TRIAL.assign(long=np.float32(2**24 + 4 * TRIAL["cluster"]))
    message = refusal(analyze, trial, derive="new = long + 1", cluster="new")
    assert "'long' in the data frame has" in message


def advised(data, **options):
    """The refusal, and the result of adding the condition that it offers."""
    with pytest.raises(paircal.InputError) as error:
        analyze(data, **options)
    message = str(error.value)
    condition = re.search(r'`where="([^"]*)"`', message)[1]
    return message, analyze(data, where=condition, **options)


@pytest.mark.parametrize("column", ["arm", "y"])
@pytest.mark.parametrize("ids", ["id", "name", "member", "cluster,member"])
def test_how_to_leave_out_a_participant_whose_rows_disagree(column, ids):
    trial = TRIAL.assign(t=1, member=TRIAL.groupby("cluster").cumcount())
    trial["name"] = "O'Hare " + trial["id"].astype(str)
    twice = pd.concat([trial, trial[:1].assign(**{column: 1})])
    assert_same(advised(twice, id=ids, time="t", at=1)[1], analyze(TRIAL[1:]))


@pytest.mark.parametrize("derive", [None, "new = arm + 1"])
def test_how_to_leave_out_rows_that_disagree_with_a_joined_file(derive):
    wrong = TRIAL.assign(arm=TRIAL["arm"].mask(TRIAL["id"] <= 2, 1))
    options = {"join": TRIAL[["cluster", "arm"]].drop_duplicates(), "derive": derive}
    message, result = advised(wrong, **options)
    assert f"They differ in 2 of {len(TRIAL)} rows" in message
    assert_same(result, analyze(TRIAL.query("cluster != 1")))
    assert_same(analyze(wrong, where="id > 2 and arm < 2", **options), analyze(TRIAL[2:]))
    with pytest.raises(paircal.InputError, match="both files have 'arm'"):
        analyze(wrong, where="not (cluster == 1 and arm == 1)", **options)


def test_a_row_needs_every_part_of_its_id():
    trial = TRIAL.assign(member=TRIAL["id"].mask(TRIAL["id"] == 1))
    message = note(analyze(trial, id="cluster,member"), "dropped_rows")
    assert "1 row with no 'cluster' or 'member'" in message
