import csv
import html
import json
import os
import re
import shutil
import subprocess

import meshio
import numpy as np
import pytest

from cases import ROOT
from driving import TINY, snakemake, summary, write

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
    assert pngs == pdfs and len(pngs) == page.count("<img") == 6
    assert any("state-concentration" in stem for stem in pngs)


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


def test_the_page_opens_with_a_recommendation(results):
    page = html.unescape((results / "report.html").read_text(encoding="utf-8"))
    opening = page[page.index("</h1>") : page.index("<h2")]
    assert re.search(r"@a/b \$x\$:.* at order \d.* error on the training run is \d", opening)


@pytest.mark.slow
def test_a_parametric_study_in_two_and_three_dimensions(tmp_path):
    def runs(samples):
        return {"input": "a * sin(t / 100)**2", "vary": {"a": [1, 8], "k": [20, 90]}} | samples

    common = {"t_end": 600, "dt": 12}
    plate = {"name": "plate", "train": runs({"samples": 2}), "test": {"new": runs({"samples": 2})}}
    models = [
        common | plate | {"file": f"{ROOT}/tests/workflow/steel_bodies.py:plate"},
        common
        | {"name": "block", "file": f"{ROOT}/tests/workflow/steel_bodies.py:block", "train": 3},
    ]
    study = {"name": "s", "models": models, "methods": {"kind": "pod"}, "r_defl": 12}
    write(tmp_path, study | {"export": "npz"})
    printed = " ".join(snakemake(tmp_path).split())
    folder, rows = tmp_path / "results/s", summary(tmp_path, "s").set_index("model")
    errors = rows.loc["plate", ["rel_l1", "rel_change"]].max(axis=1)
    assert f"2 unseen runs is at most {errors.max():.1e} (median {errors.median():.1e})" in printed
    files = re.findall(r"exported as (\S+npz)", printed)
    assert len(files) == 2 and all((folder / file).exists() for file in files)
    for name in ("plate-state-T", "plate-error_across_values"):
        assert (folder / "figures" / f"{name}.png").exists()

    cloud = meshio.read(folder / "figures/block-state-T.vtu")
    fom, rom = (cloud.point_data[f"{name} at t = 600"] for name in ("FOM", "ROM"))
    assert cloud.points[np.argmax(fom), 0] == cloud.points[:, 0].max()  # where it is heated
    assert 0 < np.abs(rom - fom).max() < 1e-3 * (fom.max() - 300)
