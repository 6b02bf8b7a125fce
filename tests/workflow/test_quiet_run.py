"""The default profile's logger, on a workflow of trivial jobs."""

import pytest

from cases import ROOT
from driving import SNAKEMAKE, run

SNAKEFILE = """
rule all:
    input: expand("{i}.txt", i=range(int(config["jobs"])))

rule step:
    output: "{i}.txt"
    log: "{i}.log"
    shell: "test {wildcards.i} != 24 && touch {output}"
"""
QUIET = {"SNAKEMAKE_LOGGER_NLMM_FULL": "false"}


@pytest.fixture
def printed(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)

    def call(jobs, *flags, ok=True):
        profile = ["--workflow-profile", ROOT / "profiles/default"]
        command = [*SNAKEMAKE, *profile, "--config", f"jobs={jobs}", *flags]
        return run(command, ok, env=QUIET, cwd=tmp_path)

    return call


def test_it_shows_progress_and_the_failure_and_keeps_the_rest_on_disk(printed, tmp_path):
    text = printed(25, ok=False)
    assert "A job of the rule step failed. Its log: 24.log" in text
    assert 5 <= text.count("jobs: ") <= 10
    assert "output:" not in text and len(text.splitlines()) < 35
    (log,) = tmp_path.glob(".snakemake/log/*")
    assert log.name in text and log.read_text().count("localrule step:") == 25


@pytest.mark.parametrize("flag", ["--logger-nlmm-full", "--dry-run"])
def test_one_flag_shows_every_job(printed, flag):
    assert printed(2, flag).count("rule step:") == 2
