import pytest


@pytest.mark.parametrize("name", ["run", "simulate"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pairs = " + "[" * 5000 + "]" * 5000, "not valid TOML"),
        ("pairs = " + "{a=" * 5000 + "1" + "}" * 5000, "not valid TOML"),
        ("pairs = " + "9" * 5000, "not valid TOML"),
    ],
    ids=["lists", "tables", "digits"],
)
def test_a_file_past_the_parsers_limits(command, tmp_path, name, text, words):
    (tmp_path / "deep.toml").write_text(text)
    ended = command(name, tmp_path / "deep.toml")
    assert ended.status == 2
    assert words in ended.err
