"""Keep a results folder honest when a later run fails or changes: mark what is older.

Nothing is deleted.
"""

import re
import time
from contextlib import suppress
from itertools import count

from pdal_optd.errors import OptdError, warn
from pdal_optd.files.inputs import stem_of, tile_stem
from pdal_optd.support.atomic import write_text
from pdal_optd.workflow.plan import SURVEY, Plan

_NOTICE = "OLDER.txt"
_MARKED = "marked-as-older"
_BANNER = (
    '<p id="older" style="padding: 1em; border: 2px solid #b3261e; font-weight: bold">'
    "This report is from an older run. A later run into this folder has not finished, or found no "
    f"candidate that meets its constraints. See {_NOTICE}.</p>"
)


def mark_as_older(plan: Plan, result: str) -> None:
    """Put a banner on the old report, and a notice beside it, until a new report is written."""
    folder = plan.folder(result)
    report = folder / "report.html"
    with suppress(OSError, OptdError):  # the run's own error matters more
        page = report.read_text(encoding="utf-8")
        if _BANNER not in page:
            write_text(report, re.sub("<body[^>]*>", lambda tag: tag[0] + _BANNER, page, count=1))
        write_text(plan.work / result / _MARKED, str(time.time_ns()))
        write_text(
            folder / _NOTICE,
            "The last run into this folder has not finished, or found no feasible candidate.\n"
            "report.html is from an older run. So are the reduced points, selection.json and\n"
            "pipeline.json, unless that run got as far as choosing. candidates.csv is the newest\n"
            "table that was finished. A run that succeeds removes this file.\n",
        )


def last_marked(plan: Plan, result: str) -> int:
    """A number that changes whenever the report gets its banner, and so must be made again."""
    with suppress(OSError, ValueError):
        return int((plan.work / result / _MARKED).read_text())
    return 0


def mark_as_current(plan: Plan, result: str, marked: str) -> None:
    """`marked` is what `last_marked` gave as this run began, and so what the next must find."""
    write_text(plan.work / result / _MARKED, marked)
    (plan.folder(result) / _NOTICE).unlink(missing_ok=True)


def set_old_tiles_aside(plan: Plan) -> None:
    """Move away the outputs of tiles that have left the survey.

    Those that an earlier run wrote have a mask. Other files are the user's, and stay.
    """
    survey = plan.folder(SURVEY)
    current = {plan.reduced(tile).name for tile in plan.inputs}
    names = {cloud.name for cloud in plan.inputs.values()}
    masks = [mask for mask in (survey / "masks").glob("*.npz") if mask.stem not in names]
    written = {tile_stem(mask.stem) for mask in masks}
    others = sorted(path for path in (survey / "reduced").iterdir() if path.name not in current)
    old = [path for path in others if stem_of(path) in written]
    if old or masks:
        aside = next(
            path for n in count(1) if not (path := survey / f"older{f'-{n}' * (n > 1)}").exists()
        )
        aside.mkdir()
        for path in (*old, *masks):
            path.rename(aside / path.name)
        warn(f"Tiles that are no longer in the survey were moved to {SURVEY}/{aside.name}.")
    if foreign := [
        path.name for path in others if path not in old and not path.name.startswith(".")
    ]:
        warn(
            f"{SURVEY}/reduced also has files that are not from this run: {', '.join(foreign[:8])}."
        )


def other_folders(plan: Plan) -> list[str]:
    """The results of inputs that this run does not have."""
    current = {plan.folder(result) for result in plan.results}
    found = (path.parent for path in plan.output.glob("*/candidates.csv"))
    return sorted(folder.name for folder in found if folder not in current)
