"""`optd reduce --survey`: reduce tiles as one cloud, without the workflow.

The steps are those of the workflow's survey, in `parts/`, run one after another.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.checksum import checksum_of, checksum_of_parts, chosen_hashes, same_points
from pdal_optd.core.result import Outcome
from pdal_optd.errors import BudgetError, about, silently
from pdal_optd.files.existing_output import guarding
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.joined_tiles import check_joinable, write_joined
from pdal_optd.files.memory import memory_for_spilling, spill_folder
from pdal_optd.files.spill_store import SpillStore
from pdal_optd.formats import reader_of, write_output
from pdal_optd.formats.interface import Output, Source
from pdal_optd.metrics.reference import measured_points
from pdal_optd.parts.by_rules import RuledCloud
from pdal_optd.parts.shared_cut import Unaffordable
from pdal_optd.parts.store import Address
from pdal_optd.support.free_memory import available_memory
from pdal_optd.support.progress import Done, Progress, progress_by_step
from pdal_optd.support.spill import Workspace

_STEPS = {"Reading": 0.3, "Ranking": 0.45, "Writing": 0.25}


class TileCounts(NamedTuple):
    input_points: int
    points: int


def _parts_of(tiles: Mapping[str, FileReduction], store: SpillStore, done: Done) -> RuledCloud:
    """Read each tile once, and set aside what the steps need of it."""

    def address(name: str) -> Address:
        return Address(name, "points", "", "")

    for number, (name, tile) in enumerate(tiles.items(), 1):
        with about(tile.source):
            store.put(address(name), None, tile.open().cloud.as_arrays())
        done(number / len(tiles))
    return RuledCloud(
        stamps={name: name for name in tiles},
        read=lambda name: Cloud.from_arrays(store.arrays(address(name))),
        store=store,
        titles={name: tile.source.name for name, tile in tiles.items()},
    )


def _reopened(tile: FileReduction, cloud: Cloud, mask: np.ndarray) -> tuple[Source, np.ndarray]:
    """The tile's file, and the `mask` in the order that its points come in this time."""
    with silently():  # the first reading gave these warnings
        source = tile.open()
    if reader_of(tile.source).needs_pdal:
        with about(tile.source):
            mask = same_points(source.cloud, mask, chosen_hashes(cloud, mask))
    return source, mask


def _output(tile: FileReduction, mask: np.ndarray) -> Output:
    return Output(tile.target, mask, tile.options.mark, tile.options.crs, tile.output_columns)


def _write_tile(tile: FileReduction, cloud: Cloud, mask: np.ndarray) -> None:
    source, mask = _reopened(tile, cloud, mask)
    with guarding(tile.target, source, tile.columns, tile.force), about(tile.source):
        write_output(source, _output(tile, mask))


def reduce_survey(
    tiles: Mapping[str, FileReduction], progress: Progress, is_one_file: bool = False
) -> tuple[Outcome, list[TileCounts]]:
    """Reduce the `tiles`, by name, under the options that they all have.

    A surface is one for all, and so is any target that `is_one_file`.
    Nothing is written until every tile is cut.
    """
    first, step = next(iter(tiles.values())), progress_by_step(progress, _STEPS)
    options, counts, checksums = first.options, [], []
    for tile in tiles.values():
        tile.check()
    is_one_file |= first.output.is_surface
    if is_one_file:
        check_joinable((tile.source for tile in tiles.values()), first.target)
    memory = memory_for_spilling(available_memory())
    with Workspace(memory, spill_folder(first.target, first.temp_dir)) as workspace:
        parts = _parts_of(tiles, SpillStore(workspace.new_spill()), step["Reading"])
        for name, tile in tiles.items():
            with about(tile.source):
                parts.scan(name, options)
        with about("The survey"):
            parts.rank_all(options, step["Ranking"])
            if isinstance(cut := parts.cut(options), Unaffordable):
                raise BudgetError(cut.reason)

        def pieces() -> Iterator[tuple[Cloud, np.ndarray]]:
            return ((parts.read(name), parts.mask(name, options)) for name in tiles)

        for tile, (cloud, mask) in zip(tiles.values(), pieces()):
            size = measured_points(cloud.turned(options.up, options.crs), options).size
            counts.append(TileCounts(size, int(np.count_nonzero(mask))))
            checksums.append(checksum_of(cloud, mask))
            if not is_one_file:
                _write_tile(tile, cloud, mask)
            step["Writing"](len(counts) / len(tiles))
        outcome = replace(cut.outcome, checksum=checksum_of_parts(checksums))
        if first.output.is_surface:
            with guarding(first.target, None, None, first.force), about("The survey"):
                outcome = first.output.write_surface(pieces, options, outcome)
        elif is_one_file:
            masked = (_reopened(tile, *piece) for tile, piece in zip(tiles.values(), pieces()))
            with guarding(first.target, None, None, first.force):
                write_joined(masked, _output(first, np.empty(0, np.bool_)), workspace)
    return outcome, counts
