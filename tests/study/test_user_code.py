"""Users' files are loaded apart from one another, and all that they read is tracked."""

import os
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import nlmm
from nlmm.study.reads import files_read

from driving import missing, run_here, write

MODEL = """
import importlib, sys
from pathlib import Path
import nlmm
{top}
def build():
    def f(x, u):
        {inside}
        return u - k * x
    return nlmm.FunctionModel(f, 1, 1)
"""
IMPORTS = {
    "plain": ("import params", "k = params.k"),
    "names": ("from params import k", "pass"),
    "late": ("", "from params import k"),
    "by name": ("", "k = importlib.import_module('params').k"),
    "package": ("import parts.outer", "k = parts.outer.k"),
    "late in a helper": ("import lazy", "k = lazy.k()"),
    "added folder": ("sys.path.append(str(Path(__file__).parent / 'lib'))", "from far import k"),
}
STUDY = {
    "models": {"file": "model.py", "t_end": 1, "dt": 0.25, "train": 1},
    "methods": {"kind": "method.py"},
}
PLAIN_MODEL = """
import numpy as np, nlmm
def build():
    return nlmm.MatrixModel(-np.diag([1.0, 5]), [1, 1], [1, 1])
"""
PLAIN_METHOD = "def basis(fom):\n    return [1.0, 0.3]"


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def model_folder(folder, k, top, inside):
    files = {
        "model.py": MODEL.format(top=top, inside=inside),
        "lazy.py": "def k():\n    import params\n    return params.k",
        "parts/__init__.py": "",
        "parts/outer.py": "from .inner import k",
        "parts/inner.py": "from params import k",
    }
    return put(folder, files | {"params.py": f"k = {k}", "lib/far.py": f"k = {k}"}) / "model.py"


def rate(model):
    return -model.rhs(np.ones(1), np.zeros(1))[0]


@pytest.mark.parametrize("form", IMPORTS)
def test_two_folders_with_modules_of_one_name(tmp_path, form):
    files = [model_folder(tmp_path / str(k), k, *IMPORTS[form]) for k in (2, 7)]
    first, second = map(nlmm.load_model, files)
    assert [rate(first), rate(second), rate(first)] == [2, 7, 2]
    model_folder(tmp_path / "2", 3, *IMPORTS[form])  # at once, and no longer than before
    assert rate(nlmm.load_model(files[0])) == 3


def test_a_missing_module_is_not_taken_from_another_folder(tmp_path):
    files = [model_folder(tmp_path / str(k), k, *IMPORTS["plain"]) for k in (2, 7)]
    (tmp_path / "7/params.py").unlink()
    nlmm.load_model(files[0])
    with pytest.raises(nlmm.InputError, match="line 5: .*No module named 'params'"):
        nlmm.load_model(files[1])


def test_a_file_beside_a_model_hides_no_installed_module(tmp_path):
    file = model_folder(tmp_path, 2, "import numpy, signal", "k = numpy.pi + signal.SIGINT")
    put(tmp_path, {"numpy.py": "pi = 0", "signal.py": "SIGINT = 0"})
    assert rate(nlmm.load_model(file)) == np.pi + 2


def test_helpers_may_be_dataclasses_and_be_pickled(tmp_path):
    helper = "import dataclasses\n@dataclasses.dataclass\nclass Rate:\n    k: 'float'"
    top = "import pickle, helper\nk = pickle.loads(pickle.dumps(helper.Rate(4))).k"
    file = model_folder(put(tmp_path, {"helper.py": helper}), 0, top, "pass")
    assert rate(nlmm.load_model(file)) == 4


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["x"] = np.ones(2)


@pytest.mark.parametrize(
    ("name", "save", "read"),
    [
        ("x.txt", lambda path: path.write_text("1"), np.loadtxt),
        ("x.npy", lambda path: np.save(path, [1]), lambda path: np.load(path, mmap_mode="r")),
        ("x.mat", lambda path: scipy.io.savemat(path, {"x": 1}), scipy.io.loadmat),
        ("x.mtx", lambda path: scipy.io.mmwrite(path, np.eye(2)), lambda p: scipy.io.mmread(p)),
        ("x.h5", write_hdf5, lambda path: h5py.File(path).close()),
    ],
)
def test_reads_are_seen(tmp_path, name, save, read):
    """If this fails, Python's audit event `open` or a reader that reads.py wraps has changed."""
    save(tmp_path / name)
    with files_read() as reads:
        read(str(tmp_path / name))
        (tmp_path / "own.txt").write_text("written, so no input")
        (tmp_path / "own.txt").read_text()
    assert list(reads.found) == [str(tmp_path / name)]


