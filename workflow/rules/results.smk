rule summary:
    input:
        PLAN_PATH,
        store_paths(PLAN.jobs),
    output:
        table=report(f"{RESULTS}/summary.csv", category="Tables"),
        words=f"{RESULTS}/summary.txt",
        paper=[f"{RESULTS}/table1.md", f"{RESULTS}/table1.tex"] if PLAN.has_paper else [],
        league=[f"{RESULTS}/league.{end}" for end in ("csv", "md", "tex") if PLAN.has_league],
    log:
        f"{RESULTS}/logs/summary.log",
    localrule: True
    params:
        command=python("nlmm.report.summary"),
    shell:
        "{params.command:q} 2>&1 | tee {log:q} >&2"


rule report:
    input:
        rules.summary.output.table,
        store_paths(PLAN.jobs),
    output:
        page=report(f"{RESULTS}/report.html", category="Report"),
        figures=report(directory(f"{RESULTS}/figures"), patterns=["{name}.png"], category="Figures"),
    log:
        f"{RESULTS}/logs/report.log",
    localrule: True
    params:
        command=python("nlmm.report.page"),
    shell:
        "{params.command:q} 2>&1 | tee {log:q} >&2"


rule export:
    input:
        rules.summary.output.table,
        store_paths(PLAN.jobs),
    output:
        directory(f"{RESULTS}/roms"),
    log:
        f"{RESULTS}/logs/export.log",
    resources:
        mem_mb=largest_request("mem_mb"),
        runtime=largest_request("runtime"),
    params:
        command=python("nlmm.study.running.export"),
    shell:
        "{params.command:q} 2>&1 | tee {log:q} >&2"
