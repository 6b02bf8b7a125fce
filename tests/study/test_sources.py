"""An edit to any module that a job loads gives the job a new name."""

import json
import shutil
import subprocess
import sys

import pytest

from nlmm.study.planning import sources

from cases import ROOT
from driving import TINY, plan_in, run_here, write

LOADED = """
import json, sys
from pathlib import Path
from nlmm.study.plan import read_plan
from nlmm.study.running.runner import run
run(read_plan(Path("plan.json")), Path(sys.argv[1]), 1)
print(json.dumps([name for name in sys.modules if name.split(".")[0] == "nlmm"]))
"""


def forget():
    for function in vars(sources).values():
        if hasattr(function, "cache_clear"):
            function.cache_clear()


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the package, which the hashes are taken from."""
    copy = shutil.copytree(ROOT / "nlmm", tmp_path / "nlmm", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(sources, "_PACKAGE", copy)
    forget()
    yield copy
    forget()


@pytest.mark.parametrize(
    "statement",
    [
        "import nlmm.trial.inner.leaf",
        "import nlmm.trial.inner.leaf as leaf",
        "from nlmm.trial.inner import leaf",
        "from nlmm.trial.inner.leaf import value",
        "from .inner.leaf import value",
        "from ..trial.inner import leaf",
        "from . import passing_on",
        "from nlmm.trial.passing_on import value",
        "def late():\n    from .inner import leaf",
        "importlib.import_module('nlmm.trial.inner.leaf')",
        "pkgutil.resolve_name('nlmm.trial.inner.leaf:value')",
        "if TYPE_CHECKING:\n    pass\nelse:\n    import nlmm.trial.inner.leaf",
    ],
)
def test_every_form_of_import_is_followed(tmp_path, monkeypatch, statement):
    files = {
        "__init__.py": "",
        "trial/__init__.py": "",
        "trial/start.py": statement,
        "trial/unused.py": "",
        "trial/passing_on/__init__.py": "from ..inner.leaf import value",
        "trial/inner/__init__.py": "",
        "trial/inner/leaf.py": "value = 1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(sources, "_PACKAGE", tmp_path)

    def digest_after_editing(name):
        (tmp_path / name).write_text(files[name] + "\n# edited")
        forget()
        return sources.source_digest("nlmm.trial.start")

    try:
        first = digest_after_editing("trial/start.py")
        assert digest_after_editing("trial/unused.py") == first
        edited = [digest_after_editing(f"trial/inner/{name}.py") for name in ("leaf", "__init__")]
        assert len({first, *edited}) == 3
    finally:
        forget()


@pytest.mark.parametrize(
    "statement",
    ["from nlmm import moments", "import nlmm\nnlmm.moments", "methods.choose('kind', 'krylov')"],
)
def test_public_names_and_methods_by_name_are_followed(package, statement):
    (package / "trial.py").write_text(statement)
    assert "nlmm.analysis.transfer" in sources.reachable("nlmm.trial")


def test_the_report_is_in_no_stores_name():
    stages = [f"nlmm.study.running.{name}" for name in ("runner", "fom", "basis", "rom")]
    assert not [name for name in sources.reachable(*stages) if name.startswith("nlmm.report")]


@pytest.mark.slow
def test_each_module_that_a_job_really_loads_is_in_its_name(package, tmp_path, monkeypatch):
    (tmp_path / "m.yaml").write_text(
        "A: [[-1, 0], [1, -3]]\nB: [[1], [0]]\nC: [[0, 1]]\nsymmetric: []"
    )
    models = [
        TINY["models"][0] | {"t_end": 0.1, "scheme": "radau", "test": {"other": "t"}},
        {"file": "m.yaml", "t_end": 1, "dt": 0.1, "train": 1},
    ]
    methods = {"kind": "pod", "rom": "deim", "tolerance": 1e-2}
    write(tmp_path, {"models": models, "methods": methods})
    run_here(tmp_path)
    plan = plan_in(tmp_path)
    (tmp_path / "plan.json").write_text(json.dumps(plan, default=vars))
    one_of_each = {job.partition("/")[0]: job for job in reversed(plan.jobs)}
    assert len(one_of_each) == 5
    loaded = {}
    for job in one_of_each.values():
        command = [sys.executable, "-P", "-c", LOADED, f"results/store/{job}.zarr"]
        printed = subprocess.check_output(command, cwd=tmp_path, text=True)
        loaded[job] = set(json.loads(printed.splitlines()[-1]))

    true_digest = sources._module_digest  # noqa: SLF001
    # A benchmark is data, so it is in the name by the numbers that its module gives.
    for module in sorted(set().union(*loaded.values()) - {"nlmm.benchmarks.chafee_infante"}):
        edited = lambda name, module=module: true_digest(name) + str(name == module or "")  # noqa: E731
        monkeypatch.setattr(sources, "_module_digest", edited)
        sources.source_digest.cache_clear()
        unchanged = {job for job in plan_in(tmp_path).jobs if module in loaded.get(job, ())}
        assert not unchanged, f"an edit to {module} would rerun nothing"
