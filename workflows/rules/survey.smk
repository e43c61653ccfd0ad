# The inputs are tiles of one cloud. A rule's `params` make it rerun when they change.
# Here `cloud` is a batch of tiles. A job skips each tile whose stored result still holds.


rule scan:
    input:
        cloud_files,
    output:
        touch(plan.done("{cloud}", "scan")),
    log:
        LOGS / "{cloud}/scan.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("rank"),
    params:
        reading,
    shell:
        job("survey.scan", "cloud")


# Were every scan an input of every tile's next job, Snakemake's own work would grow as their cube.
rule scanned:
    localrule: True
    input:
        in_all_batches("scan"),
    output:
        touch(plan.done(SURVEY, "scanned")),


rule staying:
    input:
        cloud_files,
        plan.done(SURVEY, "scanned"),
    output:
        touch(plan.done("{cloud}", "staying-{key}")),
    log:
        LOGS / "{cloud}/staying-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("rank"),
    params:
        reading,
    shell:
        job("survey.find_required", "cloud", "key")


rule grid:
    input:
        in_all_batches("scan"),
        required_in_tiles,
    output:
        touch(plan.done(SURVEY, "grid-{key}")),
    log:
        LOGS / "survey/grid-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("rank"),
    params:
        reading,
    shell:
        job("survey.grid", "key")


rule rank:
    input:
        cloud_files,
        plan.done(SURVEY, "grid-{key}"),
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
        job("survey.rank", "cloud", "key")


rule threshold:
    input:
        ranked_tiles,
    output:
        touch(plan.done(SURVEY, "threshold-{key}")),
    log:
        LOGS / "survey/threshold-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("rank"),
    params:
        reading,
    shell:
        job("survey.threshold", "key")


rule measure:
    input:
        cloud_files,
        [plan.done(SURVEY, f"threshold-{key}") for key in plan.candidates],
    output:
        touch(plan.done("{cloud}", "measure")),
    log:
        LOGS / "{cloud}/measure.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("measure"),
    params:
        reading,
    shell:
        job("survey.measure", "cloud")


rule write:
    input:
        cloud_files,
        WORK / "survey/selection.json",
    output:
        finished("{cloud}", "tiles"),
    log:
        LOGS / "{cloud}/write.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to("measure"),
    params:
        reading,
        digest(plan.config.after),
    shell:
        job("survey.write", "cloud")


rule pipeline:
    localrule: not any(map(after_files.writes_file, plan.config.after))
    input:
        in_all_batches("publish-tiles"),
        WORK / "survey/selection.json",
    output:
        WORK / "survey/pipeline.json",
        finished(SURVEY, "choice"),
    log:
        LOGS / "survey/pipeline.log",
    resources:
        mem_mb=memory_to("measure"),
    shell:
        job("survey.pipeline")


rule report:
    localrule: True
    input:
        WORK / "survey/pipeline.json",
        WORK / "survey/candidates.csv",
        WORK / "survey/selection.json",
        published_before_report(SURVEY),
    output:
        report(WORK / "survey/report.html", category="Reports"),
        WORK / "survey/headline.json",
        finished(SURVEY, "report"),
    log:
        LOGS / "survey/report.log",
    threads: cloud_threads
    params:
        digest([plan.config.criteria, plan.config.report]),
    shell:
        job("survey.report")
