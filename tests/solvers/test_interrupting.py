"""Ctrl-C ends long work at its next report of progress, in workers too."""

import multiprocessing
import signal
import sys
import threading
import time

import pytest

from nlmm import parallel
from nlmm.progress import progress

BLOCKS = 1000


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked")
@pytest.mark.parametrize("in_threads", [True, False])
def test_workers_do_not_finish_their_jobs(in_threads, monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    monkeypatch.setattr(parallel, "_WORTH_PROCESSES", 0)
    fork = multiprocessing.get_context("fork")
    has_started, finished = fork.Event(), fork.Value("i", 0)

    def job(index):
        for _ in progress(range(BLOCKS if index else 0), "blocks"):
            has_started.set()
            time.sleep(0.005)
        finished.value += 1

    def press_ctrl_c():
        has_started.wait()
        time.sleep(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press_ctrl_c, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            list(parallel.each(job, 4, "jobs", in_threads))
    finally:
        signal.signal(signal.SIGINT, before)
    assert finished.value == 1  # the first, which runs before there are workers
