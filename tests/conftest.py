import inspect
import re
from types import SimpleNamespace

import pytest
from support import ROOT, make_trial

import paircal
from paircal.pipelines.cli.main import main
from paircal.pipelines.notes import Kind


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
        assert not re.search(r"\ufdd0|\\ufdd0", printed.out + printed.err), "an unspelled option"
        return SimpleNamespace(status=ended.value.code or 0, out=printed.out, err=printed.err)

    return run


@pytest.fixture(scope="session")
def sampled():
    """A sampled result, saved by an earlier release, so that using it costs no sampling."""
    return paircal.load(ROOT / "tests" / "saved" / "format-1" / "pymc5")


def pytest_addoption(parser):
    parser.addoption(
        "--every-note", action="store_true", help="fail unless each kind of note is raised"
    )


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: "raised_notes" in item.fixturenames)


@pytest.fixture(scope="session", autouse=True)
def _kinds_raised():
    raised, make = set(), Kind.note

    def watched(kind, message):
        # Loading a saved result makes its notes again, which raises none.
        if "results.content" not in inspect.currentframe().f_back.f_globals["__name__"]:
            raised.add(kind)
        return make(kind, message)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kind, "note", watched)
        yield raised


@pytest.fixture
def raised_notes(request, _kinds_raised):
    """The kinds of note that the other tests raised. A test that asks for this runs last."""
    if not request.config.getoption("--every-note"):
        pytest.skip("needs the whole suite, and --every-note")
    return _kinds_raised
