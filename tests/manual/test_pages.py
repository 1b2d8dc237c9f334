"""The manual's pages must show what their code gives. CI runs the slow tests of this folder too."""

import inspect
import os
import re
import runpy

import pytest
import statsmodels.api as sm

from docs.refresh import ROOT, pages, public, staleness

from .running import run

PAGES = pages.with_code()
QUICK_PAGES = ("designs.md", "input.md", "saving.md")
NUMBER = r"-?\d+(?:\.\d+)?"
SMALL_PAGE = """```python
from sklife import RelevantExposureClassifier, datasets, plot
data = datasets.make_life_course(300, effect=1.0, random_state=0)
model = RelevantExposureClassifier(random_state=0).fit(data.X, data.y)
print(model.intervals("effect"))
plot.weights(model)
```

![Weights](weights.png)
"""


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name not in QUICK_PAGES)) for page in PAGES],
)
def test_outputs_and_figures_are_current(page):
    if "SKLIFE_SEED_SHIFT" in os.environ:
        pytest.skip("the page's data are then others")
    assert not staleness.stale_parts(page), f"run python -m docs.refresh {page.relative_to(ROOT)}"


@pytest.fixture
def small_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(SMALL_PAGE)
    pages.refresh(page)
    return page


def test_other_draws_do_not_make_a_page_stale(small_page):
    assert staleness._fresh(small_page, 1)[0].numbers[0] != staleness._fresh(small_page, 0)[0].numbers[0]
    assert not staleness.stale_parts(small_page, first_shift=1)


def test_another_result_makes_the_output_and_the_figure_stale(small_page):
    small_page.write_text(small_page.read_text().replace("effect=1.0", "effect=2.0, scenario='critical'"))
    assert set(staleness.stale_parts(small_page)) == {"the output of block 1", "weights.png"}


@pytest.mark.parametrize(
    ("stored", "stale"),
    [("ratio 1.52 NaN", False), ("ratio 1.70 NaN", True), ("odds 1.52 NaN", True), ("ratio 1.52 0.3", True)],
)
def test_words_must_match_and_numbers_be_within_the_spread(stored, stale):
    runs = [staleness.Shown.read(f"ratio {1.5 + 0.01 * (k % 3):.2f} NaN") for k in range(12)]
    assert bool(staleness.difference(staleness.Shown.read(stored), runs, last_word=True)) == stale


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_numbers_in_bold_are_in_the_output_above_them(page):
    text, outputs = page.read_text("utf-8"), [block for block in pages.blocks(page) if block["printed"]]
    for bold in re.finditer(rf"\*\*({NUMBER})\*\*", text):
        above = [block["printed"] for block in outputs if block.end() <= bold.start()][-1]
        half_a_digit = 0.5 * 10.0 ** -len(bold[1].partition(".")[2])
        assert any(abs(float(each) - float(bold[1])) <= half_a_digit for each in re.findall(NUMBER, above)), bold[0]


def test_every_figure_is_made_by_a_page():
    made = {page.parent / block["file"] for page in PAGES for block in pages.blocks(page) if block["file"]}
    assert made == set((ROOT / "docs").rglob("figures/*"))


@pytest.mark.parametrize("estimator", public.ESTIMATORS, ids=lambda each: each.__name__)
def test_an_estimators_references_are_those_of_the_manual(estimator):
    manual = " ".join("".join(page.read_text("utf-8") for page in PAGES).split())
    references = inspect.getdoc(estimator).split("References\n----------\n")[1].split("\n\nExamples")[0]
    assert all(" ".join(each.split()) in manual for each in references.split("\n\n"))


def script_of(name, folder):
    (folder / "page.py").write_text("\n".join(block["code"] for block in pages.blocks(ROOT / "docs" / name)), "utf-8")
    return folder / "page.py"


def test_the_design_on_the_architecture_page_is_right(tmp_path):
    made = runpy.run_path(script_of("architecture.md", tmp_path))
    X, y = made["data"].X, made["data"].y
    model = made["FadingInAnInterval"](["period_3"], covariates=[], random_state=0)
    truth = sm.GLM(y, sm.add_constant(X.period_3), sm.families.Binomial(sm.families.links.CLogLog())).fit()
    at_maximum = dict(zip(["intercept", "effect"], truth.params), fade=1)
    assert model.fit(X, y).log_likelihood(X, y, at_maximum).sum() == pytest.approx(truth.llf)
    assert model.log_likelihood(X, y).sum(axis=1).max() > truth.llf - 0.2


@pytest.mark.slow
def test_the_simulation_page_as_a_script_which_starts_its_cluster(tmp_path):
    run(script_of("simulation.md", tmp_path), folder=tmp_path)
    assert len(list((tmp_path / "study").glob("cell-*.json"))) == 2 * 2 * 6


@pytest.mark.slow
def test_the_manual_builds_without_a_warning(tmp_path):
    """A link to a page or a heading that is not there is a warning."""
    run("-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path, folder=tmp_path)
    assert "hypothesis_probabilities" in (tmp_path / "api.html").read_text("utf-8")
