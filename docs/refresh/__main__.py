"""Run the manual's code, and write its outputs and figures back. Then write the reference from the docstrings."""

import argparse
from pathlib import Path

from . import pages, reference

parser = argparse.ArgumentParser(prog="python -m docs.refresh", description=__doc__)
parser.add_argument("pages", nargs="*", type=Path, default=pages.with_code(), help="by default, all that have code")
for page in parser.parse_args().pages:
    print(page.name, flush=True)
    pages.refresh(page.resolve())
for page, text in reference.pages().items():
    page.write_text(text, "utf-8")
