cores: all
keep-going: true
rerun-incomplete: true
scheduler: greedy
logger: nlmm # a progress bar in place of the job log; --logger-nlmm-full shows that log

# So that a study may be saved in any Unicode encoding, and can never run code.
__use_yte__: true
__definitions__:
  - import nlmm.study.configfile; nlmm.study.configfile.read_as_data()
