import io
import sys

import pytest
from rich.cells import cell_len
from support import ROOT, nasty_result

import paircal
from paircal.pipelines.cli.main import main
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.narrow import fitted
from paircal.pipelines.output.text import table_text


def narrowed(monkeypatch, encoding):
    """Make standard output a strict stream, and return a function that reads it."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437", "cp932"])
def test_every_result_prints_with_its_symbols_spelled_out(monkeypatch, sampled, encoding):
    printed = narrowed(monkeypatch, encoding)
    print(sampled, paircal.load(ROOT / "tests" / "saved" / "format-1" / "pymc6"))
    print(paircal.power([6, 8], cluster_size=20, sd=2, icc=0.05))
    assert "\\" not in printed()
    assert "intervention - control" in printed() or encoding == "cp932"
    print(nasty_result())


@pytest.mark.parametrize("typed", ["demo --no-sampling", "sensitivity --help"])
def test_the_command_spells_them_out_too(monkeypatch, typed):
    printed = narrowed(monkeypatch, "cp1252")
    with pytest.raises(SystemExit, match="0"):
        main(typed.split())
    assert "tau" in printed()
    assert "\\u" not in printed()


def test_columns_stay_aligned_and_labels_stay_apart(monkeypatch):
    rows = [["τ", "1", "−∞ to 2"], ["é水", "22", "3 to 4"]]
    cells = Cells("R²", ["name", "τ²", "interval"], rows, 1, "† Marked.")
    assert len({cell_len(line) for line in table_text(cells).split("\n")[1:5]}) == 1
    narrowed(monkeypatch, "ascii")
    assert fitted(table_text(cells)).split("\n") == [
        "R^2",
        "name        tau^2   interval",
        "----------------------------",
        "tau             1  -inf to 2",
        "\\xe9\\u6c34     22     3 to 4",
        "+ Marked.",
    ]


def test_a_table_that_is_too_wide_loses_no_digit_and_takes_no_markup():
    numbers = [f"{at}23456789.123" for at in range(12)]
    text = table_text(Cells("", ["name", *"abcdefghijkl"], [["[b]x[/b]", *numbers]], 1))
    assert text.split("\n")[-1].split() == ["[b]x[/b]", *numbers]
