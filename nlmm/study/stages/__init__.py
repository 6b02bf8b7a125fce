"""One file a stage, each with `run(job, store)`. A store depends on what its file imports."""
