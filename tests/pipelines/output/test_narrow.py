import io
import sys

import pytest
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
def test_every_result_prints_in_ascii(monkeypatch, sampled, encoding):
    printed = narrowed(monkeypatch, encoding)
    print(sampled, paircal.load(ROOT / "tests" / "saved" / "format-1" / "pymc6"))
    print(paircal.power([6, 8], cluster_size=20, sd=2, icc=0.05))
    assert printed().isascii()
    assert "\\" not in printed()
    assert all(part in printed() for part in ("tau^2", "intervention - control", "--------  --"))
    print(nasty_result())


@pytest.mark.parametrize("typed", ["demo --no-sampling", "sensitivity --help"])
def test_the_command_prints_in_ascii(monkeypatch, typed):
    printed = narrowed(monkeypatch, "cp1252")
    with pytest.raises(SystemExit, match="0"):
        main(typed.split())
    assert "tau" in printed()
    assert printed().isascii()
    assert "\\u" not in printed()


def test_columns_stay_aligned_and_labels_stay_apart(monkeypatch):
    rows = [["τ", "1", "−∞ to 2"], ["é水", "22", "3 to 4"]]
    cells = Cells("R²", ["name", "τ²", "interval"], rows, 1, "† Marked.")
    assert "−∞" in fitted(table_text(cells))
    narrowed(monkeypatch, "cp1252")
    assert fitted(table_text(cells)).split("\n") == [
        "R^2",
        "name     tau^2   interval",
        "-------  -----  ---------",
        "tau          1  -inf to 2",
        "é\\u6c34     22     3 to 4",
        "+ Marked.",
    ]
