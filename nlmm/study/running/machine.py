"""What a timing depends on: the machine, its threads and the packages' versions."""

import contextlib
import importlib.metadata
import os
import platform
import re
import sys
from pathlib import Path
from typing import Any

import threadpoolctl

_PACKAGES = ("nlmm", "numpy", "scipy", "numba", "zarr", "snakemake")


def machine() -> dict[str, Any]:
    """It includes this process's peak memory so far."""
    cpu = _system_value("/proc/cpuinfo", "model name") or platform.processor() or platform.machine()
    pools = threadpoolctl.threadpool_info()
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    return {
        "cpu": cpu,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "threads": max((pool["num_threads"] for pool in pools), default=1),
        "peak_memory_mb": round(_peak_kilobytes() / 1024),
        "versions": {"python": platform.python_version()} | versions,
    }


def _peak_kilobytes() -> float:
    """Zero where the system does not say."""
    if own_peak := _system_value("/proc/self/status", "VmHWM"):  # getrusage includes the parent's
        return float(own_peak.split()[0])
    try:
        import resource
    except ImportError:  # Windows
        return 0.0
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1024 if sys.platform == "darwin" else peak


def _system_value(file: str, key: str) -> str | None:
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{key}\s*:\s*(.+)$", Path(file).read_text(), re.MULTILINE):
            return found[1]
    return None
