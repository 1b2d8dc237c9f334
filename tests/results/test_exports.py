"""A name is text in every kind of file."""

import csv
import inspect
import io
import re
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest

from sklife import prior_sensitivity, results_table
from sklife._results.exports import for_latex, for_markdown, for_spreadsheet
from sklife._results.report import captioned
from sklife.exceptions import DataWarning

from ..families import NAMES as FAMILIES
from ..families import family, fitted

NAMES = ["=1+1", "<b>", "50%_x", "@SUM(A1)", "-2+3", "[a]&$b$|{c}\\^~#"]


@pytest.fixture(scope="module", params=["effects", "results_table", "summary", "transposed", "stacked"])
def table(request):
    f = family("life_course")
    X = f.X.assign(**{name: f.X.weight.sample(frac=1, random_state=k).to_numpy() for k, name in enumerate(NAMES)})
    model = f.read(X.assign(sex=X.sex.map({"female": "+a", "male": "=b"})))
    tables = {"effects": model.effects(), "results_table": results_table(dict.fromkeys(NAMES[:3], model))}
    tables |= {"summary": model.summary(), "transposed": model.effects().T}
    return (tables | {"stacked": pd.concat({"=a": model.effects()}, names=["=n"])})[request.param]


def test_csv(table):
    cells = [cell for row in csv.reader(io.StringIO(table.to_csv())) for cell in row]
    assert not [cell for cell in cells if re.match(r"[=+@]|-(?![\d.e+-]+$)|-2\+3", cell)]
    assert all(any(name in cell for cell in cells) for name in NAMES)


