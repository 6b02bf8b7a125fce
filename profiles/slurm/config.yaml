# snakemake --workflow-profile profiles/slurm
# Not --profile, which profiles/default would override.
executor: slurm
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
