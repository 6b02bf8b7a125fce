"""Compiled kernels are kept outside the installation, and no accident there costs a result."""

import os
import subprocess
import sys

import pytest

# One small kernel, with a real or a complex signature.
SCRIPT = """
import sys
import numpy as np
{before}
from nlmm.kernels.newton import add
x = np.ones(3, sys.argv[1])
add(x, 2.0, x, x)
assert (x == 3).all()
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


def start(cache, dtype="float", before=""):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", SCRIPT.format(before=before), dtype]
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


def said(job):
    _, text = job.communicate()
    assert job.returncode == 0, text
    return text


def files(cache):
    return [path for path in cache.rglob("*") if path.is_file()]


@pytest.mark.slow
def test_first_runs_at_once_say_that_they_compile_and_later_ones_do_not(tmp_path):
    for job in [start(tmp_path, dtype) for dtype in ("float", "complex")]:
        assert said(job).count("compiling") == 1
    assert len(files(tmp_path)) == 2
    assert [said(start(tmp_path, dtype)) for dtype in ("float", "complex")] == ["", ""]


@pytest.mark.slow
def test_a_file_that_was_cut_short_is_compiled_anew(tmp_path):
    said(start(tmp_path))
    (path,) = files(tmp_path)
    path.write_bytes(path.read_bytes()[:-100])
    assert "compiling" in said(start(tmp_path))
    assert not said(start(tmp_path))


def test_a_full_disk_costs_only_the_cache(tmp_path):
    assert "could not be kept" in said(start(tmp_path, before=FULL_DISK))
    assert not files(tmp_path)
