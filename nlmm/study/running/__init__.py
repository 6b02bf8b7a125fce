"""Private: the jobs. Each stage is one file with `run(job, task, store)`."""
