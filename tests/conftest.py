from types import SimpleNamespace

import pytest
from support import make_trial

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
