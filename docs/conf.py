"""The site's settings. Build it with `sphinx-build -W docs build/site`."""

import re
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import corp_env

project = html_title = "corp-env"
release = corp_env.__version__
project_copyright = "The corp-env contributors"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
]

# Headings get GitHub's anchors, so that one link serves the repository and the site. A link to a
# missing page or anchor is a warning.
myst_heading_anchors = 3
smartquotes = False
default_role = "literal"

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_inherit_docstrings = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
napoleon_custom_sections = [
    "Action space",
    "Ambiguous input",
    "Effort",
    "Features",
    "Formats",
    "Names and numbers",
    "Observation space",
    "Rewards",
    "Seats",
    "Start and end",
    "The hindsight search",
    "The probe",
    "The tests",
    "The trial",
    "Untidy rows",
    "Values",
    "When the market does not resemble the log",
    "Wrappers",
]

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]


def _as_shell(app, page, source):
    """Slow commands are fenced as "console", so that the tests skip them. They have no prompt,
    so Pygments would show them as output."""
    source[0] = re.sub(r"^```console$", "```sh", source[0], flags=re.MULTILINE)


def _as_prose(app, kind, name, thing, options, lines):
    """Napoleon takes what precedes a colon in an attribute's first line for its type. An empty
    comment as the first line prevents that."""
    if lines and kind in ("attribute", "property", "data", "type"):
        lines[:0] = ["..", ""]


def setup(app):
    app.connect("autodoc-process-docstring", _as_prose, priority=100)
    app.connect("source-read", _as_shell)
