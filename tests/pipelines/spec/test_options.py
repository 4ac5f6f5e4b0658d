"""Options are declared once, and each caller sees them in their own spelling."""

import inspect
import json
from dataclasses import FrozenInstanceError

import pytest
from support import ROLES, ROOT, analyze, note
from typer.main import get_command
from write_stubs import stubs

import paircal
from paircal.models.mentions import mention
from paircal.pipelines.cli.main import build_app
from paircal.pipelines.spec import analysis, pairing, planning
from paircal.pipelines.spec.declaring import REQUIRED, recorded
from paircal.pipelines.spec.spelling import shown, speaking

DECLARED = {
    "analyze": analysis.ANALYZE + analysis.SAVING,
    "pool": analysis.POOL + analysis.SAVING,
    "sensitivity": analysis.SENSITIVITY + analysis.SAVING,
    "two_level_model": analysis.POOL,
    "regression_model": analysis.ANALYZE,
    "joint_model": analysis.ANALYZE,
    "power": planning.POWER,
    "simulate": planning.SIMULATE,
    "match": pairing.MATCH,
    "randomize": pairing.RANDOMIZE,
    "generate_trial": planning.GENERATE,
}
RELEASED = json.loads((ROOT / "tests" / "saved" / "released_interface.json").read_text())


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
        assert f"\n{parameter.name} : " in inspect.getdoc(function)


def test_the_stubs_are_up_to_date():
    for path, text in stubs().items():
        assert path.read_text("utf-8") == text, "Run `make stubs`."


def test_every_released_keyword_and_flag_is_still_there():
    for name, keywords in RELEASED["keywords"].items():
        assert set(keywords) <= set(inspect.signature(getattr(paircal, name)).parameters), name
    commands = get_command(build_app()).commands
    for name, flags in RELEASED["flags"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}, name


def test_options_are_frozen():
    with pytest.raises(FrozenInstanceError):
        analysis.Settings().level = 0.9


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
