"""The command line that the studies share."""

import argparse
from pathlib import Path

import pandas as pd

pd.set_option(
    "display.width", 160, "display.max_columns", 30, "display.max_rows", 200, "display.float_format", "{:.3f}".format
)


def options(description, replicates):
    """The parsed arguments. `grid(name)` gives run_grid's, and `settings` the estimators'."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few small fits, to see that it runs")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--checkpoint", type=Path, help="a folder to resume from")
    given = parser.parse_args()
    given.settings = {"target_ess": 100} if given.quick else {}
    given.grid = lambda name="grid": {
        "n_replicates": 1 if given.quick else given.replicates,
        "n_jobs": 1 if given.quick else given.jobs,
        "checkpoint": given.checkpoint and given.checkpoint / name,
    }
    return given


def show(title, table):
    print(f"\n{title}\n\n{table}")


def cautioned(model, words):
    """An estimand whose mean over the replicates is the share of fits with a caution that has these words."""
    return [float(any(words in note.text for note in model.notes_ if note.severity != "info"))] * 2, float("nan")
