"""Sphinx's settings. Neither the build nor the pages fetch anything from the network."""

from pathlib import Path

import predreg

project = "predreg"
author = "the predreg developers"
copyright = author
release = predreg.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_design",
]
templates_path = [str(Path(__file__).with_name("templates"))]

myst_enable_extensions = ["colon_fence", "deflist"]
# Headings get the anchors that git hosts give them, so one link serves both.
myst_heading_anchors = 4
# A block with no language is output.
highlight_language = "text"

# In a docstring, `name` links to that class, function or method.
default_role = "py:obj"
# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"predreg {release}"
html_static_path = ["static"]
html_css_files = ["predreg.css"]
html_search_scorer = str(Path(__file__).with_name("scorer.js"))
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {
    "navbar_align": "left",
    "show_toc_level": 2,
    "footer_start": ["copyright"],
    "footer_end": [],
}


def hide_private_constructor(app, kind, name, thing, options, signature, returns):
    """Show no arguments for a class of results, which users get and never make."""
    if kind == "class" and "Parameters\n" not in thing.__doc__:
        return "", None
    return None


def setup(app):
    # This must come before numpydoc's own handler.
    app.connect("autodoc-process-signature", hide_private_constructor, priority=400)
