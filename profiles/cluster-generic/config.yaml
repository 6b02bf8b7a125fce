# snakemake --workflow-profile profiles/cluster-generic
# Not --profile, which profiles/default would override.
executor: cluster-generic
cluster-generic-submit-cmd: >-
  sbatch --parsable --cpus-per-task={threads} --mem={resources.mem_mb} --time={resources.runtime}
  --job-name=nlmm --output=.snakemake/nlmm/cluster-%j.log
cluster-generic-cancel-cmd: scancel
jobs: 100
cores: 2 # the most that one submission asks for
retries: 2 # each with twice the memory and run time
latency-wait: 60
keep-going: true
rerun-incomplete: true
scheduler: greedy
group-components: # short jobs to a submission
  short_fom: 20
  short_basis: 20
  short_rom: 20
  short_search: 20
  short_estimate: 20
  short_response: 20

# So that a study is read as plain data, and can never run code.
__use_yte__: true
__definitions__:
  - import nlmm.study.configfile; nlmm.study.configfile.read_as_data()
  - import shlex, sys

# Prints running, success or failed for a job's number, so that a killed job is tried again.
cluster-generic-status-cmd: ?f"{shlex.quote(sys.executable)} -P -m nlmm.study.slurm_status"
