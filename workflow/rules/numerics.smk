# All numerical stages have one form. What a job says of its progress and its faults goes to the
# terminal and to its log; what it prints goes to the log alone.
STAGES = {
    "simulate_fom": "fom",  # the FOM on one input, as training data or as reference
    "basis": "basis",  # of any kind; only one that needs snapshots waits for the FOM
    "rom_test": "rom",  # the ROMs of one basis, at every size and on every test input
    "estimate": "estimate",  # the outputs for a test input without a FOM run
    "frequency_response": "response",  # a linear FOM's transfer function
}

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
            ": > {log:q}; {params.command:q} {threads} 2>&1 >> {log:q} | tee -a {log:q} >&2"
