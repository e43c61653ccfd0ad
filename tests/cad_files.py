"""Read the surfaces that we write, with libraries that know nothing of us."""

from xml.etree import ElementTree

import ezdxf
import numpy as np
from matplotlib.tri import LinearTriInterpolator, Triangulation

LANDXML = {"": "http://www.landxml.org/schema/LandXML-1.2"}


def read_faces(path):
    """Each triangle's corners as east, north and height, shaped (triangle, 3, 3)."""
    if path.suffix == ".dxf":
        drawing = ezdxf.readfile(path)
        assert not drawing.audit().has_errors
        return np.array([face.wcs_vertices() for face in drawing.modelspace().query("3DFACE")])
    definition = ElementTree.parse(path).find("Surfaces/Surface/Definition", LANDXML)
    points = {p.get("id"): p.text.split() for p in definition.find("Pnts", LANDXML)}
    faces = [[points[name] for name in f.text.split()] for f in definition.find("Faces", LANDXML)]
    return np.array(faces, float)[:, :, [1, 0, 2]]


def vertices_of(faces):
    return np.unique(faces.reshape(-1, 3), axis=0)


def errors_on(faces, xyz):
    """Each point's vertical distance from these very triangles; NaN where there is none."""
    vertices, corners = np.unique(faces.reshape(-1, 3), axis=0, return_inverse=True)
    origin = vertices.min(axis=0)
    vertices, xyz = (vertices - origin).round(6), (xyz - origin).round(6)
    mesh = Triangulation(*vertices.T[:2], corners.reshape(-1, 3))
    return abs(LinearTriInterpolator(mesh, vertices[:, 2])(*xyz.T[:2]).filled(np.nan) - xyz[:, 2])
