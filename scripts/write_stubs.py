"""Write the stubs that show editors and type checkers what is declared at run time."""

import inspect
import subprocess
import sys
import textwrap
from pathlib import Path

import paircal
from paircal.pipelines.results.tables import TABLES
from paircal.pipelines.spec.public import type_name

ROOT = Path(__file__).resolve().parents[1]
HEADER = "# Written by `make stubs` from the declarations. Do not edit.\n"
IMPORTS = """
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, overload

from pandas import DataFrame

from paircal.models.priors.prior import Prior
"""


def _function(name, function):
    signature, parts = inspect.signature(function), []
    for each in signature.parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = "" if each.default is each.empty else f" = {each.default!r}"
        parts.append(f"{each.name}: {type_name(each.annotation)}{default}")
    doc = textwrap.indent(f'"""{function.__doc__}\n"""', "    ")
    parameters, returned = ", ".join(parts), type_name(signature.return_annotation)
    of_one = parameters.replace(" | list[Any]", "")
    if of_one == parameters:
        return f"def {name}({parameters}) -> {returned}:\n{doc}\n"
    # Only a list gives several results, so a caller with one outcome has no need to check.
    return (
        f"@overload\ndef {name}({of_one}) -> Result:\n{doc}\n"
        f"@overload\ndef {name}({parameters}) -> PlanResult: ...\n"
    )


def _public_names():
    imports, functions = [], []
    for name in paircal.__all__:
        value = getattr(paircal, name)
        if "__signature__" in vars(value):
            functions.append(_function(name, value))
        else:
            imports.append(f"from {value.__module__} import {name} as {name}\n")
    return "".join([IMPORTS, *imports, "\n__version__: str\n", *functions])


def _frames():
    properties = (
        f'    @property\n    def {name}(self) -> DataFrame:\n        """{kind.__doc__}"""\n'
        for name, kind in TABLES.items()
    )
    return "".join(["from pandas import DataFrame\nclass Frames:\n", *properties])


def _tidied(path, text):
    for action in (["check", "--fix-only", "--quiet"], ["format"]):
        command = [sys.executable, "-m", "ruff", *action, "--stdin-filename", str(path)]
        done = subprocess.run(
            command, input=text, capture_output=True, encoding="utf-8", check=True, cwd=ROOT
        )
        text = done.stdout
    return text


def stubs():
    """Each stub's path and text."""
    texts = {"src/paircal/__init__.pyi": _public_names(), "pipelines/results/frames.pyi": _frames()}
    return {ROOT / name: _tidied(ROOT / name, HEADER + text) for name, text in texts.items()}


if __name__ == "__main__":
    for path, text in stubs().items():
        path.write_text(text, "utf-8")
