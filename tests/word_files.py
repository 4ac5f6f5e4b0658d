"""Reading paper.docx in a test."""

import re
from collections import defaultdict

import docx


def _document(result, folder):
    (file,) = result.export(folder, tables=None, figures=None, paper=True)
    return docx.Document(file)


def _is_diagram(table):
    return any("Assessed for eligibility" in cell.text for cell in table.rows[0].cells)


def paper(result, folder):
    """Its paragraphs as one text, and its numbered tables by their first columns."""
    document = _document(result, folder)
    tables = [
        {
            line.cells[0].text.strip(): [cell.text.replace("−", "-") for cell in line.cells[1:]]
            for line in table.rows
        }
        for table in document.tables
        if not _is_diagram(table)
    ]
    return "\n".join(each.text for each in document.paragraphs), tables


def boxes(result, folder):
    """Its flow diagrams' boxes: for each heading, the lines of every box that has it."""
    found = defaultdict(list)
    for table in filter(_is_diagram, _document(result, folder).tables):
        for line in table.rows:
            for at, cell in enumerate(line.cells):
                heading, *lines = cell.text.split("\n")
                if lines and (at == 0 or cell.text != line.cells[at - 1].text):
                    found[heading].append(lines)
    return found


def numbers_in(cell):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*", cell.replace(",", ""))]
