"""The manual's examples run, and what it names exists."""

import importlib
import re
import shutil

import pytest

import nlmm
from nlmm.benchmarks._parts import names
from nlmm.cli import api, main
from nlmm.cli.listing import manual
from nlmm.expressions.operations import FUNCTIONS
from nlmm.report.rows import CASE, RESULT
from nlmm.study.planning.planner import Planner

from cases import ROOT
from driving import write

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-").lower() for heading in headings}


def test_the_study_file_page_is_in_step_with_the_schema():
    assert read("study-file.md") == manual() + "\n", "run `make docs`"


def test_the_api_page_is_in_step_with_the_docstrings():
    assert read("api.md") == api.page() + "\n", "run `make docs`"


def test_no_entry_of_the_generated_pages_is_cut_off():
    text = read("study-file.md")
    benchmarks = re.findall(r"^- `\w+`: (.*) Defaults: ", text, re.MULTILINE)
    methods = re.findall(r"^## `.*\n\n(.*)", text, re.MULTILINE)
    functions = re.findall(r"^\| \[`.*\) \| (.*) \|$", read("api.md"), re.MULTILINE)
    assert len(benchmarks) == len(names()) and methods and functions
    assert not [entry for entry in benchmarks + methods + functions if not entry.endswith(".")]


def test_nothing_tells_users_to_install_nlmm_by_its_name_alone():
    """It is on no registry, so pip would find nothing, or a stranger's package."""
    by_name = re.compile(r"""pip install ["']?nlmm(\[[^]]*\])?["'`\n]""")
    files = [*PAGES, *ROOT.glob("nlmm/**/*.py")]
    assert not [file for file in files if by_name.search(file.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("name", names())
def test_the_manual_has_each_benchmarks_own_names_and_size(name):
    model = nlmm.load_model(name)
    groups = [name], model.input_names, model.output_names, model.field_names, model.mu
    cells = (", ".join(f"`{word}`" for word in group) for group in groups)
    assert f"| {' | '.join(cells)} |" in read("study-file.md")
    assert f"| `{name}` | {model.n_states:,} |" in read("benchmarks.md")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    for folder in ("examples", "config"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    variables = {"__name__": "__main__"}
    shipped = [path.read_text() for path in ROOT.glob("examples/*/*.yaml")]
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, variables)  # noqa: S102
            if script := re.match(r"# (\w+\.py)\n", code):
                (tmp_path / script[1]).write_text(code, encoding="utf-8")
        elif language == "yaml" and code not in shipped:
            assert Planner(write(tmp_path, code), {}).plan().jobs
        for command in re.findall(r"^nlmm ((?:check|clean|init) .*)", code, re.MULTILINE):
            main(command.split())
    for path in re.findall(r"--(?:configfile|workflow-profile) (\w+/[a-z_/.]+)", text):
        assert (ROOT / path).exists()
    for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{link}#{anchor}"


def test_the_map_of_the_paper_names_real_functions_and_tests():
    rows = re.findall(r"\| `([\w.]+)\.(\w+)` \| `(\w+\.py)::(\w+)` \|", read("theory.md"))
    assert len(rows) == read("theory.md").count("::") > 20
    for module, function, file, test in rows:
        assert hasattr(importlib.import_module(f"nlmm.{module}"), function)
        assert f"def {test}(" in (ROOT / "tests/methods" / file).read_text()


def test_every_column_and_function_is_documented():
    assert not [name for name in (*CASE, *RESULT) if f"`{name}`" not in read("results.md")]
    assert " ".join(FUNCTIONS) in " ".join(read("expressions.md").split())
