"""The parts of a Word table that python-docx has no interface for."""

from typing import Any

from docx.oxml import OxmlElement
from docx.oxml.ns import qn


def element(tag: str, **attributes: str) -> Any:
    """One element of Word's own namespace."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def borders(tag: str, *sides: str) -> Any:
    """Thin black rules on these sides of a table or a cell."""
    found = element(tag)
    found.extend(element(side, val="single", sz="6", color="000000") for side in sides)
    return found
