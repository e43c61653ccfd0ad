import sys

from pdal_optd.workflow.plan import SURVEY, Plan, rule_inputs
from pdal_optd.support.digest import digest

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
    """The command for a function in pdal_optd.workflow. Its messages go to the log and the terminal."""
    arguments = "".join(f" {{wildcards.{wildcard}}}" for wildcard in wildcards)
    command = JOB.replace("{", "{{").replace("}", "}}")
    return f"{command} {{threads}} {{log:q}} {name}{arguments}"


def owner(wildcards):
    """An input, a batch of tiles, or the survey."""
    return wildcards.get("cloud") or wildcards.get("result") or SURVEY


def source_files(wildcards):
    return plan.source_files(wildcards.cloud)


def cloud_files(wildcards):
    return [file for cloud in plan.clouds_of(owner(wildcards)) for file in plan.cloud_files(cloud)]


def reading(wildcards):
    return digest([plan.reading(cloud) for cloud in plan.clouds_of(owner(wildcards))])


def cloud_threads(wildcards):
    return plan.threads(owner(wildcards))


def memory_to(work):
    return lambda wildcards, attempt: attempt * plan.memory_mb(owner(wildcards), work)


def ranked(wildcards):
    groups = {plan.group_of(key) for key in plan.batches(wildcards.cloud)[wildcards.key]}
    return rule_inputs(plan.done(wildcards.cloud, f"rank-{group}") for group in sorted(groups))


def ranked_tiles(wildcards):
    return in_all_batches(f"rank-{plan.group_of(wildcards.key)}")


def required_in_tiles(wildcards):
    candidates = [plan.candidates[key] for key in plan.groups[wildcards.key]]
    needed = any(own.fits_what_is_left for options in candidates for own in options.reductions())
    return in_all_batches(f"staying-{wildcards.key}") if needed else []


def in_all_batches(step):
    batches = plan.tile_batches if plan.config.survey else []
    return rule_inputs(plan.done(batch, step) for batch in batches)


def measured(wildcards):
    return rule_inputs(plan.measured(wildcards.result))


def result_labels(wildcards):
    return {"cloud": plan.folder(wildcards[0]).name}
