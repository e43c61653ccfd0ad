"""Call the function that a rule names, such as `single.rank`, with the run's plan."""

from importlib import import_module
from pathlib import Path

from pdal_optd.errors import about
from pdal_optd.workflow.older_results import mark_as_older
from pdal_optd.workflow.plan import SURVEY, Plan


def run_job(plan_file: str, job: str, arguments: list[str]) -> None:
    """Run one job. If it fails, any earlier result for its input is marked as older."""
    plan = Plan.load(Path(plan_file))
    module, function = job.rsplit(".", 1)
    cloud = plan.inputs.get(arguments[0]) if arguments else None
    try:
        with about(cloud.path if cloud else "The survey" if plan.config.survey else plan.output):
            getattr(import_module(f"pdal_optd.workflow.{module}"), function)(plan, *arguments)
    except Exception:
        if plan.config.survey or cloud:
            mark_as_older(plan, SURVEY if plan.config.survey else arguments[0])
        raise
