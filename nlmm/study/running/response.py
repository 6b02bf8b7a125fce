"""The frequency response of a linear FOM, from a decade below its poles to a decade above."""

import numpy as np

from nlmm.analysis.linearization import linearize
from nlmm.analysis.spectrum import frequency_range
from nlmm.analysis.transfer import transfer_function
from nlmm.io.storage import Writer
from nlmm.study.records import ResponseTask
from nlmm.study.running.job import Job

FREQUENCIES = 400


def run(job: Job, task: ResponseTask, store: Writer) -> None:
    low, high = frequency_range(linearize(job.fom))
    omega = np.geomspace(low / 10, 10 * high, FREQUENCIES)
    store.put("frequency", ("frequency",), omega)
    store.put("G", ("frequency", "output", "input"), transfer_function(job.fom, 1j * omega))
