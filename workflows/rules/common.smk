from pdal_optd.support.digest import digest
from pdal_optd.workflow import after_files, job_sizes
from pdal_optd.workflow.older_results import last_marked
from pdal_optd.workflow.plan import SURVEY, rule_inputs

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
    clouds = plan.clouds_of(owner(wildcards))
    return digest([plan.reading(cloud, plan.versions[cloud]) for cloud in clouds])


# Snakemake calls these two again just before a job starts, when its inputs are there.
def cloud_threads(wildcards):
    return job_sizes.threads(sizes(wildcards))


def memory_to(work):
    return lambda wildcards, attempt: attempt * job_sizes.memory_mb(
        plan.config, sizes(wildcards), work, whole_survey=owner(wildcards) == SURVEY
    )


def sizes(wildcards):
    plan.look_again(owner(wildcards))
    return [plan.inputs[cloud].points for cloud in plan.clouds_of(owner(wildcards))]


def finished(owner, part):
    return temp(directory(plan.finished(owner, part)))


def published_before_report(result):
    parts = ["choice", *["cad"] * bool(plan.config.deliver), *["copc"] * plan.config.delivers_copc]
    return [plan.is_published(result, part) for part in parts]


def made_from(owner, part):
    """A text that changes with all that a published part depends on.

    Snakemake does not miss the work files of a failed job. Without this, a second try with the
    same config would pass the older results off as up to date.
    """
    result, config = SURVEY if plan.config.survey else owner, plan.config
    causes = [reading({"result": result}), *plan.candidates, *plan.searches, config.search]
    if part != "table" or plan.searches:
        causes += [config.criteria]
    if part != "table":
        causes += [config.after]
    if part in ("cad", "report"):
        causes += [plan.stamp_of_surface]
    if part == "report":
        causes += [config.report]
    return digest(causes)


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
