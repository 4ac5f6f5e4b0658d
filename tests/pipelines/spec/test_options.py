"""Options are declared once, and each caller sees them in their own spelling."""

import inspect
import re
from dataclasses import FrozenInstanceError

import pytest
from support import ROLES, analyze, note
from typer.main import get_command
from write_stubs import stubs

import paircal
from paircal.models.planning.alternatives import ALTERNATIVES
from paircal.models.support.mentions import mention
from paircal.pipelines.analysis.methods import METHODS
from paircal.pipelines.cli.main import build_app
from paircal.pipelines.spec import (
    analysis_options,
    model_options,
    pairing_options,
    planning_options,
)
from paircal.pipelines.spec.declaring import REQUIRED, recorded
from paircal.pipelines.spec.spelling import shown, speaking

DECLARED = {
    "analyze": analysis_options.ANALYZE + analysis_options.SAVING,
    "pool": analysis_options.POOL + analysis_options.SAVING,
    "sensitivity": analysis_options.SENSITIVITY + analysis_options.SAVING,
    "two_level_model": model_options.TWO_LEVEL_MODEL,
    "regression_model": model_options.REGRESSION_MODEL,
    "joint_model": model_options.JOINT_MODEL,
    "power": planning_options.POWER,
    "simulate": planning_options.SIMULATE,
    "match": pairing_options.MATCH,
    "randomize": pairing_options.RANDOMIZE,
    "generate_trial": planning_options.GENERATE,
}


@pytest.mark.parametrize("name", DECLARED)
def test_a_signature_has_the_declared_keywords_and_defaults(name):
    parameters = inspect.signature(getattr(paircal, name)).parameters
    first = {option.name: option for option in reversed(DECLARED[name])}
    assert parameters.keys() - first.keys() <= {"data", "scenario", "student_t"}
    for option in first.values():
        wanted = inspect.Parameter.empty if option.default is REQUIRED else recorded(option.default)
        assert parameters[option.name].default == (None if wanted == [] else wanted)


@pytest.mark.parametrize("name", [name for name in paircal.__all__ if name.islower()])
def test_every_parameter_is_named_typed_and_documented(name):
    function = getattr(paircal, name)
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert parameter.annotation is not parameter.empty
        assert re.search(rf"\n{parameter.name} : .*\n    \S", inspect.getdoc(function)), parameter


def test_the_stubs_are_up_to_date():
    for path, text in stubs().items():
        assert path.read_text("utf-8") == text, "Run `make stubs`."


def test_the_help_lists_the_methods_that_can_be_named():
    def offered(text):
        return re.search(r"estimates, from: (.*?)\.", " ".join(text.split()))[1].split(", ")

    commands = get_command(build_app()).commands
    of_summaries = [name for name, method in METHODS.items() if "pooled" in method.analyses]
    for name, methods in {"analyze": list(METHODS), "pool": of_summaries}.items():
        (flag,) = (each for each in commands[name].params if each.name == "methods")
        assert offered(flag.help) == offered(getattr(paircal, name).__doc__) == methods
    assert offered(paircal.simulate.__doc__) == [*METHODS, *ALTERNATIVES]


def test_no_help_holds_an_unspelled_option():
    commands = get_command(build_app()).commands.values()
    texts = [each.help or "" for command in commands for each in (command, *command.params)]
    texts += [getattr(paircal, name).__doc__ for name in paircal.__all__]
    assert [text for text in texts if "\ufdd0" in text] == []


def test_a_power_calculation_spells_its_options_in_every_output(trial):
    stated = paircal.power(8, cluster_size=20, icc=0.1, sd=1, covariates=1)
    pilot = analyze(trial.assign(y=trial["y"] > trial["y"].median()), family="binomial")
    piloted = paircal.power(8, pilot=pilot, cluster_size=20)
    for result, keyword in ((stated, "covariate_r2"), (piloted, "cluster_size")):
        for text in (str(result), result._repr_html_(), result.to_json()):
            assert keyword in text
            assert not re.search(r"\ufdd0|\\ufdd0", text)


def test_a_scenarios_number_cannot_be_true_or_text():
    for value in (True, "0.5"):
        with pytest.raises(paircal.InputError, match=r"^`matching_correlation` must be a number"):
            paircal.generate_trial(matching_correlation=value)


def test_options_are_frozen():
    with pytest.raises(FrozenInstanceError):
        analysis_options.Settings().level = 0.9


def test_an_error_names_the_keyword_the_flag_or_the_key(trial, command, tmp_path):
    with pytest.raises(paircal.InputError, match=r"^`header_row` counts from 1"):
        analyze(trial, header_row=0)
    trial.to_csv(tmp_path / "t.csv")
    ended = command(
        "analyze", tmp_path / "t.csv", "--outcome y --arm arm --pair pair --header-row 0"
    )
    assert "paircal: --header-row counts from 1" in ended.err
    keys = "".join(f'{key} = "{value}"\n' for key, value in ROLES.items())
    (tmp_path / "plan.toml").write_text(f'data = "t.csv"\n{keys}header-row = 0')
    assert "outcome 'y': `header-row` counts from 1" in command("run", tmp_path / "plan.toml").err


def test_a_note_names_the_keyword(trial):
    result = analyze(trial.assign(y=trial["y"] > 0))
    assert '`family="binomial"` usually suits it' in note(result, "binary_outcome")


@pytest.mark.parametrize(
    ("written", "flags", "keywords", "keys"),
    [
        (
            f"give {mention('missing', ['-99', '-98'])}.",
            "give --missing=-99,-98.",
            'give `missing=["-99", "-98"]`.',
            'give `missing = ["-99", "-98"]`.',
        ),
        (mention("sampling", False), "--no-sampling", "`sampling=False`", "`sampling = false`"),
        (mention("scale", "ratio"), "--scale ratio", '`scale="ratio"`', '`scale = "ratio"`'),
        (mention("effect_prior"), "--effect-prior", "`effect_prior`", "`effect-prior`"),
        ("a pair's column a --level",) * 4,
        ("a damaged \ufdd0 cell",) * 4,
    ],
)
def test_an_option_is_spelled_as_its_reader_would_type_it(written, flags, keywords, keys):
    for spelling, expected in (("flags", flags), ("keywords", keywords), ("keys", keys)):
        with speaking(spelling):
            assert shown(written) == expected


def test_an_unknown_keyword_gets_a_suggestion(trial):
    with pytest.raises(paircal.InputError, match="Did you mean 'covariates'"):
        analyze(trial, covariate="x")


@pytest.mark.parametrize(
    ("name", "keyword"),
    [
        ("pool", "scale"),
        ("two_level_model", "draws"),
        ("regression_model", "prior"),
        ("joint_model", "seed"),
    ],
)
def test_a_keyword_that_would_change_nothing_is_refused(name, keyword):
    with pytest.raises(paircal.InputError, match=f"'{keyword}' is not an option of {name}"):
        getattr(paircal, name)([1, 3, 0], **{keyword: 1})
