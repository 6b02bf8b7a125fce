# One job at a time, so that no timing shares the machine: snakemake --workflow-profile profiles/timing
cores: 1
keep-going: true
rerun-incomplete: true
scheduler: greedy
