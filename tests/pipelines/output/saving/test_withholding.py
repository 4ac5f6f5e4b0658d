"""No file describes one or two people. Values and ids are planted, and every file is searched."""

import base64
import json
import re
import zipfile
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, analyze, make_strata, make_trial, note, stratified

import paircal


def texts_in(folder):
    """Every file as text, with Word files unpacked, drawings decoded and arrays written out."""
    for file in sorted(filter(lambda each: each.is_file(), folder.rglob("[!.]*"))):
        if file.suffix == ".docx":
            with zipfile.ZipFile(file) as word:
                yield file.name, word.read("word/document.xml").decode()
        elif file.suffix == ".nc":
            groups = xr.open_groups(file, engine="h5netcdf").values()
            values = [each.values.tolist() for data in groups for each in data.variables.values()]
            yield file.name, repr([values, [data.attrs for data in groups]])
        else:
            text = file.read_text("utf-8")
            drawings = [base64.b64decode(e).decode() for e in re.findall(r'base64,([^"]+)', text)]
            # An SVG's paths are full of digits, but its words are in comments and text elements.
            text = re.sub(r'base64,[^"]+| d="[^"]*"', "", text + "".join(drawings))
            yield file.name, text


def found_in(result, folder, planted, figures=None, **options):
    """The planted texts that are in any saved or exported file."""
    result.save(folder, **options)
    tables = ["csv", "latex", "docx"]
    result.export(folder / "export", tables=tables, figures=figures, paper=True, **options)
    texts = dict(texts_in(folder))
    assert {"result.json", "posterior.nc", "report.html", "paper.docx"} <= texts.keys()
    return {each for each in planted for text in texts.values() if each in text}


def planted_trial():
    """Cluster 1 is one person and cluster 4 two. Every participant has an id."""
    trial = make_trial(pairs=8)
    position = trial.groupby("cluster").cumcount()
    trial = trial[position < trial["cluster"].map({1: 1, 4: 2}).fillna(99)].reset_index(drop=True)
    trial.loc[trial["cluster"] == 1, "y"] = 7.654321
    trial.loc[trial["cluster"] == 4, "y"] = [5.123455, 5.123457]
    trial["id"] = [f"MRN{880_001 + at}" for at in range(len(trial))]
    trial["hiv"] = np.where(trial.index == 30, "Reactive", "negative")
    trial["viral_load"] = np.where(trial.index == 30, 43_219.5, np.nan)
    trial["job"] = np.where(trial.index == 60, "Astronaut", trial["g"])
    trial["cluster"] = trial["cluster"].map(lambda n: "SoloHome" if n == 1 else f"c{n}")
    return trial


@pytest.mark.parametrize("figures", [None, pytest.param("svg", marks=pytest.mark.figures)])
def test_planted_values_and_ids_are_in_no_file_unless_they_are_asked_for(tmp_path, figures):
    trial = planted_trial()
    listed = pd.DataFrame({"id": [*trial["id"].drop(40), "MRN777777"], "site": 1})
    result = paircal.sensitivity(
        trial,
        **{"outcome": "y", "arm": "arm", "pair": "pair", "cluster": "cluster"},
        covariates=["x", "job"],
        describe=["hiv", "viral_load"],
        subgroups=["hiv", "job"],
        join=listed,
        join_on="id",
        as_is="id",
        where=["id != 'MRN880051' and viral_load is missing or x > -99", "id != 'MRN880052'"],
        derive="excused = ifelse(id == 'MRN880053', 1, 0)",
        sampling=False,
    )
    planted = {"7.65432", "5.12345", "43219.5", "Reactive", "Astronaut"}
    planted |= {"MRN880041", "MRN777777", "MRN880051", "MRN880052", "MRN880053"}
    whole = result.to_json()
    assert found_in(result, tmp_path / "default", planted, figures) == set()
    assert found_in(result, tmp_path / "kept", planted, figures, keep_small_cells=True) == planted
    assert result.to_json() == whole
    assert [each for each in planted if each not in whole] == []

    saved = paircal.load(tmp_path / "default")
    pd.testing.assert_frame_equal(saved.estimates, result.estimates)
    assert "keep_small_cells" in note(saved, "withheld")
    assert "row 41 of" in note(saved, "unmatched_rows")
    assert "Left out: row 52 of" in note(saved, "chosen_rows")
    assert saved.differences == {}
    for table in (saved.pairs, saved.pair_effects, saved.balance):
        assert table.empty
    assert "without_pair" not in set(saved.variations["kind"])
    with pytest.raises(paircal.InputError, match="were not saved"):
        paircal.plot_forest(saved)
    with pytest.raises(paircal.InputError, match="were not saved"):
        paircal.power(10, pilot=saved)


