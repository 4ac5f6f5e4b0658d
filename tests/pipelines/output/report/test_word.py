import shutil

import docx
from support import (
    NASTY,
    ROOT,
    analyze,
    make_trial,
    methods_paragraph,
    nasty_result,
    report_page,
    report_tables,
)


def read(file):
    """A Word file's paragraphs, and its tables with plain minus signs."""
    document = docx.Document(file)
    tables = [
        [[cell.text.replace("−", "-") for cell in row.cells] for row in table.rows]
        for table in document.tables
    ]
    return [paragraph.text for paragraph in document.paragraphs], tables


def test_it_holds_the_reports_tables_and_methods_with_labels_as_text(tmp_path):
    result = nasty_result()
    (file,) = result.export(tmp_path, tables="docx", figures=None)
    paragraphs, tables = read(file)
    assert {result.headline, methods_paragraph(result)} <= set(paragraphs)
    expected = report_tables(result)
    (wide,) = expected.pop("balance_by_pair")
    for rows in (rows for each in expected.values() for rows in each):
        assert [[cell.replace("−", "-") for cell in row] for row in rows] in tables
    left, right = (table for table in tables if table[0][1].startswith("pair "))
    assert [a + b[1:] for a, b in zip(left, right, strict=True)] == wide
    assert set(NASTY) <= {row[0] for table in tables for row in table}


def test_control_characters_become_their_codes_in_word_and_in_the_page(tmp_path):
    name, shown = "a\x07\x1b\u202e\ufffeb", r"a\x07\x1b\u202e\ufffeb"
    trial = make_trial().rename(columns={"y": name})
    trial["g"] = trial["g"].replace("a", name)
    result = analyze(trial, outcome=name, subgroups="g")
    paragraphs, tables = read(*result.export(tmp_path, tables="docx", figures=None))
    assert paragraphs[0] == f"Effect on {shown}"
    assert f"g: {shown}" in {row[0] for table in tables for row in table}
    page = report_page(result)
    assert f"<h1>Effect on {shown}</h1>" in page
    assert not set(name[1:-1]) & set(page)


def test_a_plan_of_the_first_release_gives_one_file(command, tmp_path):
    folder = shutil.copytree(ROOT / "tests/saved/format-1/pymc6", tmp_path / "plan")
    assert command("report", folder, "--tables docx").status == 0
    (file,) = (folder / "export").glob("[!.]*")
    paragraphs, tables = read(file)
    assert tables[0][0][-1] == "Holm p"
    methods = [text for text in paragraphs if text.startswith("We analysed")]
    assert len(methods) == len(tables[0]) - 1 == 2
    assert all("Holm's adjustment" in text for text in methods)
