import warnings

import matplotlib
import pytest

import paircal
from paircal.pipelines.output.plots.image_files import as_file
from paircal.pipelines.output.report import figures


def labelled(text):
    return lambda figure: figure.add_subplot(title=text).figure


@pytest.mark.parametrize("kind", ["png", "pdf"])
def test_characters_that_the_font_lacks_are_named_every_time(kind):
    for _ in range(2):
        with pytest.warns(UserWarning, match="cannot show 水 and 田 .* Use SVG") as caught:
            as_file(labelled("é水田水"), kind)
        assert len(caught) == 1


@pytest.mark.parametrize(("kind", "text"), [("svg", "水"), ("png", "éτЖ")])
def test_a_figure_that_shows_its_labels_gets_no_warning(kind, text):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert as_file(labelled(text), kind)


def test_an_export_warns_once_and_plainly(command, tmp_path, monkeypatch):
    (tmp_path / "d.csv").write_text("pair,d,se\n水,1,1\nक,3,2\nc,2,1\n", "utf-8")
    options = {"estimate": "d", "se": "se", "pair": "pair", "sampling": False}
    with monkeypatch.context() as patch:
        patch.setattr(figures, "drawn", lambda content, kind: {})
        paircal.pool(tmp_path / "d.csv", **options, out=tmp_path)
    ended = command("report", tmp_path, "--figures pdf")
    assert ended.status == 0
    assert ended.err.startswith("paircal: warning: A PNG or PDF cannot show")
    assert ended.err.count("\n") == ended.err.count("水") == ended.err.count("क") == 1


@pytest.mark.parametrize("text", ["חיפה", "عمان"])
def test_right_to_left_labels_are_named_where_they_are_drawn_backwards(monkeypatch, text):
    monkeypatch.setattr(matplotlib, "__version_info__", (3, 10, 9))
    with pytest.warns(UserWarning, match=f"cannot show {text[0]}, .* and 水") as caught:
        as_file(labelled(f"{text} 水"), "png")
    assert len(caught) == 1
    with warnings.catch_warnings(action="error", category=UserWarning):
        as_file(labelled(text), "svg")
        monkeypatch.setattr(matplotlib, "__version_info__", (3, 11, 0))
        as_file(labelled(text), "png")
