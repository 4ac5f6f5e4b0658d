import gc
import os
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT, make_trial

import paircal
from paircal.pipelines.account import exhibits
from paircal.pipelines.cli.main import main
from paircal.pipelines.notes import Kind
from paircal.pipelines.output.report import figures

# The compilers make millions of objects, which the collector would go through again and again.
gc.set_threshold(200_000)

# Numba's cache has no lock, so each of pytest-xdist's later workers gets a folder of its own.
if (worker := os.environ.get("PYTEST_XDIST_WORKER", "gw0")) != "gw0":
    folder = Path.home() / ".pytensor" / worker
    os.environ["PYTENSOR_FLAGS"] = ",".join(
        filter(None, [f"base_compiledir='{folder}'", os.environ.get("PYTENSOR_FLAGS")])
    )

ABOUT_FIGURES = [ROOT / "tests/pipelines/output" / folder for folder in ("plots", "report")]


@pytest.fixture
def trial():
    return make_trial()


@pytest.fixture
def command(capsys):
    """Run `paircal` in this process. Text is split at spaces, and paths are left whole."""

    def run(*parts):
        words = [w for p in parts for w in (p.split() if isinstance(p, str) else [str(p)])]
        with pytest.raises(SystemExit) as ended:
            main(words)
        printed = capsys.readouterr()
        assert not re.search(r"[\ufdd0\ufdd1]|\\ufdd[01]", printed.out + printed.err), (
            "an unspelled option"
        )
        return SimpleNamespace(status=ended.value.code or 0, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def uncompiled():
    """Compiling would be nearly all of a test that evaluates a model a few times."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="session")
def sampled():
    """A sampled result, saved by an earlier release, so that using it costs no sampling."""
    return paircal.load(ROOT / "tests" / "saved" / "format-1" / "pymc5")


def _draws_figures(test):
    return bool(test.get_closest_marker("figures")) or test.path.parent in ABOUT_FIGURES


@pytest.fixture(autouse=True)
def _figures_only_where_wanted(request):
    """Drawing is most of a save, so reports have figures only in the tests that are about them."""
    with pytest.MonkeyPatch.context() as patch:
        if not _draws_figures(request.node):
            patch.setattr(figures, "drawn", lambda content, kind: {})
            patch.setattr(exhibits, "over_prior_scales", lambda content: [])
            patch.setattr(figures, "summary_pictures", lambda plan, kind: [])
        yield


def pytest_addoption(parser):
    parser.addoption(
        "--notes-file", type=Path, help="add the kinds of note raised to those of other runs, here"
    )
    parser.addoption(
        "--every-note", action="store_true", help="fail unless each kind of note is raised"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in filter(_draws_figures, items):
        item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: "raised_notes" in item.fixturenames)


@pytest.fixture(scope="session", autouse=True)
def _kinds_raised(pytestconfig):
    raised, make = set(), Kind.note

    def watched(kind, message):
        raised.add(kind)
        return make(kind, message)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kind, "note", watched)
        yield raised
    if path := pytestconfig.getoption("--notes-file"):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            file.write("".join(f"{kind.name}\n" for kind in raised))


@pytest.fixture
def raised_notes(request, _kinds_raised):
    """The kinds of note that the other tests raised. A test that asks for this runs last."""
    if not request.config.getoption("--every-note"):
        pytest.skip("needs the whole suite, and --every-note")
    path = request.config.getoption("--notes-file")
    earlier = path.read_text().split() if path else []
    return _kinds_raised | {Kind[name] for name in earlier}
