"""Imports point one way, also those made inside a function."""

import ast
import re
from graphlib import TopologicalSorter

from support import ROOT

# From the top down. A layer may import those below it, but not one on its own line.
LAYERS = [
    {"cli"},
    {"demo"},
    {"api"},
    {"planning"},
    {"account"},
    {"analysis", "output"},
    {"prepare"},
    {"allocation"},
    {"reading"},
    {"results"},
    {"spec"},
    {"notes", "progress", "limits"},
    {"wording"},
]
MODEL_LAYERS = [
    {"planning", "fits"},
    {"two_level", "regression", "joint"},
    {"building"},
    {"sampling"},
    {"estimators"},
    {"pooling"},
    {"calibration"},
    {"priors"},
    {"trial"},
    {"support"},
]
# Output reads results. These parts of the models are names and containers, and fit nothing.
OUTPUT_MAY_USE = {
    "arrays",
    "arviz_versions",
    "cluster_estimates",
    "differences",
    "errors",
    "estimate",
    "families",
    "assignment",
    "mentions",
    "scales",
    "schemes",
    "weightings",
    "process_state",
}


def _modules():
    files = (file for folder in ("models", "pipelines") for file in (ROOT / folder).rglob("*.py"))
    return {".".join(f.relative_to(ROOT).with_suffix("").parts): f for f in files}


def _imported(file, modules):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (n for name in names if (n := name.removeprefix("paircal.")) in modules)


MODULES = _modules()
IMPORTS = {name: set(_imported(file, MODULES)) for name, file in MODULES.items()}


def _depth(module):
    top, part, *_ = module.split(".")
    if top == "models":
        return len(LAYERS), top
    return next(depth for depth, layer in enumerate(LAYERS) if part in layer), part


def test_a_layer_imports_only_those_below_it():
    edges = [(module, target) for module, targets in IMPORTS.items() for target in targets]
    assert len(edges) > 300
    across = [(a, b) for a, b in edges if _depth(a) != _depth(b)]
    assert [(a, b) for a, b in across if _depth(a)[0] >= _depth(b)[0]] == []


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(MODULES)


def test_a_report_looks_up_no_kind_of_note_method_or_option():
    """Any of them can be removed from paircal while saved results still have it."""
    drawing = [
        name for name in MODULES if name.startswith(("pipelines.output", "pipelines.results"))
    ]
    declarations = re.compile(r"\bKind\b|\bMETHOD_NAMES\b|\bANALYZE\b|\.declared\(")
    using = [name for name in drawing if declarations.search(MODULES[name].read_text("utf-8"))]
    # That one writes a new note, on what it withholds.
    assert using == ["pipelines.output.saving.withholding"]


def test_output_only_reads_results():
    used = set().union(*(IMPORTS[name] for name in MODULES if name.startswith("pipelines.output")))
    assert len(used) > 20
    assert {n.split(".")[-1] for n in used if n.startswith("models")} <= OUTPUT_MAY_USE
    assert not [n for n in used if n.startswith(("pipelines.prepare", "pipelines.reading"))]


def test_the_folders_of_models_import_one_way():
    edges = {
        (module.split(".")[1], target.split(".")[1])
        for module, targets in IMPORTS.items()
        if module.startswith("models")
        for target in targets
    }
    assert len(edges) > 30
    depth = {part: depth for depth, layer in enumerate(MODEL_LAYERS) for part in layer}
    assert [(a, b) for a, b in edges if a != b and depth[a] >= depth[b]] == []
