import sys

from pdal_optd.jobs.inputs import digest
from pdal_optd.jobs.plan import Plan

if not config and "--lint" in sys.argv:  # linting should need no config
    config.update(inputs=["in.laz"], sweep={"percent": 10})
plan = Plan.for_snakefile(config, workflow.configfiles)
if workflow.is_main_process:
    plan.forget_deleted()

WORK, LOGS = plan.work, plan.logs
# Wildcards are ids that the plan makes, so no text of the user's reaches a shell unquoted.
JOB = plan.job_command()


wildcard_constraints:
    cloud=r"\w*-[0-9a-f]+",
    result=r"[\w-]+",
    key=r"[0-9a-f]+",


def job(name, *wildcards):
    """The command for a function in pdal_optd.jobs. Its messages go to the log and the terminal."""
    arguments = "".join(f" {{wildcards.{wildcard}}}" for wildcard in wildcards)
    command = JOB.replace("{", "{{").replace("}", "}}")
    return f"{command} {{threads}} {{log:q}} {name}{arguments}"


def source_files(wildcards):
    return plan.source_files(wildcards.cloud)


def cloud_files(wildcards):
    return plan.cloud_files(wildcards.cloud)


def reading(wildcards):
    return plan.reading(wildcards.cloud)


def cloud_threads(wildcards):
    return plan.threads(wildcards.cloud)


def memory_to_rank(wildcards, attempt):
    return attempt * plan.memory_mb(wildcards.cloud, "rank")


def memory_to_measure(wildcards, attempt):
    return attempt * plan.memory_mb(wildcards.cloud, "measure")


def memory_to_gather(wildcards, attempt):
    return attempt * plan.gather_memory_mb(wildcards.key)


def masks(wildcards):
    groups = {plan.group_of(key) for key in plan.batches(wildcards.cloud)[wildcards.key]}
    return [plan.masks_file(wildcards.cloud, group) for group in sorted(groups)]


def measures(wildcards):
    return [str(path) for path in plan.measure_files(wildcards.result)]


def neighbours_edges(wildcards):
    tiles = plan.grid()["neighbours"].get(wildcards.cloud, [])
    return [WORK / tile / "edge.npz" for tile in tiles]


def candidate_rankings(wildcards):
    checkpoints.grid.get()
    ranking = plan.grid()["candidates"][wildcards.key]["ranking"]
    return [plan.ranking_file(tile, ranking) for tile in plan.inputs]


def thresholds(wildcards):
    return [plan.threshold_file(key) for key in plan.candidates]


def result_labels(wildcards):
    return {"cloud": plan.folder(wildcards[0]).name}
