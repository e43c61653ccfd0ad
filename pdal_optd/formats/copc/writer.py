"""Write a COPC 1.0 file: the header, a LAZ chunk for each node, and the hierarchy."""

import struct
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lazrs
import numpy as np

from pdal_optd.errors import about, warn
from pdal_optd.formats.copc.hierarchy import Chunk, packed_hierarchy
from pdal_optd.formats.copc.node_order import in_order_to_compress
from pdal_optd.formats.las.header import Header, Record
from pdal_optd.formats.las.joining import Tile, joined
from pdal_optd.formats.las.writer import Totals, as_compressed, compressing
from pdal_optd.levels.nodes import MOST_POINTS
from pdal_optd.levels.octree import Key, Octree
from pdal_optd.options import Options
from pdal_optd.support.atomic import replacing
from pdal_optd.support.free_memory import available_memory
from pdal_optd.support.progress import Progress
from pdal_optd.support.spill import Workspace

_INFO, _HIERARCHY = ("copc", 1), ("copc", 1000)
_INFO_FIELDS = struct.Struct("<5d2Q2d88x")
_EVLR_HEAD = 60  # bytes


class Level(NamedTuple):
    spacing: float  # as the file declares it
    points: int  # with those of the levels above
    nodes: int


def _with_info(header: Header, info: bytes) -> Header:
    """Readers look for it right behind the header."""
    return replace(header, vlrs=(Record.new(_INFO, "COPC info", info), *header.vlrs))


def _write_chunks(
    file: BinaryIO, octree: Octree, layout: lazrs.LazVlr, totals: Totals
) -> dict[Key, Chunk]:
    points_start, keys = file.tell(), list[Key]()
    compressor = lazrs.ParLasZipCompressor(file, layout)
    compressor.reserve_offset_to_chunk_table()
    first_chunk = points_start + 8
    for groups in octree.nodes():
        keys += [node.key for nodes in groups for node in nodes]
        ordered = (own for nodes in groups for own in in_order_to_compress(nodes, layout))
        if chunks := list(totals.of(ordered)):
            compressor.compress_chunks(chunks)
    compressor.done()
    file.seek(points_start)
    table = lazrs.read_chunk_table(file, layout)
    starts = accumulate((size for _, size in table), initial=first_chunk)
    return {
        key: Chunk(start, size, points) for key, start, (points, size) in zip(keys, starts, table)
    }


def _write(target: Path, header: Header, octree: Octree) -> list[Level]:
    extra = header["record_length"] - header.point_format.size
    layout = lazrs.LazVlr.new_for_compression(header.format_id, extra, True)
    header, totals = as_compressed(header, bytes(layout.record_data())), Totals(header, True)
    root, spacing = octree.root, octree.root.cube_side(octree.depths.grid)
    with replacing(target) as partial, partial.open("w+b") as file:
        file.write(_with_info(header, bytes(_INFO_FIELDS.size)).packed())
        with compressing():
            chunks = _write_chunks(file, octree, layout, totals)
        end = file.seek(0, 2)
        pages, root_size = packed_hierarchy(chunks, end + _EVLR_HEAD)
        evlrs = (Record.new(_HIERARCHY, "COPC hierarchy", pages), *header.evlrs)
        file.writelines(record.packed(extended=True) for record in evlrs)
        centre = root.low * root.scale + header.offsets + root.side / 2
        info = _INFO_FIELDS.pack(
            *centre, root.side / 2, spacing, end + _EVLR_HEAD, root_size, *totals.times
        )
        header = totals.entered(header).with_fields(evlrs_start=end, evlr_count=len(evlrs))
        file.seek(0)
        file.write(_with_info(header, info).packed())
    depths, sizes = [key[0] for key in chunks], [chunk.points for chunk in chunks.values()]
    if max(sizes, default=0) > MOST_POINTS:
        warn(
            f"{target} has a node of {max(sizes):,} points at one place, which viewers load slowly."
        )
    points, nodes = np.bincount(depths, sizes).cumsum(), np.bincount(depths)
    return [Level(spacing / 2**n, int(points[n]), int(nodes[n])) for n in range(len(nodes))]


def write_copc(
    target: Path,
    header: Header,
    batches: Iterable[np.ndarray],
    options: Options,
    workspace: Workspace,
    progress: Progress,
) -> list[Level]:
    """Write records of the point format 6, 7 or 8. The `options` say what the levels favour."""
    options = replace(options, crs=options.crs or header.crs)
    octree = Octree(batches, header, options, workspace, progress)
    with about(target):
        return _write(target, header, octree)


def write_as_copc(
    target: Path, header: Header, batches: Iterable[np.ndarray], workspace: Workspace | None
) -> None:
    """Write what another command has made. That has warned of all that is odd in the cloud."""
    header, batches = joined([Tile(target, header, batches)], target, newer=True)
    with Workspace(available_memory()) as in_memory:
        options, workspace = Options(crs=header.crs), workspace or in_memory
        octree = Octree(batches, header, options, workspace, lambda *_: None, is_checked=True)
        _write(target, header, octree)
