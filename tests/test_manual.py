"""The manual's examples print what it says, and its navigation is whole."""

import tomllib

import pytest
from run_examples import PAGES, refreshed
from support import ROOT

FIRST = ("README.md", "tutorial.md")


@pytest.mark.figures
@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=() if p.name == "README.md" else pytest.mark.one_stack) for p in PAGES],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_examples_print_what_the_page_shows(page):
    text = page.read_text("utf-8")
    assert refreshed(text) == text, "Run `make examples`, then check the prose around them."


def test_the_readme_and_the_tutorial_have_examples():
    assert set(FIRST) <= {page.name for page in PAGES}


def test_a_stale_output_is_replaced_and_a_failing_command_raises():
    example = "<!-- run -->\n```python\nprint(6 * 7)\n```\n\n```text\n{}\n```\n\nMore.\n"
    assert refreshed(example.format(41)) == example.format(42)
    with pytest.raises(RuntimeError, match="Exit status 2"):
        refreshed("<!-- run -->\n```sh\npaircal report nowhere\n```\n")


def test_an_example_can_show_a_part_of_its_output():
    example = '<!-- run from "b" up to "d" -->\n```python\nprint(*"abcd", sep="\\n")\n```\n'
    assert refreshed(example) == f"{example}\n```text\nb\nc\n```\n"


def test_every_page_is_in_the_navigation_once():
    groups = tomllib.loads((ROOT / "docs/site/navigation.toml").read_text("utf-8"))
    files = [
        ROOT / "CHANGELOG.md",
        *ROOT.glob("docs/*.md"),
        *ROOT.glob("docs/site/*.rst"),
        *ROOT.glob("notebooks/*.ipynb"),
    ]
    assert sorted(page for pages in groups.values() for page in pages) == sorted(
        file.relative_to(ROOT).with_suffix("").as_posix() for file in files
    )


def test_the_citation_has_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
