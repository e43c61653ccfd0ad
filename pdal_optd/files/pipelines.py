"""Write the PDAL pipeline for one input and one output: a reader, our stage and a writer."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdal_optd.errors import about, warn
from pdal_optd.formats import format_of, open_cloud, writer_of
from pdal_optd.formats.interface import Source, Stage
from pdal_optd.formats.las import Las
from pdal_optd.formats.las.source import LasSource
from pdal_optd.formats.pdal.exchange import PdalSource, fails_on_high_classes
from pdal_optd.support.addresses import Address

_POINTS_TO_FETCH = 100_000  # of a cloud at an address: enough to tell its dimensions and its scale


def writer_after(stage: Stage, source: Source, target: Path) -> Stage:
    """A writer that loses nothing of the source, nor of the dimensions that `stage` adds."""
    writer = writer_of(target)
    if isinstance(source, LasSource) and isinstance(writer, Las):
        columns = source.empty_columns()  # the header says the rest
    else:
        columns = source.columns(source.cloud.usable())
    for added in stage.get("add_dimension", ()):
        name, kind = added.split("=")
        columns.setdefault(name, np.empty(0, kind))
    return writer.pdal_writer(target, columns, source.las_header)


def has_high_classes(classes: np.ndarray | None) -> bool:
    """Whether there are classes above 31, on which PDAL 2.2 fails while writing LAZ.

    Multiples of 32 get through.
    """
    return classes is not None and bool(((classes > 31) & (classes % 32 > 0)).any())


def uncompressed(writer: Stage) -> Stage:
    """The same writer, but for LAS in place of LAZ."""
    plain = {name: value for name, value in writer.items() if name != "compression"}
    return plain | {"filename": str(Path(writer["filename"]).with_suffix(".las"))}


def _classes_of(source: Source) -> Iterator[np.ndarray]:
    if not isinstance(source, LasSource) or source.las_header.format_id >= 6:
        batches = source.column_batches()
        yield from (batch["Classification"] for batch in batches if "Classification" in batch)


def _warn_of_unscaled_colour(source: Source, target: Path) -> None:
    writer = writer_of(target)
    if writer.brightest_colour is None or isinstance(writer, type(format_of(source.path))):
        return
    if (own := source.ranges.get("Red")) and own.high != writer.brightest_colour:
        warn(
            f"PDAL does not scale colour: in {target} it runs to {own.high:,.0f}, where programs "
            f"expect {writer.brightest_colour:,}. `optd reduce` scales it."
        )


def pipeline_for(path: Path, target: Path, stage: Stage, columns: str | None) -> list[Stage]:
    source = open_cloud(path, columns)
    reader = source.pdal_reader()
    if isinstance(path, Address):
        source = PdalSource(path, [reader | {"count": _POINTS_TO_FETCH}])
    with about(path):
        stages = [reader, stage, writer_after(stage, source, target)]
    _warn_of_unscaled_colour(source, target)
    may_fail = stages[-1].get("compression") == "laszip" and fails_on_high_classes()
    if may_fail and any(map(has_high_classes, _classes_of(source))):
        warn(
            f"This PDAL fails to compress classes above 31, which {path} has. "
            f"Write {target.with_suffix('.las').name} instead, or run it in PDAL 2.9 or later."
        )
    return stages
