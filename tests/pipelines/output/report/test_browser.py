"""The report in a real browser: Chromium or Chrome on the PATH, or $PAIRCAL_BROWSER."""

import json
import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright
from support import NASTY, nasty_result

_FOUND = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
BROWSER = os.environ.get("PAIRCAL_BROWSER") or next(filter(None, _FOUND), None)
pytestmark = pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")
_CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
_OVERFLOWING = """() => [...document.querySelectorAll('main *')]
    .filter(each => each.checkVisibility() && each.clientWidth)
    .filter(each => each.getBoundingClientRect().right > innerWidth
        || each.scrollWidth > each.clientWidth + 1)
    .map(each => each.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def opened(browser, tmp_path):
    """Save a result and open its report, which must log nothing and fetch nothing."""
    page, events = browser.new_page(offline=True), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: events.append(request.url))

    def open_report(result):
        page.goto((result.save(tmp_path) / "report.html").as_uri())
        return page

    yield open_report
    address = page.url.partition("#")[0]
    assert [each for each in events if not str(each).startswith("data:")] == [address]


def shows(text, *values):
    """Whether a cell holds these values, each rounded to the digits that it shows."""
    if text == "<0.001":
        return values[0] < 0.001
    found = re.findall(r"-?\d+\.?\d*", text)
    values = [value for value in values if value is not None]
    return len(found) == len(values) and all(
        abs(float(word) - value) <= 0.50001 * 10.0 ** -len(word.partition(".")[2])
        for word, value in zip(found, values, strict=True)
    )


def test_the_numbers_are_those_of_the_json(opened, sampled, tmp_path):
    page = opened(sampled)
    saved = json.loads((tmp_path / "result.json").read_text())
    assert page.inner_text(".headline") == saved["headline"]
    rows = page.eval_on_selector_all("table.estimates tbody tr", _CELLS)
    assert len(rows) == 19
    for cells, row in zip(rows, saved["estimates"], strict=True):
        assert [cells[0], re.search(r"\((\w+)\)", cells[1])[1]] == [row["analysis"], row["method"]]
        fields = [["estimate"], ["lower", "upper"], ["se"], ["tau2"], ["p_value"]]
        for text, names in zip(cells[2:], fields, strict=True):
            assert shows(text, *(row[name] for name in names)), (cells, names)
    rows = page.eval_on_selector_all("table.pairs tbody tr", _CELLS)
    for cells, row in zip(rows, saved["pairs"], strict=True):
        names = [
            "n_control",
            "n_intervention",
            "mean_control",
            "mean_intervention",
            "difference",
            "se",
        ]
        assert shows(" ".join(cells[1:6]), *(row[name] for name in names)), cells
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    # A result of format 1 has no saved curves, so its report has only what its values can draw.
    assert len(widths) == 6
    assert all(widths)


def test_labels_stay_text_and_nothing_overflows(opened):
    page = opened(nasty_result())
    assert not page.locator("table.pairs").first.is_visible()
    page.get_by_role("link", name="The pairs").click()
    page.get_by_role("heading", name="The pairs").wait_for(timeout=5000)
    shown = page.eval_on_selector_all(
        "table.pairs tbody th", "all => all.map(th => th.textContent)"
    )
    assert set(NASTY) <= set(shown)
    assert "{{ 7*7 }}" in page.inner_text("table.baseline")
    links = page.eval_on_selector_all(
        "nav a", "all => all.map(a => [a.textContent, document.querySelector(a.hash).textContent])"
    )
    assert [list(each) for each in zip(*links, strict=True)] == 2 * [
        page.locator("h2").all_inner_texts()
    ]
    assert page.locator("script, table b, h1 b").count() == 0
    for width in (1280, 700, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(_OVERFLOWING) == [], width
