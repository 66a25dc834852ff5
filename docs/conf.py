"""The manual as a site: sphinx-build -W docs build/site"""

import re

import opnep

project, release = "opnep", opnep.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme, html_show_copyright = "furo", False
default_role = "code"
autodoc_member_order, autodoc_typehints = "bysource", "none"


def as_plain_text(app, what, name, item, options, lines):
    """In docstrings, stars, bars and last underscores are no markup."""
    lines[:] = [re.sub(r"(`[^`]*`)|([*|]|_\b)", lambda found: found[1] or "\\" + found[2], line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", as_plain_text)
