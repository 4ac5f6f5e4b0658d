"""One outline, which every output only draws."""

import html
import re
from functools import partial

import docx
import pytest
from support import ROOT, analyze, make_trial, note, report_page, report_text, row

import paircal
from paircal.pipelines.output.plots.image_files import as_file
from paircal.pipelines.output.report import figures

FORMAT_1 = ROOT / "tests" / "saved" / "format-1"


def test_the_page_word_and_the_terminal_have_the_same_sections(tmp_path, monkeypatch):
    result, kinds = paircal.load(FORMAT_1 / "adjusted"), []

    def only_the_forest(content, kind):
        kinds.append(kind)
        return {"forest": as_file(partial(paircal.plot_forest, result), kind)}

    monkeypatch.setattr(figures, "drawn", only_the_forest)
    page, text = report_page(result), report_text(result)
    word = docx.Document(*result.export(tmp_path, tables="docx", figures=None))
    titles = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    assert len(titles) >= 13
    assert [p.text for p in word.paragraphs if p.style.name == "Heading 1"] == titles
    assert [line for line in text.splitlines() if line in titles] == titles
    shorter = [line for line in str(result).splitlines() if line in titles]
    assert shorter == [title for title in titles if title in shorter]
    assert {"The result", "Subgroups", "Sensitivity to the model"} <= set(shorter)
    in_word = " ".join(p.text for p in word.paragraphs)
    for shown in (html.unescape(page), text, str(result), in_word):
        assert result.conclusion.sentence in " ".join(shown.split())
    assert (set(kinds), page.count("<figure"), len(word.inline_shapes)) == ({"svg", "png"}, 1, 1)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds-ratio", "geometric-ratio"])
def test_the_headline_is_two_short_sentences_with_the_files_labels(scale, tmp_path):
    label = "Admitted to hospital at least once within twelve months of joining"
    file = tmp_path / "trial.dta"
    make_trial(family="binomial").to_stata(file, variable_labels={"y": label, "x": "Age"})
    result = analyze(file, family="binomial", scale=scale, methods="mean")
    assert len(result.headline.split()) <= 50
    assert len(re.findall(r"\.(?: |$)", result.headline)) == 2
    assert f"of {label} was" in result.headline
    shares = [float(each) / 100 for each in re.findall(r"([\d.]+)% with", result.headline)]
    assert shares == pytest.approx(result.arms["mean"].tolist()[:1:-1], abs=0.005)
    assert "calibrated on Age and g" in " ".join(str(result).split("\n\n")[1].split())


def test_the_primary_row_is_marked_and_at_hand(trial, sampled):
    for result in (analyze(trial, cluster_covariates="x"), sampled):
        marked = result.estimates.query("primary")
        assert marked[["analysis", "method"]].to_numpy().tolist() == [
            [result.primary.analysis, "mean"]
        ]
        assert vars(result.primary) == row(result, "mean") == result.to_dict()["primary"]
        assert result.conclusion is None


def test_one_note_names_every_test_that_sampled():
    result = analyze(
        make_trial(pairs=41, size=(4, 6)),
        cluster_covariates="x",
        permutations=99,
        as_published=True,
    )
    assert [each.code for each in result.notes].count("monte_carlo") == 1
    named = "mean_permutation, ml_permutation and the adjusted mean_permutation"
    assert named in note(result, "monte_carlo")


def test_the_short_terminal_explains_blanks_and_leaves_the_diagnostics_to_all_rows(trial):
    result = analyze(trial, covariates=None, as_published=True)
    short, whole = (" ".join(result._text(all_rows).split()) for all_rows in (False, True))
    assert "– Only a fitted two-level model has a τ²; a permutation test has no se." in short
    assert "profile gives only an interval" in whole
    for words in ("Intracluster correlation", "Dependence of se"):
        assert (words in short, words in whole) == (False, True)
    related = paircal.pool([1, 2, 3, 4, 5], se=[1, 2, 3, 4, 5.1], sampling=False, as_published=True)
    assert "Dependence of se" in related._text(all_rows=False)
