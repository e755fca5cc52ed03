"""The notebooks of Figs. 3 and 4, run by papermill's command from another directory."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import ccrnoma
from tests.browser import chromium, watched_page

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
PLOTLY = "application/vnd.plotly.v1+json"


def papermill(folder, name, arguments):
    command = [sys.executable, "-m", "papermill", NOTEBOOKS / f"{name}.ipynb", "out.ipynb"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [*command, *shlex.split(f"-p n_jobs 1 {arguments}")],
        cwd=folder,
        env=os.environ | {"PATH": path, "CCRNOMA_QUICK": ""},
        capture_output=True,
        text=True,
    )


def text_shown(folder):
    """All that the executed notebook says in words, the titles of its figures included."""
    cells = json.loads((folder / "out.ipynb").read_text("utf-8"))["cells"]
    texts = []
    for output in (output for cell in cells for output in cell.get("outputs", [])):
        data = output.get("data", {})
        layout = data.get(PLOTLY, {}).get("layout", {})
        texts += [layout.get("title", {}).get("text", ""), *map(str, layout.get("annotations", []))]
        markup = "".join(data.get("text/markdown") or data.get("text/html") or "")
        texts.append(re.sub(r"(?s)<script.*?</script>", "", markup))
        texts += [t.get("name", "") for t in data.get(PLOTLY, {}).get("data", [])]
        texts.append("".join(output.get("text", "")) if output.get("name") == "stdout" else "")
    return " ".join(" ".join(texts).split())


def test_fig3_takes_its_parameters_and_writes_its_files(tmp_path):
    run = papermill(
        tmp_path,
        "fig3_distance",
        "-p preset weak-direct -p n_drops 3 -p seed 5 -p distances 0.8,0.2 -p sca_drops 1 "
        "-p schemes 'exact, sca, random-pairing' -p n_subcarriers 8 -p direct_blocked false "
        "-p pu_weight 1,2,3 -p pairing all -p output_dir 'my results/a'",
    )
    assert run.returncode == 0, run.stderr
    folder = tmp_path / "my results" / "a"
    for suffix, start in ((".html", b"<!doctype"), (".pdf", b"%PDF"), (".svg", b"<?xml")):
        assert (folder / f"fig3_distance{suffix}").read_bytes().startswith(start)
    table = pd.read_csv(folder / "fig3_distance.csv")
    assert table["scheme"].value_counts().to_dict() == {"exact": 6, "random-pairing": 6, "sca": 2}
    scenario = ccrnoma.Scenario.preset("weak-direct", n_subcarriers=8, pu_weight=(1, 2, 3))
    problem = scenario.replace(normalized_distance=0.8).draw(seed=5 * 10**9)
    assert table["objective"][0] == pytest.approx(ccrnoma.solve(problem).objective)
    meta = json.loads((folder / "fig3_distance.meta.json").read_text())
    assert meta["study"]["schemes"]["random-pairing"]["pairing"] == "all"
    assert str(folder) in text_shown(tmp_path)


def test_fig4_runs_both_presets_and_both_floors(tmp_path):
    run = papermill(
        tmp_path,
        "fig4_users",
        "-p n_drops 2 -p user_counts '[1, 3]' -p schemes exact,no-sic -p output_dir .",
    )
    assert run.returncode == 0, run.stderr
    table = pd.read_csv(tmp_path / "fig4_users.csv")
    assert table.groupby(["scenario", "min_rate", "n_pus", "n_sus"]).size().tolist() == [4] * 8
    scenario = ccrnoma.Scenario(n_pus=1, n_sus=1, normalized_distance=0.6)
    solution = ccrnoma.solve(scenario.draw(seed=0))
    expected = (solution.pu_rates.sum() + solution.su_rates.sum()) / 2
    assert table["rate_per_user"][0] == pytest.approx(expected)
    assert (tmp_path / "fig4_users.pdf").exists()


@pytest.mark.parametrize(
    ("arguments", "n_rows", "is_recorded"),
    [("", 6, True), ("-p sca_drops 1", 2, False)],
)
def test_scas_record_gives_way_to_a_sample_that_is_asked_for(
    tmp_path, arguments, n_rows, is_recorded
):
    few = "-p n_drops 3 -p preset weak-direct -p distances 0.25,0.85 -p schemes exact,sca-paper"
    run = papermill(tmp_path, "fig3_distance", f"{few} -p output_dir . {arguments}")
    assert run.returncode == 0, run.stderr
    rows = pd.read_csv(tmp_path / "fig3_distance.csv").query("scheme == 'sca-paper'")
    assert rows["message"].str.startswith("Recorded").tolist() == [is_recorded] * n_rows
    assert ("From a record" in (tmp_path / "fig3_distance.svg").read_text("utf-8")) == is_recorded
    problem = ccrnoma.Scenario.preset("weak-direct", normalized_distance=0.25).draw(seed=0)
    solution = ccrnoma.solve(problem, method="sca", variant="paper", time_limit_s=None)
    assert rows["su_rate"].iloc[0] == pytest.approx(solution.su_rates.mean(), abs=0.02)


@pytest.mark.site
def test_a_rerun_exported_as_html_draws_every_figure_offline(tmp_path):
    few = "-p n_drops 2 -p distances 0.2,0.8 -p schemes exact,no-sic -p n_subcarriers 4"
    assert papermill(tmp_path, "fig3_distance", few).returncode == 0
    convert = [sys.executable, "-m", "nbconvert", "--to", "html", "out.ipynb"]
    subprocess.run(convert, cwd=tmp_path, check=True)
    n_figures = (tmp_path / "out.ipynb").read_text("utf-8").count(f'"{PLOTLY}"')
    assert (tmp_path / "out.html").read_text("utf-8").count("* plotly.js v") == 1
    with chromium() as browser, watched_page(browser, tmp_path.as_uri()) as (page, _):
        page.goto((tmp_path / "out.html").as_uri())
        assert page.locator(".js-plotly-plot:has(.main-svg)").count() == n_figures > 5
        assert page.locator(".ytitle", has_text="Rate per SU").first.is_visible()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("fig3_distance", "-p n_drops 1 -p schemes no-sic -p distances 0.5"),
        (
            "fig3_distance",
            "-p n_drops 2 -p min_rate 1e4 -p schemes exact,no-sic,sca -p sca_points 1",
        ),
        ("fig4_users", "-p n_drops 2 -p min_rates 1,1e4 -p schemes sca -p user_counts 1,2"),
    ],
)
def test_sparse_and_infeasible_runs_finish_and_write_nothing_unasked(tmp_path, name, arguments):
    run = papermill(tmp_path, name, f"-p preset table-1 -p n_subcarriers 4 {arguments}")
    assert run.returncode == 0, run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["out.ipynb"]
    assert not re.search(r"(?i)\bnan\b|no clear change:", text_shown(tmp_path))


def test_a_loss_that_replaces_the_presets_is_described_and_runs_once(tmp_path):
    few = "-p n_drops 2 -p distances 0.2,0.8 -p schemes exact -p output_dir ."
    run = papermill(tmp_path, "fig3_distance", f"-p direct_loss_db 20 {few}")
    assert run.returncode == 0, run.stderr
    table, text = pd.read_csv(tmp_path / "fig3_distance.csv"), text_shown(tmp_path)
    problem = ccrnoma.Scenario(direct_loss_db=20, normalized_distance=0.2).draw()
    assert len(table) == 4
    assert table["objective"][0] == pytest.approx(ccrnoma.solve(problem).objective)
    assert "direct links are 20 dB weaker than in Table I" in text and "30 dB" not in text
    assert "is the same experiment as" in text


def test_a_floor_that_no_drop_meets_is_put_in_words(tmp_path):
    few = "-p n_drops 3 -p distances 0.2,0.8 -p schemes exact,no-sic -p preset table-1"
    run = papermill(tmp_path, "fig3_distance", f"-p min_rate 500 {few}")
    assert run.returncode == 0, run.stderr
    text = text_shown(tmp_path)
    for words in ("Optimum: 100% unserved", "delivers zero", "No drop has an allocation"):
        assert words in text


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("fig3_distance", "-p ndrops 5", "did you mean 'n_drops'"),
        ("fig3_distance", "-p output_dir out.ipynb/results", "output_dir must be a folder"),
        ("fig4_users", "-p n_pus 4", "set user_counts instead"),
    ],
)
def test_a_wrong_parameter_fails_before_the_study(tmp_path, name, arguments, message):
    run = papermill(tmp_path, name, arguments)
    assert run.returncode != 0
    assert message in run.stderr
    assert 'Exception encountered at "In [3]"' in run.stderr
