"""The awkward files beside the real trials, run through the command."""

import pytest
from support import SHARED, run_check

CHECK = SHARED / "inputs" / "check"


@pytest.mark.one_stack
@pytest.mark.skipif(not CHECK.is_file(), reason="the awkward files are not here")
@pytest.mark.parametrize("folder", [".", "rows", "derived", "times", "mistakes"])
def test_each_gives_the_answer_a_note_or_a_clear_refusal(folder):
    done = run_check(CHECK, CHECK.parent / folder)
    assert done.returncode == 0, done.stdout + done.stderr
