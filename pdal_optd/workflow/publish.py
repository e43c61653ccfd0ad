"""Bring finished files into the results' folder.

Snakemake deletes a job's outputs before the job runs, and when it fails. So the job that does the
work writes into a folder of its own, and a second job, too small to fail, has the results as its
outputs. Until that one runs, the older results stay.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdal_optd.errors import OptdError, held_back, warn
from pdal_optd.support.atomic import replacing
from pdal_optd.workflow.older_results import mark_as_current
from pdal_optd.workflow.plan import Plan


@contextmanager
def finishing(plan: Plan, owner: str, part: str) -> Iterator[Path]:
    """Gives the folder to write a part of the results into. Messages name the results' folder."""
    folder = plan.finished(owner, part)
    folder.mkdir(parents=True, exist_ok=True)

    def as_published(message: str) -> str:
        return message.replace(str(folder), str(plan.folder(owner)))

    said: list[str] = []
    try:
        with held_back() as said:
            yield folder
    except OptdError as error:
        error.args = (as_published(str(error)),)
        raise
    finally:
        for message in said:
            warn(as_published(message))


def publish(plan: Plan, owner: str, part: str, marked: str) -> None:
    for target in plan.published[owner, part]:
        source = plan.finished(owner, part) / target.relative_to(plan.folder(owner))
        with replacing(target) as partial:
            try:
                os.link(source, partial)  # Snakemake then removes the source
            except OSError:  # some file systems have no links
                shutil.copyfile(source, partial)
    if part == "report":
        mark_as_current(plan, owner, marked)
