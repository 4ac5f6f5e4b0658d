"""What a terminal is shown before the sampling. The sampler itself is left out here."""

import sys
from dataclasses import replace

import pytest
from support import make_trial

from paircal.pipelines.analysis.methods import METHODS


@pytest.fixture
def shown(command, tmp_path, monkeypatch):
    """The command's output, with a line wherever it sampled."""

    def stand_in(analysis, settings):
        print("SAMPLING")
        return METHODS["bayes_exact"].compute(analysis, settings)

    monkeypatch.setitem(METHODS, "bayes", replace(METHODS["bayes"], compute=stand_in))
    trial = make_trial()
    trial["y"] = trial["y"].mask((trial["pair"] == trial["pair"].max()) & (trial["arm"] == 1))
    trial.assign(z=trial["y"] + trial["x"]).to_csv(tmp_path / "trial.csv", index=False)

    def run(options, terminal):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
        return command("analyze", tmp_path / "trial.csv", "--arm arm --pair pair", options).out

    return run


@pytest.mark.parametrize(("outcome", "answer"), [("y", "The estimated mean"), ("y,z", "Holm p")])
def test_the_answer_and_cautions_come_first_and_once(shown, outcome, answer):
    early, *_, late = shown(f"--outcome {outcome}", terminal=True).split("SAMPLING\n")
    nothing, *_, piped = shown(f"--outcome {outcome}", terminal=False).split("SAMPLING\n")
    assert answer in early
    assert "[dropped_pairs]" in early
    assert nothing == ""
    assert early + late.removeprefix("\n") == piped


@pytest.mark.parametrize("options", ["--json", "--no-sampling"])
def test_json_and_runs_that_do_not_sample_are_as_when_piped(shown, options):
    options += " --outcome y"
    assert shown(options, terminal=True) == shown(options, terminal=False)