def errors(folder):
    return run_here(folder).rel_l1.tolist()


@pytest.mark.parametrize(
    "read",
    [
        "np.loadtxt('V.txt')",
        "np.loadtxt(Path(__file__).parent / 'V.txt')",
        "eval(__import__('numbers_of').text())",
    ],
)
def test_what_a_method_reads_when_it_is_called(tmp_path, read):
    method = f"import numpy as np\nfrom pathlib import Path\ndef basis(fom):\n    return {read}"
    helper = "def text():\n    return open('V.txt').read().replace(' ', ',')"
    folder = put(tmp_path / "a", {"model.py": PLAIN_MODEL, "method.py": method})
    write(put(folder, {"numbers_of.py": helper}), STUDY)
    with pytest.raises(nlmm.InputError, match="V.txt.*Mend that and run again"):
        run_here(folder)
    first = errors(put(folder, {"V.txt": "1 1"}))
    assert not missing(folder)
    assert missing(put(folder, {"V.txt": "1 0"})) == {"basis": 1, "rom": 1}
    second = errors(folder)
    assert np.isfinite([first, second]).all() and first != second
    assert not missing(put(folder, {"V.txt": "1 1"})) and errors(folder) == first

    copy = shutil.copytree(folder, tmp_path / "elsewhere/b")
    assert not missing(copy)
    shutil.rmtree(copy / "results/store/basis")  # the ROM stores must not serve for a new basis
    assert errors(put(copy, {"V.txt": "1 0.2"})) not in (first, second)


def test_what_f_reads_late_in_a_run(tmp_path):
    inside = "k = np.loadtxt(Path(__file__).parent / 'k.txt') if x[0] > 0.1 else 1"
    models = []
    for k in (2, 3):
        model_folder(put(tmp_path / str(k), {"k.txt": str(k)}), 0, "import numpy as np", inside)
        models.append(STUDY["models"] | {"file": f"{k}/model.py", "name": k})
    write(tmp_path, {"models": models, "methods": {"kind": "pod"}})
    assert len(set(run_here(tmp_path).store)) == 2
    assert missing(put(tmp_path, {"3/k.txt": "4"})) == {"fom": 1, "basis": 1, "rom": 1}


def test_swapped_files_and_depends_on(tmp_path):
    top = "import numpy as np\nk = np.loadtxt('a.txt') / np.loadtxt('b.txt')"
    model_folder(tmp_path, 0, top, "pass")
    put(tmp_path, {"a.txt": "1", "b.txt": "2", "method.py": PLAIN_METHOD, "tables/c": "", "d": ""})
    study = {
        "models": STUDY["models"] | {"depends_on": "tables"},
        "methods": {"kind": "pod", "depends_on": ["d"]},
    }
    write(tmp_path, study)
    run_here(tmp_path)
    assert missing(put(tmp_path, {"d": "1"})) == {"basis": 1, "rom": 1}
    for edit, undo in (
        ({"a.txt": "2", "b.txt": "1"}, {"a.txt": "1", "b.txt": "2"}),
        ({"tables/c": "1"}, {"tables/c": ""}),
    ):
        assert missing(put(tmp_path, edit))["fom"] == 1
        assert missing(put(tmp_path, undo))["fom"] == 0
    (tmp_path / "d").unlink()
    with pytest.raises(nlmm.InputError, match="depends_on: .*d: no such file"):
        missing(tmp_path)


def test_a_missing_package_is_no_result(tmp_path):
    method = "def basis(fom):\n    import not_yet_there\n    return not_yet_there.V"
    write(put(tmp_path, {"model.py": PLAIN_MODEL, "method.py": method}), STUDY)
    with pytest.raises(nlmm.InputError, match="not_yet_there.*Install it"):
        run_here(tmp_path)
    assert not list(tmp_path.glob("results/store/basis/*"))
    assert run_here(put(tmp_path, {"not_yet_there.py": "V = [1.0, 0.3]"})).status[0] == "ok"


def test_a_package_that_f_misses_late_in_a_run_is_no_result(tmp_path):
    model_folder(tmp_path, 0, "k = 1", "x[0] > 0.1 and __import__('not_yet_there')")
    write(tmp_path, STUDY | {"methods": {"kind": "pod"}})
    with pytest.raises(nlmm.InputError, match="not_yet_there.*Install it"):
        run_here(tmp_path)


def test_our_own_source_is_no_users_file_even_by_a_relative_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with files_read() as reads:
        Path(os.path.relpath(nlmm.__file__)).read_text()
    assert not reads.found
