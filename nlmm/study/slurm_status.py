"""Tell the cluster-generic executor how a SLURM job is: `python -m nlmm.study.slurm_status ID`.

Without this, Snakemake waits for ever for a job that the scheduler has killed.
"""

import subprocess
import sys

_FAILED = {
    "BOOT_FAIL",
    "CANCELLED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
_BUSY = ("unable to contact", "timed out", "temporarily unavailable", "connection refused")
_PATIENCE_SECONDS = 60


def status(job: str) -> str:
    """`running`, `success` or `failed`."""
    number, _, cluster = job.partition(";")  # as `sbatch --parsable` gives it
    common = ["--noheader", f"--jobs={number}", *([f"--clusters={cluster}"] if cluster else [])]
    queue = ["squeue", *common, "--states=all", "--format=%T"]
    accounting = ["sacct", *common, "--allocations", "--parsable2", "--format=State"]
    try:
        state = _state(queue) or _state(accounting, is_optional=True)
    except TimeoutError:
        return "running"
    if state in _FAILED:
        return "failed"
    # Of a job that SLURM has forgotten, its outputs decide: Snakemake fails it if one is missing.
    return "success" if state in ("COMPLETED", None) else "running"


def _state(command: list[str], is_optional: bool = False) -> str | None:
    """None if the command knows no such job. Raises TimeoutError if SLURM does not answer."""
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, timeout=_PATIENCE_SECONDS, check=False
        )
    except FileNotFoundError:
        return None
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    if answer.returncode and not is_optional and any(t in answer.stderr.lower() for t in _BUSY):
        raise TimeoutError
    lines = [line for line in answer.stdout.splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith("CLUSTER:")]
    return lines[-1].split()[0] if lines and not answer.returncode else None


if __name__ == "__main__":
    print(status(sys.argv[1]))
