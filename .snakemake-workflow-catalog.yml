usage:
  mandatory-flags:
    desc: Install the nlmm package beside Snakemake first. The rules need no other software.
  software-stack-deployment:
    conda: false
    singularity: false
    singularity+conda: false
  report: true
