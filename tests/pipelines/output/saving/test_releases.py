"""What every release saved opens whole, and reports and exports without working anything out."""

import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from support import FROM_R, REFERENCE, ROOT, analyze, report_page, row

import paircal
from paircal.models.pooling import posterior
from paircal.pipelines.account import exhibits
from paircal.pipelines.output.saving import netcdf, store
from paircal.pipelines.results.migrating import migrated

SAVED = ROOT / "tests" / "saved"
FORMAT_1 = SAVED / "format-1"
RESULTS = sorted(file.parent for file in SAVED.rglob("result.json"))
each_result = pytest.mark.parametrize("folder", RESULTS, ids=lambda f: str(f.relative_to(SAVED)))
EXPORTS = "--tables csv,latex,docx"


def assert_holds(loaded, saved):
    """Every saved value is there unchanged. A later release may add keys beside them."""
    if isinstance(saved, dict):
        for key in saved.keys() - {"format"}:
            assert_holds(loaded[key], saved[key])
    elif isinstance(saved, list):
        for ours, theirs in zip(loaded, saved, strict=True):
            assert_holds(ours, theirs)
    else:
        assert loaded == saved


def results_in(loaded):
    return list(loaded.results.values()) if isinstance(loaded, paircal.PlanResult) else [loaded]


def records_in(saved):
    return [each["result"] for each in saved["outcomes"]] if "plan" in saved else [saved]


@pytest.fixture
def no_quadrature(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("A report of a saved result must only draw.")

    monkeypatch.setattr(posterior.Posterior, "__init__", refuse)
    monkeypatch.setattr(exhibits, "flipped_means", refuse)


def test_each_release_has_results_here():
    runs = (records_in(json.loads((f / "result.json").read_text()))[0]["run"] for f in RESULTS)
    assert {run["versions"]["paircal"] for run in runs} >= {"0.1.0", "0.2.0", "0.3.0", "0.4.0"}


@each_result
def test_it_opens_with_every_value_and_draw_and_survives_saving_again(folder, tmp_path):
    loaded = paircal.load(folder)
    assert paircal.load(loaded.save(tmp_path, keep_small_cells=True)) == loaded
    saved = json.loads((folder / "result.json").read_text())
    assert_holds(json.loads((tmp_path / "result.json").read_text()), saved)
    old, new = (xr.open_groups(f / "posterior.nc", engine="h5netcdf") for f in (folder, tmp_path))
    assert old.keys() == new.keys()
    for name, data in old.items():
        xr.testing.assert_equal(new[name][list(data)], data)


@pytest.mark.figures
@pytest.mark.one_stack
@pytest.mark.usefixtures("no_quadrature")
@each_result
def test_it_reports_and_exports(command, tmp_path, folder):
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("*.html"))
    results = results_in(paircal.load(copy))
    paper = "" if any(each.arms.empty for each in results) else "--paper"
    assert command("report", copy, EXPORTS, paper).status == 0
    page = (copy / "report.html").read_text("utf-8")
    assert page.count('<figure class="forest"') == len(results)
    assert page.count('<table class="estimates') == len(results)
    assert (copy / "export" / "paper.docx").exists() == bool(paper)


@pytest.mark.usefixtures("no_quadrature")
@each_result
def test_options_notes_and_methods_that_paircal_no_longer_has_are_only_data(
    command, tmp_path, folder
):
    text = (folder / "result.json").read_text()
    saved = json.loads(re.sub(r'"(reml|mean_permutation)"', r'"retired_\1"', text))
    for record in records_in(saved):
        record["run"]["options"] |= {"retired_option": "its value", "retired_switch": True}
        record["estimates"][-1]["caution"] = "retired_caution"
        for note in record["notes"]:
            note["code"] = f"retired_{note['code']}"
        record["notes"].append({"code": "retired", "message": "Old.", "severity": "warning"})
    (tmp_path / "result.json").write_text(changed := json.dumps(saved))
    arrays = netcdf.read(folder / "posterior.nc", store._fingerprint(text))
    resealed = netcdf.as_bytes(arrays, None, store._fingerprint(changed))
    (tmp_path / "posterior.nc").write_bytes(resealed)
    loaded = paircal.load(tmp_path)
    assert "Old. [retired]" in repr(loaded)
    assert "Old." in loaded._repr_html_()
    assert "Old. [retired]" in command("report", tmp_path, "--text").out
    assert command("report", tmp_path, EXPORTS).status == 0
    assert "! Caution" in (tmp_path / "report.html").read_text("utf-8")


