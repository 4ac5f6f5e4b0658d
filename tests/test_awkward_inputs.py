"""The awkward files beside the real trials, run through the command."""

import pytest
from support import SHARED, run_check

CHECK = SHARED / "inputs" / "check"


@pytest.mark.one_stack
@pytest.mark.skipif(not CHECK.is_file(), reason="the awkward files are not here")
@pytest.mark.parametrize("folder", [".", "rows", "derived"])
def test_each_gives_the_answer_a_note_or_a_clear_refusal(folder):
    done = run_check(CHECK, CHECK.parent / folder)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.one_stack
@pytest.mark.skipif(not CHECK.is_file(), reason="the awkward files are not here")
def test_dates_and_times_give_the_answer_unless_the_events_are_coded_unusually():
    done = run_check(CHECK, CHECK.parent / "times")
    failed = {line.split()[1] for line in done.stdout.splitlines() if line.startswith("analyze")}
    assert "files are handled" in done.stdout
    assert failed <= {"adtte.csv", "censored_label.dta", "start_stop.csv"}
