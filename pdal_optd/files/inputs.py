"""Expand folders and patterns to input files, and give each a name of its own."""

import glob
import os
import re
import struct
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pdal_optd.errors import UsageError
from pdal_optd.formats import format_of
from pdal_optd.formats.las import Las
from pdal_optd.formats.pdal import Ept
from pdal_optd.formats.raster import Raster
from pdal_optd.formats.virtual_cloud import is_virtual_cloud, tiles_of
from pdal_optd.support.addresses import Address, is_address, path_or_address
from pdal_optd.support.digest import digest

MISSING = "missing"  # the stamp of a file that is not there
_RESERVED = ("logs", "index.html", ".optd", ".snakemake", ".", "..")
_BYTES_PER_POINT = 20  # a guess, for formats without a count up front


def stem_of(path: Path) -> str:
    """A cloud's name without its extensions. An EPT goes by its folder."""
    if Ept().claims(path):
        return path.parent.name
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def tile_stem(name: str) -> str:
    return re.sub(r"(?i)\.copc$", "_copc", name)


@dataclass(frozen=True)
class Input:
    path: Path
    name: str

    @cached_property
    def id(self) -> str:
        """A name that is safe in a wildcard, a shell and a scheduler, whatever the file
        is called.
        """
        return f"{re.sub(r'[^A-Za-z0-9]+', '_', self.name)[:40]}-{digest(self.name)[:8]}"

    @cached_property
    def stamp(self) -> str:
        """A text that changes with the file, even if an older one is put in its place."""
        if isinstance(self.path, Address):
            return digest(str(self.path))
        with suppress(OSError):
            status = self.path.stat()
            return digest([self.path, status.st_size, status.st_mtime_ns])
        return MISSING

    @cached_property
    def points(self) -> int:
        """About how many points it has, for sizing jobs; 0 if it cannot be read."""
        with suppress(OSError, struct.error, IndexError), self.path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if not Las().claims(self.path):
                return size // _BYTES_PER_POINT
            header = file.read(255)
            count = struct.unpack_from("<Q", header, 247)[0] if header[25] >= 4 else 0
            return int(min(count or struct.unpack_from("<I", header, 107)[0], 10 * size))
        return 0

    @property
    def record_bytes(self) -> int:
        """The length of a LAS file's records; 0 for another file."""
        with suppress(OSError, struct.error), self.path.open("rb") as file:
            return int(struct.unpack_from("<H", file.read(107), 105)[0]) * Las().claims(self.path)
        return 0

    @property
    def as_typed(self) -> Path:
        """Its path for messages: from the working folder, if it lies in that."""
        is_near = self.path.is_relative_to(Path.cwd())
        return self.path.relative_to(Path.cwd()) if is_near else self.path

    @property
    def suffix(self) -> str:
        """The extension of its reduced cloud."""
        known = format_of(self.path)
        return known.result_extension(self.path) if known else self.path.suffix.lower()

    @property
    def tile_name(self) -> str:
        """A tile's file name in the workflow. It is never COPC, so it does not claim to be."""
        suffix = self.path.suffix if self.path.suffix.lower() == self.suffix else self.suffix
        return tile_stem(self.name) + suffix


def _expand(pattern: str, directory: Path) -> list[Path]:
    """The clouds that a name, a folder, a pattern or a virtual point cloud stands for."""
    if is_address(pattern):
        return [path_or_address(pattern)]
    return [
        tile
        for path in _matches(pattern, directory)
        for tile in (tiles_of(path) if is_virtual_cloud(path) else [path])
    ]


def _matches(pattern: str, directory: Path) -> list[Path]:
    literal = directory / Path(pattern).expanduser()
    if literal.is_dir():
        files = list(literal.iterdir())
        found = [path for path in files if Las().claims(path) or Ept().claims(path)]
        # Text is left out: a folder's text files are as often notes.
        others = [path for path in files if (known := format_of(path)) and not known.holds_text]
        # A TIFF beside clouds is more likely a photo, or was made from them.
        found = found or [path for path in others if not Raster().claims(path)] or others
    elif literal.exists() or not re.search(r"[*?\[]", pattern):
        return [literal]
    else:
        any_case = re.sub(
            r"\.\w+$",
            lambda end: re.sub("[A-Za-z]", lambda c: f"[{c[0].lower()}{c[0].upper()}]", end[0]),
            pattern,
        )
        found = [
            directory / name
            for name in glob.glob(os.path.expanduser(any_case), root_dir=directory, recursive=True)
        ]
    return sorted(found) or [literal]


def _check_matches(found: list[Path]) -> None:
    for path in found:
        if (not path.exists() and re.search(r"[*?]", path.name)) or path.is_dir():
            raise UsageError(f"{path}: No cloud matches this. Check the path.")


def _in_full(path: Path) -> Path:
    if isinstance(path, Address):
        return path
    plain = Path(os.path.abspath(path))
    # After a linked folder, `..` leads to the parent of the link's target.
    return (
        plain
        if os.path.realpath(plain) == os.path.realpath(path)
        else path.parent.resolve() / path.name
    )


def _without_output(found: list[Path], output: Path | None) -> list[Path]:
    """A folder may hold the `output` of an earlier run, whose points must not come in twice."""
    if output is None or len(found) < 2:
        return found
    return [path for path in found if os.path.realpath(path) != os.path.realpath(output)]


def find_inputs(patterns: list[str], directory: Path, output: Path | None = None) -> list[Input]:
    """The inputs, each named by its stem. A folder or a pattern does not stand for the `output`.

    Where stems collide, extension, folder or path is added.
    """
    if not patterns:
        raise UsageError(
            "There are no inputs. Name clouds after `optd run`, or under inputs in the config."
        )
    expanded = (_without_output(_expand(pattern, directory), output) for pattern in patterns)
    found = [_in_full(path) for paths in expanded for path in paths]
    _check_matches(found)
    paths = list({os.path.realpath(path): path for path in found}.values())
    names = {path: stem_of(path) for path in paths}
    qualifiers: list[Callable[[Path], str]] = [
        lambda path: path.suffix[1:],
        lambda path: path.parent.name,
        lambda path: digest(path),
    ]
    for qualifier in qualifiers:
        taken = Counter([*(name.casefold() for name in names.values()), *_RESERVED])
        names |= {
            path: f"{stem_of(path)}-{qualifier(path)}"
            for path in paths
            if taken[names[path].casefold()] > 1
        }
    return [Input(path, name) for path, name in names.items()]


def paths_of(patterns: list[str]) -> list[Path]:
    """The paths as they were typed, with folders and patterns expanded."""
    found = [path for pattern in patterns for path in _expand(pattern, Path())]
    _check_matches(found)
    return list(dict.fromkeys(found))
