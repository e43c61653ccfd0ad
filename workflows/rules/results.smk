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
        finished("{result}", "table"),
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
        plan.is_published("{result}", "table"),  # to look at, also if none is feasible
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
        plan.is_published("{result}", "choice"),
    output:
        finished("{result}", "cad"),
    log:
        LOGS / "{result}/deliver.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("measure"),
    params:
        plan.stamp_of_surface,
    shell:
        job("deliver.deliver", "result")


rule copc:
    input:
        plan.is_published("{result}", "choice"),
        in_all_batches("publish-tiles"),
    output:
        finished("{result}", "copc"),
    log:
        LOGS / "{result}/copc.log",
    threads: cloud_threads
    resources:
        mem_mb=job_sizes.MB_FOR_COPC,
    shell:
        job("deliver_copc.deliver_copc", "result")


rule index:
    localrule: True
    input:
        expand(WORK / "{result}/headline.json", result=plan.results),
        [plan.is_published(result, "report") for result in plan.results],
    output:
        plan.output / "index.html",
        WORK / "index.html",
    log:
        LOGS / "index/index.log",
    shell:
        job("index.index")


# The results' names are the user's text, so they are spelt out here, and never a wildcard.
for publisher, part in plan.published:

    rule:
        name:
            f"publish_{part}_{publisher.replace('-', '_')}"
        localrule: True
        input:
            plan.finished(publisher, part),
        output:
            touch(plan.outputs(publisher, part)[0]),
            plan.outputs(publisher, part)[1:],
        log:
            LOGS / publisher / f"publish-{part}.log",
        params:
            made_from(publisher, part),
            owner=publisher,
            part=part,
            marked=last_marked(plan, publisher) if part == "report" else 0,
        shell:
            job("publish.publish {params.owner} {params.part} {params.marked}")
