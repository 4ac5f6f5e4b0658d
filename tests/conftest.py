from types import SimpleNamespace

import pytest
from support import ROOT, make_trial

import paircal
from paircal.pipelines.cli.main import main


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
        return SimpleNamespace(status=ended.value.code or 0, out=printed.out, err=printed.err)

    return run


@pytest.fixture(scope="session")
def sampled():
    """A sampled result, saved by an earlier release, so that using it costs no sampling."""
    return paircal.load(ROOT / "tests" / "saved" / "format-1" / "pymc5")