def test_clusters_that_are_people_are_not_named(tmp_path):
    trial = make_strata(layout=((20, 20), (15, 15)), family="binomial", size=(2, 3))
    trial.loc[trial["cluster"] == 3, "y"] = np.nan
    trial["cluster"] = trial["cluster"].map("Patient{}".format)
    result = stratified(trial, covariates="x", family="binomial", where="cluster != 'Patient9'")
    assert "Patient" in note(result, "empty_clusters")
    assert found_in(result, tmp_path, ["Patient"]) == set()
    assert re.search(r"in \d+ clusters\.", note(paircal.load(tmp_path), "empty_clusters"))


@pytest.mark.sampling
def test_only_pooled_draws_are_saved(tmp_path):
    options = {"draws": 20, "tune": 50, "chains": 2, "methods": ["bayes", "bayes_regression"]}
    result = analyze(planted_trial(), covariates=["x", "job"], sampling=True, **options)
    planted = ["SoloHome", "Astronaut", "7.65432"]
    assert found_in(result, tmp_path, planted) == set()
    groups = xr.open_groups(tmp_path / "posterior.nc", engine="h5netcdf").values()
    assert {name for data in groups for name in data.dims} == {"chain", "draw"}
    saved = paircal.load(tmp_path).posteriors
    assert saved.keys() == result.posteriors.keys()
    for name in ("effect", "tau"):
        ours, theirs = (
            each["calibrated/bayes"].posterior[name] for each in (saved, result.posteriors)
        )
        xr.testing.assert_equal(ours, theirs)


def test_the_command_says_what_it_withheld_and_the_flag_keeps_it(command, tmp_path):
    planted_trial().to_csv(file := tmp_path / "trial.csv", index=False)
    columns = "--outcome y --arm arm --pair pair --cluster cluster --no-sampling --json"
    ended = command("analyze", file, columns, "--out", tmp_path / "default")
    assert "--keep-small-cells saves everything" in ended.err
    assert len(json.loads(ended.out)["pairs"]) == 8
    assert paircal.load(tmp_path / "default").pairs.empty
    command("analyze", file, columns, "--keep-small-cells --out", tmp_path / "kept")
    assert command("report", tmp_path / "kept", "--tables csv").status == 0
    assert "7.654321" in (tmp_path / "kept" / "export" / "pairs.csv").read_text()


def test_a_plan_screens_each_outcome_and_takes_the_key(tmp_path):
    planted_trial().to_csv(tmp_path / "trial.csv", index=False)
    plan = tmp_path / "plan.toml"
    plan.write_text(
        'data = "trial.csv"\narm = "arm"\npair = "pair"\n[[outcomes]]\noutcome = "y"\n'
        '[[outcomes]]\noutcome = "x"\nkeep-small-cells = true\n'
    )
    for keep, expected in ((False, [0, 8]), (True, [8, 8])):
        paircal.run(plan, sampling=False, keep_small_cells=keep, out=tmp_path / "out")
        assert [len(r.pairs) for r in paircal.load(tmp_path / "out").results.values()] == expected


def test_the_command_of_several_outcomes_holds_no_id(tmp_path):
    result = analyze(
        planted_trial(), outcome=["y", "x"], covariates=None, where="id != 'MRN880051'"
    )
    assert "MRN880051" in result.to_dict()["plan"]["command"]
    assert found_in(result, tmp_path, ["MRN880051"]) == set()


