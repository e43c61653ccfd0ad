"""The report's record of a run: its config, pipeline and versions, without any local paths."""

import json
import platform
import re
from contextlib import suppress
from importlib.metadata import version
from pathlib import PureWindowsPath
from typing import Any

import yaml

from pdal_optd.report.run import Run
from pdal_optd.support.addresses import is_address, path_or_address
from pdal_optd.version import __version__

_LOCAL_KEYS = ("inputs", "output", "directory", "report")
_ABSOLUTE = re.compile(r"(~?/|[A-Za-z]:[\\/]|\\\\).*")


def _without_folders(value: Any) -> Any:
    """The value with files by their names alone. The query of an address may hold a secret."""
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items() if key != "query"}
    if isinstance(value, list):
        return list(map(_without_folders, value))
    if isinstance(value, str) and is_address(value):
        return path_or_address(value).name
    return (
        PureWindowsPath(value).name
        if isinstance(value, str) and _ABSOLUTE.fullmatch(value)
        else value
    )


def _as_typed(value: Any) -> Any:
    """A config's value with numbers as numbers. They are held as text, which YAML would quote."""
    if isinstance(value, dict):
        return {key: _as_typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_typed(item) for item in value]
    with suppress(ValueError, TypeError):
        return json.loads(value) if isinstance(json.loads(value), int | float) else value
    return value


def config_text(run: Run) -> str:
    config = {
        key: value if key in ("before", "after") else _as_typed(value)
        for key, value in run.config.typed.items()
        if key not in _LOCAL_KEYS
    }
    return yaml.safe_dump(
        _without_folders(config), sort_keys=False, default_flow_style=None, allow_unicode=True
    )


def pipeline_text(run: Run) -> str:
    stages = (json.dumps(stage, ensure_ascii=False) for stage in _without_folders(run.pipeline))
    return "[\n" + ",\n".join(f"  {stage}" for stage in stages) + "\n]"


def versions(run: Run) -> dict[str, str]:
    found = {"pdal-optd": __version__, "Python": platform.python_version()}
    found |= {name: version(name) for name in ("numpy", "numba", "laspy", "snakemake")}
    if run.config.engine == "pdal":
        from pdal_optd.formats.pdal.program import pdal_version

        found["PDAL"] = pdal_version()
    return found
