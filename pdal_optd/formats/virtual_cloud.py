"""A virtual point cloud (.vpc), as QGIS and pdal_wrench write it: a STAC collection of tiles.

A .vpz is a zip file with one of those.
"""

import json
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pdal_optd.errors import DataError, about
from pdal_optd.support.values import shown

_REMOTE = re.compile(r"[A-Za-z][\w+.-]+://|/vsi")  # a URL, or one of GDAL's virtual file systems
_MOST_BYTES = 500 * 10**6  # unpacked


def is_virtual_cloud(path: Path) -> bool:
    return path.suffix.lower() in (".vpc", ".vpz") and not path.is_dir()


def _link_of(item: Any) -> str:
    """The link to a tile's points. Beside those, it may list an overview of the whole cloud."""
    assets = item["assets"]
    with_points = (asset for asset in assets.values() if "data" in asset.get("roles", ["data"]))
    link = (assets["data"] if "data" in assets else next(with_points))["href"]
    if not isinstance(link, str) or not link or "\0" in link:
        raise TypeError(link)
    return link


def _local_tile(link: str, path: Path) -> Path:
    name = link
    if link.lower().startswith(("file:///", "file://localhost/")):
        from urllib.request import url2pathname

        name = url2pathname(urlsplit(link).path)
    elif _REMOTE.match(link):
        raise DataError(
            f"Its tile {shown(link)} is not a local file. "
            "Download the tiles, and name their folder instead."
        )
    # It may have been saved on Windows; and the list itself may be a link from another folder.
    folders = path.parent, path.resolve().parent
    places = [folder / own for folder in folders for own in (name, name.replace("\\", "/"))]
    if (tile := next(filter(os.path.isfile, places), None)) is None:
        raise DataError(f"Its tile {places[1]} is missing. Put it there, or build the .vpc again.")
    return tile


def _content(path: Path) -> bytes:
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if "__MACOSX" not in m.filename]
            (member,) = (m for m in members if m.filename.lower().endswith(".vpc"))
            if member.file_size > _MOST_BYTES:
                raise ValueError(member.file_size)
            return archive.read(member)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise ValueError(error) from None


def tiles_of(path: Path) -> list[Path]:
    """The files that a .vpc lists. A relative link counts from its folder."""
    with about(path):
        try:
            links = [_link_of(item) for item in json.loads(_content(path))["features"]]
        except (ValueError, KeyError, TypeError, AttributeError, StopIteration, RecursionError):
            raise DataError(
                "It is not a virtual point cloud, which lists its tiles as STAC items. "
                "Build it again, or name the tiles' folder."
            ) from None
        if not links:
            raise DataError("It lists no tiles. Build it again, or name the tiles' folder.")
        return [_local_tile(link, path) for link in links]
