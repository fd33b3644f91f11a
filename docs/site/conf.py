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

myst_enable_extensions = ["colon_fence"]
# Headings get the anchors that git hosts give them, so one link serves both.
myst_heading_anchors = 4

# In a docstring, `name` links to that class, function or method.
default_role = "py:obj"
# The docstrings give the types in words.
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
python_maximum_signature_line_length = 400
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"predreg {release}"
html_static_path = ["static"]
html_css_files = ["predreg.css"]
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {
    "navbar_align": "left",
    "show_toc_level": 2,
    "footer_start": ["copyright"],
    "footer_end": [],
}
