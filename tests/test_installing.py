"""What `make run` does where a package has no wheel, with a script in the place of pip."""

import re
import sys
import tomllib

import pytest

from cases import ROOT
from driving import run


@pytest.fixture
def install(tmp_path):
    def call(refused, ok=True):
        pip = tmp_path / "pip"
        refusal = f'case "$*" in *{refused}*) echo "ERROR: no wheel" >&2; exit 1;; esac'
        pip.write_text(f'#!/bin/sh\n{refusal}\necho "installed $*"\n')
        pip.chmod(0o755)
        return run([ROOT / ".ci/install", pip], ok)

    return call


def test_other_versions_are_tried_where_the_pins_fail(install):
    printed = install("constraints.txt")
    assert "Trying others" in printed and re.search(r"installed .*--prefer-binary", printed)


def test_it_says_why_nothing_can_be_installed(install):
    printed = install("editable", ok=False)
    assert "ERROR: no wheel" in printed and "Python 3.14" in printed


def test_pardiso_is_optional(install):
    printed = install("pardiso")
    assert "PARDISO was not installed" in printed and "Trying others" not in printed


def test_every_dependency_has_a_lower_bound_that_ci_tries_and_a_pin():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = {re.match(r"[\w-]+", requirement)[0] for requirement in project["dependencies"]}
    bounds = run([sys.executable, ROOT / ".ci/lower_bounds.py"])
    for pins in (bounds, (ROOT / "constraints.txt").read_text()):
        assert needed <= set(re.findall(r"^([\w-]+)==", pins, re.MULTILINE))
