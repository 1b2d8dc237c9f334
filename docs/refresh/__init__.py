"""Makes the manual's outputs, figures and reference: `python -m docs.refresh`, from the top of the checkout."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
