"""The stage as an object of PDAL's Python binding, to be joined to others with `|`."""

import os
import sys
from pathlib import Path
from typing import Any

from pdal_optd.areas import check_areas_exist
from pdal_optd.errors import PdalError, entry_point
from pdal_optd.options import OPTIONS
from pdal_optd.stage import operation_json, operation_named, read_arguments, stage_json
from pdal_optd.support.signatures import taking

_PLUGIN_PATH = "PDAL_DRIVER_PATH"


def _binding() -> Any:
    """PDAL's Python package, able to find filters.python."""
    from pdal_optd.formats.pdal.conda import missing_variables
    from pdal_optd.formats.pdal.program import HOW_TO_GET_PDAL

    # An editor or a notebook often starts a conda environment's Python without activating it.
    if folders := missing_variables(Path(sys.base_prefix)).get(_PLUGIN_PATH):
        os.environ[_PLUGIN_PATH] = folders
    try:
        import pdal
    except ImportError as error:
        raise PdalError(f"pdal_filter needs PDAL's Python binding. {HOW_TO_GET_PDAL}") from error
    if not hasattr(pdal, "Filter"):
        raise PdalError(f"pdal_filter needs version 3 of PDAL's Python binding. {HOW_TO_GET_PDAL}")
    return pdal


@taking(OPTIONS)
@entry_point
def pdal_filter(
    *,
    stage: str | None = None,
    significance: str | None = None,
    where: str | None = None,
    where_merge: bool | str = True,
    tag: str | None = None,
    inputs: list[Any] | None = None,
    **options: Any,
) -> Any:
    """Make the stage that thins a cloud, for PDAL's Python binding.

    The options are checked at once, and not when the points arrive.

    Parameters
    ----------
    stage : str, optional
        "smooth", "segment" or "colour", to do that instead, with its own options.
    significance : str, optional
        Keep every point, and write its significance to this dimension.
    where : str, optional
        PDAL's expression for the points to work on. The others pass untouched.
    where_merge : bool or str, default True
        Join those others to the result again, so that the next stage sees both.
    tag : str, optional
        The stage's name in the pipeline.
    inputs : list, optional
        The stages, or their tags, that it reads from.
    {options}

    Returns
    -------
    pdal.Filter
        After a run, its summary is the entry `optd` of the pipeline's metadata
        for filters.python.

    Examples
    --------
    >>> import pdal
    >>> from pdal_optd import pdal_filter
    >>> cloud = pdal.Reader(type="readers.faux", mode="uniform", count=1_000)
    >>> pipeline = cloud | pdal_filter(percent=10, method="surface")
    >>> pipeline.execute()
    100
    """
    if stage:
        own = operation_json(operation_named(stage).read(options))
    else:
        reduction, dimension = read_arguments(options | {"significance": significance})
        check_areas_exist(reduction.areas())
        own = stage_json(reduction, dimension)
    placing = {"tag": tag, "inputs": inputs}
    placing |= {"where": where, "where_merge": str(where_merge).lower()} if where else {}
    return _binding().Filter(**own, **{key: value for key, value in placing.items() if value})
