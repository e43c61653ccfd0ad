# Each input is reduced on its own. A rule's `params` make it rerun when they change.


rule rank:
    input:
        cloud_files,
    output:
        touch(plan.done("{cloud}", "rank-{key}")),
    log:
        LOGS / "{cloud}/rank-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("rank"),
    params:
        reading,
    shell:
        job("single.rank", "cloud", "key")


rule measure:
    input:
        cloud_files,
        ranked,
    output:
        touch(plan.done("{cloud}", "measure-{key}")),
    log:
        LOGS / "{cloud}/measure-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("measure"),
    params:
        reading,
    shell:
        job("single.measure", "cloud", "key")


rule write:
    input:
        cloud_files,
        WORK / "{cloud}/selection.json",
    output:
        WORK / "{cloud}/pipeline.json",
        finished("{cloud}", "choice"),
    log:
        LOGS / "{cloud}/write.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("measure"),
    params:
        reading,
        digest(plan.config.after),
    shell:
        job("single.write", "cloud")


rule report:
    input:
        cloud_files,
        WORK / "{cloud}/pipeline.json",
        WORK / "{cloud}/candidates.csv",
        WORK / "{cloud}/selection.json",
        published_before_report("{cloud}"),
    output:
        report(WORK / "{cloud}/report.html", category="Reports", labels=result_labels),
        WORK / "{cloud}/headline.json",
        finished("{cloud}", "report"),
    log:
        LOGS / "{cloud}/report.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("measure"),
    params:
        reading,
        digest([plan.config.criteria, plan.config.report]),
    shell:
        job("single.report", "cloud")
