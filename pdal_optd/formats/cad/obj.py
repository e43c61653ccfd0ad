"""Write a surface as a Wavefront OBJ mesh, with Z up and the map's own coordinates."""

from typing import BinaryIO

from pdal_optd.formats.cad.tin_surface import TinSurface, as_text, batches


def write_obj(file: BinaryIO, surface: TinSurface) -> None:
    file.write(
        f"# A terrain from pdal-optd. Z is up. Unit: {surface.unit or 'unknown'}.\n".encode()
    )
    for rows in batches(surface.xyz.T):
        file.write(as_text(b"v %b %b %b\n" % tuple(surface.number_formats()), rows))
    for rows in batches(surface.triangles):
        file.write(as_text(b"f %d %d %d\n", rows + 1))
