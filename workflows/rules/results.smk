# What single inputs and surveys share.


rule load:
    input:
        source_files,
    output:
        WORK / "{cloud}/cloud.npz",
    log:
        LOGS / "{cloud}/load.log",
    resources:
        mem_mb=memory_to("measure"),
    params:
        reading,
    shell:
        job("engines.load", "cloud")


rule search:
    input:
        cloud_files,
        in_all_batches("scan"),
    output:
        plan.search_file("{result}", "{key}"),
    log:
        LOGS / "{result}/search-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("search"),
    params:
        reading,
        digest([plan.config.search, plan.config.criteria.constraints, plan.config.criteria.objectives]),
    shell:
        job("search.search", "result", "key")


rule gather:
    localrule: True
    input:
        measured,
    output:
        report(WORK / "{result}/candidates.csv", category="Candidates", labels=result_labels),
    log:
        LOGS / "{result}/gather.log",
    params:
        digest([*plan.candidates, *plan.searches]),
    shell:
        job("gather.gather", "result")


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


rule deliver:
    input:
        cloud_files,
        WORK / "{result}/pipeline.json",
    output:
        touch(plan.done("{result}", "deliver")),
    log:
        LOGS / "{result}/deliver.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("measure"),
    params:
        digest([plan.config.deliver, plan.config.max_edge]),
    shell:
        job("deliver.deliver", "result")


rule index:
    localrule: True
    input:
        expand(WORK / "{result}/headline.json", result=plan.results),
    output:
        WORK / "index.html",
    log:
        LOGS / "index/index.log",
    shell:
        job("index.index")