@pytest.mark.parametrize("through_writer", [False, True])
def test_excel(table, tmp_path, through_writer):
    if through_writer:
        with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
            table.to_excel(writer, sheet_name="mine")
    else:
        table.to_excel(tmp_path / "a.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active.iter_rows() for cell in row]
    assert not [cell.value for cell in cells if cell.data_type == "f"]
    assert all(any(cell.value in (name, f"coef[{name}]") for cell in cells) for name in NAMES)


def test_html(table):
    for page in (table.to_html(), table._repr_html_()):
        parser, tags, texts = HTMLParser(), [], []
        parser.handle_starttag, parser.handle_data = lambda tag, _, tags=tags: tags.append(tag), texts.append
        parser.feed(page)
        assert "b" not in tags
        assert all(any(name in text for text in texts) for name in NAMES)


def test_latex(table):
    body = re.sub(r"\\(begin|end|multirow|cline)(\[\w\])?(\{[^}]*\})+", "", table.to_latex())
    assert r"50\%\_x" in body
    assert "multirow" not in table.to_latex()
    assert not re.search(r"(?<!\\)[%_$#^~<>|]", body)
    assert len({len(re.findall(r"(?<!\\)&", line)) for line in body.splitlines() if line.endswith(r"\\")}) == 1


def test_markdown(table):
    written = table.to_markdown()
    assert "<b>" not in written
    assert len({len(re.findall(r"(?<!\\)\|", line)) for line in written.splitlines()}) == 1


def test_rows_labelled_by_tuples_are_written_as_they_are():
    index = pd.MultiIndex.from_product([pd.Index([(1, "a"), (2, "b")], tupleize_cols=False), [5]])
    table = pd.DataFrame({"median": [1.0, 2.0]}, index)
    assert captioned(table, []).to_csv() == table.to_csv()


def test_plain_text_and_numbers_are_left_alone():
    for text in ("-1.5", "+3", "-", "age", "a=b"):
        assert for_spreadsheet(text) == text
    assert for_markdown("p_above_null") == "p_above_null"
    assert for_latex("[1]") == "{}[1]"
    assert for_latex("\u226565").isascii()


def test_exports_for_reading_keep_the_digits_that_matter_and_obey_their_arguments():
    table = captioned(pd.DataFrame({"median": [1.3], "lower": 1.00000004, "upper_": 2.0}, ["a_b"]), [])
    for form in ("latex", "html", "markdown", "string", "csv"):
        assert "1.00000004" in getattr(table, f"to_{form}")()
    assert "{lrrr}" in table.to_latex()
    assert "1.020 " in (table * 0 + 1.02004).to_latex()
    assert "a_b & 1.3 " in table.to_latex(escape=False, float_format="%.1f")
    assert r"a\_b & 2!" in table.to_latex(columns=["upper_"], formatters={"upper_": "{:.0f}!".format})


@pytest.mark.filterwarnings("ignore::sklife.exceptions.DataWarning")
@pytest.mark.parametrize("name", [*FAMILIES, "follow_up"])
def test_every_table_with_limits_exports_an_unusual_level(name):
    f, model = family(name), family(name).read()
    known = {"X": f.X, "y": f.y, "x": 20, "z": 20, "x_bins": [0, 20, 200], "z_bins": [0, 20, 200], "value": 1}
    of_other_models = {"heterogeneity", "site_effects", "minimum_risk", "lag_response", "risk_difference"}
    of_other_models |= {"maximum_likelihood"} if name == "spline" else set()  # whose knots are free
    methods = {key: getattr(model, key) for key, _ in inspect.getmembers(type(model), inspect.isfunction)}
    for key, method in (methods | {"of the posterior": model.posterior_.summary}).items():
        takes = inspect.signature(method).parameters
        if "prob" not in takes or key.startswith(("_", "predict_interval")) or key in of_other_models:
            continue
        given = {each: known[each] for each in known if each in takes}
        assert "50%" in method(**given, prob=0.5).to_csv(), key


def test_the_level_outlives_what_is_done_to_a_table():
    f, model = family("life_course"), fitted("life_course")
    half = model.period_weights(prob=0.5)
    varied = prior_sensitivity(model, f.X, f.y, prob=0.5)
    for table in (half.round(2), half.T, half.set_axis(["m", "low", "high"], axis=1), half.iloc[1:], varied):
        assert "50% CrI" in table.to_csv()
    assert "HPD" in model.period_weights(interval="hpd").to_markdown()
    assert "%" not in model.period_weights().to_csv() + half[["median"]].to_csv() + half["median"].to_csv()
    for export in (half["lower"].to_csv, lambda: half.to_latex(header=["a", "b", "c"])):
        with pytest.warns(DataWarning, match="state it beside them: 50% CrI"):
            export()
    assert r"25\%" in half.to_latex(header=["Median", "25%", "75%"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"header": ["{a}", "2.5%"]}, r"& \{a\} & 2.5\% \\"),
        ({"header": [r"$\beta$", r"\textbf{95%}"]}, r"& $\beta$ & \textbf{95\%} \\"),
        ({"header": [r"\textbf{{a}}", "{} (%)"]}, r"& \textbf{a} & lower (\%) \\"),
        ({"caption": "95% of a_b"}, r"\caption{95\% of a\_b}"),
        ({"na_rep": "n/a%"}, r"x\_1 & 0.1235 & n/a\% \\"),
        ({"decimal": ","}, r"x\_1 & 0,1235 &"),
        ({"escape": True}, r"x\_1 & 0.1235 &"),
        ({"escape": False}, "x_1 & 0.1235 &"),
        ({"formatters": {"lower": "{:.0%}".format}}, r"0.1235 & NaN \\" + "\n" + r"y & 2 & 50\% \\"),
        ({"float_format": "{:.0%}".format}, r"y & 200\% & 50\% \\"),
    ],
)
def test_an_option_of_latex_leaves_the_rest_escaped_and_rounded(options, expected):
    table = captioned(pd.DataFrame({"median": [0.123456, 2.0], "lower": [None, 0.5]}, ["x_1", "y"]), [])
    assert expected in table.to_latex(**options)


@pytest.mark.parametrize("form", ["html", "string"])
def test_a_mark_for_gaps_leaves_the_rounding_alone(form):
    table = captioned(pd.DataFrame({"median": [0.123456, None]}), [])
    written = getattr(table, f"to_{form}")(na_rep="none")
    assert "0.1235" in written
    assert "none" in written
