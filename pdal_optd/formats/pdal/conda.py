"""What `conda activate` does for PDAL, for an environment that is used without it."""

import os
from pathlib import Path


def activation_variables(prefix: Path) -> dict[str, str]:
    """Where the PDAL of a conda environment finds filters.python, and PROJ and GDAL their data.

    Nothing, if `prefix` is no conda environment with the filter.
    """
    plugins = sorted(prefix.glob("lib/python3*/site-packages/pdal/*pdal_plugin_filter_python*"))
    if not plugins or not (prefix / "conda-meta").is_dir():
        return {}
    return {
        "PDAL_DRIVER_PATH": os.pathsep.join(
            [str(prefix / "lib"), str(plugins[-1].resolve().parent)]
        ),
        "PROJ_DATA": str(prefix / "share" / "proj"),
        "GDAL_DATA": str(prefix / "share" / "gdal"),
    }


def missing_variables(prefix: Path) -> dict[str, str]:
    """Those of them that this process lacks. The user's own plugin folders stay."""
    wanted = activation_variables(prefix)
    if not wanted:
        return {}
    searched = [*filter(None, os.environ.get("PDAL_DRIVER_PATH", "").split(os.pathsep))]
    folders = wanted["PDAL_DRIVER_PATH"].split(os.pathsep)
    if folders[-1] in map(os.path.realpath, searched):
        return {}
    unset = {name: value for name, value in wanted.items() if name not in os.environ}
    return unset | {"PDAL_DRIVER_PATH": os.pathsep.join([*folders, *searched])}
