"""Build the manual with `sphinx-build -W docs docs/_build`."""

project = "sklife"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "groupwise"}
napoleon_use_ivar = True
