"""Make `max_error` hold across tiles, which each grew a surface of their own."""

import numpy as np

from pdal_optd.kernels.delaunay import Surface
from pdal_optd.kernels.keys import first_key_above
from pdal_optd.methods.interface import TileReader
from pdal_optd.methods.shared_xy import SLACK, count_misses, lowest_and_highest, warn_of_shared_xy
from pdal_optd.methods.tin.insertion import rank_terrain

_NEARLY = 0.7  # points this near the bound are watched too, which saves rounds


def mend_between_tiles(tiles: list[str], read: TileReader, bound: float) -> dict[str, list[int]]:
    """The rows to add per tile. Holds all kept points, but only one tile at a time."""
    added: dict[str, list[int]] = {tile: [] for tile in tiles}
    kept = np.hstack(
        [points.local(points.rows()[mask[points.rows()]]) for points, mask in map(read, tiles)]
    )
    while kept.shape[1]:
        surface = Surface(kept)
        watched = [kept]
        owners = []
        for number, (points, mask) in enumerate(map(read, tiles)):
            mask[added[tiles[number]]] = True
            rows = points.rows()[~mask[points.rows()]]
            rows = rows[~(surface.errors(points.local(rows)) <= _NEARLY * bound)]
            watched.append(points.local(rows))
            owners.append(np.stack([np.full(len(rows), number), rows]))
        pool = np.hstack(watched)
        floor = first_key_above(bound)
        keys, _, stacked_by = rank_terrain(
            pool, np.arange(pool.shape[1]) < kept.shape[1], floor=floor
        )
        new = keys[kept.shape[1] :] >= floor
        if not new.any():
            unmet = int(np.count_nonzero(stacked_by > bound * SLACK))
            if len(vertices := lowest_and_highest(kept)) > 1:
                clouds = (points.local(points.rows()) for points, _ in map(read, tiles))
                unmet = count_misses(vertices, clouds, bound)
            warn_of_shared_xy(unmet, bound)
            break
        for number, row in np.hstack(owners)[:, new].T.tolist():
            added[tiles[number]].append(row)
        kept = pool[:, keys >= floor]
    return added
