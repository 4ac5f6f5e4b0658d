"""--labels and --describe change what is shown, and no number."""

import docx
import pandas as pd
import pytest
from support import NASTY, analyze, assert_same, note, report_page, report_tables, report_text

import paircal

LABELS = {
    "y": "Pain",
    "x": "Age",
    "g=B": "Ward B",
    "elec = 1.0": "Has electricity",
    "arm=1": "Nurse",
    "x>-1": "too young",
    "log(beds)": "Log of beds",
}
OPTIONS = {"where": "x > -1", "subgroups": "g", "cluster_covariates": "log(beds)"}


@pytest.fixture
def trial(trial):
    return trial.assign(elec=trial.index % 2, beds=5 + trial["cluster"] ** 2 % 17)


def test_labels_reach_the_terminal_and_the_report_and_are_saved(trial):
    result = analyze(trial, **OPTIONS, describe="elec", labels=LABELS)
    assert_same(result, analyze(trial, **OPTIONS), rtol=0)
    assert not note(result, "unused_labels")
    assert result.flow["reason"].dropna().tolist() == ["too young"]
    assert "mean of Pain was" in result.headline
    for text in (str(result), report_text(result)):
        for words in ("on Age and g", "for Log of beds", "('Nurse')", "Ward B"):
            assert words in " ".join(text.split())
    lines = [line[0] for line in report_tables(result)["baseline"][0]]
    assert lines[1:] == ["Age", "g: a", "g: Ward B", "g: c", "Has electricity"]


def test_a_file_gives_what_a_dict_does_and_replaces_the_datas_own_labels(trial, tmp_path, command):
    pd.DataFrame({"Name": ["y", "g"], "Label": ["Pain, 0 to 10", ""]}).to_csv(tmp_path / "l.csv")
    trial.to_stata(tmp_path / "t.dta", variable_labels={"y": "Q7", "g": "Ward"}, write_index=False)
    for labels in (tmp_path / "l.csv", {"Y": "Pain, 0 to 10"}):
        design = analyze(tmp_path / "t.dta", labels=labels).design
        assert design["labels"] == {"y": "Pain, 0 to 10", "g": "Ward"}
    options = "--outcome y,x --arm arm --pair pair --no-sampling --labels"
    printed = command("analyze", tmp_path / "t.dta", options, tmp_path / "l.csv").out
    assert printed.startswith("Effects on Pain, 0 to 10 and x")
    assert "\nPain, 0 to 10  " in printed


def test_a_name_that_means_nothing_is_noted(trial):
    labels = {"agee": "Age", "g=z": "Ward Z", "x == 3": "three", "beds": "Beds", "elec=1": "Yes"}
    assert "'agee', 'g=z' and 'x == 3'." in note(analyze(trial, labels=labels), "unused_labels")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("column,text\ny,Pain\n", "labels.* has no column 'name'"),
        ("name,label\ny,Pain\ny,Ache\n", "gives 'y' two labels"),
    ],
)
def test_a_bad_file_is_refused(trial, tmp_path, text, message):
    (tmp_path / "l.csv").write_text(text)
    with pytest.raises(paircal.InputError, match=message):
        analyze(trial, labels=tmp_path / "l.csv")


@pytest.mark.figures
def test_labels_stay_text(trial, tmp_path):
    label = " ".join([*NASTY, r"$\frac$ {0} \1 <script>"])
    labels = {name: f"{label} {at}" for at, name in enumerate(LABELS)}
    trial.loc[:5, "x"] = None
    result = analyze(trial, **OPTIONS, describe="elec", labels=labels)
    assert "<script" not in report_page(result)
    (file,) = result.export(tmp_path, tables=None, figures=None, paper=True)
    assert docx.Document(file).tables[2].cell(1, 0).text == f"{label} 0"


def test_a_described_column_is_read_as_a_covariate_is_but_not_adjusted_for(trial):
    trial["code"] = (trial.index % 3).where(trial.index > 4, -99)
    result = analyze(trial, describe="code,x", categorical="code", missing=-99)
    assert_same(result, analyze(trial), rtol=0)
    as_covariate = analyze(trial, covariates="x,g,code", categorical="code", missing=-99)
    pd.testing.assert_frame_equal(result.baseline, as_covariate.baseline)
    assert "code" not in set(result.balance["covariate"])
    with pytest.raises(paircal.InputError, match="cannot use the outcome"):
        analyze(trial, describe="y")


def test_a_described_column_comes_from_the_baseline_round(trial):
    trial = trial.reset_index(names="id")
    visits = pd.concat([trial.assign(visit=1, y=-(trial["y"] ** 2)), trial.assign(visit=2, beds=0)])
    options = {"id": "id", "time": "visit", "at": 2, "baseline_at": 1, "labels": {"y": "Pain"}}
    result = analyze(visits, **options, describe="beds")
    found = result.baseline.query("covariate == 'beds'")["mean"]
    assert found.tolist() == pytest.approx(trial.groupby("arm")["beds"].mean().tolist())
    assert result.design["labels"]["baseline_y"] == "Pain at baseline"
