"""Naming the store of a job that runs users' code, which may read files that no plan foresees.

Such a store records what was read. It serves for as long as those files are unchanged. Otherwise
the job gets a name with a suffix, so that going back to the earlier files finds the earlier store.
"""

import functools
from collections import defaultdict
from pathlib import Path

from nlmm.io.storage import read_attributes
from nlmm.study.plan import STORE, digest
from nlmm.study.reads import digest_if_any, recorded_path

_BEFORE_SUFFIX = "+"


class ExistingStores:
    def __init__(self, study_folder: Path) -> None:
        self._present = functools.cache(
            lambda entry: digest_if_any(recorded_path(entry, study_folder))
        )

    @functools.cached_property
    def _versions(self) -> dict[str, list[str]]:
        versions = defaultdict(list)
        for path in sorted(Path(STORE).glob("*/*.zarr")):
            job = f"{path.parent.name}/{path.stem}"
            versions[job.partition(_BEFORE_SUFFIX)[0]].append(job)
        return versions

    def name_for(self, planned_name: str) -> str:
        outdated = {}
        for job in self._versions.get(planned_name, []):
            then = read_attributes(Path(STORE, f"{job}.zarr")).get("reads", {})
            now = {entry: self._present(entry) for entry in then}
            if now == then:
                return job
            outdated[job] = now
        return f"{planned_name}{_BEFORE_SUFFIX}{digest(outdated)}" if outdated else planned_name
