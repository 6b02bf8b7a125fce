# All numerical stages have one form. What a job says of its progress and its faults goes to the
# terminal and to its log; what it prints goes to the log alone.
STAGES = {
    "simulate_fom": "fom",  # the FOM on one input, as training data or as reference
    "basis": "basis",  # of any kind; only one that needs snapshots waits for the FOM
    "rom_test": "rom",  # the ROMs of one basis, at every size and on every test input
    "order_search": "search",  # with `levels`, in place of those two: the lowest order for each
    "estimate": "estimate",  # the outputs for a test input without a FOM run
    "frequency_response": "response",  # a linear FOM's transfer function
}
RUN_JOBS = ": > {log:q}; {params.command:q} {threads} 2>&1 >> {log:q} | tee -a {log:q} >&2"

for rule_name, stage in STAGES.items():

    rule:
        name:
            rule_name
        input:
            upstream(stage),
        output:
            directory(f"{STORE}/{stage}/{{job}}.zarr"),
        log:
            f"{STORE}/logs/{stage}/{{job}}.log",
        group:
            group_if_short(stage)
        threads: 1
        resources:
            **requests(stage),
        params:
            command=python("nlmm.study.running.runner"),
        shell:
            RUN_JOBS


# Snakemake prefers these to simulate_fom, since they have no wildcards.
for batch, jobs in batches(PLAN).items():

    rule:
        name:
            f"simulate_draws_{batch}"
        output:
            [directory(path) for path in store_paths(jobs)],
        log:
            f"{STORE}/logs/fom/draws-{batch}.log",
        threads: 1
        resources:
            **batch_requests(jobs),
        params:
            command=python("nlmm.study.running.runner", len(jobs)),
        shell:
            RUN_JOBS