def test_an_ordinary_trial_is_saved_whole(tmp_path, trial):
    trial["round"], trial["site"] = 2, trial["cluster"] % 5
    where = ["round == 2", "site in (0, 1, 2, 3, 4)", "x > -2.5", "g != 'c'"]
    result = analyze(
        trial, where=where, subgroups="g", join=trial[["cluster"]].drop_duplicates()[1:]
    )
    assert paircal.load(result.save(tmp_path)) == result


def test_a_row_of_a_whole_clusters_counts_is_not_one_person(tmp_path):
    trial = make_trial(family="poisson")
    counts = trial.groupby(["pair", "arm", "cluster"], as_index=False)["y"].sum()
    result = analyze(counts, covariates=None, family="poisson")
    assert paircal.load(result.save(tmp_path)) == result
    # With a second row in some clusters, the rows are people.
    people = pd.concat([counts, counts[:4]])
    assert analyze(people, covariates=None, family="poisson").design["small_clusters"]


def test_three_rounds_of_one_person_are_one_person(trial):
    trial = trial[(trial["cluster"] > 1) | (trial.index == 0)]
    rounds = pd.concat([trial.assign(id=trial.index, t=t, y=trial["y"] + t) for t in (1, 2, 3)])
    assert analyze(rounds, id="id", time="t", at=[1, 2, 3]).design["small_clusters"]


def baseline_of(trial, tmp_path, column, **options):
    saved = paircal.load(analyze(trial, covariates=["x", column], **options).save(tmp_path))
    return saved.baseline.query("covariate == @column"), saved


def test_a_rare_category_joins_the_next_smallest_so_that_no_subtraction_gives_it(tmp_path, trial):
    trial["job"] = np.where(trial.index == 5, "Astronaut", trial["g"])
    smallest = trial["job"].value_counts().index[-2]
    table, saved = baseline_of(trial, tmp_path, "job", subgroups="job")
    merged = f"{smallest} or other (merged)"
    assert set(table["level"]) == set(saved.subgroups["level"]) == {*"abc", merged} - {smallest}
    assert table.groupby("arm")["count"].sum().tolist() == trial.groupby("arm").size().tolist()
    assert saved.subgroups.query("withheld")["estimate"].isna().tolist() == [True]
    assert set(saved.balance.query("covariate == 'job'")["level"]) == {*"abc"} - {smallest}
    assert len(saved.pairs) == 14


@pytest.mark.parametrize("codes", [(0, 1), (1, 0), (1, 2)])
def test_the_mean_of_a_code_that_two_people_have_is_withheld(tmp_path, trial, codes):
    control = trial["arm"] == 0
    having = np.where(control, trial.index < 2, trial.index % 10 == 0)
    table, saved = baseline_of(trial.assign(hiv=np.take(codes, having)), tmp_path, "hiv")
    assert table["withheld"].tolist() == table["mean"].isna().tolist() == [True, True]
    assert "hiv" not in set(saved.balance["covariate"])


@pytest.mark.parametrize("seed", range(4))
def test_every_step_of_a_saved_curve_has_three_events(tmp_path, seed):
    trial, generator = make_trial(seed), np.random.default_rng(seed)
    trial["time"] = generator.exponential(10, len(trial)).round(seed)
    trial["y"] = generator.random(len(trial)) < 0.4
    result = analyze(trial, covariates=None, follow_up="time", horizon=12)
    saved = paircal.load(result.save(tmp_path)).survival
    for arm, name in enumerate(["control", "intervention"]):
        own, curve = trial[trial["arm"] == arm], saved[saved["arm"] == name]
        shown = curve.dropna(subset="survival")
        events = [0, *((own["y"] & (own["time"] <= t)).sum() for t in shown["time"])]
        steps = {b - a for a, b in pairwise(events)}
        assert len(shown) > 8
        assert not steps & {1, 2}
        assert not set(-curve["at_risk"].dropna().diff()) & {1, 2}
        assert shown["survival"].equals(result.survival["survival"][shown.index])
        assert shown["time"].iloc[-1] == 12


