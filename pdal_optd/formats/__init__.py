"""Read and write cloud files. A file's name gives its format.

Each format has a folder, and interface.py says what it must provide.
"""

from pathlib import Path

from pdal_optd.errors import UsageError, about, warn
from pdal_optd.formats.cad import Dxf, LandXml, Obj
from pdal_optd.formats.copc import Copc
from pdal_optd.formats.e57 import E57
from pdal_optd.formats.interface import Format, Output, Reading, Source
from pdal_optd.formats.las import Las
from pdal_optd.formats.pcd import Pcd
from pdal_optd.formats.pdal import Bpf, Ept, Remote
from pdal_optd.formats.ply import Ply
from pdal_optd.formats.ptx import Ptx
from pdal_optd.formats.raster import Raster
from pdal_optd.formats.text import Text
from pdal_optd.formats.virtual_cloud import is_virtual_cloud

# A file name belongs to the first format that claims it.
FORMATS: tuple[Format, ...] = (
    Remote(),
    Copc(),
    Las(),
    Raster(),
    Text(),
    Ply(),
    Pcd(),
    E57(),
    Ptx(),
    Bpf(),
    Ept(),
    LandXml(),
    Dxf(),
    Obj(),
)


def format_of(path: Path) -> Format | None:
    """The format that reads this file, or None."""
    return next((known for known in FORMATS if known.readable and known.claims(path)), None)


def _among(able: list[Format], path: Path, verb: str) -> Format:
    for known in able:
        if known.claims(path):
            return known
    extensions = ", ".join(extension for known in able for extension in known.extensions)
    message = f"pdal-optd cannot {verb} '{path.suffix}' files. Use one of {extensions}."
    raise UsageError(message).naming(path)


def reader_of(path: Path) -> Format:
    if is_virtual_cloud(path):
        raise UsageError(
            "A virtual point cloud is a list of tiles, and this takes one cloud. Name a tile."
        ).naming(path)
    return _among([known for known in FORMATS if known.readable], path, "read")


def writer_of(path: Path) -> Format:
    return _among([known for known in FORMATS if known.writable], path, "write")


def open_cloud(
    path: Path, columns: str | None = None, every_column: bool = True, **order: bool
) -> Source:
    """Open a file in any format. The other arguments are the fields of `Reading`."""
    with about(path):
        if not Remote().claims(path):
            path.stat()  # that it is missing matters more than what it is called
        return reader_of(path).open(path, Reading(columns, every_column, **order))


def warn_of_losses(source: Source, output: Output, is_joined: bool = False) -> None:
    """Warn of all that the output cannot hold. One that `is_joined` has other files' points too."""
    writer, words = writer_of(output.path), ", ".join(source.text_columns)
    if words and writer.holds_text and is_joined:
        warn(f"{output.path} has no text columns ({words}). A file for each tile keeps them.")
    elif words and not writer.holds_text:
        warn(f"{output.path} has no place for text columns ({words}). Text output keeps them.")
    attachments = () if writer.passes_through(source) and not is_joined else source.attachments
    if lost := [*source.left_behind, *attachments]:
        warn(f"{source.path} also has {' and '.join(lost)}. Only its points are in {output.path}.")
    if source.named_crs and not writer.holds_crs and format_of(source.path) is not writer:
        warn(
            f"{output.path} has no place for the coordinate system. Its coordinates are unchanged."
        )


def write_output(source: Source, output: Output) -> None:
    """Write a source's points in the output's format."""
    writer_of(output.path).write(source, output)
    warn_of_losses(source, output)
