# Each input is reduced on its own. A rule's `params` make it rerun when they change.


rule rank:
    input:
        cloud_files,
    output:
        plan.masks_file("{cloud}", "{key}"),
    log:
        LOGS / "{cloud}/rank-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_rank,
    params:
        reading,
    shell:
        job("single.rank", "cloud", "key")


rule measure:
    input:
        cloud_files,
        masks,
    output:
        plan.measures_file("{cloud}", "{key}"),
    log:
        LOGS / "{cloud}/measure-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_measure,
    params:
        reading,
    shell:
        job("single.measure", "cloud", "key")


rule write:
    input:
        cloud_files,
        WORK / "{cloud}/selection.json",
        [plan.masks_file("{cloud}", group) for group in plan.groups],
    output:
        WORK / "{cloud}/pipeline.json",
    log:
        LOGS / "{cloud}/write.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_measure,
    params:
        reading,
        digest(plan.config.after),
    shell:
        job("single.write", "cloud")


rule report:
    input:
        WORK / "{cloud}/pipeline.json",
        WORK / "{cloud}/candidates.csv",
        WORK / "{cloud}/selection.json",
    output:
        report(WORK / "{cloud}/report.html", category="Reports", labels=result_labels),
        WORK / "{cloud}/headline.json",
    log:
        LOGS / "{cloud}/report.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_measure,
    params:
        reading,
        digest(plan.config.criteria),
    shell:
        job("single.report", "cloud")
