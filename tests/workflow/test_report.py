import csv
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from nlmm.report import ranking

from driving import TINY, snakemake, write

pytestmark = pytest.mark.xdist_group("report")
STUDY_NAME = "l'étude $(touch x) `touch y` &lt;"
METHOD = "=1+1 <script>document.title='run'</script> $\\bad{ & _x%"
CLICKS = """<script>
const heading = [...document.querySelectorAll("#rows th")].find(th => th.textContent == "rel_l1");
const column = () => [...document.querySelectorAll("#rows tbody tr")].filter(row => !row.hidden)
  .map(row => row.cells[heading.cellIndex].textContent);
const seen = { title: document.title, images: [...document.images].map(i => i.naturalWidth) };
heading.click(); seen.rising = column();
heading.click(); seen.falling = column();
document.getElementById("only").click(); seen.problems = column();
document.body.textContent = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("with space")
    model = TINY["models"][0] | {"name": "@a/b $x$", "test": {"-t<1>": "(1 + cos(pi*t)) / 2"}}
    methods = [{"kind": "pod", "name": METHOD}, TINY["methods"][1]]
    write(folder, {"name": STUDY_NAME, "models": model, "methods": methods, "r_defl": [2, 3, 5]})
    snakemake(folder)
    return folder / "results" / STUDY_NAME


def test_names_stay_text(results):
    page = (results / "report.html").read_text(encoding="utf-8")
    assert page.count("<script>") == 1 and METHOD in html.unescape(page)
    with (results / "summary.csv").open(encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert (row["model"], row["method"], row["test"]) == ("'@a/b $x$", f"'{METHOD}", "'-t<1>")
    assert {path.name for path in results.parent.parent.iterdir()} == {
        ".snakemake",
        "results",
        "study.yaml",
    }


def test_the_page_is_one_file_and_each_figure_is_also_pdf_and_png(results):
    page = (results / "report.html").read_text(encoding="utf-8")
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    pngs, pdfs = ({path.stem for path in results.glob(f"figures/*.{s}")} for s in ("png", "pdf"))
    assert pngs == pdfs and len(pngs) == page.count("<img") == 5


def test_in_a_browser_pictures_load_and_the_table_sorts(results, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    clicks = CLICKS.replace("<script>", "<script>onload = () => {").replace(
        "</script>", "}</script>"
    )
    (page := tmp_path / "page.html").write_bytes(
        (results / "report.html").read_bytes() + clicks.encode()
    )
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
        page.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom)[1]))
    assert seen["title"].startswith(STUDY_NAME) and min(seen["images"]) > 500
    *errors, empty = seen["rising"]
    assert errors == sorted(errors, key=float) == seen["falling"][-2::-1] and len(errors) == 5
    assert seen["problems"] == [empty] == [""]


def test_morscore():
    orders = np.arange(1.0, 17)
    assert ranking.morscore(orders, 10.0**-orders, 16) == pytest.approx(0.5)
    assert ranking.morscore(orders, orders * np.nan, 16) == 0
    assert ranking.morscore(np.array([1.0, 2]), np.array([1e-8, np.nan]), 2) == pytest.approx(0.25)


def test_the_pareto_front():
    costs, errors = np.array([3.0, 1, 2, 4]), np.array([0.1, 0.5, 0.6, 0.01])
    assert ranking.pareto_front(costs, errors).tolist() == [1, 0, 3]


def test_a_rom_is_recommended_only_if_it_holds_on_every_test_input():
    table = pd.DataFrame(
        {"_case": [0, 0, 1, 1], "_error": [1e-9, np.nan, 1e-6, 5e-3], "simulation_s": [1, 1, 9, 9]}
    ).assign(r_defl=4, tolerance=np.nan, reduction_s=1)
    assert [(accuracy, row["_case"]) for accuracy, row, _ in ranking.answers(table)] == [
        (0.1, 1),
        (0.01, 1),
    ]
