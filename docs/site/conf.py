"""Sphinx's settings for `make site`.

The source folder is the whole repository, so that a link between the README, a page and a notebook
is the same here as on a code host. The site loads nothing from the network.
"""

import sys
from pathlib import Path

import paircal

sys.path.insert(0, str(Path(__file__).parent))

project = "paircal"
release = paircal.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "manual_pages",
    "manual_math",
]

root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/**.md",
    "docs/site/*.rst",
    "notebooks/*.ipynb",
]
# Or Sphinx would walk the virtual environments to look for those.
exclude_patterns = [".*", "**/.*", "build"]

nb_execution_mode = "off"
myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
# Quotation marks stay straight, since docstrings quote values to type.
smartquotes_action = "D"

default_role = "literal"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "paircal"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
copybutton_selector = "div:not(.highlight-text, .output) > div.highlight pre"
