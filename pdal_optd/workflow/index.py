"""The job that writes index.html, the page that lists a run's results."""

from pdal_optd.report.client_notes import for_client
from pdal_optd.report.html import render
from pdal_optd.support.atomic import read_json, write_text
from pdal_optd.support.lengths import METRES
from pdal_optd.workflow.older_results import other_folders
from pdal_optd.workflow.plan import Plan


def index(plan: Plan, failures: dict[str, str] | None = None) -> None:
    """Write the page. `failures` has the message for each result that a run could not finish."""
    failures = failures or {}
    rows = [
        {"folder": plan.folder(result).name}
        | (
            {"failure": for_client(failures[result], plan.paths_in_messages())}
            if result in failures
            else read_json(plan.work / result / "headline.json")
        )
        for result in plan.results
    ]
    page = render("index.html", rows=rows, metres=METRES, older=other_folders(plan))
    write_text(plan.output / "index.html", page)
    if failures:
        (plan.work / "index.html").unlink(missing_ok=True)
    else:
        write_text(plan.work / "index.html", page)
