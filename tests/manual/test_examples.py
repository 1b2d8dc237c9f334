"""The scripts in `examples` must run."""

import re
import shutil

import pytest

from docs.refresh import ROOT

from .running import run


def scripts(folder):
    found = sorted(path for path in (ROOT / "examples" / folder).glob("*.py") if path.stem != "common")
    return pytest.mark.parametrize("script", found, ids=lambda script: script.stem)


def test_quickstart_prints_tables_of_ratios(tmp_path):
    printed = run(ROOT / "examples" / "quickstart.py", folder=tmp_path)
    assert printed.count("Odds ratio (95% CrI)") == 2
    assert re.search(r"^childhood .* \d\.\d+ \(\d\.\d+ to \d\.\d+\)", printed, re.M)


@pytest.mark.slow
@scripts("studies")
def test_studies_in_quick_mode(script, tmp_path):
    assert re.search(r"\d", run(script, "--quick", folder=tmp_path).strip().splitlines()[-1])


@pytest.mark.slow
@scripts("to_paper")
def test_ten_lines_from_a_file_to_a_table_and_a_figure(script, data_folder, tmp_path):
    assert len([line for line in script.read_text("utf-8").splitlines()[1:] if line]) <= 10
    for file in data_folder.glob("*.csv"):
        shutil.copy(file, tmp_path)
    run(script, folder=tmp_path)
    table = (tmp_path / "table.csv").read_text("utf-8")
    assert re.search(r"\d \(\d.* to \d.*\n(People|Set members|Days),", table, re.S)
    assert ("\nEvents," in table) != ("Mean difference" in table)
    assert (tmp_path / "figure.pdf").stat().st_size > 5000


@pytest.mark.slow
@scripts("analyses")
def test_complete_analyses(script, data_folder, tmp_path):
    assert "DOES IT FIT?" in run(script, data_folder, folder=tmp_path)
    assert re.search(r"\d \(\d.* to \d.*\nEvents,", (tmp_path / f"{script.stem}_table.csv").read_text("utf-8"), re.S)
    assert (tmp_path / f"{script.stem}_figure.png").stat().st_size > 5000


def test_every_real_data_set_that_the_tests_read_has_an_analysis(data_folder):
    def read_in(folder):
        code = "".join(script.read_text("utf-8") for script in folder.rglob("*.py"))
        return {file.name for file in data_folder.glob("*.csv") if f'"{file.name}"' in code}

    unread = read_in(ROOT / "tests") - read_in(ROOT / "examples" / "analyses")
    assert unread == {"nhefs_smoking.csv"}  # which load_nhefs reads
