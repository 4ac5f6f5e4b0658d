"""Every public function has an example in its docstring, which prints what it says."""

import doctest
import shutil

import pytest
from matplotlib import pyplot
from support import ROOT

import paircal

FUNCTIONS = [name for name in paircal.__all__ if name.islower()]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work in a temporary folder, where "results" holds a sampled analysis."""
    shutil.copytree(ROOT / "tests" / "saved" / "format-1" / "pymc5", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_calls_the_function_and_prints_what_it_shows(name):
    docstring = getattr(paircal, name).__doc__
    test = doctest.DocTestParser().get_doctest(docstring, {}, name, None, None)
    assert any(f"paircal.{name}(" in example.source for example in test.examples), "no example"
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not failed, "".join(report)
