"""Run one job: `python -m pdal_optd.jobs PLAN module.function [argument...]`."""

import sys
from importlib import import_module
from pathlib import Path

from pdal_optd.errors import about
from pdal_optd.jobs.plan import Plan
from pdal_optd.support.console import run_guarded


def _run() -> None:
    plan_file, job, *arguments = sys.argv[1:]
    plan = Plan.load(Path(plan_file))
    module, function = job.rsplit(".", 1)
    cloud = plan.inputs.get(arguments[0]) if arguments else None
    with about(cloud.path if cloud else "The survey" if plan.config.survey else plan.output):
        getattr(import_module(f"pdal_optd.jobs.{module}"), function)(plan, *arguments)


if __name__ == "__main__":
    run_guarded(_run, in_log=True)
