"""Run the manual's examples and store their outputs, so that the pages stay true.

A code block under the line `<!-- run -->` is run, with the page's earlier ones, in a folder that
holds only docs/synthetic.csv. What it prints belongs in a `text` block right after it. A block
under `<!-- file NAME -->` is written to that file. These comments do not show on a code host or in
the site.

To show only a part of the output, write `<!-- run from "Subgroups" up to "Notes" -->`, or either
half of that. Each text is the start of a line.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from paircal.pipelines.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r'(?P<source><!-- (?:run(?: from "(?P<start>[^"]+)")?(?: up to "(?P<end>[^"]+)")?'
    r"|file (?P<file>\S+)) -->\n```(?P<language>\w+)\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n.*?^```\n)?",
    re.DOTALL | re.MULTILINE,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if EXAMPLE.search(page.read_text("utf-8"))
]


def _shell(line: str) -> None:
    """Run a command in this process, which spares each one the imports."""
    match shlex.split(line, comments=True):
        case []:
            pass
        case ["python", "-c", code]:
            exec(code, {})
        case ["paircal", *arguments]:
            try:
                main(arguments)
            except SystemExit as end:
                if end.code:
                    raise RuntimeError(f"Exit status {end.code} from: {line}") from None
        case _:
            raise ValueError(f"An example can run only paircal and python -c, not: {line}")


def _place(lines: list[str], opening: str | None) -> int | None:
    """The first line that starts so."""
    if opening is None:
        return None
    for at, line in enumerate(lines):
        if line.startswith(opening):
            return at
    raise ValueError(f"No line of an example's output starts with: {opening}")


def refreshed(text: str) -> str:
    """A page's text, with what each example prints today. An example that fails raises."""
    names: dict[str, object] = {}

    def run(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example["file"]:
                Path(example["file"]).write_text(example["code"], "utf-8")
            elif example["language"] == "python":
                exec(example["code"], names)
            else:
                for line in example["code"].replace("\\\n", " ").splitlines():
                    _shell(line)
        lines = [line.rstrip() for line in printed.getvalue().splitlines()]
        start, end = (_place(lines, example[name]) for name in ("start", "end"))
        output = "\n".join(lines[start:end]).strip("\n")
        return example["source"] + (f"\n```text\n{output}\n```\n" if output else "")

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, COLUMNS="100"),
    ):
        Path("docs").mkdir()
        shutil.copy(ROOT / "docs" / "synthetic.csv", "docs")
        return EXAMPLE.sub(run, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
        print(f"Ran {page.name}")
