"""Run one job: `python -m pdal_optd.workflow PLAN THREADS LOG module.function [argument...]`.

It sets its threads and keeps its log itself, so that a rule needs no particular shell.
"""

import os
import sys
from pathlib import Path

from pdal_optd.support.console import run_guarded
from pdal_optd.workflow.dispatch import run_job


def _main() -> None:
    plan_file, threads, log, job, *arguments = sys.argv[1:]
    os.environ.update(NUMBA_NUM_THREADS=threads, RAYON_NUM_THREADS=threads)
    run_guarded(lambda: run_job(plan_file, job, arguments), log=Path(log))


if __name__ == "__main__":
    _main()
