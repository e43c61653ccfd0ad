# The inputs are tiles of one cloud. A rule's `params` make it rerun when they change.


rule scan:
    input:
        cloud_files,
    output:
        WORK / "{cloud}/scan.json",
        WORK / "{cloud}/edge.npz",
    log:
        LOGS / "{cloud}/scan.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_rank,
    params:
        reading,
        digest(sorted(plan.populations)),
    shell:
        job("survey.grid.scan", "cloud")


# A ranking's name is a digest of the grid's figures, so tiles re-rank only if those change.
checkpoint grid:
    localrule: True
    input:
        expand(WORK / "{cloud}/scan.json", cloud=plan.inputs),
    output:
        plan.grid_file,
    log:
        LOGS / "survey/grid.log",
    params:
        digest(list(plan.candidates)),
    shell:
        job("survey.grid.grid")


rule rank:
    input:
        cloud_files,
        neighbours_edges,
        WORK / "{cloud}/edge.npz",
    output:
        plan.ranking_file("{cloud}", "{key}"),
    log:
        LOGS / "{cloud}/rank-{key}.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_rank,
    params:
        reading,
    shell:
        job("survey.ranking.rank", "cloud", "key")


rule threshold:
    input:
        candidate_rankings,
        plan.grid_file,
    output:
        plan.threshold_file("{key}"),
    log:
        LOGS / "survey/threshold-{key}.log",
    resources:
        mem_mb=memory_to_gather,
    shell:
        job("survey.budget.threshold", "key")


rule measure:
    input:
        cloud_files,
        thresholds,
    output:
        plan.measures_file("{cloud}", "all"),
    log:
        LOGS / "{cloud}/measure.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_measure,
    params:
        reading,
    shell:
        job("survey.outputs.measure", "cloud")


rule write:
    input:
        cloud_files,
        WORK / "survey/selection.json",
        plan.grid_file,
        thresholds,
    output:
        WORK / "{cloud}/evidence.npz",
        WORK / "{cloud}/stages.json",
    log:
        LOGS / "{cloud}/write.log",
    threads: cloud_threads
    resources:
        mem_mb=memory_to_measure,
    params:
        reading,
        digest(plan.config.after),
    shell:
        job("survey.outputs.write", "cloud")


rule pipeline:
    localrule: True
    input:
        expand(WORK / "{cloud}/stages.json", cloud=plan.inputs),
        WORK / "survey/selection.json",
    output:
        WORK / "survey/pipeline.json",
    log:
        LOGS / "survey/pipeline.log",
    shell:
        job("survey.outputs.pipeline")


rule report:
    localrule: True
    input:
        expand(WORK / "{cloud}/evidence.npz", cloud=plan.inputs),
        WORK / "survey/pipeline.json",
        WORK / "survey/candidates.csv",
        WORK / "survey/selection.json",
    output:
        report(WORK / "survey/report.html", category="Reports"),
        WORK / "survey/headline.json",
    log:
        LOGS / "survey/report.log",
    params:
        digest(plan.config.criteria),
    shell:
        job("survey.outputs.report")