@pytest.mark.parametrize(
    ("column", "options"),
    [("name", {}), ("record_id", {}), ("person", {"id": "person"})],
)
def test_an_id_is_not_described(trial, column, options):
    numbers = 1000 + 7 * trial.index
    trial = trial.assign(name="P" + numbers.astype(str), record_id=numbers, person=numbers)
    with pytest.raises(paircal.InputError, match=f"'{column}' seems to be an id"):
        analyze(trial, describe=column, **options)
    assert "income" in set(
        analyze(trial.assign(income=numbers), describe="income").baseline.covariate
    )


def test_an_earlier_releases_curves_are_exported_only_if_asked_for(tmp_path):
    old = paircal.load(ROOT / "tests/saved/format-1/36293f3/survival")
    assert len(old.survival) == 122
    for keep in (False, True):
        old.export(tmp_path / str(keep), figures=None, keep_small_cells=keep)
        assert (tmp_path / str(keep) / "survival.csv").exists() == keep


def with_one_of_each():
    """Row 30 alone has the id 9100030, the job Astronaut, a dose and a laboratory value."""
    trial = make_trial(pairs=8)
    alone = trial.index == 30
    return trial.assign(
        number=9_100_000 + trial.index,
        job=np.where(alone, "Astronaut", trial["g"]),
        dose=np.where(alone, 7700.0, 0),
        lab=trial["x"].mask(trial["cluster"] == trial["cluster"][30]).mask(alone, 43.2195),
        k=trial.index % 5,
        teeth=5,
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("options", "planted"),
    [
        ({"formula": "x + I(number == 9100030)"}, "9100030"),
        ({"where": "number != 9100030 + 0"}, "9100030"),
        ({"where": "number < 9100030 or number > 9100030"}, "9100030"),
        ({"where": "job != 'Astronaut'"}, "Astronaut"),
        ({"formula": "x + C(job)", "covariates": None}, "Astronaut"),
        ({"cluster_covariates": "job", "covariates": None}, "Astronaut"),
        ({"labels": {"job=Astronaut": "Space"}}, "Astronaut"),
        ({"outcome": "k", "family": "binomial", "trials": "teeth", "describe": "job"}, "Astronaut"),
        ({"cluster_covariates": "lab"}, "43.2195"),
    ],
)
def test_one_persons_value_reaches_no_file_by_a_side_door(tmp_path, options, planted):
    assert not found_in(analyze(with_one_of_each(), **options), tmp_path, [planted])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_mean_does_not_give_back_the_one_value_that_differs(tmp_path):
    saved = paircal.load(analyze(with_one_of_each(), describe="dose").save(tmp_path))
    assert saved.baseline.query("covariate == 'dose'")["mean"].isna().all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_baseline_round_of_one_person_is_a_small_cluster(tmp_path):
    after = make_trial(pairs=8)
    before = after[(after["cluster"] != 1) | (after.index == 0)].assign(y=lambda t: t["x"])
    rounds = pd.concat([before.assign(round=0), after.assign(round=1)])
    result = analyze(rounds, time="round", at=1, baseline_at=0, covariates=None)
    assert not paircal.load(result.save(tmp_path)).differences


def test_an_ordinary_condition_in_small_clusters_is_saved(tmp_path):
    trial = make_trial(pairs=20, size=(7, 9)).assign(schooling=lambda t: t.index % 13)
    result = analyze(trial, where="schooling != 0", covariates="x")
    assert paircal.load(result.save(tmp_path)) == result


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.figures
def test_a_result_saved_without_its_pairs_still_plots_its_posterior(tmp_path):
    saved = paircal.load(analyze(planted_trial()).save(tmp_path))
    assert paircal.plot_posterior(saved).axes[0].lines
    assert len(paircal.plot_prior_scales(saved).axes) == 2


def test_describe_takes_measurements_and_refuses_serial_numbers(trial):
    trial = trial.assign(amount_paid=trial.index // 2 * 7 + trial.index % 3, patient=trial.index)
    trial.loc[0, "amount_paid"] = trial["amount_paid"][1]
    assert "amount_paid" in set(analyze(trial, describe="amount_paid").baseline["covariate"])
    with pytest.raises(paircal.InputError, match="'patient' seems to be an id"):
        analyze(trial, describe="patient")
