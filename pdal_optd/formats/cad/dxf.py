"""Write a surface as 3DFACE entities, in the DXF of AutoCAD R12, the plainest that is in use.

A DXF file is a list of pairs of lines: a group code, and a value.
"""

from typing import BinaryIO

import numpy as np

from pdal_optd.formats.cad.tin_surface import TinSurface, as_text, batches

_UNIT_CODES = {"foot": 2, "metre": 6, "US survey foot": 21}  # 0 is no unit
# A face has four corners, whose X, Y and Z have the codes 10, 20, 30 to 13, 23, 33.
_FACE = b"0\n3DFACE\n8\nTIN\n" + b"".join(
    b"%d%d\n%%b\n" % (axis, corner) for corner in range(4) for axis in (1, 2, 3)
)


def _header(surface: TinSurface) -> bytes:
    corner = b"10\n%b\n20\n%b\n30\n%b\n" % tuple(surface.number_formats())
    low, high = (as_text(corner, end(surface.xyz, axis=1)[None]) for end in (np.min, np.max))
    variables = b"9\n$ACADVER\n1\nAC1009\n9\n$EXTMIN\n%b9\n$EXTMAX\n%b" % (low, high)
    variables += b"9\n$INSUNITS\n70\n%d\n" % _UNIT_CODES.get(surface.unit or "", 0)
    return b"0\nSECTION\n2\nHEADER\n%b0\nENDSEC\n" % variables


def write_dxf(file: BinaryIO, surface: TinSurface) -> None:
    # A vertex is written some eight times, so its numbers are turned into text only once.
    line = b" ".join(surface.number_formats()) + b" "
    texts = [np.array(as_text(line, rows).split()) for rows in batches(surface.xyz.T)]
    vertices = np.concatenate(texts).reshape(-1, 3)
    file.write(_header(surface) + b"0\nSECTION\n2\nENTITIES\n")
    for rows in batches(surface.triangles):
        file.write(as_text(_FACE, vertices[rows[:, [0, 1, 2, 2]]]))  # a triangle repeats a corner
    file.write(b"0\nENDSEC\n0\nEOF\n")
