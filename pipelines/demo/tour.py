"""What `paircal demo` prints."""

from typing import Any

from paircal.pipelines.api.analysis import analyze, pool
from paircal.pipelines.api.result import Result
from paircal.pipelines.demo.synthetic import COVARIATES, TRUE_EFFECT, synthetic_trial
from paircal.pipelines.demo.table1 import guided_care
from paircal.pipelines.output.display import Cells
from paircal.pipelines.output.text import paragraph, table_text
from paircal.pipelines.results.numbers import ABSENT, Rounding, probability

# The paper's Table 2 as printed, shown for comparison and never used in a calculation:
# estimate, lower, upper, se, τ² and p.
PRINTED = {
    "crude": {
        "mean_normal": "0.5 -1.4 2.5 1.0 – 0.59",
        "mean_permutation": "– – – – – 0.61",
        "ml": "0.6 -1.2 2.5 0.9 0.7 0.50",
        "profile": "0.6 -1.5 2.7 – 0.7 –",
        "bayes_exact": "0.6 -1.7 3.0 1.2 4.3 0.60",
        "ml_permutation": "– – – – – 0.60",
    },
    "calibrated": {
        "mean_normal": "1.4 0.5 2.2 0.4 – <0.01",
        "mean_permutation": "– – – – – 0.02",
        "ml": "1.2 -0.2 2.6 0.7 0.0 0.08",
        "profile": "1.2 -0.2 2.6 – 0.0 –",
        "bayes_exact": "1.3 -0.4 2.9 0.9 1.5 0.13",
        "ml_permutation": "– – – – – 0.02",
    },
}
CLOSING = "Those results are for synthetic data. For your own trial: paircal analyze --help"


def table2(analysis: str) -> Cells:
    """One half of Table 2, computed from Table 1, with the printed values in brackets."""
    columns: dict[str, Any] = {"estimate": f"{analysis}_difference", "se": f"{analysis}_se"}
    result = pool(guided_care(), **columns, as_published=True, sampling=False)
    computed = {row["method"]: row for row in result.to_dict()["estimates"]}
    fields = ("estimate", "lower", "upper", "se", "tau2", "p_value")
    rows = []
    for method, printed in PRINTED[analysis].items():
        cells = [method]
        for field, theirs in zip(fields, printed.split(), strict=True):
            ours = (probability if field == "p_value" else Rounding(2))(computed[method][field])
            cells.append(ABSENT if theirs == ABSENT else f"{ours} [{theirs}]")
        rows.append(cells)
    header = ["method", "estimate", "lower 95%", "upper 95%", "se", "τ²", "p"]
    return Cells(f"{analysis.capitalize()} differences, control − intervention", header, rows, 1)


def opening() -> str:
    """The paper's example, and the introduction to the synthetic trial."""
    parts = [
        paragraph(
            "1. Guided Care (Wu, Frangakis, Louis and Scharfstein 2014). The paper's Table 2, "
            "computed from its Table 1 with --as-published, in the paper's sign. The paper's "
            "printed values are in brackets."
        ),
        *(table_text(table2(analysis)) for analysis in PRINTED),
        paragraph(
            "The two differ because of rounding: Table 1 is printed to one decimal. It also "
            "gives only the diagonal of the calibrated differences' covariance."
        ),
        paragraph(
            "2. A SYNTHETIC trial shaped like Guided Care, whose patients' data are not public. "
            f"Every patient is made up, and the true effect is {TRUE_EFFECT:g} points."
        ),
    ]
    return "\n\n".join(parts)


def synthetic_analysis(options: dict[str, Any]) -> Result:
    """The whole analysis of the synthetic trial."""
    columns: dict[str, Any] = {
        "outcome": "synthetic_sf36",
        "arm": "arm",
        "pair": "pair",
        "cluster": "practice",
    }
    result = analyze(synthetic_trial(), **columns, covariates=COVARIATES, **options)
    assert isinstance(result, Result)
    return result