def test_the_report_that_a_release_saved_is_kept(command, tmp_path):
    folder = FORMAT_1 / "36293f3" / "paired"
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert command("report", copy).status == 0
    old, new = ((copy / f"{name}.html").read_text("utf-8") for name in ("report", "report-rebuilt"))
    assert old == (folder / "report.html").read_text("utf-8")
    tables = [set(re.findall(r'<table class="(\w+)', page)) for page in (old, new)]
    # That release worked out its table of priors in the report, and did not save it.
    assert tables[0] - tables[1] == {"sensitivity"}
    assert "as paircal 0.3.0 defined them" in new
    old_words, new_words = (set(re.search("<pre>(.*)</pre>", p)[1].split()) for p in (old, new))
    assert new_words == old_words | {"--weights", "pairs"}


@pytest.mark.figures
def test_a_new_results_report_is_rebuilt_exactly_and_only_drawn(command, request, tmp_path, trial):
    analyze(trial, out=tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    for name in ("effect", "tau", "permutation", "sensitivity", "prior_scales"):
        assert f'<figure class="{name}"' in page
    (tmp_path / "report.html").unlink()
    request.getfixturevalue("no_quadrature")
    assert command("report", tmp_path).status == 0
    assert (tmp_path / "report.html").read_text("utf-8") == page


@pytest.mark.parametrize(
    "folder", sorted(SAVED.glob("*/*/allocation")), ids=lambda f: f.parent.name
)
def test_an_allocation_verifies(folder):
    saved = json.loads((folder / "allocation.json").read_text())
    found = paircal.randomize(verify=folder)
    assert list(found["arm"]) == [entry["arm"] for entry in saved["allocation"]]
    assert found.attrs["fingerprint"] == saved["fingerprint"]


def test_a_plan_still_runs_and_as_published_gives_its_numbers(tmp_path):
    saved = paircal.load(FORMAT_1 / "pymc6")
    text = (FORMAT_1 / "plan.toml").read_text().replace("../../reference", REFERENCE.as_posix())
    (tmp_path / "plan.toml").write_text(f"as-published = true\n{text}")
    again = paircal.run(tmp_path / "plan.toml", sampling=False)
    np.testing.assert_allclose(again.summary["p_holm"], saved.summary["p_holm"])


def test_the_first_result_has_rs_numbers_and_its_posteriors(sampled):
    expected = FROM_R["calibrated"]["gaussian"]
    assert row(sampled, "mean")["se"] == pytest.approx(expected["mean"]["se"])
    matrix = sampled.differences["calibrated"].matrix
    np.testing.assert_allclose(matrix, expected["covariance"], atol=1e-6)
    summary = sampled.posterior_summary("calibrated/bayes")
    assert summary.loc["effect", "mean"] == pytest.approx(row(sampled, "bayes")["estimate"])
    assert "slope[age]" in sampled.posterior_summary("calibrated/regression").index
    assert sampled.arms.empty


def test_an_adjusted_result_keeps_its_moderators():
    saved = paircal.load(FORMAT_1 / "adjusted")
    differences = saved.balance.query("of == 'clusters'")["difference"]
    np.testing.assert_allclose(saved.differences["adjusted"].moderators[:, 0], differences)
    assert 'class="subgroups' in report_page(saved)


def test_a_result_from_before_pooled_variances_reruns_with_its_own():
    saved = json.loads((FORMAT_1 / "pymc5" / "result.json").read_text())
    saved["notes"].append({"code": "empty_clusters", "message": "There are no events."})
    assert "--within-variance own" in migrated(saved).account.command
