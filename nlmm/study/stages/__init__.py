"""One file a stage of the DAG, each with `run(job, store)`. A store depends on what its file imports."""
