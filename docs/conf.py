"""Sphinx's settings, for `make docs`."""

import cgcore
from cgcore._methods import METHODS
from cgcore._options.help import ARGUMENTS

project, release = "cgcore", cgcore.__version__
author = copyright = "the cgcore developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
smartquotes = False  # the quotes around the value of an option are code
myst_heading_anchors = 3
autodoc_mock_imports = ["torch", "ase"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"


def omit_shared_sections(app, what, name, obj, options, lines):
    """Every method documents the common options. Show them once, under scalcg."""
    if any(obj is method for method in METHODS) and obj is not cgcore.scalcg:
        own = "\n".join(lines).replace(ARGUMENTS, "").partition("\nReturns\n")[0]
        lines[:] = own.splitlines()


def setup(app):
    app.connect("autodoc-process-docstring", omit_shared_sections, priority=0)
