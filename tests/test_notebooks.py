import nbformat
import pytest
from run_notebooks import NOTEBOOKS, execute


def pictures(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.sampling
@pytest.mark.parametrize(
    "path",
    [NOTEBOOKS[0], *(pytest.param(path, marks=pytest.mark.one_stack) for path in NOTEBOOKS[1:])],
    ids=lambda path: path.stem,
)
def test_a_notebook_runs_and_is_stored_with_its_pictures(path):
    assert pictures(execute(path)) == pictures(nbformat.read(path, as_version=4)) > 0
