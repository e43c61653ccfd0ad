"""The job that writes the reduced cloud, or all reduced tiles, as one COPC file."""

from pdal_optd.files.to_copc import Publication, publish_as_copc
from pdal_optd.formats import reader_of
from pdal_optd.options import Options
from pdal_optd.workflow.gather import dataset_of
from pdal_optd.workflow.job_sizes import MB_FOR_COPC
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.publish import finishing
from pdal_optd.workflow.results import chosen


def deliver_copc(plan: Plan, result: str) -> None:
    config, own = plan.config, chosen(plan, result, dataset_of(plan, result).stamp)
    sources = [plan.reduced(cloud) for cloud in plan.clouds_of(result)]
    # A text cloud keeps its lines, unless PDAL's stages have written it anew.
    has_own_columns = not (config.before or config.after) and reader_of(sources[0]).holds_text
    # Reduced points are lone on purpose, so only their classes can tell noise.
    options = Options(crs=own.crs, noise="rank" if own.noise == "rank" else "last")
    with finishing(plan, result, "copc") as folder:
        request = Publication(
            sources,
            folder / plan.copc(result).name,
            options,
            columns=config.columns if has_own_columns else None,
            memory=MB_FOR_COPC * 10**6,
            force=True,
        )
        publish_as_copc(request, lambda step, share: None)
