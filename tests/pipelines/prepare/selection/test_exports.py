"""Exports whose keys, ids and rounds have more than one name."""

import numpy as np
import pandas as pd
import pytest
from support import analyze, assert_same, make_trial, note, refusal

import paircal

TRIAL = make_trial()
PEOPLE = TRIAL.drop(columns=["pair", "arm"])
SITES = TRIAL[["cluster", "pair", "arm"]].drop_duplicates().rename(columns={"cluster": "SITE"})


def test_a_key_with_another_name():
    result = analyze(PEOPLE, join=SITES, join_on="cluster=site")
    assert_same(result, analyze(TRIAL))
    assert "there called 'SITE'" in note(result, "joined")
    for key, advice in ((None, "cluster=THEIRS"), ("SITE", "OURS=SITE")):
        with pytest.raises(paircal.InputError, match=advice):
            analyze(PEOPLE, join=SITES, join_on=key)


def test_several_files_are_all_joined():
    beds = pd.DataFrame({"cluster": range(1, 15), "beds": [5, 5, *range(20, 32)]})
    result = analyze(PEOPLE, join=[SITES, beds], join_on="cluster=SITE", where="beds > 10")
    assert_same(result, analyze(TRIAL[TRIAL["pair"] > 1]))
    with pytest.raises(paircal.InputError, match="3 times for 2 files"):
        analyze(PEOPLE, join=[SITES, beds], join_on=["a", "b", "c"])
    assert "twice" in refusal(analyze, PEOPLE, join=SITES, join_on=["x", "cluster=SITE"])


def test_a_joined_file_that_is_too_large_is_named(tmp_path):
    pd.DataFrame({"cluster": range(300_000)}).to_csv(tmp_path / "everyone.csv", index=False)
    with pytest.raises(paircal.InputError, match=r"everyone\.csv has 300,000 rows"):
        analyze(TRIAL, join=tmp_path / "everyone.csv")


def visits():
    """A row at baseline with the covariates, and one at the end with the outcome."""
    people = TRIAL.assign(id=range(len(TRIAL)))
    end = people.drop(columns=["x", "g"]).assign(event="end")
    return pd.concat([people.assign(event="start", y=np.nan), end], ignore_index=True)


ROUNDS = {"id": "id", "time": "event", "at": "end", "baseline_at": "start"}


def test_rounds_with_a_name_for_each_arm():
    export = visits()
    export["event"] += "_arm_" + export["arm"].astype(str)
    names = {"at": "end_arm_0,end_arm_1", "baseline_at": ["start_arm_0", "start_arm_1"]}
    result = analyze(export, **ROUNDS | names)
    assert_same(result, analyze(TRIAL))
    assert not note(result, "several_rounds")


@pytest.mark.parametrize("ids", ["household,member", ["cluster", "household", "member"]])
def test_a_participant_known_by_several_columns(ids):
    export = visits()
    export["household"], export["member"] = divmod(export.pop("id"), 3)
    assert_same(analyze(export, **ROUNDS | {"id": ids}), analyze(TRIAL))


def with_forms(**columns):
    extra = pd.DataFrame({"id": [3, 3, 8], "event": ["end", "end", "start"], "drug": [*"abc"]})
    return pd.concat([extra.assign(**columns), visits()], ignore_index=True)


def test_a_repeating_forms_rows_change_nothing_wherever_they_stand():
    for export in (with_forms(), with_forms().iloc[::-1]):
        result = analyze(export, **ROUNDS, where="x < 9")
        assert_same(result, analyze(TRIAL))
        assert result.design["participants"] == len(TRIAL)


def test_a_rounds_values_may_lie_in_different_rows():
    export = visits()
    start = export[export["event"] == "start"]
    split = [start.drop(columns="x"), start.drop(columns="g"), export[export["event"] == "end"]]
    assert_same(analyze(pd.concat(split), **ROUNDS), analyze(TRIAL))


def test_rows_at_one_round_that_disagree_are_refused():
    with pytest.raises(
        paircal.InputError, match=r"'3' of 'id' has two rows .* 'y' is '7' in row 1"
    ):
        analyze(with_forms(y=[7, np.nan, np.nan]), **ROUNDS)


def test_a_condition_on_a_repeating_form_does_not_drop_its_participants():
    with pytest.raises(paircal.InputError, match="only in an extra row"):
        analyze(with_forms(form="medicines"), **ROUNDS, where="form is missing")
