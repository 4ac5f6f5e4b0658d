"""Refuse a column such as nets/1 that was typed without backticks, and so reads as arithmetic."""

from paircal.models.support.errors import InputError
from paircal.pipelines.prepare.expressions.parsing import names_typed_bare
from paircal.pipelines.prepare.expressions.trees import columns_of
from paircal.pipelines.reading.table import Table


def check_bare_names(table: Table, text: str, option: str) -> None:
    """If its parts are columns too, only the user knows which was meant."""
    for name, reading in names_typed_bare(text, table.columns).items():
        message = (
            f"{option}: a name with signs in it is read in parts. To use the column '{name}', "
            f"write it in backticks: `{name}`."
        )
        if all(map(table.has, columns_of(reading))):
            message += " To use its parts, add a space beside a sign."
        raise InputError(message)
