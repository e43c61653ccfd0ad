# What single inputs and surveys share.


rule load:
    input:
        source_files,
    output:
        WORK / "{cloud}/cloud.npz",
    log:
        LOGS / "{cloud}/load.log",
    resources:
        mem_mb=memory_to_measure,
    params:
        reading,
    shell:
        job("engines.load", "cloud")


rule gather:
    localrule: True
    input:
        measures,
    output:
        report(WORK / "{result}/candidates.csv", category="Candidates", labels=result_labels),
    log:
        LOGS / "{result}/gather.log",
    params:
        digest(list(plan.candidates)),
    shell:
        job("results.gather", "result")


rule select:
    localrule: True
    input:
        WORK / "{result}/candidates.csv",
    output:
        WORK / "{result}/selection.json",
    log:
        LOGS / "{result}/select.log",
    params:
        digest(plan.config.criteria),
    shell:
        job("results.select", "result")


rule index:
    localrule: True
    input:
        expand(WORK / "{result}/headline.json", result=plan.results),
    output:
        WORK / "index.html",
    log:
        LOGS / "index/index.log",
    shell:
        job("reports.index")
