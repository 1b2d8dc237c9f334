"""Everything that the manual shows must run. CI runs the slow tests of this file too."""

import doctest
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import statsmodels.api as sm
from matplotlib import pyplot

import sklife

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.M | re.S)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]
LONG_PAGES = ("latency.md", "plots.md", "simulation.md", "spline.md")
STUDIES = sorted(path for path in (ROOT / "examples" / "studies").glob("*.py") if path.stem != "common")


def run(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not re.search("DataWarning|ConvergenceWarning|cells failed", done.stderr), done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG_PAGES)) for page in PAGES]
)
def test_code_blocks(page, tmp_path, monkeypatch):
    """In this process, which saves importing everything again, unless the page starts processes of its own."""
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    (tmp_path / "page.py").write_text(code, "utf-8")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    if "__main__" in code:
        run("page.py", folder=tmp_path)
    else:
        pyplot.switch_backend("agg")
        runpy.run_path("page.py")
        pyplot.close("all")


def test_the_family_on_the_architecture_page_is_right(tmp_path):
    """Under its wide priors, the best draw is all but the maximum that statsmodels finds."""
    (tmp_path / "page.py").write_text("\n".join(BLOCK.findall((ROOT / "docs" / "architecture.md").read_text("utf-8"))))
    made = runpy.run_path(tmp_path / "page.py")
    model, X, y = made["model"], made["data"].X, made["data"].y
    columns = sm.add_constant(X.assign(period_1=X.period_1 + X.period_2).drop(columns="period_2"))
    truth = sm.GLM(y, columns, sm.families.Binomial(sm.families.links.CLogLog())).fit()
    at_maximum = dict(zip(["intercept", "effect", "coef"], truth.params))
    assert model.log_likelihood(X, y, at_maximum).sum() == pytest.approx(truth.llf)
    assert model.log_likelihood(X, y).sum(axis=1).max() > truth.llf - 0.2


@pytest.mark.slow
@pytest.mark.parametrize("script", STUDIES, ids=lambda script: script.name)
def test_studies_in_quick_mode(script, tmp_path):
    assert re.search(r"\d", run(script, "--quick", folder=tmp_path).strip().splitlines()[-1])


def test_quickstart(tmp_path):
    printed = run(ROOT / "examples" / "quickstart.py", folder=tmp_path)
    assert "weights[childhood]" in printed
    assert "knots_z[1]" in printed


def test_docstring_examples():
    runner, names = doctest.DocTestRunner(), {}
    for owner in (sklife, sklife.priors, sklife.preprocessing, sklife.terms, sklife.datasets):
        names |= {name: getattr(owner, name) for name in owner.__all__ if callable(getattr(owner, name))}
    for name, item in names.items():
        runner.run(doctest.DocTestParser().get_doctest(item.__doc__, dict(names), name, None, None))
    assert runner.failures == 0
    assert runner.tries > 20


@pytest.mark.slow
def test_the_manual_builds_without_a_warning(tmp_path):
    run("-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path, folder=tmp_path)
    assert "hypothesis_probabilities" in (tmp_path / "api.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples" / "to_paper").glob("*.py")), ids=lambda script: script.stem
)
def test_ten_lines_from_a_file_to_a_table_and_a_figure(script, data_folder, tmp_path):
    assert len([line for line in script.read_text("utf-8").splitlines()[1:] if line]) <= 10
    for file in data_folder.glob("*.csv"):
        shutil.copy(file, tmp_path)
    run(script, folder=tmp_path)
    table = (tmp_path / "table.csv").read_text("utf-8")
    assert re.search(r"\d \(\d.* to \d.*\n(People|Set members|Days),", table, re.S)
    assert ("\nEvents," in table) != ("Mean difference" in table)
    assert (tmp_path / "figure.pdf").stat().st_size > 5000
