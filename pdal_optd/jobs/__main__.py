"""Run one job: `python -m pdal_optd.jobs PLAN THREADS LOG module.function [argument...]`.

It sets its threads and keeps its log itself, so that a rule needs no particular shell.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

from pdal_optd.errors import about
from pdal_optd.jobs.older_results import mark_as_older
from pdal_optd.jobs.plan import SURVEY, Plan
from pdal_optd.support.console import run_guarded


def _run(plan_file: str, job: str, arguments: list[str]) -> None:
    plan = Plan.load(Path(plan_file))
    module, function = job.rsplit(".", 1)
    cloud = plan.inputs.get(arguments[0]) if arguments else None
    try:
        with about(cloud.path if cloud else "The survey" if plan.config.survey else plan.output):
            getattr(import_module(f"pdal_optd.jobs.{module}"), function)(plan, *arguments)
    except Exception:
        if plan.config.survey or cloud:
            mark_as_older(plan, SURVEY if plan.config.survey else arguments[0])
        raise


def _main() -> None:
    plan_file, threads, log, job, *arguments = sys.argv[1:]
    os.environ.update(NUMBA_NUM_THREADS=threads, RAYON_NUM_THREADS=threads)
    run_guarded(lambda: _run(plan_file, job, arguments), log=Path(log))


if __name__ == "__main__":
    _main()
