"""Those whom a joined file lists, and the data lack, are in the flow and the missing share."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import analyze, make_trial, note

import paircal


@pytest.fixture
def everyone():
    trial = make_trial(pairs=5, size=(10, 11)).reset_index(names="id")
    trial.loc[trial["id"] % 25 == 1, "y"] = None
    return trial


def seen(everyone):
    """Ten of the control arm and five of the other have no row."""
    gone = (everyone["id"] % 10 == 0) | ((everyone["id"] % 10 == 2) & (everyone["arm"] == 0))
    return everyone[~gone]


def diagram(result):
    return " ".join(text.get_text() for text in paircal.plot_flow(result, Figure()).axes[0].texts)


@pytest.mark.parametrize("placing", ["arm", "cluster"])
def test_people_with_no_row_count_as_missing_in_their_arm(everyone, placing):
    listed = everyone[["id", "g", placing]]
    result = analyze(seen(everyone).drop(columns="g"), join=listed, join_on="id")
    missing = seen(everyone)["y"].reindex(everyone.index).isna().groupby(everyone["arm"]).mean()
    expected = f"it is missing for {missing[0]:.1%} of the control arm and {missing[1]:.1%} of the"
    assert expected in note(result, "many_missing")
    assert not note(analyze(seen(everyone)), "many_missing")
    assert "100 participants Left out: no data at all 15 participants (10 control, 5" in diagram(
        result
    )


def test_without_their_arms_the_share_is_of_both(everyone):
    result = analyze(seen(everyone), join=everyone[["id", "g"]], join_on="id")
    assert "it is missing for 19.0% of both arms" in note(result, "many_missing")


def test_other_arms_and_those_that_a_condition_rules_out_are_not_missing(everyone):
    others = everyone.assign(id=everyone["id"] + 1000, arm=2)
    listed = pd.concat([everyone, others])[["id", "g", "arm"]]
    result = analyze(seen(everyone), join=listed, join_on="id", where="g != 'a' and x > -9")
    eligible = everyone.drop(seen(everyone).index).query("g != 'a'")["arm"].value_counts()
    (entry,) = result.to_dict()["enrolment"]
    assert (entry["listed"], entry["no_row"]) == (200, 115)
    assert [entry["control"], entry["intervention"]] == eligible.sort_index().tolist()


def test_a_cluster_with_no_row_warns_only_if_it_has_an_arm(everyone):
    data, listed = everyone.query("pair < 5").dropna(), everyone.groupby("cluster").head(1)
    randomized = analyze(data, join=listed[["cluster", "arm"]])
    assert "2 clusters (1 control, 1 intervention)" in note(randomized, "many_missing")
    census = analyze(data, join=listed[["cluster", "pair"]])
    assert not note(census, "many_missing")
    assert "10 clusters Left out: no data at all 2 clusters In the data" in diagram(census)


def test_the_flow_counts_rows_until_a_condition_has_picked_a_round(everyone):
    panel = pd.concat([everyone.assign(round=1), everyone.assign(round=2)])
    text = diagram(analyze(panel, where="round == 2"))
    assert "200 rows" in text
    assert "200 participants" not in text
    assert "Where round == 2 5 clusters, 50 participants" in text
