"""The awkward files beside the real trials, run through the command."""

import os
import shlex
import subprocess
import sys

import pytest
from support import SHARED

CHECK = SHARED / "inputs" / "check"


@pytest.mark.one_stack
@pytest.mark.skipif(not CHECK.is_file(), reason="the awkward files are not here")
@pytest.mark.parametrize("folder", [".", "rows"])
def test_each_gives_the_answer_a_note_or_a_clear_refusal(folder):
    command = shlex.join([sys.executable, "-m", "paircal"])
    done = subprocess.run(
        [sys.executable, CHECK, CHECK.parent / folder],
        env=os.environ | {"PAIRCAL": command},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
