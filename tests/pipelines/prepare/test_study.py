"""What a study records for the layers above it."""

import pandas as pd
import pytest

from paircal.models.trial.estimand import Estimand
from paircal.pipelines.prepare.read_study import read_study
from paircal.pipelines.spec.column_options import Columns
from paircal.pipelines.spec.reading_options import ReadOptions
from paircal.pipelines.spec.selection_options import Selection

ROWS = 48


@pytest.fixture
def frame():
    row = pd.RangeIndex(ROWS)
    return pd.DataFrame(
        {"id": row, "pair": row // 12, "arm": row // 6 % 2, "y": row % 7 * 1.5, "Age": 20 + row % 5}
    )


def study_of(frame, **given):
    given |= {"outcome": "y", "arm": "arm", "pair": "pair"}
    options = Columns.take(given), Selection.take(given), ReadOptions.take(given)
    return read_study(frame, *options, Estimand())


def test_each_step_of_the_flow_has_its_kind(frame):
    frame.loc[0, "y"] = None
    study = study_of(frame)
    assert [step.kind for step in study.flow] == ["start", *["excluded"] * 3, "measured"]
    assert (study.analysed.participants, study.flow[-1].participants) == (ROWS, ROWS - 1)
    long = pd.concat([frame.assign(visit=1), frame.assign(visit=2)])
    flow = study_of(long, id="id", time="visit", at="2").flow
    assert [step.kind for step in flow] == ["rows", "combined", *["excluded"] * 3, "measured"]


def test_a_formulas_terms_have_the_tables_names(frame):
    (term,) = study_of(frame, formula="log( age )").formula_terms
    assert (term.text, term.columns) == ("log( age )", ("Age",))
    assert study_of(frame).formula_terms == []
