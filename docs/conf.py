"""Build the manual with `sphinx-build -W docs docs/_build`."""

project = "sklife"
extensions = ["myst_parser"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
