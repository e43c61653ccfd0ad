"""A virtual point cloud (.vpc), as QGIS and pdal_wrench write it: a STAC collection of tiles."""

import json
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pdal_optd.errors import DataError, about
from pdal_optd.support.values import shown

_REMOTE = re.compile(r"[A-Za-z][\w+.-]+://|/vsi")  # a URL, or one of GDAL's virtual file systems


def is_virtual_cloud(path: Path) -> bool:
    return path.suffix.lower() == ".vpc" and not path.is_dir()


def _link_of(item: Any) -> str:
    """The link to a tile's points. Beside those, it may list an overview of the whole cloud."""
    assets = item["assets"]
    with_points = (asset for asset in assets.values() if "data" in asset.get("roles", ["data"]))
    link = (assets["data"] if "data" in assets else next(with_points))["href"]
    if not isinstance(link, str) or not link or "\0" in link:
        raise TypeError(link)
    return link


def _local_tile(link: str, folder: Path) -> Path:
    name = link
    if link.lower().startswith(("file:///", "file://localhost/")):
        from urllib.request import url2pathname

        name = url2pathname(urlsplit(link).path)
    elif _REMOTE.match(link):
        raise DataError(
            f"Its tile {shown(link)} is not a local file. "
            "Download the tiles, and name their folder instead."
        )
    tile = folder / name
    if not os.path.exists(tile):
        tile = folder / name.replace("\\", "/")  # as it may have been saved on Windows
    if not os.path.isfile(tile):
        raise DataError(f"Its tile {tile} is missing. Put it there, or build the .vpc again.")
    return tile


def tiles_of(path: Path) -> list[Path]:
    """The files that a .vpc lists. A relative link counts from its folder."""
    with about(path):
        try:
            links = [_link_of(item) for item in json.loads(path.read_bytes())["features"]]
        except (ValueError, KeyError, TypeError, AttributeError, StopIteration, RecursionError):
            raise DataError(
                "It is not a virtual point cloud, which lists its tiles as STAC items. "
                "Build it again, or name the tiles' folder."
            ) from None
        if not links:
            raise DataError("It lists no tiles. Build it again, or name the tiles' folder.")
        return [_local_tile(link, path.parent) for link in links]
