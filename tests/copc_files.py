"""Read COPC files with other programs than ours."""

import struct

import laspy
import numpy as np
from laspy.copc import load_octree_for_query
from scipy.spatial import cKDTree
from support import textbook_mesh_distances

from pdal_optd.files.to_copc import Publication, publish_as_copc
from pdal_optd.options import Options


def publish(sources, target, memory=None, **options):
    """What `optd copc` does, without a process of its own."""
    sources = sources if isinstance(sources, list) else [sources]
    checked = Options.read(options, needs_criterion=False)
    publish_as_copc(Publication(sources, target, checked, memory=memory), lambda *_: None)
    return target


class Tree:
    """A file as laspy's reader finds it through the hierarchy. Making one checks its nodes."""

    def __init__(self, path):
        with laspy.CopcReader.open(path) as reader:
            self.header, self.info = reader.header, reader.copc_info
            nodes = load_octree_for_query(reader.source, self.info, reader.root_page, None, None)
            self.nodes = sorted((n for n in nodes if n.point_count), key=lambda node: node.offset)
            self.points = reader._fetch_and_decompress_points_of_nodes(self.nodes)
        assert len(self.points) == self.header.point_count
        self.xyz = np.column_stack([self.points.x, self.points.y, self.points.z])
        self.sizes = np.array([node.point_count for node in self.nodes], int)
        self.depths = np.repeat([node.key.level for node in self.nodes], self.sizes)
        for node, xyz in zip(self.nodes, np.split(self.xyz, self.sizes.cumsum())):
            assert (xyz >= node.bounds.mins - 1e-8).all() and (xyz <= node.bounds.maxs + 1e-8).all()

    def level(self, depth):
        return self.xyz[self.depths <= depth]

    def fill(self, depth):
        """The level's points, to the cubes of its declared spacing that the cloud occupies."""
        corner = self.info.center - self.info.halfsize
        cubes = ((self.xyz - corner) / (self.info.spacing / 2**depth)).astype(np.int64)
        return len(self.level(depth)) / len(np.unique(cubes @ [1 << 42, 1 << 21, 1]))


def errors_of(xyz, kept):
    """The RMS distance from the kept points' mesh, and the 99th percentile of the gaps."""
    some = xyz[np.random.default_rng(0).choice(len(xyz), 3000, replace=False)]
    mesh = np.sqrt(np.mean(np.square(textbook_mesh_distances(some, kept))))
    return np.array([mesh, np.percentile(cKDTree(kept).query(some)[0], 99)])


def pages_of(path):
    """Each page's entries, read by the specification alone. The root's page is first."""
    content = path.read_bytes()
    places, pages = [struct.unpack_from("<2Q", content, 375 + 54 + 40)], []
    for start, size in places:
        pages.append(list(struct.iter_unpack("<4iQ2i", content[start : start + size])))
        places += [entry[4:6] for entry in pages[-1] if entry[6] == -1]
    return pages
